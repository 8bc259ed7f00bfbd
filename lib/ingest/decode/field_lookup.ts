/**
 * Combines an input schema with the user's field mapping into what the decoders need: the fields to
 * take from each record, and a lookup from a JSON key to its field.
 */
import type { FieldMapping, KeptField } from "../../input/field_mapping.ts";
import {
  type Field,
  type FieldType,
  type InputSchema,
  normalizeKey,
  recordsKey,
} from "../../input/input_schema.ts";

/** A field to take from each record. */
export interface WantedField extends Field {
  /** The path that `--field` or `--keep-field` gave. Without one, any spelling of `key` matches. */
  path?: string;
}

/** The index of a key that is known, but is not itself a wanted field. */
const UNUSED = -1;
/** The index of an unknown key, which is reported in `extraKeys`. */
export const EXTRA = -2;

const KEPT_TYPES: Record<KeptField["type"], FieldType> = {
  string: "anyText",
  int64: "int64",
  double: "double",
  timestamp: "anyTime",
};

export class FieldLookup {
  /**
   * The fields that become columns, followed by the page if that decides which records are rows.
   */
  readonly wanted: WantedField[];
  readonly columns: WantedField[];
  /** The index of the page in `wanted`, or -1. */
  readonly pageIndex: number = -1;
  /** The index of the marker: the field that every record has, such as `page` or `song_id`. */
  readonly markerIndex: number;
  /** The index of the time of a play, or -1. */
  readonly timeIndex: number;
  /** The fields that have a path: their index in `wanted`, and the normalized path. */
  readonly paths: [index: number, normalizedPath: string][] = [];
  /** The keys under which wrappers hold the records, if the user has said so. */
  readonly recordsPath?: string[];
  /** The page of a play, in lower case. Absent if every record is a row. */
  readonly playPage?: string;
  /** Indexes by normalized key. */
  #indexByKey = new Map<string, number>();
  /** A cache of indexes by key as written, which saves normalizing each key of each record. */
  #cache = new Map<string, number>();

  constructor(readonly schema: InputSchema, mapping: FieldMapping) {
    const withPath = (field: Field): WantedField => ({ ...field, path: mapping.fields[field.key] });
    const kept = (schema.only ? mapping.keptFields : []).map(({ path, column, type }) => (
      { key: path, path, column, type: KEPT_TYPES[type], commonplace: true }
    ));
    this.columns = [...schema.fields.map(withPath), ...kept];
    this.wanted = [...this.columns];
    const { only } = schema;
    if (only && mapping.playPage !== "*") {
      this.playPage = (mapping.playPage ?? only.value).toLowerCase();
      this.pageIndex = this.wanted.length;
      this.wanted.push(withPath({ key: only.key, column: only.key, type: "text" }));
    }
    this.markerIndex = this.pageIndex >= 0
      ? this.pageIndex
      : schema.fields.findIndex(({ required }) => required);
    this.timeIndex = schema.fields.findIndex(({ type }) => type === "time");
    this.recordsPath = mapping.fields[recordsKey(schema)]?.split(".").map(normalizeKey);
    for (const key of [...schema.unused, ...only ? [only.key] : []]) {
      this.#indexByKey.set(normalizeKey(key), UNUSED);
    }
    for (const [index, { path }] of this.wanted.entries()) {
      if (path) this.paths.push([index, normalizeKey(path)]);
    }
    for (const [, path] of this.paths) {
      this.#indexByKey.set(path, UNUSED).set(path.split(".")[0], UNUSED);
    }
    for (const [index, { key, path }] of this.wanted.entries()) {
      if (!path) this.#indexByKey.set(normalizeKey(key), index);
    }
  }

  /** The index in `wanted` of the field that has this key and no path, or `UNUSED` or `EXTRA`. */
  indexOf(key: string): number {
    let index = this.#cache.get(key);
    if (index === undefined) {
      index = this.#indexByKey.get(normalizeKey(key)) ?? EXTRA;
      if (this.#cache.size < 1000 && key.length < 100) this.#cache.set(key, index);
    }
    return index;
  }

  isPlay(page: string): boolean {
    return page.toLowerCase() === this.playPage;
  }
}
