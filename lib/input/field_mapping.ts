/** Turns the text of `--field`, `--play-page` and `--keep-field` into a dialect, and back. */
import { UsageError } from "../base/errors.ts";
import { suggestion } from "../base/suggestion.ts";
import type { ColumnType } from "../columns/batch.ts";
import {
  type InputSchema,
  keysOf,
  LOG_INPUT,
  normalizeKey,
  recordsKey,
  SONG_INPUT,
} from "./input_schema.ts";

/** A value of each play that becomes a column of its own. */
export interface KeptField {
  /** Keys joined by dots. */
  path: string;
  type: Exclude<ColumnType, "int32">;
  /** The path in snake_case. */
  column: string;
}

/** How a service's records differ from the usual ones. */
export interface FieldMapping {
  /**
   * For one of our keys, in its usual spelling, the path that it is taken from. `events` and
   * `songs` give the path of the records in their wrappers.
   */
  fields: Record<string, string>;
  /** The `page` of a play, if it is not `NextSong`. With `*`, every event is one. */
  playPage?: string;
  keptFields: KeptField[];
}

export const DEFAULT_MAPPING: FieldMapping = { fields: {}, keptFields: [] };

/** How records differ from the usual ones, in the words of the flags. Empty text sets nothing. */
export interface MappingFlags {
  /** `KEY=PATH`: takes one of our keys from another, as in `userId=user.id`. */
  field?: string[];
  /** The `page` of a play, in place of `NextSong`. With `*`, every event is one. */
  playPage?: string;
  /** `PATH[:TYPE]`: one more column of each play. */
  keepField?: string[];
}

const KEYS = [...keysOf(LOG_INPUT), ...keysOf(SONG_INPUT)];
const RECORDS = [LOG_INPUT, SONG_INPUT].map(recordsKey);
const TYPES: KeptField["type"][] = ["string", "int64", "double", "timestamp"];

function checkPath(path: string, flag: string): void {
  if (path.split(".").includes("")) {
    throw new UsageError(`${flag} needs a key, or keys joined by dots, such as user.id.`);
  }
}

function fieldsOf(flags: string[]): FieldMapping["fields"] {
  const paths = new Map<string, string>();
  for (const text of flags) {
    const flag = `--field ${text}`;
    const [, typed, path] = /^\s*(.*?)\s*=\s*(.*?)\s*$/s.exec(text) ?? [];
    if (!typed) throw new UsageError(`${flag} must be KEY=PATH, such as userId=user.id.`);
    const find = (name: string): string | undefined =>
      KEYS.find((key) => normalizeKey(key) === normalizeKey(name));
    const key = find(typed);
    if (!key) {
      const near = suggestion(typed, KEYS) ||
        (find(path) ? ` Did you mean ${find(path)}=${typed}?` : "");
      throw new UsageError(
        `${flag}: ${typed} is not one of our keys.${near} They are ${KEYS.join(", ")}.`,
      );
    }
    checkPath(path, flag);
    if (paths.getOrInsert(key, path) !== path) {
      throw new UsageError(`--field takes ${key} from both ${paths.get(key)} and ${path}.`);
    }
  }
  const isMoved = (key: string): boolean => paths.get(key) !== key || RECORDS.includes(key);
  const moved = KEYS.filter((key) => paths.has(key) && isMoved(key));
  return Object.fromEntries(moved.map((key) => [key, paths.get(key)!]));
}

function snakeCase(path: string): string {
  return path.normalize("NFKD").replace(/\p{M}/gu, "")
    .replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, "_").toLowerCase()
    .replace(/[^a-z\d]+/g, "_").replace(/^_|_$/g, "");
}

function keptFieldOf(text: string): KeptField {
  const flag = `--keep-field ${text}`;
  const [, path, typed = "string"] = /^\s*(.*?)(?:\s*:\s*([^:]*?))?\s*$/s.exec(text)!;
  const type = TYPES.find((type) => type === typed.toLowerCase());
  if (!type) {
    throw new UsageError(
      `${flag}: ${typed} is not a type.${suggestion(typed, TYPES)} ` +
        `The types are ${TYPES.join(", ")}. A key with a colon in it needs its type after it.`,
    );
  }
  checkPath(path, flag);
  const column = snakeCase(path);
  if (!/^[a-z]/.test(column)) {
    throw new UsageError(`${flag}: a column's name must start with a letter from a to z.`);
  }
  return { path, type, column };
}

function keptFieldsOf(flags: string[]): KeptField[] {
  const byColumn = new Map<string, KeptField>();
  for (const field of flags.map(keptFieldOf)) {
    const first = byColumn.getOrInsert(field.column, field);
    if (first.path === field.path && first.type === field.type) continue;
    throw new UsageError(
      `--keep-field ${flagOf(first)} and ${
        flagOf(field)
      } would both be the column ${field.column}.`,
    );
  }
  return [...byColumn.keys()].sort().map((column) => byColumn.get(column)!);
}

function flagOf({ path, type }: KeptField): string {
  return type === "string" && !path.includes(":") ? path : `${path}:${type}`;
}

/** Flags that mean the same give the same JSON, so that a change of dialect can be told. */
export function parseMapping({ field = [], playPage, keepField = [] }: MappingFlags): FieldMapping {
  const page = playPage?.toLowerCase();
  return {
    fields: fieldsOf(field.filter(Boolean)),
    ...page && page !== LOG_INPUT.only!.value.toLowerCase() ? { playPage: page } : {},
    keptFields: keptFieldsOf(keepField.filter(Boolean)),
  };
}

/** The part of a dialect that bears on one input. */
export function mappingFor(kind: InputSchema, dialect: FieldMapping): FieldMapping {
  const keys = keysOf(kind);
  const fields = Object.fromEntries(
    Object.entries(dialect.fields).filter(([key]) => keys.includes(key)),
  );
  return kind.only ? { ...dialect, fields } : { fields, keptFields: [] };
}

export function mappingFlags({ fields, playPage, keptFields }: FieldMapping): MappingFlags {
  return {
    field: Object.entries(fields).map(([key, path]) => `${key}=${path}`),
    ...playPage === undefined ? {} : { playPage },
    keepField: keptFields.map(flagOf),
  };
}
