/** What the key of a state file says about the format that wrote it. */

/** The version of a state file's columns. Format 1 wrote version 1, and did not say so. */
export function schemaOfKey(key: string): number {
  return Number(/\.v(\d+)\.parquet$/.exec(key)?.[1] ?? 1);
}

const OF_PLAYS = /-plays-(?=\d{4}-\d\d-\d\d(\.v\d+)?\.parquet$)/;

/** A key as it would be spelled today: with its version, and with `logs` where it had `plays`. */
export function inCurrentSpelling(key: string): string {
  return key.replace(OF_PLAYS, "-logs-").replace(/(?<!\.v\d+)\.parquet$/, ".v1.parquet");
}

/** Before format 3, the state had no events but plays. */
export function hasOnlyPlays(key: string): boolean {
  return OF_PLAYS.test(key);
}
