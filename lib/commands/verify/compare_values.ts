/**
 * Summarizes the columns of a data file, so that `verify` can compare a Delta file with the plain
 * files that it was made from, and with the statistics that the Delta log records for it.
 */
import type { ColumnType } from "../../support/columns/batch.ts";
import type { Table } from "../../tables/schema.ts";
import { hashValue, type RowBatch, toByteString, type Value } from "./column_values.ts";

/** A summary of a column's values that are not null. */
interface ColumnSummary {
  count: number;
  /** The sum of their hashes, which depends on neither their order nor their encoding. */
  digest: number;
  /** Both are absent if there are no values, and NaN if any value is. */
  min?: Value;
  max?: Value;
}

export type ColumnSummaries = Map<string, ColumnSummary>;

function addValue(summary: ColumnSummary, value: Value, rows: number): void {
  summary.count += rows;
  summary.digest = (summary.digest + Math.imul(hashValue(value), rows)) | 0;
  const replacesBoth = summary.min === undefined || Number.isNaN(value);
  if (replacesBoth || value < summary.min!) summary.min = value;
  if (replacesBoth || value > summary.max!) summary.max = value;
}

/** Adds a batch's values to the summaries of its columns. */
export function summarize(summaries: ColumnSummaries, { columns }: RowBatch): void {
  for (const [name, values] of Object.entries(columns)) {
    const summary = summaries.getOrInsert(name, { count: 0, digest: 0 });
    // Text is slow to hash and to compare, and often repeats, so each text is added only once.
    const rowsByText = new Map<string, number>();
    for (const value of values) {
      if (typeof value === "string") rowsByText.set(value, (rowsByText.get(value) ?? 0) + 1);
      else addValue(summary, value, 1);
    }
    for (const [text, rows] of rowsByText) addValue(summary, text, rows);
  }
}

/** Returns a batch of a plain file with its timestamps in Delta's unit. */
export function toMicroseconds(table: Table, batch: RowBatch): RowBatch {
  const columns = { ...batch.columns };
  for (const [name, values] of Object.entries(columns)) {
    if (table.columns[name] !== "timestamp") continue;
    columns[name] = values.map((milliseconds) => (milliseconds as bigint) * 1000n);
  }
  return { ...batch, columns };
}

/** Parses a minimum or a maximum of the Delta log, given as text. */
function parseBound(type: ColumnType, text: string): Value {
  switch (type) {
    case "string":
      return toByteString(text);
    case "int32":
    case "double":
      return Number(text);
    case "int64":
      return BigInt(text);
    case "timestamp":
      return BigInt(Date.parse(text)) * 1000n;
  }
}

/** A reviver for `JSON.parse` that leaves numbers as text, since a double would round an int64. */
function keepNumberText(_key: string, value: unknown, context?: { source: string }): unknown {
  return typeof value === "number" ? context!.source : value;
}

/** Whether a reader that skips files by the statistics in `json` would still get every row. */
export function statisticsHold(
  table: Table,
  summaries: ColumnSummaries,
  rows: number,
  json: string,
): boolean {
  try {
    const { numRecords, nullCount, minValues, maxValues } = JSON.parse(json, keepNumberText);
    if (Number(numRecords) !== rows) return false;
    return summaries.entries().every(([name, { count, min, max }]) => {
      if (Number(nullCount[name]) !== rows - count) return false;
      if (count === 0 || !minValues) return true;
      const type = table.columns[name];
      return min! >= parseBound(type, minValues[name]) && max! <= parseBound(type, maxValues[name]);
    });
  } catch {
    return false; // the statistics are malformed, or lack a column
  }
}
