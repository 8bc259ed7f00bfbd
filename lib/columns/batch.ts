/** Rows in Arrow's memory layout, as the decoders fill them. */

/** Spark and Athena mishandle unsigned and nanosecond types, so these are all that occur. */
export type ColumnType = "string" | "int32" | "int64" | "double" | "timestamp";

/** Arrow's Utf8 array: text `n` is `bytes` from `offsets[n]` up to `offsets[n + 1]`. */
export interface Utf8Array {
  offsets: Int32Array;
  bytes: Uint8Array;
}

export interface Column {
  name: string;
  /** An instant is an `int64` of epoch milliseconds. */
  type: Exclude<ColumnType, "timestamp">;
  /** One for each row, and maybe spare ones after. Those of text are indexes into `dictionary`. */
  values: Int32Array | BigInt64Array | Float64Array;
  /** A bit for each row, the lowest first, which is 0 for a null. Without it no row is null. */
  valid?: Uint8Array;
  /** It may hold a text twice, and texts that no row has. */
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

/** The values as 32-bit words, two for each 64-bit value, which spares a BigInt for each. */
export function wordsOf({ values }: Column): Int32Array {
  return new Int32Array(values.buffer, values.byteOffset, values.byteLength >> 2);
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function textAt({ offsets, bytes }: Utf8Array, index: number): string {
  return decoder.decode(bytes.subarray(offsets[index], offsets[index + 1]));
}
