/**
 * Tasks that compare the old rows of missing or changed input files with the rows that the input
 * has now, and that rewrite the state without the rows that leave.
 */
import {
  concatFrames,
  filterByValues,
  int64,
  type LazyFrame,
  pl,
  textSeries,
} from "../../columns/polars.ts";
import type { TaskContext } from "../../execution/context.ts";
import type { StagedFile } from "../../execution/staging.ts";
import { dayOf, GROUPS } from "../../lake/layout.ts";
import { type DayBatch, scanBatch, stageGroups } from "../../state/state_files.ts";
import { DAY_MS, dayNumber } from "../../tables/expressions.ts";
import { PLAY_IDENTITY, PLAY_KEY } from "../../tables/plays.ts";

/** Sources whose files no longer have their rows, and the columns that tell one row from another. */
export interface Absent {
  sources: string[];
  key: string[];
}

export interface Comparison {
  batch: DayBatch;
  absent: Absent[];
  /** Sources whose rows go, whatever they are. */
  leaving: string[];
}

/** The distinct rows of one absent source in one group, and those that no present input has. */
export interface Holding {
  source: string;
  group: string;
  rows: number;
  only: number;
}

/** How a source's plays compare with those of the file that now has its name. */
export interface Overlap {
  /** Its plays that the file has: the very same, by time, user and session, and by time alone. */
  same: number;
  alike: number;
  sameTime: number;
  /** The file's plays in this stretch. */
  theirs: number;
  /** The places in the old file of the last play that is the same, and the first that is not. */
  lastSame: number | null;
  firstLacking: number | null;
}

function matching(
  rows: LazyFrame,
  others: LazyFrame,
  on: string[],
  how: "semi" | "anti",
): LazyFrame {
  return rows.join(others.select(...on), { on, how, nullsEqual: true });
}

/** The old rows of present sources, and for each of `absent` its rows and those only it has. */
function sortOut(
  old: LazyFrame,
  fresh: LazyFrame,
  { absent, leaving }: Comparison,
): { carried: LazyFrame; parts: { key: string[]; all: LazyFrame; only: LazyFrame }[] } {
  const carried = filterByValues(
    old,
    "source",
    [...leaving, ...absent.flatMap((a) => a.sources)],
    "anti",
  );
  const parts = absent.map(({ sources, key }) => {
    const all = filterByValues(old, "source", sources, "semi");
    const present = concatFrames([carried, fresh].map((rows) => rows.select(...key)));
    return { key, all, only: matching(all, present, key, "anti") };
  });
  return { carried, parts };
}

async function loadBoth(context: TaskContext, batch: DayBatch): Promise<[LazyFrame, LazyFrame]> {
  const load = async (which: "old" | "fresh"): Promise<LazyFrame> =>
    (await scanBatch(context, batch, which)).collectSync().lazy();
  return [await load("old"), await load("fresh")];
}

function overlaps(
  old: LazyFrame,
  fresh: LazyFrame,
  replacements: [string, string][],
): Map<string, Overlap> {
  const pairs = pl.DataFrame(["was", "source"].map((name, n) => {
    return textSeries(name, replacements.map((pair) => pair[n]));
  }));
  const play = ["source", ...PLAY_KEY];
  const theirs = fresh.join(pairs.lazy(), { on: "source" })
    .select(pl.col("was").alias("source"), ...PLAY_KEY).unique().collectSync().lazy();
  const mine = filterByValues(old, "source", replacements.map(([was]) => was), "semi").groupBy(play)
    .agg(pl.col("position").min().cast(pl.Float64)).collectSync().lazy();
  const position = pl.col("position");
  const measures = {
    same: [matching(mine, theirs, play, "semi"), pl.len()],
    alike: [matching(mine, theirs, ["source", ...PLAY_IDENTITY], "semi"), pl.len()],
    sameTime: [matching(mine, theirs, ["source", "ts"], "semi"), pl.len()],
    theirs: [theirs, pl.len()],
    lastSame: [matching(mine, theirs, play, "semi"), position.max()],
    firstLacking: [matching(mine, theirs, play, "anti"), position.min()],
  } as const;
  const none = { same: 0, alike: 0, sameTime: 0, theirs: 0, lastSame: null, firstLacking: null };
  const found = new Map<string, Overlap>(replacements.map(([was]) => [was, { ...none }]));
  for (const [name, [frame, measure]] of Object.entries(measures)) {
    for (const [source, value] of frame.groupBy("source").agg(measure).collectSync().rows()) {
      found.get(source)![name as keyof Overlap] = value;
    }
  }
  return found;
}

/** `heirs` pairs an absent source with the fresh one that has its name. */
export async function compareSources(
  context: TaskContext,
  task: Comparison & { replacements: [string, string][] },
): Promise<{ holdings: Holding[]; overlaps: [string, Overlap][] }> {
  const ofPlays = task.batch.days.length > 0;
  const [old, fresh] = await loadBoth(context, task.batch);
  const holdings = new Map<string, Holding>();
  for (const { key, all, only } of sortOut(old, fresh, task).parts) {
    for (const [name, frame] of [["rows", all], ["only", only]] as const) {
      const counts = frame.select("source", ...key).unique()
        .withColumn(ofPlays ? dayNumber("ts") : pl.lit(0).alias("days"))
        .groupBy(["source", "days"]).agg(pl.len()).collectSync();
      for (const [source, day, rows] of counts.rows()) {
        const group = ofPlays ? GROUPS.plays(dayOf(Number(day) * DAY_MS)) : GROUPS.catalog;
        holdings.getOrInsert(`${group} ${source}`, { source, group, rows: 0, only: 0 })[name] =
          rows;
      }
    }
  }
  return {
    holdings: [...holdings.keys()].sort().map((key) => holdings.get(key)!),
    overlaps: task.replacements.length ? [...overlaps(old, fresh, task.replacements)] : [],
  };
}

/**
 * Writes the old files again as one for each group, without the rows that leave, and without those
 * of absent sources that a present input has too.
 */
export async function rewriteState(
  context: TaskContext,
  task: Comparison,
): Promise<Record<string, StagedFile>> {
  const { carried, parts } = sortOut(...await loadBoth(context, task.batch), task);
  return stageGroups(
    context,
    task.batch,
    concatFrames([carried, ...parts.map(({ only }) => only)]),
  );
}

/** Counts the plays that the old files have and the fresh ones do not, telling them apart `by`. */
export async function countRemovedPlays(
  context: TaskContext,
  { batch, by }: { batch: DayBatch; by: string[] },
): Promise<number> {
  const [old, fresh] = (await loadBoth(context, batch)).map((events, n) =>
    events.select(...PLAY_KEY).unique().withColumn(int64(n ? -1 : 1).alias("more"))
  );
  const more = pl.col("more");
  const [[left]] = concatFrames([old, fresh]).groupBy(by).agg(more.sum()).filter(more.gt(int64(0)))
    .select(more.sum()).collectSync().rows();
  return Number(left ?? 0);
}
