/**
 * Writes the checkpoints of a Delta table, and removes its expired log entries. This runs at the
 * end of every run that may publish.
 *
 * A log entry may be removed only if a later checkpoint covers it, so every version gets a
 * checkpoint. Each version can then expire on time, and a reader never has commits to replay.
 */
import { encodeJson } from "../../support/json.ts";
import type { Store } from "../../support/storage/store.ts";
import { checkpointRows, encodeCheckpoint } from "./checkpoint.ts";
import { type DeltaLog, lastCheckpointVersion, loadActions, versionsWith } from "./log.ts";
import {
  checkpointKey,
  commitKey,
  isPartialLogFile,
  keyOf,
  lastCheckpointKey,
  versionOf,
} from "./paths.ts";

/** Makes sure that the newest version has a checkpoint, and that `_last_checkpoint` names it. */
async function ensureCheckpoint(log: DeltaLog, since: number): Promise<void> {
  const { store, folder, present, snapshot: { version } } = log;
  const loadListed = (key: string): ReturnType<Store["load"]> =>
    present.has(key) ? store.load(key) : Promise.resolve(undefined);
  const key = checkpointKey(folder, version);
  const hintKey = lastCheckpointKey(folder);
  const hint = await loadListed(hintKey);
  const hinted = hint && lastCheckpointVersion(hint.bytes);
  if (log.checkpoint === version && hinted === version) return;

  const rows = checkpointRows(log.snapshot, since);
  await store.swap(key, encodeCheckpoint(rows), (await loadListed(key))?.version ?? null);
  log.checkpoint = version;
  await store.swap(hintKey, encodeJson({ version, size: rows.length }), hint?.version ?? null);
}

/**
 * Returns the version that the table had at `time`. It prefers the timestamps inside the commits,
 * because the files' modification times change when a lake is copied.
 */
async function versionAt(log: DeltaLog, time: number): Promise<number> {
  const [oldest, ...later] = versionsWith(log, commitKey);
  let reached = oldest;
  for (const version of later) {
    const key = commitKey(log.folder, version);
    const [first] = await loadActions(log.store, key) ?? [];
    if ((first?.commitInfo?.timestamp ?? log.present.get(key)!.modified) > time) break;
    reached = version;
  }
  return reached;
}

/** Removes the entries of expired versions, and returns the keys of the others' data files. */
export async function checkpointAndExpire(log: DeltaLog, since: number): Promise<Set<string>> {
  const { store, folder, present, snapshot: { version: head, files, tombstones } } = log;
  if (head >= 0) await ensureCheckpoint(log, since);
  const needed = since === Infinity ? head : await versionAt(log, since);
  const checkpoints = [...versionsWith(log, checkpointKey), head];
  const firstKept = checkpoints.findLast((version) => version <= needed) ?? 0;
  const isExpired = (key: string): boolean => (versionOf(key) ?? firstKept) < firstKept;
  await store.remove([...present.keys()].filter((key) => isPartialLogFile(key) || isExpired(key)));

  const unexpired = tombstones.values().filter((remove) => remove.deletionTimestamp > since);
  return new Set([...files.values(), ...unexpired].map(({ path }) => keyOf(folder, path)));
}

/** The checkpoint is removed last, so that whatever a crash leaves can still be read. */
export async function removeLog(log: DeltaLog, dataFiles: string[]): Promise<void> {
  const { store, folder, present, snapshot: { version } } = log;
  const last = checkpointKey(folder, version);
  const entries = [...present.keys()].filter((key) => versionOf(key) === version && key !== last);
  await store.remove([lastCheckpointKey(folder), ...entries, ...dataFiles]);
  await store.remove([last]);
}
