/** Writes the data files of the Delta tables. */
import { isDeepStrictEqual } from "node:util";
import { mapConcurrent } from "../base/concurrency.ts";
import { failedCheck } from "../base/errors.ts";
import { concatFrames, type Expr, type LazyFrame, pl, polarsType } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { decodeParquet, encodeTableFile, scanFiles } from "../execution/frame_files.ts";
import { loadFile, type StagedFile, stageFile } from "../execution/staging.ts";
import { tableKey } from "../lake/layout.ts";
import { applyTransform } from "../materialize/transform.ts";
import { type ParquetFile, readFooter, rowGroupSizes, spliceColumns } from "../parquet/footer.ts";
import { asState } from "../state/state_files.ts";
import { type TableName, tablesFor } from "../tables/all_tables.ts";
import { storedColumns, type Table } from "../tables/schema.ts";
import type { DataFile } from "./commit.ts";
import { dataFileKey } from "./paths.ts";
import { statisticsOf } from "./statistics.ts";
import { mirrorsPlainFiles, withDeltaPartitions } from "./table_definition.ts";

export interface DataFileRequest {
  table: TableName;
  source: string;
  rows: number;
  /** The one plain file to copy. A table that is partitioned otherwise comes from its state. */
  files: StagedFile[];
}

/** Delta's timestamps are in microseconds. */
function typed(table: Table, column: string): Expr {
  const type = table.columns[column];
  return pl.col(column).cast(type === "timestamp" ? pl.Datetime("us", "UTC") : polarsType(type));
}

async function encoded(
  context: TaskContext,
  table: Table,
  rows: LazyFrame,
  columns: string[],
): Promise<ParquetFile> {
  return readFooter(
    await encodeTableFile(context, rows.select(...columns.map((name) => typed(table, name)))),
  );
}

/** Encodes only the timestamps again, which costs a small part of what the plain file did. */
async function fromPlain(
  context: TaskContext,
  table: Table,
  bytes: Uint8Array,
): Promise<ParquetFile> {
  const recoded = (columns: string[]): Promise<ParquetFile> =>
    encoded(context, table, decodeParquet(bytes, columns).rechunk().lazy(), columns);
  const plain = readFooter(bytes);
  const { created_by: writer, row_groups: [{ columns }] } = plain.footer;
  // In a lake of format 1, Spark may have written it.
  if (writer === "Polars" && columns.every(({ meta_data }) => meta_data?.statistics)) {
    const times = storedColumns(table).filter((column) => table.columns[column] === "timestamp");
    const donor = times.length ? await recoded(times) : plain;
    if (isDeepStrictEqual(rowGroupSizes(donor), rowGroupSizes(plain))) {
      return spliceColumns(plain, donor);
    }
  }
  return spliceColumns(await recoded(storedColumns(table)));
}

/** Far cheaper than reading thousands of small files. */
async function fromState(
  context: TaskContext,
  table: Table,
  files: StagedFile[],
): Promise<ParquetFile> {
  const parts = await scanFiles(context, files);
  const state = table.from === "catalog" ? asState(context, false, parts) : concatFrames(parts);
  const rows = applyTransform(table, state).sort(table.key).rechunk();
  return spliceColumns(
    await encoded(context, table, rows.lazy(), storedColumns(withDeltaPartitions(table))),
  );
}

async function write(context: TaskContext, order: DataFileRequest): Promise<DataFile & StagedFile> {
  const { source, rows, files } = order;
  const table = tablesFor(context.job.options)[order.table];
  const [like, { bytes, footer }] = mirrorsPlainFiles(table)
    ? [files[0].key, await fromPlain(context, table, await loadFile(context, files[0]))]
    : [tableKey(table.name, []), await fromState(context, table, files)];
  if (Number(footer.num_rows) !== rows) {
    throw failedCheck(`${rows} rows of ${table.name} became ${footer.num_rows} in its Delta table`);
  }
  const file = await stageFile(context, dataFileKey(like, context.job.run), bytes, rows);
  return { ...file, source, stats: statisticsOf(footer, table.columns) };
}

export function writeDataFiles(
  context: TaskContext,
  orders: DataFileRequest[],
): Promise<(DataFile & StagedFile)[]> {
  return mapConcurrent(
    orders,
    Math.min(context.lake.concurrency, 16),
    (one) => write(context, one),
  );
}
