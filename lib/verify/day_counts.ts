/**
 * Compares the manifest's figures for a day, which `status` and a run's summary show, with what the
 * day's files hold.
 */
import { count, formatNumber } from "../base/text.ts";
import type { DayStats } from "../lake/manifest.ts";
import type { Table } from "../tables/schema.ts";

/** What was found in the files of a day. */
export interface DayTotals {
  /** The first and the last time, in milliseconds. */
  firstTime: number;
  lastTime: number;
  /** For each table that declares `hasAllMatchedPlays`, how many of its rows have a song. */
  matched: Record<string, number>;
  /** Whether every day table has files for the day, and all of them were read. */
  isComplete: boolean;
}

/** Describes what the manifest counts wrongly, if anything. `rowCounts` are those of the day. */
export function describeMiscount(
  stats: DayStats | undefined,
  rowCounts: Map<Table, number>,
  totals: DayTotals,
): string | undefined {
  const plays = stats?.plays ?? 0;
  for (const [table, rows] of rowCounts) {
    // No table may have rows for a day that the manifest does not know.
    const mustEqualPlays = table.oneRowPerPlay || !stats;
    if (mustEqualPlays && rows !== plays) {
      return `${count(plays, "play")}, but ${table.name} has ${formatNumber(rows)}`;
    }
  }
  if (!stats || !totals.isComplete) return;
  for (const { name, hasAllMatchedPlays } of rowCounts.keys()) {
    const matched = totals.matched[name] ?? 0;
    if (hasAllMatchedPlays && matched !== stats.matched) {
      return `${count(stats.matched, "matched play")}, but ${name} has ${formatNumber(matched)}`;
    }
  }
  if (stats.times && (stats.times[0] !== totals.firstTime || stats.times[1] !== totals.lastTime)) {
    return "another first or last play than the tables have";
  }
}
