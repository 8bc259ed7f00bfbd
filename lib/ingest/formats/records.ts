/**
 * The seam between the file formats and the decoders. A format that is not JSON gives plain
 * objects, and these are decoded as JSON lines. So every format has the same field mapping, value
 * rules, rejects and counts. A format that stores columns gives those, and only the rows that the
 * columnar decoder leaves become objects.
 */
import type { Reject } from "../../lake/record_counts.ts";

/** A record with its line or row in the file, counted from 1, or one that the format rejects. */
export type SourceRecord = { line: number; value: unknown } | Omit<Reject, "file">;

/** A file's records, a few thousand at a time. */
export type Records = AsyncIterable<SourceRecord[]>;

/** Converts the whole numbers in which a format stores times. */
export interface TimeUnit {
  toEpochMs(stored: BigInt64Array): Float64Array;
  toText(stored: bigint): string | null;
}

/** The values of one key in some records. Rows that have the same value can share it. */
export interface Cells {
  /** A dictionary, or a page of values. It never changes, and later rows may use it too. */
  values: ArrayLike<unknown>;
  /**
   * For each row, the index of its value. A null is `~n`, where `n` counts the nullable structs
   * around it that are not null themselves.
   */
  indexes: Int32Array;
}

/** A key that is not a struct. With `time`, its values are times as they are stored. */
export interface ValueColumn extends Cells {
  name: string;
  time?: TimeUnit;
}

/** A key whose value is an object with the same keys in every row, unless it is null. */
export interface StructColumn {
  name: string;
  fields: SourceColumn[];
  /** How many structs are nullable, of this one and those around it. */
  level: number;
  /** The indexes of any column within it, which show where it is null. */
  indexes: Int32Array;
}

export type SourceColumn = ValueColumn | StructColumn;

/** Consecutive records, with every column of their file, whether or not a field reads it. */
export interface SourceColumns {
  /** The row in the file of the first of them, counted from 1. */
  line: number;
  rows: number;
  columns: SourceColumn[];
}

export function isNullAt({ indexes, level }: StructColumn, row: number): boolean {
  return indexes[row] < 0 && ~indexes[row] < level;
}

/** The rows of some columns from `start` up to `end`, without a copy. */
export function sliceOf(columns: SourceColumn[], start: number, end: number): SourceColumn[] {
  return columns.map((column) => ({
    ...column,
    indexes: column.indexes.subarray(start, end),
    ...("fields" in column && { fields: sliceOf(column.fields, start, end) }),
  }));
}

/** A column's value in one row, as a record has it. */
export function valueAt(column: SourceColumn, row: number): unknown {
  if ("fields" in column) {
    if (isNullAt(column, row)) return null;
    const struct: Record<string, unknown> = {};
    for (const field of column.fields) struct[field.name] = valueAt(field, row);
    return struct;
  }
  const { values, indexes, time } = column;
  if (indexes[row] < 0) return null;
  return time ? time.toText(values[indexes[row]] as bigint) : values[indexes[row]];
}

/** Makes an object of each row, from the index `from` on. */
export function recordsOf({ line, rows, columns }: SourceColumns, from = 0): SourceRecord[] {
  // Copies of one object share its layout, which makes them quick to fill and to print.
  const template = Object.fromEntries(columns.map(({ name }) => [name, null]));
  const records: SourceRecord[] = [];
  for (let row = from; row < rows; row++) {
    const value: Record<string, unknown> = { ...template };
    for (const column of columns) value[column.name] = valueAt(column, row) ?? null;
    records.push({ line: line + row, value });
  }
  return records;
}

/** A record as one line of JSON. A bigint keeps all its digits. */
export function toJsonLine(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch {
    // A replacer makes this several times slower, so it is used only where it is needed.
    const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };
    return JSON.stringify(value, (_, one) => typeof one === "bigint" ? rawJSON(String(one)) : one);
  }
}
