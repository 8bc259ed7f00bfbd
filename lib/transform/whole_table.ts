/**
 * Writes a table that is built all at once rather than by day, as one file or as a file for each
 * partition. Thousands of partitions are shared out among several tasks.
 */
import { tableKey } from "../lake/layout.ts";
import { foldersFor, isShortened, type PartitionValue } from "../lake/partition_names.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import type { Draft } from "../lake/writing/draft.ts";
import { scanFiles, stageTable, stageTemporary } from "../lake/writing/frame_files.ts";
import { type StagedFile, stageFile } from "../lake/writing/staging.ts";
import {
  columnValues,
  concatFrames,
  type DataFrame,
  emptyFrame,
  filterByValues,
  type LazyFrame,
  textSeries,
  withSeries,
} from "../support/columns/polars.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { type SmallColumn, writeSmallFile } from "../support/parquet/small_file_writer.ts";
import { type TableName, tablesFor } from "../tables/all_tables.ts";
import { storedColumns, type Table } from "../tables/schema.ts";

/** A larger file is written by Polars, whose compression and statistics cost a millisecond a file. */
const MAX_SMALL_FILE_ROWS = 100;
const FILES_PER_TASK = 2000;
/** The column with the key of each row's file. No table can have this name. */
const FILE = "file key";

export interface WholeTable {
  files: StagedFile[];
  /** Rows that are left for `writePartitions` tasks to write. */
  slices: StagedFile[];
  /** How many files these are, or will be. */
  partitions: number;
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

/** Returns where each sequence of equal keys starts and ends. */
function rangesOfEqual(keys: string[]): [number, number][] {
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
  const typesFitSmallWriter = storedColumns(table).every((name) =>
    ["string", "int32", "double"].includes(table.columns[name])
  );
  const columns = (typesFitSmallWriter ? storedColumns(table) : []).map((name) => (
    { name, type: table.columns[name], values: columnValues(rows, name) } as SmallColumn
  ));
  return mapConcurrent(rangesOfEqual(keys), context.lake.concurrency, async ([start, end]) => {
    const [key, height] = [keys[start], end - start];
    const smallFile = (): Uint8Array =>
      writeSmallFile(columns.map((one) => ({ ...one, values: one.values.slice(start, end) })));
    const file = typesFitSmallWriter && height <= MAX_SMALL_FILE_ROWS
      ? await stageFile(context, key, smallFile(), height)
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
    return { files, slices: [], partitions: files.length };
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
  const ranges = rangesOfEqual(columnValues(sorted, FILE));
  const partitions = ranges.length;
  if (partitions <= FILES_PER_TASK) {
    return {
      files: await stagePartitions(context, table, sorted),
      slices: [],
      partitions,
      replaces,
    };
  }
  const slices = [];
  for (let n = 0; n < ranges.length; n += FILES_PER_TASK) {
    const [start, end] = [ranges[n][0], ranges[n + FILES_PER_TASK]?.[0] ?? sorted.height];
    slices.push(await stageTemporary(context, sorted.slice(start, end - start)));
  }
  return { files: [], slices, partitions, replaces };
}

/** The task that writes one slice of a table's partitions. */
export async function writePartitions(
  context: TaskContext,
  { table, slice }: { table: TableName; slice: StagedFile },
): Promise<StagedFile[]> {
  const [rows] = await scanFiles(context, [slice]);
  return stagePartitions(context, tablesFor(context.job.options)[table], rows.collectSync());
}

/** The task that writes a file with no rows, as readers cannot open a table that has no file at all. */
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

/** Requests the table's remaining files, and returns all that it is to have. */
export async function finishTable(
  draft: Draft,
  table: TableName,
  parts: WholeTable[],
): Promise<StagedFile[]> {
  const more = await Promise.all(
    parts.flatMap(({ slices }) => slices)
      .map((slice) => draft.run(writePartitions, { table, slice }, 200)),
  );
  const replaced = parts[0].replaces && new Set(parts.flatMap(({ replaces }) => replaces!));
  await draft.load({ filesOf: table, keys: replaced && [...replaced] });
  const staying = replaced ? draft.groups[table].filter(({ key }) => !replaced.has(key)) : [];
  return [...staying, ...parts.flatMap(({ files }) => files), ...more.flat()];
}
