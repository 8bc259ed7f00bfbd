/**
 * Declares a batch: rows that are held column by column, in Arrow's memory layout. The input
 * decoders fill batches, and ingestion writes them to the state as Parquet. All later stages use
 * Polars frames.
 */

/** The only types that we store. Spark and Athena mishandle unsigned and nanosecond types. */
export type ColumnType = "string" | "int32" | "int64" | "double" | "timestamp" | "boolean";

/** Arrow's Utf8 array: text `n` is `bytes` from `offsets[n]` up to `offsets[n + 1]`. */
export interface Utf8Array {
  offsets: Int32Array;
  bytes: Uint8Array;
}

export interface Column {
  name: string;
  /** A timestamp is held as an `int64` of epoch milliseconds, and a boolean as an `int32`. */
  type: Exclude<ColumnType, "timestamp" | "boolean">;
  /**
   * One value for each row, which may be followed by unused space. In a string column, the values
   * are indexes into `dictionary`.
   */
  values: Int32Array | BigInt64Array | Float64Array;
  /** Arrow's validity bitmap, in which a null row's bit is 0. If it is absent, no row is null. */
  valid?: Uint8Array;
  /** The strings of a string column. It may hold duplicates, and strings that no row uses. */
  dictionary?: Utf8Array;
}

export interface Batch {
  rows: number;
  columns: Column[];
}

export function columnOf(batch: Batch, name: string): Column {
  return batch.columns.find((column) => column.name === name)!;
}

export function isValid({ valid }: Column, row: number): boolean {
  return !valid || (valid[row >> 3] >> (row & 7) & 1) === 1;
}

/** Views the values as 32-bit words, so that a 64-bit value can be read without making a bigint. */
export function wordsOf({ values }: Column): Int32Array {
  return new Int32Array(values.buffer, values.byteOffset, values.byteLength >> 2);
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function textAt({ offsets, bytes }: Utf8Array, index: number): string {
  return decoder.decode(bytes.subarray(offsets[index], offsets[index + 1]));
}
