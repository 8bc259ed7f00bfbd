/** Writes a table that is built all at once, as one file or as a file for each partition. */
import { mapConcurrent } from "../base/concurrency.ts";
import {
  columnValues,
  concatFrames,
  type DataFrame,
  emptyFrame,
  filterByValues,
  type LazyFrame,
  textSeries,
  withSeries,
} from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { loadFrames, stageTable, stageTemporary } from "../execution/frame_files.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import { type StagedFile, stageFile } from "../execution/staging.ts";
import { tableKey } from "../lake/layout.ts";
import { foldersFor, isShortened, type PartitionValue } from "../lake/partition_names.ts";
import { type SmallColumn, writeSmallFile } from "../parquet/small_file_writer.ts";
import { type TableName, tablesFor } from "../tables/all_tables.ts";
import { storedColumns, type Table } from "../tables/schema.ts";

/** From here on, compression and statistics are worth Polars' millisecond a file. */
const MOST_TINY_ROWS = 100;
const FILES_PER_TASK = 2000;
/** The column with the key of each row's file. No table can have this name. */
const FILE = "file key";

export interface WholeTable {
  files: StagedFile[];
  /** Rows that are left for `partitions` tasks to write. */
  slices: StagedFile[];
  /** The keys of the files that these replace, unless they replace all. */
  replaces?: string[];
}

function withFileKeys(table: Table, rows: DataFrame): DataFrame {
  const values = table.partitionBy.map((column) => columnValues<PartitionValue>(rows, column));
  const folders = table.partitionBy.map((column, n) => foldersFor(column, values[n]));
  const keyOf = (row: number): string =>
    tableKey(table.name, folders.map((names, n) => names.get(values[n][row])!));
  return withSeries(rows, textSeries(FILE, values[0].map((_, row) => keyOf(row))));
}

/** Where each stretch of equal keys starts and ends. */
function runsOf(keys: string[]): [number, number][] {
  const starts = [...keys.keys()].filter((row) => keys[row] !== keys[row - 1]);
  return starts.map((start, n) => [start, starts[n + 1] ?? keys.length]);
}

function stagePartitions(
  context: TaskContext,
  table: Table,
  rows: DataFrame,
): Promise<StagedFile[]> {
  const keys = columnValues(rows, FILE);
  const stored = rows.select(...storedColumns(table)).rechunk();
  const isTiny = storedColumns(table).every((name) => !/64|time/.test(table.columns[name]));
  const columns = (isTiny ? storedColumns(table) : []).map((name) => (
    { name, type: table.columns[name], values: columnValues(rows, name) } as SmallColumn
  ));
  return mapConcurrent(runsOf(keys), context.lake.concurrency, async ([start, end]) => {
    const [key, height] = [keys[start], end - start];
    const tiny = (): Uint8Array =>
      writeSmallFile(columns.map((one) => ({ ...one, values: one.values.slice(start, end) })));
    const file = isTiny && height <= MOST_TINY_ROWS
      ? await stageFile(context, key, tiny(), height)
      : await stageTable(context, key, stored.slice(start, height));
    if (!isShortened(key)) return file;
    const [partition] = rows.select(...table.partitionBy).slice(start, 1).toRecords();
    return { ...file, partition: partition as StagedFile["partition"] };
  });
}

/** With `before`, the rows that the lake has now, only the partitions that differ are written. */
export async function stageWhole(
  context: TaskContext,
  table: Table,
  rows: DataFrame,
  before?: LazyFrame,
): Promise<WholeTable> {
  if (!table.partitionBy.length) {
    const files = rows.height ? [await stageTable(context, tableKey(table.name, []), rows)] : [];
    return { files, slices: [] };
  }
  let wanted = withFileKeys(table, rows).lazy();
  let replaces: string[] | undefined;
  if (before) {
    const differing = concatFrames([withFileKeys(table, before.collectSync()).lazy(), wanted])
      .unique({ keep: "none" }).select(FILE).unique().collectSync();
    replaces = columnValues(differing, FILE).sort();
    wanted = filterByValues(wanted, FILE, replaces, "semi");
  }
  const sorted = wanted.sort([FILE, table.key]).collectSync();
  const runs = runsOf(columnValues(sorted, FILE));
  if (runs.length <= FILES_PER_TASK) {
    return { files: await stagePartitions(context, table, sorted), slices: [], replaces };
  }
  const slices = [];
  for (let n = 0; n < runs.length; n += FILES_PER_TASK) {
    const [start, end] = [runs[n][0], runs[n + FILES_PER_TASK]?.[0] ?? sorted.height];
    slices.push(await stageTemporary(context, sorted.slice(start, end - start)));
  }
  return { files: [], slices, replaces };
}

export async function writePartitions(
  context: TaskContext,
  { table, slice }: { table: TableName; slice: StagedFile },
): Promise<StagedFile[]> {
  const [rows] = await loadFrames(context, [slice]);
  return stagePartitions(context, tablesFor(context.job.options)[table], rows);
}

/** A file with no rows, as readers cannot open a table that has no file at all. */
export function writeEmptyTable(
  context: TaskContext,
  { table: name }: { table: TableName },
): Promise<StagedFile> {
  const table = tablesFor(context.job.options)[name];
  const folders = table.partitionBy
    .map((column) => `${column}=${table.columns[column] === "string" ? "none" : 0}`);
  const rows = emptyFrame(table.columns).select(...storedColumns(table));
  return stageTable(context, tableKey(name, folders), rows);
}

/** Has the rest of a table's files written, and puts them all in its group. */
export async function finishTable(
  pending: PendingVersion,
  table: TableName,
  whole: WholeTable,
): Promise<void> {
  const more = await Promise.all(
    whole.slices.map((slice) => pending.run(writePartitions, { table, slice }, 200)),
  );
  const replaced = new Set(whole.replaces);
  const staying = whole.replaces
    ? pending.groups[table].filter(({ key }) => !replaced.has(key))
    : [];
  pending.groups[table] = [...staying, ...whole.files, ...more.flat()];
}
