/**
 * Compares the manifest's figures for a day, which `status` and a run's summary show, with what the
 * files hold of that day.
 */
import { daysOf, type DayStats, type LakeFile } from "../../lake/manifest/manifest.ts";
import { count, formatNumber } from "../../support/text.ts";
import type { Table } from "../../tables/schema.ts";

/** What is wrong with a day's file in a month that is one file. */
export const BESIDE_MONTH = "its month is stored as one file too, so rows may be there twice";

/** What was found in the files of a day. */
export interface DayTotals {
  /** The times of the first and the last play, in milliseconds. */
  firstPlay: number;
  lastPlay: number;
  /** The last time in any table, be it of a play or of another event. */
  lastTime: number;
  /** For each table that declares `hasAllMatchedPlays`, how many of its rows have a song. */
  matched: Record<string, number>;
  /** How many rows of `events` have a `songplay_id`. Absent if the lake has no such table. */
  linked?: number;
  /** Whether every day table has files for the day, and all of them were read. */
  isComplete: boolean;
}

export function emptyTotals(isComplete: boolean): DayTotals {
  return { firstPlay: Infinity, lastPlay: -Infinity, lastTime: -Infinity, matched: {}, isComplete };
}

/** Describes the first day of which a file has other rows than are listed for it, if any. */
export function describeWrongDay(file: LakeFile, found: Map<string, number>): string | undefined {
  const listed = new Map(daysOf(file).map(([day, { rows }]) => [day, rows]));
  for (const day of [...new Set([...listed.keys(), ...found.keys()])].sort()) {
    const [has, expected] = [found.get(day) ?? 0, listed.get(day) ?? 0];
    if (has !== expected) {
      return `it has ${count(has, "row")} of ${day}, not ${formatNumber(expected)}`;
    }
  }
}

/** Describes what the manifest counts wrongly, if anything. `rowCounts` are those of the day. */
export function describeMiscount(
  stats: DayStats | undefined,
  rowCounts: Map<Table, number>,
  totals: DayTotals,
): string | undefined {
  const { plays = 0, events = 0 } = stats ?? {};
  for (const [table, rows] of rowCounts) {
    // No table may have rows for a day that the manifest does not know.
    const mustEqualPlays = table.oneRowPerPlay || !stats;
    if (mustEqualPlays && rows !== plays) {
      return `${count(plays, "play")}, but ${table.name} has ${formatNumber(rows)}`;
    }
    if (table.name === "events" && rows !== events) {
      return `${count(events, "event")}, but ${table.name} has ${formatNumber(rows)}`;
    }
  }
  if (!stats || !totals.isComplete) return;
  for (const { name, hasAllMatchedPlays } of rowCounts.keys()) {
    const matched = totals.matched[name] ?? 0;
    if (hasAllMatchedPlays && matched !== stats.matched) {
      return `${count(stats.matched, "matched play")}, but ${name} has ${formatNumber(matched)}`;
    }
  }
  const [, songplays] = [...rowCounts].find(([{ name }]) => name === "songplays")!;
  const linked = totals.linked ?? songplays;
  if (linked !== songplays) {
    return `${count(songplays, "row")} in songplays, but events refers to ${formatNumber(linked)}`;
  }
  if (stats.times && (stats.times[0] !== totals.firstPlay || stats.times[1] !== totals.lastPlay)) {
    return "another first or last play than the tables have";
  }
}
