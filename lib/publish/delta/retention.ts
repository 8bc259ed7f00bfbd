/**
 * Writes the checkpoints of a Delta table, and removes its expired log entries and data files. This
 * runs at the end of every run that may publish.
 *
 * A log entry may be removed only if a later checkpoint covers it, so every version gets a
 * checkpoint. Each version can then expire on time, and a reader never has commits to replay.
 */
import { isLitter } from "../../lake/layout.ts";
import { encodeJson } from "../../support/json.ts";
import type { Store } from "../../support/storage/store.ts";
import { checkpointRows, encodeCheckpoint } from "./checkpoint.ts";
import { type DeltaTable, lastCheckpointVersion, loadActions, versionsWith } from "./log.ts";
import {
  checkpointKey,
  commitKey,
  isOwnDataFile,
  isPartialLogFile,
  lastCheckpointKey,
  pathOf,
  versionOf,
} from "./paths.ts";

/** Makes sure that the newest version has a checkpoint, and that `_last_checkpoint` names it. */
async function ensureCheckpoint(
  store: Store,
  table: DeltaTable<string>,
  since: number,
): Promise<void> {
  const { name, present, snapshot: { version } } = table;
  const loadListed = (key: string): ReturnType<Store["load"]> =>
    present.has(key) ? store.load(key) : Promise.resolve(undefined);
  const key = checkpointKey(name, version);
  const hintKey = lastCheckpointKey(name);
  const hint = await loadListed(hintKey);
  const hinted = hint && lastCheckpointVersion(hint.bytes);
  if (table.checkpoint === version && hinted === version) return;

  const rows = checkpointRows(table.snapshot, since);
  await store.swap(key, encodeCheckpoint(rows), (await loadListed(key))?.version ?? null);
  table.checkpoint = version;
  await store.swap(hintKey, encodeJson({ version, size: rows.length }), hint?.version ?? null);
}

/**
 * Returns the version that the table had at `time`. It prefers the timestamps inside the commits,
 * because the files' modification times change when a lake is copied.
 */
async function versionAt(store: Store, table: DeltaTable<string>, time: number): Promise<number> {
  const [oldest, ...later] = versionsWith(table, commitKey);
  let reached = oldest;
  for (const version of later) {
    const key = commitKey(table.name, version);
    const [first] = await loadActions(store, key) ?? [];
    if ((first?.commitInfo?.timestamp ?? table.present.get(key)!.modified) > time) break;
    reached = version;
  }
  return reached;
}

/** Keeps only the versions that were current at or after `since`. `Infinity` keeps the newest. */
export async function checkpointAndExpire(
  store: Store,
  table: DeltaTable<string>,
  since: number,
): Promise<void> {
  const { name, present, snapshot: { version: head, files, tombstones } } = table;
  if (head >= 0) await ensureCheckpoint(store, table, since);
  const needed = since === Infinity ? head : await versionAt(store, table, since);
  const checkpoints = [...versionsWith(table, checkpointKey), head];
  const firstKept = checkpoints.findLast((version) => version <= needed) ?? 0;
  const isNeeded = (path: string): boolean =>
    files.has(path) || (tombstones.get(path)?.deletionTimestamp ?? -Infinity) > since;

  // Log entries are removed first, so that a version is never offered without its files.
  const keys = [...present.keys()];
  await store.remove(
    keys.filter((key) => isPartialLogFile(key) || (versionOf(key) ?? firstKept) < firstKept),
  );
  await store.remove(keys.filter((key) => isOwnDataFile(key) && !isNeeded(pathOf(name, key))));
}

/** Whether sparkify has ever written in a table's folder. */
export function isOwnTable({ snapshot, present }: DeltaTable<string>): boolean {
  return snapshot.lastOwnVersion >= 0 || present.keys().some(isOwnDataFile);
}

/** Returns the files in a table's folder that are no part of the table. We never remove them. */
export function foreignFiles({ name, present }: DeltaTable<string>): string[] {
  return [...present.keys()].filter((key) =>
    !isOwnDataFile(key) && versionOf(key) === undefined && key !== lastCheckpointKey(name) &&
    !isPartialLogFile(key) && !isLitter(key)
  );
}

/**
 * Removes a whole table. Its checkpoint is removed last, so that whatever a crash leaves can still
 * be read and recognised as sparkify's.
 */
export async function removeTable(store: Store, table: DeltaTable<string>): Promise<void> {
  const { name, present, snapshot: { version } } = table;
  await checkpointAndExpire(store, table, Infinity);
  const last = checkpointKey(name, version);
  const keys = [...present.keys()].filter((key) =>
    isOwnDataFile(key) || versionOf(key) === version
  );
  await store.remove([lastCheckpointKey(name), ...keys.filter((key) => key !== last)]);
  await store.remove([last]);
}
