/**
 * Names and recognises the files of a Delta log. A "key" is relative to the lake, while a "path"
 * is relative to the table's folder, which is how the Delta log refers to data files.
 */

/** The key of a file that the log knows by `path`. */
export function keyOf(folder: string, path: string): string {
  return `${folder}/${path}`;
}

export function pathOf(folder: string, key: string): string {
  return key.slice(folder.length + 1);
}

function versionKey(folder: string, version: number, ending: string): string {
  return keyOf(folder, `_delta_log/${String(version).padStart(20, "0")}.${ending}`);
}

export function commitKey(folder: string, version: number): string {
  return versionKey(folder, version, "json");
}

export function checkpointKey(folder: string, version: number): string {
  return versionKey(folder, version, "checkpoint.parquet");
}

export function lastCheckpointKey(folder: string): string {
  return keyOf(folder, "_delta_log/_last_checkpoint");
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
