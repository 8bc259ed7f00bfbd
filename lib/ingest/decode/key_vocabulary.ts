/** What to look for in the records of one kind, in one dialect. */
import type { FieldMapping, KeptField } from "../../input/field_mapping.ts";
import {
  type Field,
  type FieldType,
  type InputSchema,
  normalizeKey,
  recordsKey,
} from "../../input/input_schema.ts";

export interface Wanted extends Field {
  /** Where the user said that it is. Without one, any spelling of `key` will do. */
  path?: string;
}

const UNUSED = -1;
export const EXTRA = -2;

const KEPT_TYPES: Record<KeptField["type"], FieldType> = {
  string: "anyText",
  int64: "int64",
  double: "double",
  timestamp: "anyTime",
};

export class Vocabulary {
  /** The fields that become columns, then the page if it tells which records are rows. */
  readonly wanted: Wanted[];
  readonly columns: Wanted[];
  /** The index of the page in `wanted`, or -1. */
  readonly page: number = -1;
  /** The index of the field that no record is without. */
  readonly marker: number;
  /** The index of the time of a play, or -1. */
  readonly time: number;
  /** The fields that have a path, by their index in `wanted`. */
  readonly paths: [index: number, plainPath: string][] = [];
  /** The keys under which wrappers hold the records, if the user has said so. */
  readonly route?: string[];
  readonly playPage?: string;
  #usual = new Map<string, number>();
  #seen = new Map<string, number>();

  constructor(readonly kind: InputSchema, dialect: FieldMapping) {
    const moved = (field: Field): Wanted => ({ ...field, path: dialect.fields[field.key] });
    const kept = (kind.only ? dialect.keptFields : []).map(({ path, column, type }) => (
      { key: path, path, column, type: KEPT_TYPES[type], commonplace: true }
    ));
    this.columns = [...kind.fields.map(moved), ...kept];
    this.wanted = [...this.columns];
    const { only } = kind;
    if (only && dialect.playPage !== "*") {
      this.playPage = (dialect.playPage ?? only.value).toLowerCase();
      this.page = this.wanted.push(moved({ key: only.key, column: only.key, type: "text" })) - 1;
    }
    this.marker = this.page >= 0 ? this.page : kind.fields.findIndex(({ required }) => required);
    this.time = kind.fields.findIndex(({ type }) => type === "time");
    this.route = dialect.fields[recordsKey(kind)]?.split(".").map(normalizeKey);
    for (const key of [...kind.unused, ...only ? [only.key] : []]) {
      this.#usual.set(normalizeKey(key), UNUSED);
    }
    this.wanted.forEach(({ path }, index) => path && this.paths.push([index, normalizeKey(path)]));
    for (const [, path] of this.paths) {
      this.#usual.set(path, UNUSED).set(path.split(".")[0], UNUSED);
    }
    this.wanted.forEach(({ key, path }, index) =>
      path || this.#usual.set(normalizeKey(key), index)
    );
  }

  /** The index in `wanted` of the field that has this key and no path, or `UNUSED` or `EXTRA`. */
  indexOf(key: string): number {
    let index = this.#seen.get(key);
    if (index === undefined) {
      index = this.#usual.get(normalizeKey(key)) ?? EXTRA;
      if (this.#seen.size < 1000 && key.length < 100) this.#seen.set(key, index);
    }
    return index;
  }

  isPlay(page: string): boolean {
    return page.toLowerCase() === this.playPage;
  }
}
