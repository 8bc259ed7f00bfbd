/** Compares a Delta file's values with those of plain files, and with its own statistics. */
import { Buffer } from "node:buffer";
import { sum } from "../base/text.ts";
import type { ColumnType } from "../columns/batch.ts";
import type { Table } from "../tables/schema.ts";
import type { Columns } from "../verify/decode.ts";
import { rowsWith, shareOf } from "../verify/key_set.ts";
import type { Values } from "../verify/pages.ts";
import { rowsWhere } from "../verify/table_check.ts";

/** For each column, a sum of its values' hashes. Neither their order nor their encoding counts. */
export type Digests = Record<string, number>;

export function addDigests(digests: Digests, columns: Columns): Digests {
  for (const [name, column] of Object.entries(columns)) {
    let digest = digests[name] ?? 0;
    for (const values of column) {
      for (let n = 0; n < values.count; n++) {
        digest = digest + Math.imul(shareOf(values, n, 2 ** 32), rowsWith(values, n)) | 0;
      }
    }
    digests[name] = digest;
  }
  return digests;
}

/** Changes a plain file's times to Delta's unit. */
export function toMicroseconds(table: Table, columns: Columns): Columns {
  for (const name of Object.keys(columns).filter((name) => table.columns[name] === "timestamp")) {
    for (const { data, count } of columns[name]) {
      for (let at = 0; at < 8 * count; at += 8) {
        data.setBigInt64(at, BigInt.asIntN(64, data.getBigInt64(at, true) * 1000n), true);
      }
    }
  }
  return columns;
}

/** A test for values that are outside two bounds, each given as the text of its JSON. */
function outside(type: ColumnType, bounds: string[]): (values: Values, n: number) => boolean {
  if (type === "string") {
    const [low, high] = bounds.map((text) => Buffer.from(text));
    return ({ data, starts }, n) => {
      const text = new Uint8Array(
        data.buffer,
        data.byteOffset + starts![n],
        starts![n + 1] - 4 - starts![n],
      );
      return Buffer.compare(text, low) < 0 || Buffer.compare(text, high) > 0;
    };
  }
  if (type === "int32" || type === "double") {
    const [low, high] = bounds.map(Number);
    return ({ data }, n) => {
      const value = type === "int32" ? data.getInt32(4 * n, true) : data.getFloat64(8 * n, true);
      return !(value >= low && value <= high);
    };
  }
  const [low, high] = bounds
    .map((text) => type === "int64" ? BigInt(text) : BigInt(Date.parse(text)) * 1000n);
  return ({ data }, n) =>
    data.getBigInt64(8 * n, true) < low || data.getBigInt64(8 * n, true) > high;
}

/** Whether a reader that trusts these statistics gets every row. */
export function statisticsHold(
  table: Table,
  columns: Columns,
  rows: number,
  json: string,
): boolean {
  const asText = (_: string, value: unknown, context?: { source: string }): unknown =>
    typeof value === "number" ? context!.source : value;
  try {
    const { numRecords, nullCount, minValues, maxValues } = JSON.parse(json, asText);
    return Number(numRecords) === rows && Object.entries(columns).every(([name, column]) => {
      const present = sum(column.map(({ count, uses }) => uses ? sum(uses) : count));
      if (Number(nullCount[name]) !== rows - present) return false;
      if (!present || !minValues) return true;
      return !rowsWhere(column, outside(table.columns[name], [minValues[name], maxValues[name]]));
    });
  } catch {
    return false;
  }
}
