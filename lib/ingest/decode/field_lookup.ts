/**
 * Combines an input schema with the user's field mapping into what the decoders need: the fields to
 * take from each record, and a lookup from a JSON key to its field.
 */
import { BUILT_IN_ADAPTERS } from "../../mapping/built_in_adapters.ts";
import {
  type FieldMapping,
  fieldsOf,
  type KeptField,
  pathsOf,
  playPagesOf,
} from "../../mapping/field_mapping.ts";
import {
  type Field,
  type FieldType,
  type InputSchema,
  normalizeKey,
  recordsKey,
} from "../../mapping/input_schema.ts";

/** A field to take from each record, and one place to look for it. */
export interface WantedField extends Field {
  /** The path that `--field` or `--keep-field` gave. Without one, any spelling of `key` matches. */
  path?: string;
  /** What messages call it: its key, or all of its paths. */
  name: string;
  /** The index in `FieldLookup.columns` of the column that it fills. */
  columnIndex: number;
  /** Whether its column has several paths. */
  hasFallback: boolean;
  /** Whether a value that does not fit becomes null even in a play, which is otherwise rejected. */
  lenient: boolean;
  /** Whether having it suggests that an object is a record. */
  distinctive: boolean;
  /** Set if it is not stored, and no notice may mention it. */
  hidden?: boolean;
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
  boolean: "boolean",
};

function keptField({ path, column, type, hidden }: KeptField, columnIndex: number): WantedField {
  return {
    // Findings are stored by key, and the path alone could be one of the input schema's keys.
    key: `${path}:${type}`,
    name: path,
    path,
    column,
    columnIndex,
    type: KEPT_TYPES[type],
    hasFallback: false,
    lenient: true,
    distinctive: false,
    hidden,
  };
}

export class FieldLookup {
  /** The fields that become columns, each with its first path. */
  readonly columns: WantedField[];
  /**
   * `columns`, followed by the fallbacks in order of preference. A fallback is a further path of a
   * column, which is used if the record has no value at the earlier ones.
   */
  readonly wanted: WantedField[];
  /** The index of the page if it decides which events are plays, and otherwise -1. */
  readonly pageIndex: number;
  /** The index of the marker: the field that every record has, such as `page` or `song_id`. */
  readonly markerIndex: number;
  /** The index of the time of an event, or -1. */
  readonly timeIndex: number;
  /** The fields that have a path: their index in `wanted`, and the normalized path. */
  readonly paths: [index: number, normalizedPath: string][] = [];
  /** The normalized paths of the unread keys that are not to be stored. `*` stands for all. */
  readonly dropped: string[];
  /** The keys under which wrappers hold the records, if the user has said so. */
  readonly recordsPath?: string[];
  /** The pages of plays, in lower case. */
  #playPages: string[];
  /** Indexes by normalized key. */
  #indexByKey = new Map<string, number>();
  /** A cache of indexes by key as written, which saves normalizing each key of each record. */
  #cache = new Map<string, number>();

  /**
   * `mapping` is the result of `mappingFor`. With `anyKeys`, every object is a record, whatever its
   * keys, since an adapter will read it.
   */
  constructor(readonly schema: InputSchema, mapping: FieldMapping, readonly anyKeys = false) {
    const { only } = schema;
    const fields = fieldsOf(schema, mapping);
    this.#playPages = playPagesOf(mapping);
    this.pageIndex = this.#playPages.includes("*")
      ? -1
      : fields.findIndex(({ key }) => key === only?.key);
    this.markerIndex = this.pageIndex >= 0
      ? this.pageIndex
      : fields.findIndex(({ required }) => required);
    this.timeIndex = fields.findIndex(({ type }) => type === "time");
    const alternatives = fields.map((field, columnIndex) => {
      const paths = pathsOf(mapping, field.key);
      const lenient = !!field.auxiliary && columnIndex !== this.pageIndex;
      return paths.map((path): WantedField => ({
        ...field,
        path: field.key in mapping.fields ? path : undefined,
        name: paths.join(" or "),
        columnIndex,
        hasFallback: paths.length > 1,
        lenient,
        distinctive: !lenient && !field.commonplace,
      }));
    });
    const kept = mapping.keptFields.map((one, n) => keptField(one, fields.length + n));
    const builtIn = mapping.adapter?.sha256
      ? undefined
      : BUILT_IN_ADAPTERS.get(mapping.adapter?.name ?? "");
    this.dropped = [...mapping.droppedFields ?? [], ...builtIn?.drops ?? []].map(normalizeKey);
    this.columns = [...alternatives.map(([first]) => first), ...kept];
    this.wanted = [...this.columns, ...alternatives.flatMap((all) => all.slice(1))];
    if (recordsKey(schema) in mapping.fields) {
      this.recordsPath = pathsOf(mapping, recordsKey(schema))[0].split(".").map(normalizeKey);
    }
    const auxiliaryKeys = fields.filter(({ auxiliary }) => auxiliary).map(({ key }) => key);
    for (const key of [...schema.unused, ...auxiliaryKeys]) {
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
    return this.#playPages.includes(page.toLowerCase());
  }
}
