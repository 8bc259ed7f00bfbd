/**
 * The manifest, `_meta/manifest.json`, is the one record of what a lake is: its options, the input
 * that it has read, and every file with its hash. A run commits by replacing it. Its long lists
 * are in files of their own, as `shards.ts` explains.
 */
import { hash } from "node:crypto";
import { adapterLabel } from "../../mapping/adapter_code.ts";
import { DEFAULT_MAPPING, type FieldMapping, mappingFlags } from "../../mapping/field_mapping.ts";
import { sum } from "../../support/text.ts";
import { TABLE_NAMES, type TableName } from "../../tables/all_tables.ts";
import type { Table, TableOptions } from "../../tables/schema.ts";
import type { TableRules } from "../../tables/table_rules.ts";
import { dateOfKey, tableOf } from "../layout.ts";
import type { PartitionValue } from "../partition_names.ts";
import type { KeyRange } from "./key_ranges.ts";
import { allShards, type ListName, type Shard, unloadedShards } from "./shards.ts";
import type { Input, InputName } from "./sources.ts";

export const FORMAT = 4;

/** A value of a column by which rows are sorted. */
export type Key = string | number | null;

export interface LakeFile {
  key: string;
  bytes: number;
  rows: number;
  sha256: string;
  /** Of a state file, the version of its columns. */
  schema?: number;
  /** Of a state file, the mean number of bytes that a row has in `extra`, if any row has some. */
  extraPerRow?: number;
  /** Of a table's file, its partition values, if its path has only the start of one. */
  partition?: Record<string, PartitionValue>;
  /** Of a file in `_meta/catalog`, the smallest and the largest key of its rows. */
  keys?: [Key, Key];
  /** Of a day table's file or one in `_meta/catalog`, the nulls in each column that has any. It may be unknown. */
  nulls?: Record<string, number>;
  /** Of a month's file, what it has of each day on which it has rows. */
  days?: Record<string, FileDay>;
}

/** The rows that a file has of one day. A file of the state records only their number. */
export interface FileDay extends Pick<LakeFile, "rows" | "nulls"> {
  /** It changes whenever those rows do. */
  hash?: string;
}

/** What a table's file has of each day, be it a month's file or a day's. Other files give nothing. */
export function daysOf({ key, days, rows, nulls, sha256 }: LakeFile): [day: string, FileDay][] {
  if (days) return Object.entries(days);
  const day = dateOfKey(key);
  return day ? [[day, { rows, nulls, hash: sha256 }]] : [];
}

export interface LakeOptions extends TableOptions, FieldMapping {
  /** Days that an earlier version is kept. */
  retain: number;
  /** Set if double-encoded UTF-8 is repaired in the tables. The state keeps the text as it came. */
  repairText?: true;
  /** Set if `events` has the column `extra`. */
  extraColumn?: true;
  /** Set if the tables are also kept as Delta tables. */
  delta?: true;
  /** Set while the lake remembers `--missing-input keep`. */
  missingInput?: "keep";
  /** The paths that `userId` was read from before, each with the users who were erased by then. */
  formerUserIds?: { path: string; erased: string[] }[];
  /** The page of the plays in state files that have none. See `migrations/old_state.ts`. */
  formerPlayPage?: string;
}

export const DEFAULT_OPTIONS: LakeOptions = {
  match: "exact",
  unmatched: "keep",
  songsPartition: "year-artist",
  ...DEFAULT_MAPPING,
  retain: 7,
};

/** The options as text, by the names of their flags. */
export function optionFlags(options: LakeOptions): Record<string, string> {
  const { field, playPage = "NextSong", keepField, keepSongField, dropField } = mappingFlags(
    options,
  );
  const listed = (texts?: string[]): string => texts?.join(" ") || "none";
  return {
    "match": options.match,
    "unmatched": options.unmatched,
    "songs-partition": options.songsPartition,
    "repair-text": options.repairText ? "on" : "off",
    "adapter": adapterLabel(options.adapter),
    "field": listed(field),
    "play-page": [playPage].flat().join(", "),
    "keep-field": listed(keepField),
    "keep-song-field": listed(keepSongField),
    "drop-field": listed(dropField),
    "extra-column": options.extraColumn ? "on" : "off",
    "missing-input": options.missingInput ?? "stop",
    "retain": String(options.retain),
    "delta": options.delta ? "on" : "off",
  };
}

export type CommandName = "etl" | "rollback" | "erase";

export interface DayStats {
  /** Distinct events of every page. Absent until the day has a file in `events`. */
  events?: number;
  plays: number;
  /** Plays that match a song. */
  matched: number;
  /** Events that repeat a play. */
  duplicates: number;
  /** The times of its first and last play, if it has any. */
  times?: [number, number];
  /** Absent until the day is built in format 4. */
  profile?: DayProfile;
}

/** The columns of `users` that no day table has. */
export const PROFILED_NULLS: string[] = ["first_name", "last_name", "gender"];

/** What alerts need to know of a day's events, beyond their number and the nulls in its files. */
export interface DayProfile {
  /** Distinct user ids. */
  users: number;
  /** Events that differ in more than their time. It is too high for a day that is built in parts. */
  varied: number;
  /** The time by which nine tenths of its events had happened, or of its last window's. */
  lateTime: number;
  /** How many plays have no value in each of `PROFILED_NULLS`, if any have none. */
  nulls: Record<string, number>;
  /** The commonest values of `page` and of `level`, each with its number of events. */
  common: Record<string, [value: string, events: number][]>;
}

/** An earlier version of the lake. */
export interface Version {
  /** Null for what a recovery found, which is kept as long but cannot be returned to. */
  run: string | null;
  command: CommandName;
  /** When the next version took its place. */
  replaced: string;
  plays: number;
  /** The key of its manifest. */
  copy: string;
  /** Its files in `_meta` that the next version does not have. */
  frees: string[];
  /** If the next version erased users: each file that held them, and the file that replaces it, if any. */
  scrubbed?: Record<string, LakeFile | null>;
}

/** What the next run must know of a run that stops while it publishes. */
export interface Publisher {
  run: string;
  /** If it is a rollback, the run whose version it returns to. */
  returnsTo?: string;
  /** Set if it completes an erasure. */
  erasing?: true;
}

export interface Manifest {
  format: number;
  /** Counts the commits, as the clocks of machines may differ. */
  serial: number;
  /** The run that last changed the lake. Null until the first has committed. */
  run: string | null;
  command: CommandName;
  options: LakeOptions;
  /** If it is absent, the tables were built by the original rules. */
  tableRules?: TableRules;
  inputs: Record<InputName, Input>;
  days: Record<string, DayStats>;
  /**
   * Every file, in the groups that are rebuilt together: a table, a month or day of one
   * (`time/DATE`), or one of `GROUPS`. A derived group that is absent is yet to be built, and an
   * empty one has no rows.
   */
  groups: Record<string, LakeFile[]>;
  /** The shards of the long lists. `inputs` and `groups` have only the loaded ones' entries. */
  lists?: Partial<Record<ListName, Shard[]>>;
  /** Those of the files that `run` wrote. It may be unknown. */
  wrote?: KeyRange[];
  /** The version of each Delta table that has these rows. */
  delta?: Record<string, number>;
  /** Oldest first. */
  history: Version[];
  /** Hashes of the users whom no file of any version holds. */
  erased: string[];
  /** Files in `_meta` that no version needs. They are listed here until they have been deleted. */
  discard: string[];
  /** Set while a run publishes: the files that it may have written or removed. */
  pending?: string[];
  /** Set together with `pending`: the run that is publishing, and what it is doing. */
  publisher?: Publisher;
  /** The format that this was migrated from in memory. A committed manifest never has it. */
  migratedFrom?: number;
  /** Set until a recovery has committed: the tables may hold more than this manifest knows. */
  recovering?: boolean;
}

/** What a version of the lake holds, be it published or a draft. */
export type Contents = Pick<Manifest, "groups" | "days" | "inputs" | "lists">;

export function emptyManifest(): Manifest {
  const input = (): Input => ({ root: "", files: {}, kept: {}, bad: {} });
  return {
    format: FORMAT,
    serial: 0,
    run: null,
    command: "etl",
    options: DEFAULT_OPTIONS,
    inputs: { songs: input(), logs: input() },
    days: {},
    groups: {},
    history: [],
    erased: [],
    discard: [],
  };
}

export function describeFile(key: string, bytes: Uint8Array, rows: number): LakeFile {
  return { key, bytes: bytes.length, rows, sha256: hash("sha256", bytes) };
}

export function rowsIn(files: readonly LakeFile[] = []): number {
  return sum(files.map((file) => file.rows));
}

function filesWhere(
  { groups }: Pick<Manifest, "groups">,
  wanted: (group: string) => boolean,
): LakeFile[] {
  // A lake has thousands of groups and a run asks often. `flatMap` takes several times as long.
  const found: LakeFile[] = [];
  for (const group of Object.keys(groups)) {
    if (!wanted(group)) continue;
    for (const file of groups[group]) found.push(file);
  }
  return found;
}

/** The files of one table, or of all. */
export function tableFiles(manifest: Pick<Manifest, "groups">, table?: string): LakeFile[] {
  return filesWhere(
    manifest,
    (group) => table ? group.startsWith(table) && tableOf(group) === table : !!tableOf(group),
  );
}

/** How many rows a table has, whether or not all its files have been loaded. */
export function tableRows(contents: Contents, table: string): number {
  const shards = table === "songs" ? unloadedShards(contents, "song-files") : [];
  return rowsIn(tableFiles(contents, table)) + sum(shards.map(({ tableRows }) => tableRows!));
}

/** A table that is newer than the lake's last run has no group yet. */
export function isBuilt({ groups }: Manifest, { name }: Pick<Table, "name">): boolean {
  return Object.keys(groups).some((group) => tableOf(group) === name);
}

export function hasCatalog(manifest: Manifest): boolean {
  return tableRows(manifest, "songs") > 0;
}

/** The state and reject files. */
export function metaFiles(manifest: Manifest): LakeFile[] {
  return filesWhere(manifest, (group) => !tableOf(group));
}

/** The files in `_meta` that a version needs: the state, the rejects and the shards of its lists. */
export function ownedFiles(manifest: Manifest): Pick<LakeFile, "key" | "bytes">[] {
  return [...metaFiles(manifest), ...allShards(manifest)];
}

export function ownedKeys(manifest: Manifest): string[] {
  return ownedFiles(manifest).map(({ key }) => key);
}

/** The row counts, and how many plays matched a song. */
export function totals(
  manifest: Manifest,
): { tables: Record<TableName, { rows: number }>; plays: number; matched: number } {
  const tables = TABLE_NAMES.map((name) => [name, { rows: tableRows(manifest, name) }]);
  const days = Object.values(manifest.days);
  return {
    tables: Object.fromEntries(tables),
    plays: sum(days.map(({ plays }) => plays)),
    matched: sum(days.map(({ matched }) => matched)),
  };
}
