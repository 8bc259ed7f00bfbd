/** Counts what a day batch holds, for the manifest and for the check that no record was lost. */
import type { DayStats } from "../lake/manifest/manifest.ts";
import type { DayBatch } from "../lake/state/state_files.ts";
import { aggregateByDay } from "../lake/writing/day_rows.ts";
import { type DataFrame, type LazyFrame, pl } from "../support/columns/polars.ts";
import { sum } from "../support/text.ts";
import { isPlay } from "../tables/distinct_events.ts";
import type { FreshRows } from "./checks/record_counts_check.ts";
import { profilesByDay } from "./day_profile.ts";

interface StateRows {
  plays: number;
  others: number;
}

/** Counts the rows of the state for each day, repeats included. */
function stateRowsByDay(state: LazyFrame): Map<string, StateRows> {
  const counts = aggregateByDay<[number, number]>(state, "ts", isPlay().sum(), pl.len());
  return new Map(
    counts.entries().map(([day, [plays, all]]) => [day, { plays, others: all - plays }]),
  );
}

/** `events` and `plays` are the distinct ones that were made from the old and the fresh state. */
export function dayFigures(
  batch: DayBatch,
  state: Record<"old" | "fresh" | "oldDistinct", LazyFrame>,
  events: DataFrame,
  plays: DataFrame,
): { stats: Record<string, DayStats>; fresh: FreshRows } {
  const old = batch.old.length ? stateRowsByDay(state.old) : undefined;
  const fresh = batch.fresh.length ? stateRowsByDay(state.fresh) : undefined;
  const playTime = pl.col("ts").filter(isPlay()).cast(pl.Float64);
  const figures = aggregateByDay<number[]>(
    events.lazy(),
    "ts",
    pl.len(),
    isPlay().sum(),
    pl.col("song_id").count(),
    playTime.min(),
    playTime.max(),
  );
  const profiles = profilesByDay(events);
  const stats: Record<string, DayStats> = {};
  for (const [day, [events, plays, matched, first, last]] of figures) {
    const stored = (old?.get(day)?.plays ?? 0) + (fresh?.get(day)?.plays ?? 0);
    const times = plays ? [first, last] as [number, number] : undefined;
    stats[day] = {
      events,
      plays,
      matched,
      duplicates: stored - plays,
      times,
      profile: profiles.get(day),
    };
  }

  const total = (which: keyof StateRows): number =>
    sum([...fresh?.values() ?? []].map((rows) => rows[which]));
  let kept = 0;
  if (total("plays")) {
    const before = old &&
      state.oldDistinct.filter(isPlay()).select("ts").collectSync().height;
    kept = plays.height - (before ?? 0);
  }
  return {
    stats,
    fresh: { kept, duplicates: total("plays") - kept, otherEvents: total("others") },
  };
}
