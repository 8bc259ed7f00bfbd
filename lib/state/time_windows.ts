/** A day that is too large for one task is built in windows of time, and joined again. */
import { sum } from "../base/text.ts";
import { columnValues, concatFrames, int64, pl } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { encodeTableFile, loadFrames, stageTemporary } from "../execution/frame_files.ts";
import { loadFile, type StagedFile, stageFile } from "../execution/staging.ts";
import { append } from "../storage/spool.ts";

export interface TimeSample {
  /** The first and last time in a file. */
  times: [number, number];
  /** Times that split its rows into equal shares. */
  marks: number[];
}

/** Tells how each file's plays are spread over time, with a mark for about every `step` of them. */
export async function sampleTimes(
  context: TaskContext,
  { files, step }: { files: StagedFile[]; step: number },
): Promise<TimeSample[]> {
  return (await loadFrames(context, files, ["ts"])).map((rows) => {
    const sorted = rows.select(pl.col("ts").cast(pl.Float64));
    const times = Float64Array.from(columnValues<number>(sorted, "ts")).sort();
    const length = Math.ceil(times.length / step);
    const markAt = (n: number): number => times[Math.floor((n + 0.5) * times.length / length)];
    return { times: [times[0], times.at(-1)!], marks: Array.from({ length }, (_, n) => markAt(n)) };
  });
}

/** Cuts files that span many windows into a file for each, so that no window reads them all. */
export async function splitIntoWindows(
  context: TaskContext,
  { files, windows }: { files: StagedFile[]; windows: [number, number][] },
): Promise<(StagedFile | null)[]> {
  const all = concatFrames((await loadFrames(context, files)).map((rows) => rows.lazy()));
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

/** Writes the rows of consecutive windows as one file of a table, a row group at a time. */
export async function joinWindows(
  context: TaskContext,
  { key, pieces }: { key: string; pieces: StagedFile[] },
): Promise<StagedFile> {
  const paths = pieces.map(() => context.spool.next(".parquet"));
  for (const [n, piece] of pieces.entries()) append(paths[n], await loadFile(context, piece));
  const scans = paths.map((path) => pl.scanParquet(path, { glob: false, hivePartitioning: false }));
  const bytes = await encodeTableFile(
    context,
    pl.concat(scans, { how: "vertical", rechunk: false }),
  );
  for (const path of paths) Deno.removeSync(path);
  return stageFile(context, key, bytes, sum(pieces.map(({ rows }) => rows)));
}
