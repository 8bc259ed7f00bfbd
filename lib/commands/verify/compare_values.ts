/**
 * Summarizes the columns of a versioned table's data file, so that `verify` can compare it with the
 * plain files that it was made from, and with the statistics that the log records for it.
 */
import type { TableFormat } from "../../publish/versioned/table_format.ts";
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

/** Returns a batch of a plain file with its timestamps in the unit of data files. */
export function toMicroseconds(table: Table, batch: RowBatch): RowBatch {
  const columns = { ...batch.columns };
  for (const [name, values] of Object.entries(columns)) {
    if (table.columns[name] !== "timestamp") continue;
    columns[name] = values.map((milliseconds) => (milliseconds as bigint) * 1000n);
  }
  return { ...batch, columns };
}

/** Parses a minimum or a maximum of a log, given as text. */
function parseBound(type: ColumnType, text: string): Value {
  switch (type) {
    case "string":
      return toByteString(text);
    case "int32":
    case "double":
    case "boolean":
      return Number(text);
    case "int64":
      return BigInt(text);
    case "timestamp":
      return BigInt(Date.parse(text)) * 1000n;
  }
}

/** Whether a reader that skips files by their statistics would still get every row of this one. */
export function statisticsHold(
  format: TableFormat,
  { rows, stats }: { rows: number; stats: string },
  types: Table["columns"] = {},
  summaries: ColumnSummaries = new Map(),
): boolean {
  try {
    const { rows: claimed, nulls, bounds } = format.decodeStatistics(stats);
    if (Number(claimed) !== rows) return false;
    return summaries.entries().every(([name, { count, min, max }]) => {
      if (Number(nulls[name]) !== rows - count) return false;
      if (count === 0 || !bounds) return true;
      return min! >= parseBound(types[name], bounds.lowest[name]) &&
        max! <= parseBound(types[name], bounds.highest[name]);
    });
  } catch {
    return false; // the statistics are malformed, or lack a column
  }
}
