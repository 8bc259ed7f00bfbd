/**
 * Reads a table's Parquet file a batch of rows at a time, and checks its schema and its number of
 * rows. It uses parquet-wasm and apache-arrow, which have no part in writing a lake, so that a
 * writer's bug cannot hide behind the same bug in the reader.
 */
import { Buffer } from "node:buffer";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import defer * as arrow from "apache-arrow";
import defer * as parquetWasm from "parquet-wasm";
import type { ColumnType } from "../../support/columns/batch.ts";
import { messageOf } from "../../support/errors.ts";
import { count, formatNumber } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { storedColumns, type Table } from "../../tables/schema.ts";
import { type RowBatch, toByteString, type Value } from "./column_values.ts";

/** A file is not valid Parquet, or does not have the expected columns or number of rows. */
export class UnreadableFileError extends Error {}

/** What a file is expected to hold, and which of its columns the caller needs. */
export interface ReadOptions {
  table: Table;
  rows: number;
  /** Stored columns to return. The others are decoded too, so damage to them is still found. */
  columns: string[];
  /** The unit of timestamps. The default is that of the plain tables, milliseconds. */
  timeUnit?: TimeUnit;
  /** If set, each batch has the rows of one day, by this column. */
  byDay?: string;
}

type TimeUnit = "MILLISECOND" | "MICROSECOND";

/** A number of consecutive rows. */
type Run = Omit<RowBatch, "columns">;

/** This bounds WebAssembly memory, which holds one compressed file and one decoded batch. */
const BATCH_ROWS = 65_536;

/** The instance of parquet-wasm that took the place of one that panicked. */
let replacement: typeof parquetWasm | undefined;

/**
 * Loads a new instance of parquet-wasm. Some damaged files make its Rust code panic, and a panic
 * frees neither the stack nor the heap, so an instance that was kept would come to fail on sound
 * files. The package has no function to reset it, but creates an instance whenever it is loaded.
 */
function reloadParquetWasm(): typeof parquetWasm {
  const path = fileURLToPath(import.meta.resolve("parquet-wasm"));
  const require = createRequire(path);
  delete require.cache[path];
  return require(path);
}

function decode(file: Uint8Array, range: { offset?: number; limit?: number }): arrow.Table {
  const { readParquet } = replacement ?? parquetWasm;
  try {
    // `intoIPCStream` also frees the rows in WebAssembly memory.
    const stream = readParquet(file, { batchSize: BATCH_ROWS, ...range }).intoIPCStream();
    return arrow.tableFromIPC(stream);
  } catch (error) {
    const panicked = error instanceof WebAssembly.RuntimeError || error instanceof RangeError;
    if (panicked) replacement = reloadParquetWasm();
    throw new UnreadableFileError(messageOf(error));
  }
}

function isArrowTypeOf(type: ColumnType, arrowType: string, timeUnit: TimeUnit): boolean {
  switch (type) {
    case "string":
      return arrowType.includes("Utf8");
    case "int32":
      return arrowType === "Int32";
    case "int64":
      return arrowType === "Int64";
    case "double":
      return arrowType === "Float64";
    case "boolean":
      return arrowType === "Bool";
    case "timestamp":
      return ["UTC", "+00:00"].some((zone) => arrowType === `Timestamp<${timeUnit}, ${zone}>`);
  }
}

function checkSchema({ fields }: arrow.Schema, table: Table, timeUnit: TimeUnit): void {
  const names = storedColumns(table);
  const matches = fields.length === names.length &&
    fields.every(({ name, type }, n) =>
      name === names[n] && isArrowTypeOf(table.columns[name], String(type), timeUnit)
    );
  if (!matches) throw new UnreadableFileError(`its columns are not those of ${table.name}`);
}

/**
 * Returns a function from a row's index to its value. It reads Arrow's buffers where it can, since
 * `Vector.get` rounds timestamps, drops a leading byte order mark, and is slow for text.
 */
export function valueGetter(data: arrow.Data): (row: number) => Value {
  const { type, values, valueOffsets } = data;
  if (arrow.DataType.isUtf8(type) || arrow.DataType.isLargeUtf8(type)) {
    const text = Buffer.from(values.buffer, values.byteOffset, values.length).toString("latin1");
    return (row) => text.slice(Number(valueOffsets[row]), Number(valueOffsets[row + 1]));
  }
  if (arrow.DataType.isUtf8View(type) || arrow.DataType.isDictionary(type)) {
    const vector = new arrow.Vector([data]);
    return (row) => toByteString(vector.get(row));
  }
  if (arrow.DataType.isBool(type)) {
    return (row) => values[data.offset + row >> 3] >> (data.offset + row & 7) & 1;
  }
  return (row) => values[row];
}

/** Returns the values of each run of a column's rows. */
function nonNullValues(column: arrow.Vector, runs: Run[]): Value[][] {
  const values = runs.map((): Value[] => []);
  let run = -1;
  let left = 0;
  for (const data of column.data) {
    if (data.length === 0) continue;
    const valueAt = valueGetter(data);
    for (let row = 0; row < data.length; row++, left--) {
      if (left === 0) left = runs[++run].rows;
      if (data.getValid(row)) values[run].push(valueAt(row));
    }
  }
  return values;
}

/** Cuts a column of dates or timestamps wherever the day changes. */
export function runsOfDays(column: arrow.Vector): Run[] {
  const { type } = column;
  const unitsPerDay = arrow.DataType.isTimestamp(type) ? DAY_MS * 1000 ** (type.unit - 1) : 1;
  const runs: { number: number; rows: number }[] = [];
  for (const data of column.data) {
    for (let row = 0; row < data.length; row++) {
      const number = data.getValid(row) ? Math.floor(Number(data.values[row]) / unitsPerDay) : NaN;
      if (!Object.is(number, runs.at(-1)?.number)) runs.push({ number, rows: 0 });
      runs.at(-1)!.rows++;
    }
  }
  return runs.map(({ number, rows }) => ({
    day: new Date(number * DAY_MS).toJSON()?.slice(0, 10),
    rows,
  }));
}

/**
 * Yields a file's rows in batches, of which there is at least one. It may throw
 * {@linkcode UnreadableFileError} after some batches, so only the end shows that the file is sound.
 */
export function* decodeBatches(file: Uint8Array, rows: number): Generator<arrow.Table, void> {
  const batchCount = Math.max(1, Math.ceil(rows / BATCH_ROWS));
  let rowsRead = 0;
  for (let n = 0; n < batchCount; n++) {
    // The last batch has no limit, so that rows beyond the expected number are counted too.
    const isLast = n === batchCount - 1;
    const decoded = decode(file, {
      offset: n === 0 ? undefined : n * BATCH_ROWS,
      limit: isLast ? undefined : BATCH_ROWS,
    });
    yield decoded;
    rowsRead += decoded.numRows;
    if (isLast && rowsRead !== rows) {
      throw new UnreadableFileError(`it has ${count(rowsRead, "row")}, not ${formatNumber(rows)}`);
    }
  }
}

/** Like {@linkcode decodeBatches}, for a file that must have the columns of a declared table. */
export function* readBatches(
  file: Uint8Array,
  { table, rows, columns, timeUnit = "MILLISECOND", byDay }: ReadOptions,
): Generator<RowBatch, void> {
  for (const decoded of decodeBatches(file, rows)) {
    checkSchema(decoded.schema, table, timeUnit);
    const runs = byDay ? runsOfDays(decoded.getChild(byDay)!) : [{ rows: decoded.numRows }];
    const values = columns.map((name) => nonNullValues(decoded.getChild(name)!, runs));
    for (const [run, own] of runs.entries()) {
      const entries = columns.map((name, n) => [name, values[n][run]]);
      yield { ...own, columns: Object.fromEntries(entries) };
    }
  }
}
