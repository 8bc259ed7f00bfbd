/**
 * Reads the Delta tables of a lake: it lists each table's folder and replays its log. The log, and
 * not the lake's manifest, is the record of what a table holds, because a crash can leave the
 * manifest behind it.
 */
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { settleAll } from "../../support/concurrency.ts";
import { decodeJson } from "../../support/json.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import { TABLE_NAMES, type TableName } from "../../tables/all_tables.ts";
import {
  type Action,
  applyActions,
  decodeCommit,
  emptySnapshot,
  type Snapshot,
} from "./actions.ts";
import { decodeCheckpoint } from "./checkpoint.ts";
import { checkpointKey, commitKey, folderOf, keyOf, versionOf } from "./paths.ts";

export interface DeltaTable<Name extends string = TableName> {
  /** Its folder within `delta`. That of a model is `models/NAME`. */
  name: Name;
  /** Every file in its folder, by key. */
  present: Map<string, Entry>;
  snapshot: Snapshot;
  /** The version of the checkpoint that the snapshot was read from, or -1. */
  checkpoint: number;
  /** The snapshot's data files that exist and have the right size, by their `source` tag. */
  intactFiles: Map<string, LakeFile>;
  /** Why no commit may be added to the table. It is absent if the table is healthy. */
  fault?: string;
}

/** Returns the versions for which the file that `keyFor` names exists, oldest first. */
export function versionsWith(
  { name, present }: Pick<DeltaTable<string>, "name" | "present">,
  keyFor: typeof commitKey,
): number[] {
  return [...present.keys()].flatMap((key) => {
    const version = versionOf(key);
    return version !== undefined && key === keyFor(name, version) ? version : [];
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
 * Replays the log into `table.snapshot`, starting from the newest readable checkpoint. If a commit
 * cannot be read, it stops there and returns that commit's key.
 */
async function replay(store: Store, table: DeltaTable<string>): Promise<string | undefined> {
  const { name, snapshot } = table;
  const commits = versionsWith(table, commitKey);
  const checkpoints = versionsWith(table, checkpointKey);
  for (const version of checkpoints.toReversed()) {
    const actions = await loadActions(store, checkpointKey(name, version));
    if (!actions?.some(({ metaData }) => metaData)) continue;
    table.checkpoint = version;
    applyActions(snapshot, version, actions);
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

export async function readTable<Name extends string>(
  store: Store,
  name: Name,
): Promise<DeltaTable<Name>> {
  const present = new Map((await store.list(folderOf(name))).map((entry) => [entry.key, entry]));
  const snapshot = emptySnapshot();
  const table: DeltaTable<Name> = {
    name,
    present,
    snapshot,
    checkpoint: -1,
    intactFiles: new Map(),
  };
  const unreadableKey = await replay(store, table);
  if (snapshot.lastOwnVersion !== snapshot.version) {
    return { ...table, fault: foreignCommitFault(snapshot.lastOwnVersion + 1) };
  }
  if (unreadableKey) {
    return {
      ...table,
      fault: `its log cannot be read as far as version ${versionOf(unreadableKey)}`,
    };
  }
  for (const { path, size, tags } of snapshot.files.values()) {
    const key = keyOf(name, path);
    if (present.get(key)?.size !== size || !tags) continue;
    table.intactFiles.set(tags.source, { key, bytes: size, rows: 0, sha256: tags.sha256 });
  }
  return table;
}

export function readTables(store: Store, names: TableName[] = TABLE_NAMES): Promise<DeltaTable[]> {
  return settleAll(names.map((name) => readTable(store, name)));
}
