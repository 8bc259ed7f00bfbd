/**
 * The task that writes and stages the data files of the built-in tables. A file of a table that is
 * partitioned by month is converted from one plain file. Any other table is written as a single
 * file, from the state.
 */
import { isDeepStrictEqual } from "node:util";
import { tableDataset } from "../../lake/dataset.ts";
import { tableKey } from "../../lake/layout.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { decodeParquet, encodeTableFile, scanFiles } from "../../lake/writing/frame_files.ts";
import { loadFile, type StagedFile, stageFile } from "../../lake/writing/staging.ts";
import {
  concatFrames,
  type Expr,
  type LazyFrame,
  pl,
  polarsType,
} from "../../support/columns/polars.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { failedCheck } from "../../support/errors.ts";
import {
  type ParquetFile,
  readFooter,
  rowGroupSizes,
  spliceColumns,
} from "../../support/parquet/footer.ts";
import { type TableName, tablesFor } from "../../tables/all_tables.ts";
import { columnsOf, storedColumns, type Table } from "../../tables/schema.ts";
import { applyTransform } from "../../transform/apply_transform.ts";
import { scanRows } from "../../transform/catalog_files.ts";
import { type DataFile, dataFileKey, mirrorsPlainFiles } from "./data_files.ts";
import { loadFormat } from "./load_format.ts";
import type { FormatName } from "./table_format.ts";

/** One data file to write. */
export interface DataFileRequest {
  format: FormatName;
  table: TableName;
  /** The `source` that the file will have in the log. */
  source: string;
  /** The number of rows that it must have. */
  rows: number;
  /** The one plain file to convert, or else the state files to build the table from. */
  files: StagedFile[];
}

/** Casts a column to its type in a data file, whose timestamps are in microseconds. */
function castForDataFile(table: Table, column: string): Expr {
  const type = table.columns[column];
  return pl.col(column).cast(type === "timestamp" ? pl.Datetime("us", "UTC") : polarsType(type));
}

async function encodeColumns(
  context: TaskContext,
  table: Table,
  rows: LazyFrame,
  columns: string[],
): Promise<ParquetFile> {
  return readFooter(
    await encodeTableFile(
      context,
      rows.select(...columns.map((name) => castForDataFile(table, name))),
    ),
  );
}

/** Converts a plain file. Where it can, it encodes only the timestamps again and copies the rest. */
async function fromPlain(
  context: TaskContext,
  table: Table,
  bytes: Uint8Array,
): Promise<ParquetFile> {
  const encodeAgain = (columns: string[]): Promise<ParquetFile> =>
    encodeColumns(context, table, decodeParquet(bytes, columns).rechunk().lazy(), columns);
  const plain = readFooter(bytes);
  const { created_by: writer, row_groups: [{ columns }] } = plain.footer;
  // Pages are copied only if they are encoded as ours, and have the statistics that a log needs.
  if (writer === "Polars" && columns.every(({ meta_data }) => meta_data?.statistics)) {
    const times = storedColumns(table).filter((column) => table.columns[column] === "timestamp");
    const converted = times.length ? await encodeAgain(times) : plain;
    if (isDeepStrictEqual(rowGroupSizes(converted), rowGroupSizes(plain))) {
      return spliceColumns(plain, converted);
    }
  }
  return spliceColumns(await encodeAgain(storedColumns(table)));
}

/** Builds a table from the state, which is far cheaper than reading thousands of small plain files. */
async function fromState(
  context: TaskContext,
  table: Table,
  files: StagedFile[],
): Promise<ParquetFile> {
  const rows = table.from === "catalog"
    ? await scanRows(context, table, files)
    : applyTransform(table, concatFrames(await scanFiles(context, files))).sort(table.key).rechunk()
      .lazy();
  return spliceColumns(
    await encodeColumns(context, table, rows, columnsOf(table)),
  );
}

async function writeDataFile(
  context: TaskContext,
  request: DataFileRequest,
): Promise<DataFile & StagedFile> {
  const { source, rows, files } = request;
  const table = tablesFor(context.job.options)[request.table];
  const isMirrored = mirrorsPlainFiles(tableDataset(table));
  const format = await loadFormat(request.format);
  const plainKey = isMirrored ? files[0].key : tableKey(table.name, []);
  const { bytes, footer } = isMirrored
    ? await fromPlain(context, table, await loadFile(context, files[0]))
    : await fromState(context, table, files);
  if (Number(footer.num_rows) !== rows) {
    throw failedCheck(
      `${rows} rows of ${table.name} became ${footer.num_rows} in its ${format.title} table`,
    );
  }
  const key = dataFileKey(format.name, plainKey, context.job.run);
  const file = await stageFile(context, key, bytes, rows);
  return {
    ...file,
    source,
    stats: format.encodeStatistics(rows, { footer, types: table.columns }),
  };
}

export function writeDataFiles(
  context: TaskContext,
  requests: DataFileRequest[],
): Promise<(DataFile & StagedFile)[]> {
  return mapConcurrent(
    requests,
    Math.min(context.lake.concurrency, 16),
    (request) => writeDataFile(context, request),
  );
}
