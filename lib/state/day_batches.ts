/** Cuts groups of state into stretches that each suit one task, in time and in memory. */
import { packByWeight } from "../base/batching.ts";
import { sum } from "../base/text.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { dayOfGroup, GROUPS } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest.ts";
import { DAY_MS } from "../tables/expressions.ts";
import type { DayBatch } from "./state_files.ts";
import { sampleTimes, splitIntoWindows, type TimeSample } from "./time_windows.ts";

/** Small days share a task, and so its queries, up to this many rows or files. */
const BATCH = { rows: 60_000, files: 200 };
const MARKS_PER_WINDOW = 200;

type Window = [number, number];

export function costOf(files: StagedFile[]): number {
  return 5 + files.length + rowsIn(files) / 500;
}

export function batchCost({ old, fresh }: DayBatch): number {
  return costOf([...old, ...fresh]);
}

export function groupsOf({ days }: DayBatch): string[] {
  return days.length ? days.map(GROUPS.plays) : [GROUPS.catalog];
}

/** Windows with about as many rows each, and at most about `most`. */
function windowsOf(day: string, spreads: Map<StagedFile, TimeSample>, most: number): Window[] {
  const marks = [...spreads].flatMap(([{ rows }, { marks }]) =>
    marks.map((time) => ({ time, rows: rows / marks.length }))
  ).sort((a, b) => a.time - b.time);
  const total = sum(marks.map(({ rows }) => rows));
  const share = total / Math.ceil(total / most);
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

async function inWindows(
  pending: PendingVersion,
  whole: DayBatch,
  most: number,
): Promise<DayBatch[]> {
  const inTasks = (files: StagedFile[]): StagedFile[][] =>
    packByWeight(files, ({ rows }) => Math.max(rows / most, 1 / BATCH.files));
  const all = [...whole.old, ...whole.fresh];
  const step = Math.ceil(most / MARKS_PER_WINDOW);
  const found = await Promise.all(
    inTasks(all).map((files) => pending.run(sampleTimes, { files, step }, costOf(files) / 10)),
  );
  const spreads = new Map(found.flat().map((spread, n) => [all[n], spread]));
  const windows = windowsOf(whole.days[0], spreads, most);
  const overlaps = (file: StagedFile, [from, to]: Window): boolean =>
    spreads.get(file)!.times[0] < to && spreads.get(file)!.times[1] >= from;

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

/** The stretches come in the order of time. A group with no files has none. */
export async function planBatches(
  pending: PendingVersion,
  groups: Iterable<string>,
  filesOf: (group: string) => Omit<DayBatch, "days"> = (group) => pending.filesOf(group),
): Promise<DayBatch[]> {
  const { windowRows, playsPerFile } = pending.plan.sizes;
  const most = Math.min(windowRows, playsPerFile);
  const rowsOf = ({ old, fresh }: DayBatch): number => rowsIn(old) + rowsIn(fresh);
  const singles = [...groups].sort()
    .map((group) => ({ days: [dayOfGroup(group) ?? []].flat(), ...filesOf(group) }))
    .filter(({ old, fresh }) => old.length + fresh.length > 0);
  const packed = packByWeight(singles, (one) => {
    const files = (one.old.length + one.fresh.length) / BATCH.files;
    return one.days.length ? Math.max(rowsOf(one) / Math.min(BATCH.rows, most), files) : Infinity;
  }).map((batch) => ({
    days: batch.flatMap(({ days }) => days),
    old: batch.flatMap(({ old }) => old),
    fresh: batch.flatMap(({ fresh }) => fresh),
  }));
  const isLarge = (one: DayBatch): boolean => one.days.length > 0 && rowsOf(one) > most;
  return (await Promise.all(
    packed.map((one) => isLarge(one) ? inWindows(pending, one, most) : one),
  ))
    .flat();
}

/** Runs a `rewrite` task on each stretch, and gives each group's files. */
export async function rewritten(
  batches: DayBatch[],
  rewrite: (batch: DayBatch) => Promise<Record<string, StagedFile>>,
): Promise<Map<string, StagedFile[]>> {
  const files = new Map<string, StagedFile[]>(
    batches.flatMap(groupsOf).map((group) => [group, []]),
  );
  for (const result of await Promise.all(batches.map(rewrite))) {
    for (const [group, file] of Object.entries(result)) files.get(group)!.push(file);
  }
  return files;
}
