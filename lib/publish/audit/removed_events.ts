/** Counts the events and plays that leave the lake in a run, for its result. */
import { dayOfGroup } from "../../lake/layout.ts";
import { batchCost, planBatches } from "../../lake/state/day_batches.ts";
import { type DayBatch, scanEvents, withoutErased } from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import type { PendingVersion } from "../../lake/writing/draft.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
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
  /** Whether the `fresh` files still have the erased users, as in a dry run. */
  unscrubbed: boolean;
}

/** The task that counts the events which the old files have and the fresh ones do not. */
export async function countRemovedEvents(
  context: TaskContext,
  { batch, identity, ids, unscrubbed }: RemovalTask,
): Promise<Removed> {
  const distinct = async (which: "old" | "fresh"): Promise<DataFrame> =>
    distinctEvents(await scanEvents(context, batch, which), [], ids).select(...EVENT_KEY)
      .collectSync();
  const before = await distinct("old");
  const now = await distinct("fresh");
  const both = concatFrames([
    before.lazy().withColumn(int64(1).alias("surplus")),
    (unscrubbed ? withoutErased(context, now) : now).lazy().withColumn(int64(-1).alias("surplus")),
  ]);
  const surplus = pl.col("surplus");
  const total = (rows: LazyFrame): number =>
    Number(
      rows.groupBy(identity).agg(surplus.sum()).filter(surplus.gt(int64(0))).select(surplus.sum())
        .collectSync().row(0)[0] ?? 0,
    );
  return { plays: total(both.filter(isPlay())), events: total(both) };
}

/**
 * Counts what these groups of state had and the pending version has not, whatever took it out.
 * `unscrubbed` names the groups that a dry run of `erase` found the users in.
 */
export async function countRemoved(
  pending: PendingVersion,
  before: Record<string, StagedFile[]>,
  unscrubbed: string[] = [],
): Promise<Removed> {
  const touched = Object.keys(before).filter((group) => {
    if (!dayOfGroup(group) || before[group] === pending.groups[group]) return false;
    const now = new Set(pending.allFilesOf(group).map(({ key }) => key));
    return before[group].some(({ key }) => !now.has(key));
  });
  const batches = await planBatches(
    pending,
    new Set([...touched, ...unscrubbed]),
    (group) => ({ old: before[group], fresh: pending.allFilesOf(group) }),
  );
  // With another field mapping, the same event may have another user and session.
  const identity = PLAY_IDENTITY.filter((name) =>
    name === "ts" || !pending.plan.remapped.includes(name)
  );
  const ids = idColumns(pending.plan.job.options).filter((name) =>
    !pending.plan.remapped.includes(name)
  );
  const counts = await Promise.all(
    batches.map((batch) =>
      pending.run(
        countRemovedEvents,
        { batch, identity, ids, unscrubbed: unscrubbed.length > 0 },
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
export function withFallenDays({ plan, days }: PendingVersion, removed: Removed): Removed {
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
