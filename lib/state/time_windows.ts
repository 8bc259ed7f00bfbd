/**
 * A day with too many events for one task is built in windows of time. One task samples the times
 * in the day's state files, which shows where to cut. Another splits the files that span many
 * windows.
 */
import { packByWeight } from "../base/batching.ts";
import { sum } from "../base/text.ts";
import { columnValues, int64, pl } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { costOf } from "../execution/cost.ts";
import { scanFiles, stageTemporary } from "../execution/frame_files.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { type DayBatch, scanState } from "./state_files.ts";

export interface TimeSample {
  /** The first and last time in a file. */
  times: [number, number];
  /** Times that split its rows into equal shares. */
  marks: number[];
}

/** The task that samples the times in each file, with one mark for about every `step` rows. */
export async function sampleTimes(
  context: TaskContext,
  { files, step }: { files: StagedFile[]; step: number },
): Promise<TimeSample[]> {
  return (await scanFiles(context, files)).map((rows) => {
    const asNumbers = rows.select(pl.col("ts").cast(pl.Float64)).collectSync();
    const times = Float64Array.from(columnValues<number>(asNumbers, "ts")).sort();
    const length = Math.ceil(times.length / step);
    const markAt = (n: number): number => times[Math.floor((n + 0.5) * times.length / length)];
    return { times: [times[0], times.at(-1)!], marks: Array.from({ length }, (_, n) => markAt(n)) };
  });
}

/** The task that cuts wide files into one file for each window, so that no window reads them all. */
export async function splitIntoWindows(
  context: TaskContext,
  { files, windows }: { files: StagedFile[]; windows: [number, number][] },
): Promise<(StagedFile | null)[]> {
  const all = await scanState(context, true, files);
  const rows = all.sort("ts").collectSync();
  const before = rows.select(...windows.map(([, to], n) => {
    return pl.col("ts").lt(int64(to)).sum().alias(String(n));
  })).row(0) as number[];
  const pieces = [];
  for (const [n, end] of before.entries()) {
    const start = before[n - 1] ?? 0;
    pieces.push(end > start ? await stageTemporary(context, rows.slice(start, end - start)) : null);
  }
  return pieces;
}

const MARKS_PER_WINDOW = 200;
const MAX_FILES_PER_TASK = 200;

type Window = [number, number];

/** Chooses windows that have about the same number of rows each, and at most about `maxRows`. */
function windowsOf(day: string, samples: Map<StagedFile, TimeSample>, maxRows: number): Window[] {
  const marks = [...samples].flatMap(([{ rows }, { marks }]) =>
    marks.map((time) => ({ time, rows: rows / marks.length }))
  ).sort((a, b) => a.time - b.time);
  const total = sum(marks.map(({ rows }) => rows));
  const share = total / Math.ceil(total / maxRows);
  const starts = new Set([Date.parse(day)]);
  let [before, next] = [0, share];
  for (const { time, rows } of marks) {
    if (before >= next) starts.add(time);
    while (before >= next) next += share;
    before += rows;
  }
  const bounds = [...starts, Date.parse(day) + DAY_MS];
  return bounds.slice(1).map((end, n) => [bounds[n], end]);
}

/** Cuts the batch of one large day into batches of at most about `maxRows` rows. */
export async function cutIntoWindows(
  pending: PendingVersion,
  whole: DayBatch,
  maxRows: number,
): Promise<DayBatch[]> {
  const inTasks = (files: StagedFile[]): StagedFile[][] =>
    packByWeight(files, ({ rows }) => Math.max(rows / maxRows, 1 / MAX_FILES_PER_TASK));
  const all = [...whole.old, ...whole.fresh];
  const step = Math.ceil(maxRows / MARKS_PER_WINDOW);
  const found = await Promise.all(
    inTasks(all).map((files) => pending.run(sampleTimes, { files, step }, costOf(files) / 10)),
  );
  const samples = new Map(found.flat().map((sample, n) => [all[n], sample]));
  const windows = windowsOf(whole.days[0], samples, maxRows);
  const overlaps = (file: StagedFile, [from, to]: Window): boolean =>
    samples.get(file)!.times[0] < to && samples.get(file)!.times[1] >= from;

  async function byWindow(files: StagedFile[]): Promise<StagedFile[][]> {
    // A dry run writes nothing, so there each window picks its rows out of the whole files.
    const isWide = (file: StagedFile): boolean =>
      !pending.plan.rules.dryRun && windows.filter((window) => overlaps(file, window)).length > 2;
    const { wide = [], narrow = [] } = Object.groupBy(files, (f) => isWide(f) ? "wide" : "narrow");
    const pieces = await Promise.all(
      inTasks(wide).map((files) =>
        pending.run(splitIntoWindows, { files, windows }, costOf(files))
      ),
    );
    return windows.map((window, n) => [
      ...narrow.filter((file) => overlaps(file, window)),
      ...pieces.flatMap((ofTask) => ofTask[n] ?? []),
    ]);
  }
  const [old, fresh] = await Promise.all([byWindow(whole.old), byWindow(whole.fresh)]);
  return windows.map((window, n) => ({ days: whole.days, old: old[n], fresh: fresh[n], window }));
}
