/**
 * Rows that are too many for one task are worked on in windows of a key: a large day by time, and a
 * large catalog by song, by artist or by folder. One task samples the keys in the files, which shows
 * where to cut. Another splits the files that span many windows.
 */
import { Buffer } from "node:buffer";
import { packByWeight } from "../../support/batching.ts";
import { columnValues, concatFrames, type DataFrame, pl } from "../../support/columns/polars.ts";
import { sum } from "../../support/text.ts";
import type { Key } from "../manifest/manifest.ts";
import { upgraded } from "../migrations/old_state.ts";
import type { TaskContext } from "../writing/context.ts";
import { costOf, weightOf } from "../writing/cost.ts";
import { scanFiles, stageTemporary } from "../writing/frame_files.ts";
import type { StagedFile } from "../writing/staging.ts";
import type { TaskRequester } from "../writing/task.ts";
import { inWindow, type Window } from "./state_files.ts";

export interface KeySample {
  /** The smallest and largest key in a file. */
  keys: [Key, Key];
  /** The keys of evenly spaced rows. */
  marks: Key[];
}

export const WHOLE: Window = [null, null];

const MARKS_PER_WINDOW = 200;
const MAX_FILES_PER_TASK = 200;

/** Compares keys as Polars sorts them: null first, and text by its UTF-8 bytes. */
function compareKeys(a: Key, b: Key): number {
  if (a === null || b === null) return Number(a !== null) - Number(b !== null);
  return typeof a === "number"
    ? a - Number(b)
    : Buffer.compare(Buffer.from(a), Buffer.from(`${b}`));
}

/** The values of a one-column frame, in a form that JSON can hold. */
function keysIn(frame: DataFrame): Key[] {
  return columnValues<Key | bigint>(frame, frame.columns[0]).map((key) =>
    typeof key === "bigint" ? Number(key) : key
  );
}

/** The smallest and the largest key of some rows. */
export function keyRange(rows: DataFrame, column: string): [Key, Key] {
  const [[min], [max]] = [pl.col(column).min(), pl.col(column).max()].map((end) =>
    keysIn(rows.select(end))
  );
  return [rows.getColumn(column).nullCount() ? null : min, max];
}

/** The task that samples the keys in each file, with one mark for about every `step` rows. */
export async function sampleKeys(
  context: TaskContext,
  { files, column, step }: { files: StagedFile[]; column: string; step: number },
): Promise<KeySample[]> {
  return (await scanFiles(context, files)).map((rows, n): KeySample => {
    if (!rows.columns.includes(column)) return { keys: [null, null], marks: [null] };
    const keys = rows.select(column).collectSync();
    const length = Math.min(keys.height, Math.ceil(weightOf([files[n]]) / step));
    const at = Array.from({ length }, (_, n) => Math.floor((n + 0.5) * keys.height / length));
    const marks = keysIn(pl.DataFrame([keys.getColumn(column).gather(at)]));
    return { keys: keyRange(keys, column), marks };
  });
}

/** Stages the rows of each window as a temporary file. A window with no rows has none. */
async function stagePieces(
  context: TaskContext,
  all: DataFrame,
  column: string,
  windows: Window[],
): Promise<(StagedFile | null)[]> {
  const rows = all.sort(column);
  const ends = rows.select(
    ...windows.map(([, to], n) => inWindow(column, [null, to]).sum().alias(String(n))),
  ).row(0) as number[];
  ends[ends.length - 1] = rows.height;
  const pieces = [];
  for (const [n, end] of ends.entries()) {
    const start = ends[n - 1] ?? 0;
    pieces.push(end > start ? await stageTemporary(context, rows.slice(start, end - start)) : null);
  }
  return pieces;
}

/** The task that cuts wide files into one file for each window, so that no window reads them all. */
export async function splitIntoWindows(
  context: TaskContext,
  { files, column, windows }: { files: StagedFile[]; column: string; windows: Window[] },
): Promise<(StagedFile | null)[]> {
  const scans = (await scanFiles(context, files)).map((rows, n) =>
    upgraded(context.job.options, files[n].key, rows)
  );
  return stagePieces(context, concatFrames(scans).collectSync(), column, windows);
}

function inTasks(files: StagedFile[], maxRows: number): StagedFile[][] {
  return packByWeight(
    files,
    (file) => Math.max(weightOf([file]) / maxRows, 1 / MAX_FILES_PER_TASK),
  );
}

/** Whether a file with these first and last keys may have rows in a window. */
export function overlaps([first, last]: [Key, Key], [from, to]: Window): boolean {
  return (to === null || compareKeys(first, to) < 0) && compareKeys(last, from) >= 0;
}

/** A window, and the files that may have rows in it. */
export interface Cut {
  window: Window;
  /** For each of the sets of files that were cut. */
  sets: StagedFile[][];
}

/** Chooses windows that have about the same number of rows each, and at most about `maxRows`. */
export async function chooseWindows(
  requester: TaskRequester,
  all: StagedFile[],
  column: string,
  maxRows: number,
): Promise<{ windows: Window[]; samples: Map<StagedFile, KeySample> }> {
  if (weightOf(all) <= maxRows) return { windows: [WHOLE], samples: new Map() };
  const step = Math.ceil(maxRows / MARKS_PER_WINDOW);
  const found = await Promise.all(
    inTasks(all, maxRows).map((files) =>
      requester.run(sampleKeys, { files, column, step }, costOf(files) / 10)
    ),
  );
  const samples = new Map(found.flat().map((sample, n) => [all[n], sample]));
  const marks = [...samples].flatMap(([file, { marks }]) =>
    marks.map((key) => ({ key, rows: weightOf([file]) / marks.length }))
  ).sort((a, b) => compareKeys(a.key, b.key));
  const total = sum(marks.map(({ rows }) => rows));
  const share = total / Math.ceil(total / maxRows);
  const starts = new Set<Key>([null]);
  let [before, next] = [0, share];
  for (const { key, rows } of marks) {
    if (before >= next) starts.add(key);
    while (before >= next) next += share;
    before += rows;
  }
  const bounds = [...starts];
  return { windows: bounds.map((from, n) => [from, bounds[n + 1] ?? null]), samples };
}

/**
 * Cuts some sets of files, taken together, into windows of about `maxRows` rows. A file may have
 * rows outside a window that it is given to, so read it through `inWindow`.
 */
export async function cutByKey(
  requester: TaskRequester,
  sets: StagedFile[][],
  column: string,
  maxRows: number,
): Promise<Cut[]> {
  const { windows, samples } = await chooseWindows(requester, sets.flat(), column, maxRows);
  if (windows.length === 1) return [{ window: WHOLE, sets }];
  const isIn = (file: StagedFile, window: Window): boolean =>
    overlaps(samples.get(file)!.keys, window);

  async function byWindow(files: StagedFile[]): Promise<StagedFile[][]> {
    // Where nothing may be staged, each window picks its rows out of the whole files.
    const isWide = (file: StagedFile): boolean =>
      requester.mayStage && windows.filter((window) => isIn(file, window)).length > 2;
    const { wide = [], narrow = [] } = Object.groupBy(files, (f) => isWide(f) ? "wide" : "narrow");
    const pieces = await Promise.all(
      inTasks(wide, maxRows).map((files) =>
        requester.run(splitIntoWindows, { files, column, windows }, costOf(files))
      ),
    );
    return windows.map((window, n) => [
      ...narrow.filter((file) => isIn(file, window)),
      ...pieces.flatMap((ofTask) => ofTask[n] ?? []),
    ]);
  }
  const parts = await Promise.all(sets.map(byWindow));
  return windows.map((window, n) => ({ window, sets: parts.map((ofSet) => ofSet[n]) }));
}
