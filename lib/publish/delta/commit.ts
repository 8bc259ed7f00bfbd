/**
 * Commits changes to a Delta table. A run knows the data files that each table should have, and
 * commits the difference from what the table's log lists, whatever caused that difference.
 *
 * A run that publishes takes these steps, in this order:
 *
 * 1. New data files are moved into the lake together with the state, under unique names, and flushed.
 * 2. Once the plain files are published, each commit file is created, unless it already exists.
 *    Dimensions are committed before facts.
 * 3. The manifest is committed. It records which versions of the tables belong together.
 * 4. Checkpoints are written, and expired files are removed.
 *
 * After a crash the logs may be ahead of the manifest, but each is at a complete version, and the
 * next run starts from there. Data files that no commit lists are removed like expired ones.
 */
import { isDeepStrictEqual } from "node:util";
import type { CommandName, LakeFile, Manifest } from "../../lake/manifest/manifest.ts";
import { failedCheck, SparkifyError } from "../../support/errors.ts";
import type { Store } from "../../support/storage/store.ts";
import type { Table } from "../../tables/schema.ts";
import { type Action, type Add, APP_ID, applyActions, encodeCommit } from "./actions.ts";
import { type DeltaTable, foreignCommitFault } from "./log.ts";
import { commitKey, folderOf, pathOf } from "./paths.ts";
import { declaredMetadata, type Definition, partitionStrings } from "./table_definition.ts";

/** A data file that a table should have after this run. */
export interface DataFile extends LakeFile {
  /** Identifies the content of the plain files that it is made from. */
  source: string;
  /** Its statistics, as JSON. They are absent if the table already has the file. */
  stats?: string;
}

/** The operation that a table's history shows for each command. */
const OPERATIONS: Record<CommandName, string> = {
  etl: "WRITE",
  rollback: "RESTORE",
  erase: "DELETE",
};

/** A Delta table can be rebuilt from the lake, so moving it away repairs any fault. */
const RECREATE_ADVICE = "Move that folder out of the lake and run again: sparkify then makes " +
  "the table anew, without its earlier versions.";

export function cannotChangeError(store: Store, table: string, fault: string): SparkifyError {
  return new SparkifyError(
    `Cannot change the Delta table ${store.locate(folderOf(table))}: ${fault}. ${RECREATE_ADVICE}`,
  );
}

function addAction(
  name: string,
  file: DataFile,
  partitionValues: Add["partitionValues"],
  now: number,
): Add {
  const { key, bytes, sha256, source, stats } = file;
  if (!stats) throw failedCheck(`${key} is no longer in its Delta table`);
  return {
    path: pathOf(name, key),
    partitionValues,
    size: bytes,
    modificationTime: now,
    dataChange: true,
    stats,
    tags: { source, sha256 },
  };
}

/** Returns the actions that leave a table with exactly `files`, or undefined if it needs no commit. */
export function actionsToReach(
  { name, snapshot, present, intactFiles }: DeltaTable<string>,
  definition: Definition,
  files: DataFile[],
  partitionOf: (key: string) => Add["partitionValues"],
): Action[] | undefined {
  const now = Date.now();
  const actions: Action[] = [];
  if (!snapshot.protocol) actions.push({ protocol: { minReaderVersion: 1, minWriterVersion: 2 } });
  const metaData = {
    id: crypto.randomUUID(),
    format: { provider: "parquet", options: {} } as const,
    createdTime: now,
    ...snapshot.metaData,
    ...definition,
  };
  if (!isDeepStrictEqual(metaData, snapshot.metaData)) actions.push({ metaData });

  const paths = new Set(files.map(({ key }) => pathOf(name, key)));
  const removed = [...snapshot.files.values()].filter(({ path }) => !paths.has(path));
  const added = files.filter(({ key, source }) => intactFiles.get(source)?.key !== key);
  // Streaming readers should skip a commit that only replaces damaged files with the same rows.
  const dataChange = !isDeepStrictEqual(
    new Set(added.map(({ source }) => source)),
    new Set(removed.map(({ tags }) => tags?.source)),
  );
  const all = actions.concat(
    removed.map(({ path }) => ({ remove: { path, deletionTimestamp: now, dataChange } })),
    added.map((file) => ({
      add: { ...addAction(name, file, partitionOf(file.key), now), dataChange },
    })),
  );
  // Spark cannot open a table whose last version has lost its commit, even with a checkpoint.
  const lostLastCommit = !present.has(commitKey(name, snapshot.version));
  return all.length || lostLastCommit ? all : undefined;
}

/** {@linkcode actionsToReach} for a built-in table. */
export function actionsToCommit(
  current: DeltaTable,
  table: Table,
  files: DataFile[],
  retain: number,
): Action[] | undefined {
  const definition = declaredMetadata(table, retain);
  return actionsToReach(current, definition, files, (key) => partitionStrings(table, key));
}

/** Writes a table's next commit and updates `table`. It throws if another writer was first. */
export async function commit(
  store: Store,
  table: DeltaTable<string>,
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
  // A removed file's retention starts at the commit, however long ago the actions were prepared.
  for (const { remove } of changes) if (remove) remove.deletionTimestamp = timestamp;
  const actions = [{ commitInfo }, { txn: { appId: APP_ID, version } }, ...changes];
  const key = commitKey(table.name, version);
  const bytes = encodeCommit(actions);
  const written = await store.swap(key, bytes, null);
  if (!written) throw cannotChangeError(store, table.name, foreignCommitFault(version));
  table.present.set(key, { key, size: bytes.length, version: written, modified: timestamp });
  applyActions(table.snapshot, version, actions);
}
