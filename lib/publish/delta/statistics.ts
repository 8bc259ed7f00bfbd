/**
 * Computes the statistics that the Delta log holds for a data file, by which readers skip files. They
 * are combined from the statistics of the row groups in the file's footer. They are exact, except
 * that text of over 64 bytes is truncated, as the protocol allows.
 */
import { Buffer } from "node:buffer";
import type { ColumnType } from "../../support/columns/batch.ts";
import { sum } from "../../support/text.ts";
import type { FileContent, Statistics } from "../versioned/table_format.ts";

type Bound = number | bigint | Uint8Array;

const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };

function compare(a: Bound, b: Bound): number {
  if (a instanceof Uint8Array) return Buffer.compare(a, b as Uint8Array);
  return Number(a > (b as number)) - Number(a < (b as number));
}

/** A row group in which a column is all null has no bounds for it. */
function sortedBounds(bounds: unknown[]): Bound[] {
  return (bounds.filter((bound) => bound !== undefined) as Bound[]).sort(compare);
}

/** Returns undefined for a time outside the years 1 to 9999, which readers cannot parse. */
function asJson(type: ColumnType, bound: Bound): unknown {
  if (bound instanceof Uint8Array) return Buffer.from(bound).toString();
  if (type === "timestamp") {
    const text = new Date(Number(BigInt(bound) / 1000n)).toJSON();
    return /^(?!0000)\d{4}-/.test(text) ? text : undefined;
  }
  // As a number, a `songplay_id` would be rounded, and readers would skip the file that has it.
  return typeof bound === "bigint" ? rawJSON(String(bound)) : bound;
}

export function encodeStatistics(numRecords: number, content?: FileContent): string {
  if (!content) return JSON.stringify({ numRecords });
  const { footer, types } = content;
  const minValues: [string, unknown][] = [];
  const maxValues: [string, unknown][] = [];
  const nullCount: [string, unknown][] = [];
  footer.schema.slice(1).forEach(({ name }, column) => {
    const groups = footer.row_groups.map(({ columns }) => columns[column].meta_data!.statistics!);
    nullCount.push([name, sum(groups.map(({ null_count }) => Number(null_count)))]);
    const lows = sortedBounds(groups.map(({ min_value }) => min_value));
    const highs = sortedBounds(groups.map(({ max_value }) => max_value));
    if (!lows.length) return;
    minValues.push([name, asJson(types[name], lows[0])]);
    maxValues.push([name, asJson(types[name], highs.at(-1)!)]);
  });
  // If one bound cannot be written, all are left out. delta-rs wrongly skips a file that has bounds
  // for other columns but none for the column that it filters by.
  const isBounded = [...minValues, ...maxValues].every(([, bound]) => bound !== undefined);
  return JSON.stringify({
    numRecords,
    minValues: isBounded ? Object.fromEntries(minValues) : undefined,
    maxValues: isBounded ? Object.fromEntries(maxValues) : undefined,
    nullCount: Object.fromEntries(nullCount),
  });
}

/** A reviver for `JSON.parse` that leaves numbers as text, since a double would round an int64. */
function keepNumberText(_key: string, value: unknown, context?: { source: string }): unknown {
  return typeof value === "number" ? context!.source : value;
}

export function decodeStatistics(json: string): Statistics {
  const { numRecords, nullCount, minValues, maxValues } = JSON.parse(json, keepNumberText);
  const bounds = minValues && { lowest: minValues, highest: maxValues };
  return { rows: numRecords, nulls: nullCount, bounds };
}
