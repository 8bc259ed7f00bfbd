/**
 * A field mapping says how a service's records differ from the input schema. This module parses it
 * from `--field` and the flags like it, and turns it back into those flags.
 */
import type { ColumnType } from "../support/columns/batch.ts";
import { UsageError } from "../support/errors.ts";
import { suggestion } from "../support/suggestion.ts";
import { shellWord } from "../support/text.ts";
import type { AdapterId, AdapterOption } from "./adapter_code.ts";
import {
  type Field,
  type InputSchema,
  keysOf,
  LOG_INPUT,
  normalizeKey,
  recordsKey,
  SONG_INPUT,
} from "./input_schema.ts";

/** A value of each event or song that becomes a column of its own. */
export interface KeptField {
  /** Keys joined by dots. */
  path: string;
  type: Exclude<ColumnType, "int32">;
  /** The path in snake_case. See `withFreeNames` for a name that is taken. */
  column: string;
  /** Set if the pipeline needs it and the user did not ask for it, so no notice mentions it. */
  hidden?: boolean;
}

/** How a service's records differ from the usual ones. */
export interface FieldMapping {
  /**
   * For a key of the input schema, the path in the record that it is taken from, or several paths
   * in order of preference. The keys `events` and `songs` hold the path of the records in their
   * wrappers. A single path is never a list, since lakes store the hash of their mapping.
   */
  fields: Record<string, string | string[]>;
  /**
   * The `page` of a play if it is not `NextSong`, or several in sorted order, in lower case. With
   * `*`, every event is a play.
   */
  playPage?: string | string[];
  keptFields: KeptField[];
  /** Like `keptFields`, for the catalog. */
  keptSongFields?: KeptField[];
  /** The paths of the unread keys that are never stored, in sorted order. `*` stands for all. */
  droppedFields?: string[];
  /** The adapter that each record passes first: a built-in one by name, or a file by its hash. */
  adapter?: AdapterId;
}

export const DEFAULT_MAPPING: FieldMapping = { fields: {}, keptFields: [] };

/** A field mapping as the flags spell it. Empty text sets nothing. */
export interface MappingFlags {
  /**
   * `KEY=PATH`: takes one of our keys from another, as in `userId=user.id`. If a key is given
   * several paths, the first at which a record has a value is used.
   */
  field?: string[];
  /** The `page` of a play, or several, in place of `NextSong`. With `*`, every event is one. */
  playPage?: string | string[];
  /** `PATH[:TYPE]`: one more column of each play. */
  keepField?: string[];
  /** `PATH[:TYPE]`: one more column of each song. */
  keepSongField?: string[];
  /** `PATH`: a key that no column reads, and that is not to be stored either. `*` is all of them. */
  dropField?: string[];
  /** Reshapes each record first: a built-in adapter's name, the path of a file, or `none`. */
  adapter?: AdapterOption;
}

const KEYS = [...keysOf(LOG_INPUT), ...keysOf(SONG_INPUT)];
const RECORDS_KEYS = [LOG_INPUT, SONG_INPUT].map(recordsKey);
const TYPES: KeptField["type"][] = ["string", "int64", "double", "timestamp", "boolean"];

/** Whether a key is read under its own name if the mapping does not mention it. */
function hasDefaultPath(key: string): boolean {
  return !RECORDS_KEYS.includes(key) &&
    !LOG_INPUT.fields.some((one) => one.key === key && one.optional);
}

function checkPath(path: string, flag: string): void {
  if (path.split(".").includes("")) {
    throw new UsageError(`${flag} needs a key, or keys joined by dots, such as user.id.`);
  }
}

function oneOrMany(texts: string[]): string | string[] {
  return texts.length === 1 ? texts[0] : texts;
}

function parseFields(flags: string[]): FieldMapping["fields"] {
  const pathsByKey = new Map<string, string[]>();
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
    const paths = pathsByKey.getOrInsert(key, []);
    if (!paths.includes(path)) paths.push(path);
    if (paths.length > 1 && RECORDS_KEYS.includes(key)) {
      throw new UsageError(
        `--field takes ${key} from both ${
          paths[0]
        } and ${path}, but ${key} can have only one path. ` +
          "A * in it stands for any key.",
      );
    }
  }
  return Object.fromEntries(KEYS.flatMap((key) => {
    const paths = oneOrMany(pathsByKey.get(key) ?? []);
    const isDefault = !paths.length || (paths === key && hasDefaultPath(key));
    return isDefault ? [] : [[key, paths]];
  }));
}

function parsePlayPages(flags: string[]): Pick<FieldMapping, "playPage"> {
  const pages = [...new Set(flags.map((page) => page.toLowerCase()))].sort();
  const playPage = pages.includes("*") ? "*" : oneOrMany(pages);
  return !pages.length || playPage === LOG_INPUT.only!.value.toLowerCase() ? {} : { playPage };
}

export function snakeCase(path: string): string {
  return path.normalize("NFKD").replace(/\p{M}/gu, "")
    .replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, "_").toLowerCase()
    .replace(/[^a-z\d]+/g, "_").replace(/^_|_$/g, "");
}

function parseKeptField(option: string, text: string): KeptField {
  const flag = `${option} ${text}`;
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

function parseKeptFields(option: string, flags: string[] = []): KeptField[] {
  const byColumn = new Map<string, KeptField>();
  for (const field of flags.filter(Boolean).map((text) => parseKeptField(option, text))) {
    const first = byColumn.getOrInsert(field.column, field);
    if (first.path === field.path && first.type === field.type) continue;
    throw new UsageError(
      `${option} ${flagOf(first)} and ${flagOf(field)} would both be the column ${field.column}.`,
    );
  }
  return [...byColumn.keys()].sort().map((column) => byColumn.get(column)!);
}

/** Adds `_kept` to the name of each field that would clash with one of `columns`, until it is free. */
export function withFreeNames<Kept extends { column: string }>(
  keptFields: Kept[],
  columns: string[],
): Kept[] {
  const taken = new Set([...columns, ...keptFields.map(({ column }) => column)]);
  return keptFields.map((field) => {
    if (!columns.includes(field.column)) return field;
    let { column } = field;
    while (taken.has(column)) column += "_kept";
    taken.add(column);
    return { ...field, column };
  });
}

function flagOf({ path, type }: KeptField): string {
  return type === "string" && !path.includes(":") ? path : `${path}:${type}`;
}

/** Whether a path is another one or lies within it, in any spelling. */
export function isWithinPath(path: string, outer: string): boolean {
  return `${normalizeKey(path)}.`.startsWith(`${normalizeKey(outer)}.`);
}

function parseDroppedFields(flags: string[], mapping: FieldMapping): string[] {
  const paths = [...new Set(flags.map((path) => path.trim()).filter(Boolean))].sort();
  const read = [
    ...fieldsOf(LOG_INPUT, mapping).flatMap(({ key }) => pathsOf(mapping, key)),
    ...[...mapping.keptFields, ...mapping.keptSongFields ?? []].map(({ path }) => path),
  ];
  for (const path of paths) {
    const flag = `--drop-field ${path}`;
    checkPath(path, flag);
    if (path !== "*" && path.includes("*")) {
      throw new UsageError(`${flag}: a * stands for all unread keys, and must be given alone.`);
    }
    const shown = read.find((one) => isWithinPath(path, one));
    if (!shown) continue;
    throw new UsageError(
      `${flag}: a column is read from ${shown}, so the lake would still have it. This option is ` +
        "for keys that no column reads. If the column is a kept field, stop keeping it too.",
    );
  }
  return paths.includes("*") ? ["*"] : paths;
}

/** Flags that mean the same return the same JSON, so that mappings can be compared as text. */
export function parseMapping(flags: MappingFlags): FieldMapping {
  const keptSongFields = parseKeptFields("--keep-song-field", flags.keepSongField);
  const mapping = {
    fields: parseFields(flags.field?.filter(Boolean) ?? []),
    ...parsePlayPages([flags.playPage ?? []].flat().filter(Boolean)),
    keptFields: parseKeptFields("--keep-field", flags.keepField),
    ...keptSongFields.length > 0 && { keptSongFields },
  };
  const droppedFields = parseDroppedFields(flags.dropField ?? [], mapping);
  return droppedFields.length ? { ...mapping, droppedFields } : mapping;
}

/** Returns the part of a field mapping that applies to one input, whose own `keptFields` it has. */
export function mappingFor(schema: InputSchema, mapping: FieldMapping): FieldMapping {
  const keys = keysOf(schema);
  const fields = Object.fromEntries(
    Object.entries(mapping.fields).filter(([key]) => keys.includes(key)),
  );
  if (schema.only) return { ...mapping, fields };
  const { keptSongFields: keptFields = [], droppedFields, adapter } = mapping;
  // No built-in adapter reads a catalog.
  return {
    fields,
    keptFields,
    ...droppedFields && { droppedFields },
    ...adapter?.sha256 && { adapter },
  };
}

/** The adapter is left out, as only its option can say where its file is. */
export function mappingFlags(mapping: FieldMapping): MappingFlags {
  const { fields, playPage, keptFields, keptSongFields = [], droppedFields = [] } = mapping;
  return {
    field: Object.keys(fields).flatMap((key) =>
      pathsOf({ fields }, key).map((path) => `${key}=${path}`)
    ),
    ...playPage === undefined ? {} : { playPage },
    keepField: keptFields.map(flagOf),
    keepSongField: keptSongFields.map(flagOf),
    dropField: droppedFields,
  };
}

/** The paths that a key of the input schema is read from, in order of preference. */
export function pathsOf({ fields }: Pick<FieldMapping, "fields">, key: string): string[] {
  return [fields[key] ?? key].flat();
}

/** The parts of a mapping that decide which of the optional fields are read. */
export interface GivenKeys {
  fields?: FieldMapping["fields"];
  adapter?: { gives?: string[] };
}

/** The fields that are read: all but the optional ones that the mapping does not give. */
export function fieldsOf({ fields }: InputSchema, mapping: GivenKeys): Field[] {
  return fields.filter(({ key, optional }) =>
    !optional || !!mapping.fields?.[key] || !!mapping.adapter?.gives?.includes(key)
  );
}

/** Those of `track_id` and `message_id` that are read. */
export function idColumns(mapping: GivenKeys): string[] {
  return fieldsOf(LOG_INPUT, mapping).filter(({ optional }) => optional).map(({ column }) =>
    column
  );
}

/** The pages of plays, in lower case. With `*` among them, every event is a play. */
export function playPagesOf({ playPage }: Pick<FieldMapping, "playPage">): string[] {
  return [playPage ?? LOG_INPUT.only!.value.toLowerCase()].flat();
}

/** The flags that read each changed key from its new paths first, and then from its old ones. */
export function flagsForBothMappings(before: FieldMapping, now: FieldMapping): string {
  const keys = new Set([...Object.keys(now.fields), ...Object.keys(before.fields)]);
  return [...keys].flatMap((key) => {
    // The path of the records in their wrappers has no default, and cannot be given twice.
    const paths = RECORDS_KEYS.includes(key)
      ? [now.fields[key] ?? before.fields[key]].flat()
      : [now, before].flatMap((one) =>
        key in one.fields || hasDefaultPath(key) ? pathsOf(one, key) : []
      );
    return [...new Set(paths)].map((path) => `--field ${shellWord(`${key}=${path}`)}`);
  }).join(" ");
}
