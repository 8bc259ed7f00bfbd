/** Counts what a day batch holds, for the manifest and for the check that no record was lost. */
import { dayOf } from "../lake/layout.ts";
import type { DayStats } from "../lake/manifest/manifest.ts";
import { type DayBatch, sliceByDay } from "../lake/state/state_files.ts";
import { type DataFrame, type LazyFrame, pl } from "../support/columns/polars.ts";
import { sum } from "../support/text.ts";
import { isPlay } from "../tables/distinct_events.ts";
import { DAY_MS, dayNumber } from "../tables/expressions.ts";
import type { FreshRows } from "./checks/record_counts_check.ts";

interface StateRows {
  plays: number;
  others: number;
}

/** Counts the rows of the state for each day, repeats included. */
function countByDay(state: LazyFrame): Map<string, StateRows> {
  const counts = state.select(dayNumber("ts"), isPlay().alias("play")).groupBy("days")
    .agg(pl.col("play").sum(), pl.len()).collectSync().rows();
  return new Map(
    counts.map((
      [day, plays, all],
    ) => [dayOf(Number(day) * DAY_MS), { plays, others: all - plays }]),
  );
}

function timesOf(plays: DataFrame): [number, number] {
  // `get` would cut an Int64 to 32 bits.
  const timeAt = (row: number): number => Number(plays.getColumn("ts").slice(row, 1).toArray()[0]);
  return [timeAt(0), timeAt(plays.height - 1)];
}

/** `events` and `plays` are the distinct ones that were made from the old and the fresh state. */
export function dayFigures(
  batch: DayBatch,
  state: Record<"old" | "fresh" | "oldDistinct", LazyFrame>,
  events: DataFrame,
  plays: DataFrame,
): { stats: Record<string, DayStats>; fresh: FreshRows } {
  const old = batch.old.length ? countByDay(state.old) : undefined;
  const fresh = batch.fresh.length ? countByDay(state.fresh) : undefined;
  const playsByDay = sliceByDay(plays, "start_time", batch.days);
  const stats: Record<string, DayStats> = {};
  for (const [day, { height }] of sliceByDay(events, "start_time", batch.days)) {
    const ofDay = playsByDay.get(day);
    const stored = (old?.get(day)?.plays ?? 0) + (fresh?.get(day)?.plays ?? 0);
    stats[day] = {
      events: height,
      plays: ofDay?.height ?? 0,
      matched: ofDay ? ofDay.height - ofDay.getColumn("song_id").nullCount() : 0,
      duplicates: stored - (ofDay?.height ?? 0),
      times: ofDay && timesOf(ofDay),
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
