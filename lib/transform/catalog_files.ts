/** Writes the published files of a catalog table from the copy of its rows in `_meta/catalog`. */
import { GROUPS, tableKey } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest/manifest.ts";
import { chooseWindows, overlaps } from "../lake/state/key_windows.ts";
import { inWindow, type Window } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import type { Changes, Draft } from "../lake/writing/draft.ts";
import { scanSharedFiles, stageJoined, stageTable } from "../lake/writing/frame_files.ts";
import type { Plan } from "../lake/writing/plan.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import {
  concatFrames,
  emptyFrame,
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

/** The task that stages the partitions in a window of the folders, or those of them that differ. */
export async function stageFolders(
  context: TaskContext,
  task: { table: TableName; rows: StagedFile[]; window: Window } & Partial<Difference>,
): Promise<WholeTable> {
  const { window, changed, previous } = task;
  const table = tablesFor(context.job.options)[task.table];
  const wanted = changed
    ? isAmong(FOLDER, pl.DataFrame([numberSeries(FOLDER, changed, "int32")]))
    : inWindow(FOLDER, window);
  const scan = async (files: StagedFile[]): Promise<LazyFrame> =>
    (await scanRows(context, table, files)).filter(wanted).drop(FOLDER);
  const rows = (await scan(task.rows)).collectSync();
  return stageWhole(context, table, rows, previous && await scan(previous));
}

function manyFilesWarning({ sizes }: Plan, table: TableName, parts: WholeTable[]): string[] {
  const files = sum(parts.map(({ partitions }) => partitions));
  if (table !== "songs" || files <= sizes.manyFiles) return [];
  return [
    `About to write ${
      count(files, "file")
    } for songs, one for each year and artist. That is slow ` +
    "to write and to read. To have a few files instead, add --songs-partition year or none.",
  ];
}

/** A catalog table whose rows have been built again. */
export interface RebuiltTable {
  table: Table<TableName>;
  /** Absent if its published rows are not known, so that all its files must be written. */
  difference?: Difference;
}

async function writeTable(
  draft: Draft,
  { table: { name: table, partitionBy }, difference }: RebuiltTable,
  announce: (message: string) => void,
): Promise<StagedFile[]> {
  const rows = draft.groups[GROUPS.rows(table)];
  if (!partitionBy.length) {
    const cost = costOf(rows) / 4;
    const files = rows.length ? [await draft.run(writeUnpartitioned, { table, rows }, cost)] : [];
    return finishTable(draft, table, [{ files, slices: [], partitions: files.length }]);
  }
  const { windows } = await chooseWindows(draft, rows, FOLDER, draft.plan.sizes.windowRows);
  const folders = [...new Set(difference?.changed)];
  const parts = await Promise.all(windows.flatMap((window) => {
    const changed = folders.filter((folder) => overlaps([folder, folder], window));
    if (difference && !changed.length) return [];
    const only = difference && { previous: difference.previous, changed };
    return draft.run(stageFolders, { table, rows, window, ...only }, costOf(rows) / windows.length);
  }));
  manyFilesWarning(draft.plan, table, parts).forEach((message) => announce(message));
  return finishTable(draft, table, parts);
}

/** Writes the files of the tables, whose new rows must be in the draft. */
export async function writeCatalogTables(
  draft: Draft,
  rebuilt: RebuiltTable[],
  announce: (message: string) => void,
): Promise<Changes> {
  const differing = rebuilt.filter(({ difference }) => !difference || difference.changed.length);
  const files = await Promise.all(differing.map((one) => writeTable(draft, one, announce)));
  return { groups: Object.fromEntries(differing.map(({ table }, n) => [table.name, files[n]])) };
}
