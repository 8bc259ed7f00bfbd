/**
 * Checkpoints, and the removal of what has expired. Log entries may go only behind a checkpoint, so
 * every version gets one: then each can go on its day, and a reader never has commits to replay.
 */
import { encodeJson } from "../base/json.ts";
import { isLitter } from "../lake/layout.ts";
import type { Store } from "../storage/store.ts";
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

async function ensureCheckpoint(store: Store, table: DeltaTable, since: number): Promise<void> {
  const { name, present, snapshot: { version } } = table;
  const loadListed = (key: string): ReturnType<Store["load"]> =>
    present.has(key) ? store.load(key) : Promise.resolve(undefined);
  const [key, hintKey] = [checkpointKey(name, version), lastCheckpointKey(name)];
  const hint = await loadListed(hintKey);
  const hinted = hint && lastCheckpointVersion(hint.bytes);
  if (table.checkpoint === version && hinted === version) return;

  const rows = checkpointRows(table.snapshot, since);
  await store.swap(key, encodeCheckpoint(rows), (await loadListed(key))?.version ?? null);
  table.checkpoint = version;
  await store.swap(hintKey, encodeJson({ version, size: rows.length }), hint?.version ?? null);
}

/** The version that the table was at then. The files' own times would change with a copy. */
async function versionAt(store: Store, table: DeltaTable, time: number): Promise<number> {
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

/** Keeps the versions that the table has had since a time. With `Infinity`, only the last. */
export async function checkpointAndExpire(
  store: Store,
  table: DeltaTable,
  since: number,
): Promise<void> {
  const { name, present, snapshot: { version: head, files, tombstones } } = table;
  if (head >= 0) await ensureCheckpoint(store, table, since);
  const needed = since === Infinity ? head : await versionAt(store, table, since);
  const first = [...versionsWith(table, checkpointKey), head].findLast((one) => one <= needed) ?? 0;
  const isNeeded = (path: string): boolean =>
    files.has(path) || (tombstones.get(path)?.deletionTimestamp ?? -Infinity) > since;

  // Entries go first, so that a version is never offered without its files.
  const keys = [...present.keys()];
  await store.remove(
    keys.filter((key) => isPartialLogFile(key) || (versionOf(key) ?? first) < first),
  );
  await store.remove(keys.filter((key) => isOwnDataFile(key) && !isNeeded(pathOf(name, key))));
}

/** Whether sparkify has ever written in a table's folder. */
export function isOwnTable({ snapshot, present }: DeltaTable): boolean {
  return snapshot.lastOwnVersion >= 0 || present.keys().some(isOwnDataFile);
}

/** The files in a table's folder that are no part of it. They are never removed. */
export function foreignFiles({ name, present }: DeltaTable): string[] {
  return [...present.keys()].filter((key) =>
    !isOwnDataFile(key) && versionOf(key) === undefined && key !== lastCheckpointKey(name) &&
    !isPartialLogFile(key) && !isLitter(key)
  );
}

/** The checkpoint goes last, so that what a crash leaves can still be read, and known as ours. */
export async function removeTable(store: Store, table: DeltaTable): Promise<void> {
  const { name, present, snapshot: { version } } = table;
  await checkpointAndExpire(store, table, Infinity);
  const last = checkpointKey(name, version);
  const keys = [...present.keys()].filter((key) =>
    isOwnDataFile(key) || versionOf(key) === version
  );
  await store.remove([lastCheckpointKey(name), ...keys.filter((key) => key !== last)]);
  await store.remove([last]);
}
