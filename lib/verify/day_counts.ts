/** Compares the manifest's figures for a day, which `status` and the summary show, with its tables. */
import { count, formatNumber } from "../base/text.ts";
import type { DayStats } from "../lake/manifest.ts";
import type { Table } from "../tables/schema.ts";

/** What the files of a day were found to have. */
export interface Tally {
  /** The first and the last time, in milliseconds. */
  times: [number, number];
  /** By table that has every match. */
  matched: Record<string, number>;
  /** Whether every file was read. */
  isWhole: boolean;
}

/** What the manifest counts wrongly, if anything. `rows` has each table's rows of the day. */
export function miscount(
  stats: DayStats | undefined,
  rows: Map<Table, number>,
  { times, matched, isWhole }: Tally,
): string | undefined {
  for (const [{ name, oneRowPerPlay }, height] of rows) {
    if ((oneRowPerPlay || !stats) && height !== (stats?.plays ?? 0)) {
      return `${count(stats?.plays ?? 0, "play")}, but ${name} has ${formatNumber(height)}`;
    }
  }
  if (!stats || !isWhole) return;
  for (const [{ name, hasAllMatchedPlays }] of rows) {
    if (hasAllMatchedPlays && (matched[name] ?? 0) !== stats.matched) {
      return `${count(stats.matched, "matched play")}, but ${name} has ${
        formatNumber(matched[name] ?? 0)
      }`;
    }
  }
  if (stats.times && String(stats.times) !== String(times)) {
    return "another first or last play than the tables have";
  }
}
