/** Counts the events and plays that leave the lake in a run, for its result. */
import { dayOfGroup } from "../../lake/layout.ts";
import { batchCost, planBatches } from "../../lake/state/day_batches.ts";
import {
  type DayBatch,
  LEFTOVER_COLUMNS,
  scanEvents,
  withoutErased,
} from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { allFilesOf, type Draft, type Groups } from "../../lake/writing/draft.ts";
import { groupsByDay } from "../../lake/writing/slices.ts";
import { idColumns } from "../../mapping/field_mapping.ts";
import {
  concatFrames,
  type DataFrame,
  int64,
  type LazyFrame,
  pl,
} from "../../support/columns/polars.ts";
import { sum } from "../../support/text.ts";
import { distinctEvents, EVENT_KEY, isPlay } from "../../tables/distinct_events.ts";
import { PLAY_IDENTITY } from "../../tables/plays.ts";

export interface Removed {
  plays: number;
  /** Events of any page, plays included. */
  events: number;
}

interface RemovalTask {
  /** Its `old` files are those that the days had, and its `fresh` ones those that they have now. */
  batch: DayBatch;
  /** An event that keeps these has been corrected, and not removed. */
  identity: string[];
  /** The id columns that both have. */
  ids: string[];
}

/** The task that counts the events which the old files have and the fresh ones do not. */
export async function countRemovedEvents(
  context: TaskContext,
  { batch, identity, ids }: RemovalTask,
): Promise<Removed> {
  const distinct = async (which: "old" | "fresh"): Promise<DataFrame> =>
    distinctEvents(await scanEvents(context, batch, which, LEFTOVER_COLUMNS), [], ids).select(
      ...EVENT_KEY,
    )
      .collectSync();
  const before = await distinct("old");
  const now = await distinct("fresh");
  const both = concatFrames([
    before.lazy().withColumn(int64(1).alias("surplus")),
    withoutErased(context, now).lazy().withColumn(int64(-1).alias("surplus")),
  ]);
  const surplus = pl.col("surplus");
  const total = (rows: LazyFrame): number =>
    Number(
      rows.groupBy(identity).agg(surplus.sum()).filter(surplus.gt(int64(0))).select(surplus.sum())
        .collectSync().row(0)[0] ?? 0,
    );
  return { plays: total(both.filter(isPlay())), events: total(both) };
}

/** The groups of state that the version which is being replaced has, without damaged files. */
export function stateBefore({ plan, groups, damaged }: Draft): Groups {
  const ofDays = Object.entries(plan.leaving ? groupsByDay(plan.leaving) : groups).filter((
    [group],
  ) => dayOfGroup(group));
  return Object.fromEntries(
    ofDays.map(([group, files]) => [group, files.filter(({ key }) => !damaged.has(key))]),
  );
}

/**
 * Counts what these groups of state had and the draft has not, whatever took it out. The erased
 * users count as gone from the groups `withErased`, even if their files have not been replaced yet.
 */
export async function countRemoved(
  draft: Draft,
  before: Groups,
  withErased: string[] = [],
): Promise<Removed> {
  const touched = Object.keys(before).filter((group) => {
    const now = new Set(allFilesOf(draft, group).map(({ key }) => key));
    return before[group].some(({ key }) => !now.has(key));
  });
  const batches = await planBatches(
    draft,
    new Set([...touched, ...withErased]),
    (group) => ({ old: before[group], fresh: allFilesOf(draft, group) }),
  );
  // With another field mapping, the same event may have another user and session.
  const identity = [...PLAY_IDENTITY, "item_in_session"].filter((name) =>
    name === "ts" || !draft.plan.remapped.includes(name)
  );
  const ids = idColumns(draft.plan.job.options).filter((name) =>
    !draft.plan.remapped.includes(name)
  );
  const counts = await Promise.all(
    batches.map((batch) =>
      draft.run(
        countRemovedEvents,
        { batch, identity, ids },
        batchCost(batch),
      )
    ),
  );
  return {
    plays: sum(counts.map(({ plays }) => plays)),
    events: sum(counts.map(({ events }) => events)),
  };
}

/**
 * Raises the counts to what the days' own figures have fallen by. The state does not show a loss if
 * its files were lost, or if `--play-page` has made other events of some plays.
 */
export function withFallenDays({ plan, days }: Draft, removed: Removed): Removed {
  if (plan.leaving) return removed;
  const fall = (which: keyof Removed): number =>
    sum(
      Object.entries(plan.base.days).map(([day, stats]) =>
        Math.max(0, (stats[which] ?? 0) - (days[day]?.[which] ?? 0))
      ),
    );
  return {
    plays: Math.max(removed.plays, fall("plays")),
    events: Math.max(removed.events, fall("events")),
  };
}
