/**
 * How the Delta tables follow the lake. A run knows the files that each table is to have, and
 * commits the difference from what its log says, whatever caused that difference.
 *
 * 1. New data files move in with the state, under names of their own, and are flushed.
 * 2. Once the plain files are published, each commit is created if absent: dimensions first.
 * 3. The manifest is committed, with the versions that belong together.
 * 4. `checkpointAndExpire` writes checkpoints and removes what has expired.
 *
 * After a crash the logs may be ahead of the manifest, each at a whole version. The next run starts
 * from there. Data files that no commit came to name are removed like expired ones.
 */
import { isDeepStrictEqual } from "node:util";
import { failedCheck, SparkifyError } from "../base/errors.ts";
import type { CommandName, LakeFile, Manifest } from "../lake/manifest.ts";
import type { Store } from "../storage/store.ts";
import type { Table } from "../tables/schema.ts";
import { type Action, type Add, APP_ID, applyActions, encodeCommit } from "./actions.ts";
import { type DeltaTable, foreignCommitFault } from "./log.ts";
import { commitKey, folderOf, pathOf } from "./paths.ts";
import { declaredMetadata, partitionStrings } from "./table_definition.ts";

/** A file that a table is to have. */
export interface DataFile extends LakeFile {
  source: string;
  /** Absent if the table has the file already. */
  stats?: string;
}

/** Delta's usual word for each. */
const OPERATIONS: Record<CommandName, string> = {
  etl: "WRITE",
  rollback: "RESTORE",
  erase: "DELETE",
};

/** A table can be made again from the lake, so setting it aside mends any fault. */
const RECREATE_ADVICE = "Move that folder out of the lake and run again: sparkify then makes " +
  "the table anew, without its earlier versions.";

export function cannotChangeError(store: Store, table: string, fault: string): SparkifyError {
  return new SparkifyError(
    `Cannot change the Delta table ${store.locate(folderOf(table))}: ${fault}. ${RECREATE_ADVICE}`,
  );
}

function addAction(table: Table, file: DataFile, now: number): Add {
  const { key, bytes, sha256, source, stats } = file;
  if (!stats) throw failedCheck(`${key} is no longer in its Delta table`);
  return {
    path: pathOf(table.name, key),
    partitionValues: partitionStrings(table, key),
    size: bytes,
    modificationTime: now,
    dataChange: true,
    stats,
    tags: { source, sha256 },
  };
}

/** The actions that give a table these files, or nothing if it needs no commit. */
export function actionsToCommit(
  { name, snapshot, present, intactFiles }: DeltaTable,
  table: Table,
  files: DataFile[],
  retain: number,
): Action[] | undefined {
  const now = Date.now();
  const actions: Action[] = [];
  if (!snapshot.protocol) actions.push({ protocol: { minReaderVersion: 1, minWriterVersion: 2 } });
  const metaData = {
    id: crypto.randomUUID(),
    format: { provider: "parquet", options: {} } as const,
    createdTime: now,
    ...snapshot.metaData,
    ...declaredMetadata(table, retain),
  };
  if (!isDeepStrictEqual(metaData, snapshot.metaData)) actions.push({ metaData });

  const paths = new Set(files.map(({ key }) => pathOf(name, key)));
  const leaving = [...snapshot.files.values()].filter(({ path }) => !paths.has(path));
  const coming = files.filter(({ key, source }) => intactFiles.get(source)?.key !== key);
  // A file that only takes the place of a damaged one is no news to a reader that streams changes.
  const dataChange = !isDeepStrictEqual(
    new Set(coming.map(({ source }) => source)),
    new Set(leaving.map(({ tags }) => tags?.source)),
  );
  const all = actions.concat(
    leaving.map(({ path }) => ({ remove: { path, deletionTimestamp: now, dataChange } })),
    coming.map((file) => ({ add: { ...addAction(table, file, now), dataChange } })),
  );
  // Spark cannot open a table whose last version has lost its commit, even with a checkpoint.
  return all.length || !present.has(commitKey(name, snapshot.version)) ? all : undefined;
}

export async function commit(
  store: Store,
  table: DeltaTable,
  changes: Action[],
  { run, command }: Pick<Manifest, "run" | "command">,
): Promise<void> {
  const version = table.snapshot.version + 1;
  const timestamp = Date.now();
  const commitInfo = {
    timestamp,
    operation: OPERATIONS[command],
    operationParameters: { command, run },
    userMetadata: run,
    engineInfo: APP_ID,
  };
  // A file's days of retention count from the commit, however long the publish took to reach it.
  for (const { remove } of changes) if (remove) remove.deletionTimestamp = timestamp;
  const actions = [{ commitInfo }, { txn: { appId: APP_ID, version } }, ...changes];
  const [key, bytes] = [commitKey(table.name, version), encodeCommit(actions)];
  const written = await store.swap(key, bytes, null);
  if (!written) throw cannotChangeError(store, table.name, foreignCommitFault(version));
  table.present.set(key, { key, size: bytes.length, version: written, modified: timestamp });
  applyActions(table.snapshot, version, actions);
}
