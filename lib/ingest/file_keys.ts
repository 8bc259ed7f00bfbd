/**
 * Finds the files that lack a key which other files have. That is how a renamed key shows, when a
 * new version of an app starts to write logs, and its values would otherwise be null with no word.
 */
import { count, printable, shellWord } from "../support/text.ts";
import type { FieldLookup, WantedField } from "./decode/field_lookup.ts";

/** The keys of one file, archive member or byte range. */
export interface KeysOfText {
  file: string;
  /** The indexes in `FieldLookup.columns` of those that some record has, in rising order. */
  columns: number[];
  /** Whether it has a play or a song. Other events need not have a play's keys. */
  hasRows: boolean;
}

/** Which keys the files have. Files with the same keys share an entry, so that this stays small. */
export interface FileKeys {
  /** By their `columns`, joined by commas. */
  groups: Record<string, { first: string; files: number }>;
  /** A file that is read in byte ranges can be judged only when all of them are known. */
  ranges: KeysOfText[];
}

export function addFileKeys({ groups }: FileKeys, { file, columns, hasRows }: KeysOfText): void {
  if (hasRows) (groups[columns.join()] ??= { first: file, files: 0 }).files++;
}

export function mergeFileKeys(list: FileKeys[]): FileKeys {
  const groups: FileKeys["groups"] = {};
  for (const [columns, { first, files }] of list.flatMap((one) => Object.entries(one.groups))) {
    (groups[columns] ??= { first, files: 0 }).files += files;
  }
  return { groups, ranges: list.flatMap(({ ranges }) => ranges) };
}

function groupsOf(fileKeys: FileKeys): FileKeys["groups"] {
  const all = mergeFileKeys([fileKeys]);
  for (const [file, ranges] of Map.groupBy(all.ranges, ({ file }) => file)) {
    const columns = [...new Set(ranges.flatMap(({ columns }) => columns))].sort((a, b) => a - b);
    addFileKeys(all, { file, columns, hasRows: ranges.some(({ hasRows }) => hasRows) });
  }
  return all.groups;
}

function adviceFor(fields: WantedField[], { schema, wanted }: FieldLookup): string {
  const field = fields.find(({ key }) => schema.fields.some((own) => own.key === key));
  if (!field) return "If it has another name there, keep that too, with --keep-field PATH.";
  const paths = wanted.filter(({ key }) => key === field.key).map(({ key, path }) => path ?? key);
  const flags = ["PATH", ...paths].map((path) => `--field ${shellWord(`${field.key}=${path}`)}`);
  return `If a key has another name there, give each of its names, as in ${flags.join(" ")}.`;
}

/** Returns a notice for each set of files that lack some of `fields`, which other files have. */
export function lackingKeyNotices(
  fileKeys: FileKeys,
  fields: WantedField[],
  lookup: FieldLookup,
): string[] {
  const groups = Object.entries(groupsOf(fileKeys));
  const filesLacking = ({ columnIndex }: WantedField): string => {
    const lacking = groups.filter(([columns]) => !columns.split(",").includes(`${columnIndex}`));
    if (!lacking.length) return "";
    const others = lacking.reduce((sum, [, { files }]) => sum + files, -1);
    return lacking[0][1].first + (others ? ` and ${count(others, "other file")}` : "");
  };
  return [...Map.groupBy(fields, filesLacking)].filter(([files]) => files).map(([files, lacked]) =>
    `No ${lookup.schema.noun} in ${files} has the key${lacked.length > 1 ? "s" : ""} ` +
    `${lacked.map(({ name }) => printable(name)).join(", ")}, which other files have. ` +
    adviceFor(lacked, lookup)
  );
}
