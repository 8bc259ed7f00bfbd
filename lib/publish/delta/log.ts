/** Reads the log of a Delta table, by replaying it from its last checkpoint. */
import { decodeJson } from "../../support/json.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import { type Action, applyActions, decodeCommit, type Snapshot } from "./actions.ts";
import { decodeCheckpoint } from "./checkpoint.ts";
import { checkpointKey, commitKey, versionOf } from "./paths.ts";

export interface DeltaLog {
  store: Store;
  /** The table's folder. */
  folder: string;
  /** Every file in that folder, by key. */
  present: Map<string, Entry>;
  snapshot: Snapshot;
  /** The version of the checkpoint that the snapshot was read from, or -1. */
  checkpoint: number;
}

/** Returns the versions for which the file that `keyFor` names exists, oldest first. */
export function versionsWith(
  { folder, present }: DeltaLog,
  keyFor: typeof commitKey,
): number[] {
  return [...present.keys()].flatMap((key) => {
    const version = versionOf(key);
    return version !== undefined && key === keyFor(folder, version) ? version : [];
  }).sort((a, b) => a - b);
}

/** Loads a commit or a checkpoint. It returns undefined if the file is missing or damaged. */
export async function loadActions(store: Store, key: string): Promise<Action[] | undefined> {
  const loaded = await store.load(key);
  const decode = key.endsWith(".json") ? decodeCommit : decodeCheckpoint;
  const actions = loaded && await Promise.try(decode, loaded.bytes).catch(() => undefined);
  return actions?.every(Boolean) ? actions : undefined;
}

/**
 * Returns the version that a `_last_checkpoint` file names. delta-rs cannot open a table if that
 * checkpoint is missing.
 */
export function lastCheckpointVersion(bytes: Uint8Array): number | undefined {
  return decodeJson<{ version: number }>(bytes)?.version;
}

/**
 * Replays the log into `log.snapshot`, starting from the newest readable checkpoint. If a commit
 * cannot be read, it stops there and returns that commit's version.
 */
export async function replay(log: DeltaLog): Promise<number | undefined> {
  const { store, folder, snapshot } = log;
  const commits = versionsWith(log, commitKey);
  const checkpoints = versionsWith(log, checkpointKey);
  for (const version of checkpoints.toReversed()) {
    const actions = await loadActions(store, checkpointKey(folder, version));
    if (!actions?.some(({ metaData }) => metaData)) continue;
    log.checkpoint = version;
    applyActions(snapshot, version, actions);
    break;
  }
  const head = Math.max(commits.at(-1) ?? -1, checkpoints.at(-1) ?? -1);
  for (let version = snapshot.version + 1; version <= head; version++) {
    const actions = await loadActions(store, commitKey(folder, version));
    if (!actions) return version;
    applyActions(snapshot, version, actions);
  }
}
