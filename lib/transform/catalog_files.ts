/** Writes the published files of a catalog table from the copy of its rows in `_meta/catalog`. */
import { GROUPS, tableKey } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest/manifest.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import type { PendingVersion } from "../lake/writing/draft.ts";
import { scanSharedFiles, stageJoined, stageTable } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import {
  concatFrames,
  emptyFrame,
  int64,
  isAmong,
  type LazyFrame,
  numberSeries,
  pl,
} from "../support/columns/polars.ts";
import { count, sum } from "../support/text.ts";
import { type TableName, tablesFor } from "../tables/all_tables.ts";
import type { Table } from "../tables/schema.ts";
import { FOLDER } from "./catalog_windows.ts";
import { checkReference } from "./checks/table_checks.ts";
import { finishTable, stageWhole, type WholeTable } from "./whole_table.ts";

/** What is known of a table's published rows, so that only what differs is written. */
export interface Difference {
  previous: StagedFile[];
  /** The `FOLDER` of each row that has come, gone or changed. */
  changed: number[];
}

/** Scans the copy of a catalog table's rows. */
export async function scanRows(
  context: TaskContext,
  { columns }: Table,
  files: StagedFile[],
): Promise<LazyFrame> {
  const none = emptyFrame({ ...columns, [FOLDER]: "int32" }).lazy();
  return concatFrames([none, ...await scanSharedFiles(context, files)]);
}

/** The task that checks a reference from one catalog table to another. */
export async function checkCatalogReference(
  context: TaskContext,
  { from, to, rows }: { from: TableName; to: TableName; rows: Record<string, StagedFile[]> },
): Promise<null> {
  const tables = tablesFor(context.job.options);
  const scan = (name: TableName): Promise<LazyFrame> => scanRows(context, tables[name], rows[name]);
  checkReference(from, await scan(from), tables[to], await scan(to));
  return null;
}

/** The task that writes a table with no partitions. Several windows go a row group at a time. */
export async function writeUnpartitioned(
  context: TaskContext,
  { table, rows }: { table: TableName; rows: StagedFile[] },
): Promise<StagedFile> {
  const key = tableKey(table, []);
  const scans = await scanSharedFiles(context, rows);
  if (scans.length === 1) return stageTable(context, key, scans[0].collectSync().rechunk());
  return stageJoined(context, key, scans, rowsIn(rows));
}

/** The task that stages the partitions of one share of the folders, or those of them that differ. */
export async function stageFolders(
  context: TaskContext,
  task: { table: TableName; rows: StagedFile[]; share: [number, of: number] } & Partial<Difference>,
): Promise<WholeTable> {
  const { share: [share, shares], changed, previous } = task;
  const table = tablesFor(context.job.options)[task.table];
  const wanted = changed
    ? isAmong(FOLDER, pl.DataFrame([numberSeries(FOLDER, changed, "int32")]))
    : pl.col(FOLDER).modulo(int64(shares)).eq(int64(share));
  const scan = async (files: StagedFile[]): Promise<LazyFrame> =>
    (await scanRows(context, table, files)).filter(wanted).drop(FOLDER);
  const rows = (await scan(task.rows)).collectSync();
  return stageWhole(context, table, rows, previous && await scan(previous));
}

function warnOfManyFiles(pending: PendingVersion, table: TableName, parts: WholeTable[]): void {
  const files = sum(parts.map(({ partitions }) => partitions));
  if (table !== "songs" || files <= pending.plan.sizes.manyFiles) return;
  pending.announce(
    `About to write ${
      count(files, "file")
    } for songs, one for each year and artist. That is slow ` +
      "to write and to read. To have a few files instead, add --songs-partition year or none.",
  );
}

/** Requests the files of a table whose rows are in the pending version, and records them there. */
export async function writeCatalogTable(
  pending: PendingVersion,
  { name: table, partitionBy }: Table<TableName>,
  difference?: Difference,
): Promise<void> {
  if (difference && !difference.changed.length) return;
  const rows = pending.groups[GROUPS.rows(table)];
  if (!partitionBy.length) {
    const cost = costOf(rows) / 4;
    const files = rows.length ? [await pending.run(writeUnpartitioned, { table, rows }, cost)] : [];
    return finishTable(pending, table, [{ files, slices: [], partitions: files.length }]);
  }
  const shares = Math.ceil(rowsIn(rows) / pending.plan.sizes.windowRows) || 1;
  const changedIn = Map.groupBy(new Set(difference?.changed), (folder) => folder % shares);
  const parts = await Promise.all(
    Array.from({ length: shares }, (_, n) => n).filter((n) => !difference || changedIn.has(n))
      .map((n) => {
        const only = difference && { previous: difference.previous, changed: changedIn.get(n) };
        const task = { table, rows, share: [n, shares] as [number, number], ...only };
        return pending.run(stageFolders, task, costOf(rows) / shares);
      }),
  );
  warnOfManyFiles(pending, table, parts);
  await finishTable(pending, table, parts);
}
