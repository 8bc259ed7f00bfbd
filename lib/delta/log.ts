/**
 * Reads the Delta tables of a lake. A table's own log is the record of what it is, so that nothing
 * depends on the manifest having kept up with it.
 */
import { settleAll } from "../base/concurrency.ts";
import { decodeJson } from "../base/json.ts";
import type { LakeFile } from "../lake/manifest.ts";
import type { Entry, Store } from "../storage/store.ts";
import { TABLE_NAMES, type TableName } from "../tables/all_tables.ts";
import {
  type Action,
  applyActions,
  decodeCommit,
  emptySnapshot,
  type Snapshot,
} from "./actions.ts";
import { decodeCheckpoint } from "./checkpoint.ts";
import { checkpointKey, commitKey, folderOf, keyOf, versionOf } from "./paths.ts";

export interface DeltaTable {
  name: TableName;
  /** Every file in its folder. */
  present: Map<string, Entry>;
  snapshot: Snapshot;
  /** The version of the checkpoint that the snapshot was read from, or -1. */
  checkpoint: number;
  /** Those of the snapshot's files that are there with the right size, by their source. */
  intactFiles: Map<string, LakeFile>;
  /** Why no commit may be added to it. */
  fault?: string;
}

/** The versions of which a table has a commit, or a checkpoint, oldest first. */
export function versionsWith(
  { name, present }: Pick<DeltaTable, "name" | "present">,
  keyFor: typeof commitKey,
): number[] {
  return [...present.keys()].flatMap((key) => {
    const version = versionOf(key);
    return version !== undefined && key === keyFor(name, version) ? version : [];
  }).sort((a, b) => a - b);
}

/** Gives nothing for a file that is missing or damaged. */
export async function loadActions(store: Store, key: string): Promise<Action[] | undefined> {
  const loaded = await store.load(key);
  const decode = key.endsWith(".json") ? decodeCommit : decodeCheckpoint;
  const actions = loaded && await Promise.try(decode, loaded.bytes).catch(() => undefined);
  return actions?.every(Boolean) ? actions : undefined;
}

/** The checkpoint that `_last_checkpoint` names. delta-rs cannot open a table that lacks it. */
export function lastCheckpointVersion(bytes: Uint8Array): number | undefined {
  return decodeJson<{ version: number }>(bytes)?.version;
}

/** Replays the log from its newest checkpoint that can be read. Gives the key that it stops at. */
async function replay(store: Store, table: DeltaTable): Promise<string | undefined> {
  const { name, snapshot } = table;
  const [commits, checkpoints] = [commitKey, checkpointKey].map((key) => versionsWith(table, key));
  for (const version of checkpoints.toReversed()) {
    const actions = await loadActions(store, checkpointKey(name, version));
    if (!actions?.some(({ metaData }) => metaData)) continue;
    applyActions(snapshot, table.checkpoint = version, actions);
    break;
  }
  const head = Math.max(commits.at(-1) ?? -1, checkpoints.at(-1) ?? -1);
  for (let version = snapshot.version + 1; version <= head; version++) {
    const actions = await loadActions(store, commitKey(name, version));
    if (!actions) return commitKey(name, version);
    applyActions(snapshot, version, actions);
  }
}

export function foreignCommitFault(version: number): string {
  return `another writer has committed version ${version}`;
}

async function readTable(store: Store, name: TableName): Promise<DeltaTable> {
  const present = new Map((await store.list(folderOf(name))).map((entry) => [entry.key, entry]));
  const snapshot = emptySnapshot();
  const table: DeltaTable = { name, present, snapshot, checkpoint: -1, intactFiles: new Map() };
  const unread = await replay(store, table);
  if (snapshot.lastOwnVersion !== snapshot.version) {
    return { ...table, fault: foreignCommitFault(snapshot.lastOwnVersion + 1) };
  }
  if (unread) {
    return { ...table, fault: `its log cannot be read as far as version ${versionOf(unread)}` };
  }
  for (const { path, size, tags } of snapshot.files.values()) {
    const key = keyOf(name, path);
    if (present.get(key)?.size !== size || !tags) continue;
    table.intactFiles.set(tags.source, { key, bytes: size, rows: 0, sha256: tags.sha256 });
  }
  return table;
}

export function readTables(store: Store): Promise<DeltaTable[]> {
  return settleAll(TABLE_NAMES.map((name) => readTable(store, name)));
}
