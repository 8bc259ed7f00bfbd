/**
 * The seam between the file formats and the decoders. A format that is not JSON gives plain objects,
 * and these are decoded as JSON lines. So every format has the same field mapping, value rules,
 * rejects and counts. A format that stores columns gives those, and only the rows that the columnar
 * decoder leaves become objects.
 */
import type { Reject } from "../../lake/record_counts.ts";

/** A record with its line or row in the file, counted from 1, or one that the format rejects. */
export type SourceRecord = { line: number; value: unknown } | Omit<Reject, "file">;

/** A file's records, a few thousand at a time. */
export type Records = AsyncIterable<SourceRecord[]>;

/** Converts the whole numbers in which a format stores times. */
export interface TimeUnit {
  toEpochMs(stored: bigint): number;
  toText(stored: bigint): string | null;
}

/** One key of some records. With `time`, its values are times as they are stored. */
export interface SourceColumn {
  name: string;
  values: unknown[];
  time?: TimeUnit;
}

/** Consecutive records, with every column of their file, whether or not a field reads it. */
export interface SourceColumns {
  /** The row in the file of the first of them, counted from 1. */
  line: number;
  rows: number;
  columns: SourceColumn[];
}

/** Makes an object of each row, from the index `from` on. */
export function recordsOf({ line, rows, columns }: SourceColumns, from = 0): SourceRecord[] {
  // Copies of one object share its layout, which makes them quick to fill and to print.
  const template = Object.fromEntries(columns.map(({ name }) => [name, null]));
  const records: SourceRecord[] = [];
  for (let row = from; row < rows; row++) {
    const value: Record<string, unknown> = { ...template };
    for (const { name, values, time } of columns) {
      const cell = values[row] ?? null;
      value[name] = time && cell !== null ? time.toText(cell as bigint) : cell;
    }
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
