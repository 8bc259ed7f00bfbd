/**
 * Events of one day with the same `message_id` are one. A large day is built in windows of time, and
 * a repeat may be in a later window than its first event, so such repeats are found beforehand.
 */
import { GROUPS } from "../lake/layout.ts";
import { planBatches } from "../lake/state/day_batches.ts";
import { chooseWindows } from "../lake/state/key_windows.ts";
import { type DayBatch, inWindow, scanState, type Window } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import { allFilesOf, type Draft } from "../lake/writing/draft.ts";
import { scanFiles, stageTemporary } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { idColumns } from "../mapping/field_mapping.ts";
import { concatFrames, type LazyFrame, pl } from "../support/columns/polars.ts";

export interface EventBatch extends DayBatch {
  /** For a window, the first time of each of the day's ids that has several times. */
  firstTimes?: StagedFile[];
}

/** An id is short, so a task can take this many times the rows of a window. */
const IDS_PER_WINDOW_ROW = 10;

/** The task that finds the ids with several times, in one window of a day's ids. */
export async function findRepeatedMessages(
  context: TaskContext,
  { files, window }: { files: StagedFile[]; window: Window },
): Promise<StagedFile> {
  const [id, ts] = [pl.col("message_id"), pl.col("ts")];
  const repeated = (await scanState(context, true, files)).select(id, ts).dropNulls("message_id")
    .filter(inWindow("message_id", window))
    .groupBy("message_id").agg(ts.min().alias("first"), ts.max())
    .filter(ts.gt(pl.col("first"))).drop("ts").sort("message_id");
  return stageTemporary(context, repeated.collectSync());
}

/** Returns the batches from which the tables of these days are built. */
export async function planEventBatches(
  draft: Draft,
  days: string[],
): Promise<EventBatch[]> {
  const { job, sizes } = draft.plan;
  const batches = await planBatches(draft, days.map(GROUPS.logs));
  if (!idColumns(job.options).includes("message_id")) return batches;
  const found = new Map<string, Promise<StagedFile[]>>();
  async function search(day: string): Promise<StagedFile[]> {
    const files = allFilesOf(draft, GROUPS.logs(day));
    const maxRows = sizes.windowRows * IDS_PER_WINDOW_ROW;
    const { windows } = await chooseWindows(draft, files, "message_id", maxRows);
    return Promise.all(
      windows.map((window) =>
        draft.run(findRepeatedMessages, { files, window }, costOf(files) / 10)
      ),
    );
  }
  return Promise.all(
    batches.map(async (batch) =>
      batch.window
        ? { ...batch, firstTimes: await found.getOrInsertComputed(batch.days[0], search) }
        : batch
    ),
  );
}

/** Returns a function that takes the repeats of other windows' events out of a batch's events. */
export async function laterRepeatsFilter(
  context: TaskContext,
  { firstTimes }: EventBatch,
): Promise<(events: LazyFrame) => LazyFrame> {
  if (!firstTimes) return (events) => events;
  const firsts = concatFrames(await scanFiles(context, firstTimes));
  const first = pl.col("first");
  return (events) =>
    events.join(firsts, { on: "message_id", how: "left" })
      .filter(first.isNull().or(first.eq(pl.col("ts")))).drop("first");
}
