/**
 * The seam between the file formats and the decoders. A format that is not JSON gives plain objects,
 * and these are decoded as JSON lines. So every format has the same field mapping, value rules,
 * rejects and counts.
 */
import type { Reject } from "../../lake/record_counts.ts";

/** A record with its line or row in the file, counted from 1, or one that the format rejects. */
export type SourceRecord = { line: number; value: unknown } | Omit<Reject, "file">;

/** A file's records, a few thousand at a time. */
export type Records = AsyncIterable<SourceRecord[]>;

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
