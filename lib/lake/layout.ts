/** Where everything in a lake is. */
import { RUN_ID } from "../base/run_id.ts";
import { TABLE_NAMES, type TableName } from "../tables/schema.ts";

export const META = "_meta";
export const MANIFEST = `${META}/manifest.json`;
export const LOCK = `${META}/lock`;
export const STAGING = `${META}/staging`;
export const STATE = `${META}/state`;
export const REJECTS = `${META}/rejects`;
export const RUNS = `${META}/runs`;
/** Where a script from `--emit-sql` writes. Other runs leave it alone. */
export const SPARK_OUTPUT = `${META}/spark`;

/** Matches the state and reject files that runs write. */
export const RUN_FILE: RegExp = new RegExp(`^(${STATE}|${REJECTS})/${RUN_ID}-[^/]*$`);

/** Files are in time order, so smaller row groups let a reader skip most of a large day. */
export const ROW_GROUP_ROWS = 100_000;

export const DAY_MS = 86_400_000;
const NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__";

/** A partition value as Hive and Spark write it in a path. */
export function escapePartition(value: string | number | null): string {
  if (value === null) return NULL_PARTITION;
  const escape = (char: string): string =>
    `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
  if (value === NULL_PARTITION) return value.replace("_", escape);
  // deno-lint-ignore no-control-regex
  return String(value).replace(/[\x00-\x1f\x7f"#%'*/:=?\\{[\]^]/g, escape);
}

/** The key of a file in a table's folder. */
export function tableKey(table: TableName, partition: string[], name = "00000"): string {
  return [table, ...partition, `part-${name}.snappy.parquet`].join("/");
}

/** The key of one day's file. `day` is like `2018-11-12`. */
export function dayKey(table: TableName, day: string, suffix = ""): string {
  const [year, month] = day.split("-").map(Number);
  return tableKey(table, [`year=${year}`, `month=${month}`], day + suffix);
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
