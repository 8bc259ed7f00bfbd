/**
 * The names of a lake's folders and files, and of its groups. A key is a file's path below the
 * lake. A group is a set of files that the manifest lists under one name, because they are rebuilt
 * together. A date is a day such as `2018-11-12`, or a month such as `2018-11`.
 */
import { hash } from "node:crypto";
import { RUN_ID } from "../support/run_id.ts";
import { TABLE_NAMES, type TableName } from "../tables/all_tables.ts";
import { inCurrentSpelling } from "./migrations/old_keys.ts";

export const META = "_meta";
export const MANIFEST = `${META}/manifest.json`;
export const LOCK = `${META}/lock`;
export const STAGING = `${META}/staging`;
export const STATE = `${META}/state`;
export const ERASED = `${STATE}/erased.json`;
/** A copy of the options, which outlasts the manifest and its copies. */
export const OPTIONS = `${STATE}/options.json`;
export const VERSIONS = `${META}/versions`;
/** Has the lookup and the rows of the catalog's tables, which are made from the state. */
export const CATALOG_FILES = `${META}/catalog`;
export const LISTS = `${META}/lists`;
export const REJECTS = `${META}/rejects`;
export const RUNS = `${META}/runs`;
/** Where a script from `--emit-sql` writes. Other runs leave it alone. */
export const SPARK_OUTPUT = `${META}/spark`;

/** Has a folder for each Delta table. Without `--delta` it may be anyone's. */
export const DELTA = "delta";

/** The folders that sparkify always writes in. */
export const LAKE_FOLDERS: string[] = [...TABLE_NAMES, META];

/** Matches the state and reject files that runs write, and captures the run. */
export const RUN_FILE: RegExp = new RegExp(`^(?:${STATE}|${REJECTS})/(${RUN_ID})-[^/]*$`);

/** The groups of state, beside those that are named for their table. */
export const GROUPS = {
  catalog: "catalog",
  logs: (date: string): string => `logs/${date}`,
  songIndex: (day: string): string => `heard/${monthOf(day)}`,
  lastPlays: (table: string): string => `last-plays/${table}`,
  /** The keys that the state has and no column shows. */
  unreadKeys: "unread-keys",
  /** The spellings of songs that plays are matched against. */
  lookup: "lookup",
  /** A copy of a catalog table's rows in a few files, however many the table has. */
  rows: (table: string): string => `rows/${table}`,
  rejects: (name: string): string => `rejects/${name}`,
  /** The one file of a table that has no rows. */
  noRows: (table: string): string => `${table}/none`,
};

const TAKEN = /^(catalog|logs|heard|last-plays|lookup|rows|rejects|runs|delta|_meta)$/;
for (const name of TABLE_NAMES.filter((name) => TAKEN.test(name))) {
  throw new Error(`No table can be called ${name}, as the lake has another use for that name.`);
}

export function monthOf(date: string): string {
  return date.slice(0, 7);
}

export function isMonth(date: string): boolean {
  return date === monthOf(date);
}

/** A day itself, or every day of a month. */
export function daysOfDate(date: string): string[] {
  if (!isMonth(date)) return [date];
  const [year, month] = date.split("-").map(Number);
  const length = new Date(Date.UTC(year, month, 0)).getUTCDate();
  return Array.from({ length }, (_, n) => dayOf(Date.UTC(year, month - 1, n + 1)));
}

/** The date of a group of the state that holds events. */
export function dateOfGroup(group: string): string | undefined {
  return /^logs\/(.+)/.exec(group)?.[1];
}

/** The same, if that is a day. While a build works on a draft, it always is. */
export function dayOfGroup(group: string): string | undefined {
  return /^logs\/(\d{4}-\d\d-\d\d)$/.exec(group)?.[1];
}

export function isRejects(group: string): boolean {
  return group.startsWith(GROUPS.rejects(""));
}

/** Whether a group can be made again from the others. */
export function isDerived(group: string): boolean {
  return !/^(catalog$|logs\/|rejects\/)/.test(group);
}

/** The key of a file that a run writes in `_meta`. It is that run's own, and is written once. */
export function runKey(folder: string, run: string, sha256: string, name: string): string {
  return `${folder}/${run}-${sha256.slice(0, 12)}-${name}`;
}

/** The version of the state's columns that runs write. */
export const STATE_SCHEMA = 4;

/** How the key of a state file ends. With it, a file says what it is even without a manifest. */
export function stateName(group: string): string {
  return `${group.replace("/", "-")}.v${STATE_SCHEMA}.parquet`;
}

/** Whether a file still has the content that its key was made from, if its key has a hash. */
export function matchesKeyHash(key: string, bytes: Uint8Array): boolean {
  return hash("sha256", bytes).startsWith(/Z-\w{8}-([0-9a-f]{12})-/.exec(key)?.[1] ?? "");
}

/** The group that a state file belongs in, by its name alone. */
export function groupOfState(key: string): string | undefined {
  const [, catalog, date] = /-(?:(catalog)|logs-(\d{4}-\d\d(?:-\d\d)?))\.v\d+\.parquet$/
    .exec(inCurrentSpelling(key)) ?? [];
  return catalog ?? (date && GROUPS.logs(date));
}

/** The key that a reject file is moved to, out of sight, while only earlier versions have it. */
export function retiredKey(key: string): string {
  return key.startsWith(`${REJECTS}/`) ? STATE + key.slice(REJECTS.length) : key;
}

/** Whether a key stays inside the lake. One from a manifest is checked before it is used. */
export function isSafeKey(key: string): boolean {
  return !key.includes("\\") && !`/${key}/`.includes("/../");
}

/** The key of a file in a table's folder. */
export function tableKey(table: string, partition: string[], name = "00000"): string {
  return [table, ...partition, `part-${name}.snappy.parquet`].join("/");
}

/** The key of a month's or a day's file, or of one of the several of a large day. */
export function dateKey(table: string, date: string, part?: number): string {
  const [year, month] = date.split("-").map(Number);
  const suffix = part === undefined ? "" : `-${String(part).padStart(5, "0")}`;
  return tableKey(table, [`year=${year}`, `month=${month}`], date + suffix);
}

/** The date that a key is named for, if it is one that `dateKey` returns. */
export function dateOfKey(key: string): string | undefined {
  const date = /\/part-(2\d{3}-\d\d(?:-\d\d)?)(?:-\d{5})?\.snappy\.parquet$/.exec(key)?.[1];
  return date && !Number.isNaN(Date.parse(date)) ? date : undefined;
}

export function isNamedLikeOurs(key: string): boolean {
  return key.endsWith("/part-00000.snappy.parquet") || dateOfKey(key) !== undefined;
}

/** What Finder, Explorer and Hadoop leave in any folder. It holds no rows. */
export function isLitter(key: string): boolean {
  return /(\/(\.DS_Store|\._[^/]*|_SUCCESS|Thumbs\.db|desktop\.ini)|\.crc|_\$folder\$|\/)$/.test(
    key,
  );
}

/** The UTC day that a time in milliseconds falls on. */
export function dayOf(ms: number): string {
  return new Date(ms).toISOString().slice(0, 10);
}

const IN_TABLE = new RegExp(`^(?:${TABLE_NAMES.join("|")})(?=/|$)`);

/** The table that a key or a group belongs to, if any. */
export function tableOf(keyOrGroup: string): TableName | undefined {
  return IN_TABLE.exec(keyOrGroup)?.[0] as TableName | undefined;
}

/** Whether a key is that of a file which is made from the state, and may show a user's data. */
export function isDerivedFromUsers(key: string): boolean {
  return key.startsWith(STATE) && /-(last-plays|unread-keys)/.test(key);
}

const DERIVED_FILE = new RegExp(
  `^(${LISTS}/|${CATALOG_FILES}/|${STATE}/${RUN_ID}-\\w+-(heard|last-plays|unread-keys)\\b)`,
);

/** Whether a file in `_meta` is of use only to a manifest that lists it. */
export function isDerivedFile(key: string): boolean {
  return DERIVED_FILE.test(key);
}
