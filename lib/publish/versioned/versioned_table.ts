/**
 * Reads, commits to, expires and removes a versioned table, of any format and any dataset. The log,
 * and not the lake's manifest, is the record of what a table holds, because a crash can leave the
 * manifest behind it. A run knows the data files that a table should have, and commits the
 * difference from what the log lists, whatever caused that difference.
 */
import { isDeepStrictEqual } from "node:util";
import type { Dataset } from "../../lake/dataset.ts";
import { retentionCutoff } from "../../lake/history.ts";
import { isLitter } from "../../lake/layout.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { MODELS } from "../../lake/model_record.ts";
import type { ActiveRun } from "../../lake/writing/active_run.ts";
import { settleAll } from "../../support/concurrency.ts";
import { failedCheck, SparkifyError } from "../../support/errors.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import { firstFew } from "../../support/text.ts";
import { TABLE_NAMES } from "../../tables/all_tables.ts";
import { type DataFile, definitionOf, isOwnDataFile, partitionStrings } from "./data_files.ts";
import { loadFormat } from "./load_format.ts";
import {
  type Author,
  type Difference,
  foreignCommitFault,
  type FormatName,
  type TableFormat,
  type TableLog,
} from "./table_format.ts";

export interface VersionedTable {
  format: TableFormat;
  /** The folder of its dataset, such as `songs` or `models/sessions`. */
  name: string;
  /** Its own folder, which is `name` within that of the format. */
  folder: string;
  /** Every file in its folder, by key. */
  present: Map<string, Entry>;
  log: TableLog;
  /** The log's data files that exist and have the right size, by their `source`. */
  intactFiles: Map<string, LakeFile>;
}

export async function readTable(
  store: Store,
  formatName: FormatName,
  name: string,
): Promise<VersionedTable> {
  const folder = `${formatName}/${name}`;
  const [format, entries] = await Promise.all([loadFormat(formatName), store.list(folder)]);
  const present = new Map(entries.map((entry) => [entry.key, entry]));
  const log = await format.readLog(store, folder, present);
  const intactFiles = new Map<string, LakeFile>();
  for (const { key, bytes, sha256, source } of log.fault ? [] : log.files) {
    const isIntact = source && present.get(key)?.size === bytes;
    if (isIntact) intactFiles.set(source, { key, bytes, rows: 0, sha256 });
  }
  return { format, name, folder, present, log, intactFiles };
}

/** The names of the models that have a folder among a format's tables. */
export async function modelsWithTables(store: Store, format: FormatName): Promise<string[]> {
  const listed = await store.list(`${format}/${MODELS}`);
  return [
    ...new Set(listed.flatMap(({ key }) => /^[^/]+\/[^/]+\/([^/]+)\/./.exec(key)?.[1] ?? [])),
  ];
}

export function readBuiltInTables(store: Store, format: FormatName): Promise<VersionedTable[]> {
  return settleAll(TABLE_NAMES.map((name) => readTable(store, format, name)));
}

/** Names a table in a message, after "the". */
export function describeTable(store: Store, { format, folder }: VersionedTable): string {
  return `${format.title} table ${store.locate(folder)}`;
}

/** A table can be rebuilt from the lake, so moving it away repairs any fault. */
export function cannotChangeError(store: Store, table: VersionedTable, fault: string): Error {
  return new SparkifyError(
    `Cannot change the ${describeTable(store, table)}: ${fault}. Move that folder out of the ` +
      "lake and run again: sparkify then makes the table anew, without its earlier versions.",
  );
}

/** Returns what would leave a table with exactly `files`, or undefined if it needs no commit. */
export function differenceTo(
  { format, log, intactFiles }: VersionedTable,
  dataset: Dataset,
  files: DataFile[],
  retain: number,
): Difference | undefined {
  const definition = definitionOf(dataset, retain);
  const keys = new Set(files.map(({ key }) => key));
  const removed = log.files.filter(({ key }) => !keys.has(key));
  const added = files.filter(({ key, source }) => intactFiles.get(source)?.key !== key);
  if (!added.length && !removed.length && !log.needsCommit(definition)) return undefined;
  return {
    definition,
    added: added.map(({ key, bytes, sha256, source, stats }) => {
      if (!stats) throw failedCheck(`${key} is no longer in its ${format.title} table`);
      return { key, bytes, sha256, source, stats, partition: partitionStrings(dataset, key) };
    }),
    removed: removed.map(({ key }) => key),
    changesRows: !isDeepStrictEqual(
      new Set(added.map(({ source }) => source)),
      new Set(removed.map(({ source }) => source)),
    ),
  };
}

/** Writes a table's next version. It throws if another writer was first. */
export async function commitDifference(
  store: Store,
  table: VersionedTable,
  difference: Difference,
  author: Author,
): Promise<void> {
  if (await table.log.commit(difference, author)) return;
  throw cannotChangeError(store, table, foreignCommitFault(table.log.version + 1));
}

/** The time from which versions are kept. */
export function retainedSince({ previousStart }: ActiveRun, retain: number): number {
  return Math.min(Date.now(), retentionCutoff(retain, previousStart));
}

function ownDataFiles({ present }: VersionedTable): string[] {
  return [...present.keys().filter(isOwnDataFile)];
}

/**
 * Keeps only the versions that were current at or after `since`, or with `Infinity` the newest.
 * Data files that no commit lists, as a crash leaves them, are removed like expired ones.
 */
export async function expireVersions(
  store: Store,
  table: VersionedTable,
  since: number,
): Promise<void> {
  // The log goes first, so that a version is never offered without its files.
  const needed = await table.log.expire(since);
  await store.remove(ownDataFiles(table).filter((key) => !needed.has(key)));
}

export async function removeTable(store: Store, table: VersionedTable): Promise<void> {
  await expireVersions(store, table, Infinity);
  await table.log.remove(ownDataFiles(table));
}

/** Whether sparkify has ever written in a table's folder. */
export function isOwnTable(table: VersionedTable): boolean {
  return table.log.hasOwnCommit || ownDataFiles(table).length > 0;
}

/** We never remove other people's files from a table's folder, so we say what they may hold. */
export function reportForeignFiles(
  { lake, notice }: ActiveRun,
  tables: VersionedTable[],
  mayHold: string,
): void {
  const foreign = tables.flatMap(({ present, log }) =>
    [...present.keys()].filter((key) => !isOwnDataFile(key) && !log.owns(key) && !isLitter(key))
  ).map((key) => lake.locate(key));
  if (!foreign.length) return;
  notice(`These are not sparkify's, so they stay, and may hold ${mayHold}:\n${firstFew(foreign)}`);
}
