/** The form in which `verify` holds the values of a table's rows, and ways to count and hash them. */
import { Buffer } from "node:buffer";

/**
 * A value that is not null. An int32, a double or a boolean is a number, an int64 or a timestamp is a bigint,
 * and text is a byte string (see {@linkcode toByteString}). Each can be a member of a `Set`, and
 * can be ordered with `<`.
 */
export type Value = number | bigint | string;

/** Some consecutive rows of a file. */
export interface RowBatch {
  rows: number;
  /** The values of some columns. Nulls are left out, so a column may have fewer than `rows`. */
  columns: Record<string, Value[]>;
  /** If the file is read by day, the day of these rows. It is absent if they have no time. */
  day?: string;
}

/**
 * Returns a string with one character for each UTF-8 byte of a text. Such strings sort as Parquet's
 * and Delta's statistics do, and they can be cut from a column without decoding each row.
 */
export function toByteString(text: string): string {
  return Buffer.from(text).toString("latin1");
}

export function countWhere(values: Value[], test: (value: Value) => boolean): number {
  let matches = 0;
  for (const value of values) {
    if (test(value)) matches++;
  }
  return matches;
}

const numberBytes = new DataView(new ArrayBuffer(8));

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Returns an unsigned 32-bit hash of a value. It is never stored, so it is free to change. */
export function hashValue(value: Value): number {
  if (typeof value === "string") {
    let hash = mix(1, value.length);
    for (let at = 0; at < value.length; at++) hash = mix(hash, value.charCodeAt(at));
    return hash >>> 0;
  }
  if (typeof value === "bigint") numberBytes.setBigInt64(0, value);
  else numberBytes.setFloat64(0, value);
  return mix(mix(1, numberBytes.getInt32(0)), numberBytes.getInt32(4)) >>> 0;
}
