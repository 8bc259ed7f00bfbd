/**
 * Names and recognises the files of a Delta table. A "key" is relative to the lake, while a "path"
 * is relative to the table's folder, which is how the Delta log refers to data files.
 */
import { DELTA } from "../../lake/layout.ts";
import { RUN_ID } from "../../support/run_id.ts";

export function folderOf(table: string): string {
  return `${DELTA}/${table}`;
}

/** The key of a file that the log knows by `path`. */
export function keyOf(table: string, path: string): string {
  return `${folderOf(table)}/${path}`;
}

export function pathOf(table: string, key: string): string {
  return key.slice(folderOf(table).length + 1);
}

function versionKey(table: string, version: number, ending: string): string {
  return keyOf(table, `_delta_log/${String(version).padStart(20, "0")}.${ending}`);
}

export function commitKey(table: string, version: number): string {
  return versionKey(table, version, "json");
}

export function checkpointKey(table: string, version: number): string {
  return versionKey(table, version, "checkpoint.parquet");
}

export function lastCheckpointKey(table: string): string {
  return keyOf(table, "_delta_log/_last_checkpoint");
}

/** Returns the version that a log file belongs to, even for another tool's checksum or summary. */
export function versionOf(key: string): number | undefined {
  const found = /^[^/]+\/(?:models\/)?[^/]+\/_delta_log\/\.?(\d{20})\.[^/]+$/.exec(key);
  return found ? Number(found[1]) : undefined;
}

/** Whether a file is a half-written commit or checkpoint that a killed run left behind. */
export function isPartialLogFile(key: string): boolean {
  return /^[^/]+\/(?:models\/)?[^/]+\/_delta_log\/\w{8}-[^/]+\.partial$/.test(key);
}

/** A data file has its plain file's name plus the run's id, so that no name is used twice. */
export function dataFileKey(plainKey: string, run: string): string {
  return `${DELTA}/${plainKey.replace(/\.snappy\.parquet$/, `-${run}$&`)}`;
}

const DATA_FILE = new RegExp(
  String.raw`^[^/]+/(?:models/)?[^/]+/(\w+=\d+/)*part-[\d-]+-${RUN_ID}\.snappy\.parquet$`,
);

/** Whether a file is named like the data files that sparkify writes. */
export function isOwnDataFile(key: string): boolean {
  return DATA_FILE.test(key);
}
