/** Writes a difference as the next commit of a Delta log. */
import type { CommandName } from "../../lake/manifest/manifest.ts";
import type { Author, Difference, TableDefinition } from "../versioned/table_format.ts";
import { type Action, APP_ID, applyActions, encodeCommit } from "./actions.ts";
import type { DeltaLog } from "./log.ts";
import { commitKey, pathOf } from "./paths.ts";
import { hasMetadata, metadataOf } from "./table_definition.ts";

/** The operation that a table's history shows for each command. */
const OPERATIONS: Record<CommandName, string> = {
  etl: "WRITE",
  rollback: "RESTORE",
  erase: "DELETE",
};

/** Returns the actions that give a table this definition, unless it has it. */
function definingActions({ snapshot }: DeltaLog, definition: TableDefinition): Action[] {
  const actions: Action[] = [];
  if (!snapshot.protocol) actions.push({ protocol: { minReaderVersion: 1, minWriterVersion: 2 } });
  const metaData = {
    id: crypto.randomUUID(),
    format: { provider: "parquet", options: {} } as const,
    createdTime: Date.now(),
    ...snapshot.metaData,
    ...metadataOf(definition),
  };
  if (!hasMetadata(snapshot.metaData, metaData)) actions.push({ metaData });
  return actions;
}

export function needsCommit(log: DeltaLog, definition: TableDefinition): boolean {
  // Spark cannot open a table whose last version has lost its commit, even with a checkpoint.
  const lostLastCommit = !log.present.has(commitKey(log.folder, log.snapshot.version));
  return lostLastCommit || definingActions(log, definition).length > 0;
}

/** Streaming readers skip the actions whose `dataChange` is false. */
function fileActions(folder: string, difference: Difference, now: number): Action[] {
  const dataChange = difference.changesRows;
  const removes = difference.removed.map((key) => (
    { remove: { path: pathOf(folder, key), deletionTimestamp: now, dataChange } }
  ));
  const adds = difference.added.map(({ key, bytes, sha256, source, stats, partition }) => ({
    add: {
      path: pathOf(folder, key),
      partitionValues: partition,
      size: bytes,
      modificationTime: now,
      dataChange,
      stats,
      tags: { source, sha256 },
    },
  }));
  return [...removes, ...adds];
}

/** Creates the next commit file and updates `log`. It returns false if that file exists. */
export async function commit(
  log: DeltaLog,
  difference: Difference,
  { run, command }: Author,
): Promise<boolean> {
  const version = log.snapshot.version + 1;
  const timestamp = Date.now();
  const commitInfo = {
    timestamp,
    operation: OPERATIONS[command],
    operationParameters: { command, run },
    userMetadata: run,
    engineInfo: APP_ID,
  };
  const actions = [
    { commitInfo },
    { txn: { appId: APP_ID, version } },
    ...definingActions(log, difference.definition),
    ...fileActions(log.folder, difference, timestamp),
  ];
  const key = commitKey(log.folder, version);
  const bytes = encodeCommit(actions);
  const written = await log.store.swap(key, bytes, null);
  if (!written) return false;
  log.present.set(key, { key, size: bytes.length, version: written, modified: timestamp });
  applyActions(log.snapshot, version, actions);
  return true;
}
