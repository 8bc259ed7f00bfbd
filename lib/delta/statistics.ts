/**
 * A data file's statistics for the log, taken from those of its row groups. They are exact, but for
 * text of over 64 bytes, which is cut there as the protocol allows.
 */
import { Buffer } from "node:buffer";
import type { FileMetaData } from "hyparquet";
import { sum } from "../base/text.ts";
import type { ColumnType } from "../columns/batch.ts";

type Bound = number | bigint | Uint8Array;

const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };

function compare(a: Bound, b: Bound): number {
  if (a instanceof Uint8Array) return Buffer.compare(a, b as Uint8Array);
  return Number(a > (b as number)) - Number(a < (b as number));
}

/** Gives nothing for a time outside the years 1 to 9999, which readers cannot parse. */
function asJson(type: ColumnType, bound: Bound): unknown {
  if (bound instanceof Uint8Array) return Buffer.from(bound).toString();
  if (type === "timestamp") {
    const text = new Date(Number(BigInt(bound) / 1000n)).toJSON();
    return /^(?!0000)\d{4}-/.test(text) ? text : undefined;
  }
  // As a number, a `songplay_id` would be rounded, and readers would skip the file that has it.
  return typeof bound === "bigint" ? rawJSON(String(bound)) : bound;
}

/** `footer` is of a file whose timestamps are in microseconds. */
export function statisticsOf(footer: FileMetaData, types: Record<string, ColumnType>): string {
  const [minValues, maxValues, nullCount]: [string, unknown][][] = [[], [], []];
  footer.schema.slice(1).forEach(({ name }, column) => {
    const groups = footer.row_groups.map(({ columns }) => columns[column].meta_data!.statistics!);
    nullCount.push([name, sum(groups.map(({ null_count }) => Number(null_count)))]);
    const [lows, highs] = (["min_value", "max_value"] as const).map((end) =>
      groups.flatMap((one) => one[end] === undefined ? [] : [one[end] as Bound]).sort(compare)
    );
    if (!lows.length) return;
    minValues.push([name, asJson(types[name], lows[0])]);
    maxValues.push([name, asJson(types[name], highs.at(-1)!)]);
  });
  // delta-rs skips a file that has bounds, but none for the column that it filters by.
  const isBounded = [...minValues, ...maxValues].every(([, bound]) => bound !== undefined);
  return JSON.stringify({
    numRecords: Number(footer.num_rows),
    minValues: isBounded ? Object.fromEntries(minValues) : undefined,
    maxValues: isBounded ? Object.fromEntries(maxValues) : undefined,
    nullCount: Object.fromEntries(nullCount),
  });
}
