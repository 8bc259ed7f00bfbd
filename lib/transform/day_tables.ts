/**
 * Rebuilds the days whose state has changed. It requests a `buildDayBatch` task for each batch of
 * days, and puts their files and figures together.
 */
import { dateKey, GROUPS, monthOf } from "../lake/layout.ts";
import { type DayStats, rowsIn } from "../lake/manifest/manifest.ts";
import { batchCost } from "../lake/state/day_batches.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import { allDays, type Changes, type Draft } from "../lake/writing/draft.ts";
import { scanFiles, stageJoined } from "../lake/writing/frame_files.ts";
import { slicesOf } from "../lake/writing/slices.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { packByWeight } from "../support/batching.ts";
import { sum } from "../support/text.ts";
import { timeColumnOf } from "../tables/schema.ts";
import { dayTables } from "./apply_transform.ts";
import { buildDayBatch, type DayBatchResult } from "./build_day.ts";
import type { Catalog } from "./catalog_tables.ts";
import { countUsers, joinProfiles } from "./day_profile.ts";
import { planEventBatches } from "./repeated_messages.ts";
import { updateSongIndex } from "./song_index.ts";

/** The days whose state has changed, or that lack a table file or their part of the song index. */
export function staleDays(draft: Draft): string[] {
  const tables = dayTables(draft.plan.job.options).map(({ name }) => name);
  return allDays(draft).filter((day) =>
    draft.changed.has(GROUPS.logs(day)) || !draft.days[day] ||
    [GROUPS.songIndex(day), ...tables.map((name) => `${name}/${day}`)].some((g) => !draft.groups[g])
  );
}

/** Joins the windows of a large day into as few files as `playsPerFile` allows. */
function joinedFiles(
  draft: Draft,
  table: string,
  day: string,
  all: DayBatchResult[],
): Promise<StagedFile[]> {
  const parts = packByWeight(
    all,
    ({ stats }) => stats[day].plays / draft.plan.sizes.playsPerFile,
  );
  return Promise.all(parts.flatMap((windows, n) => {
    const pieces = windows.flatMap(({ files }) => files[`${table}/${day}`] ?? []);
    const key = dateKey(table, day, parts.length > 1 ? n : undefined);
    return pieces.length ? [draft.run(joinWindows, { key, pieces }, costOf(pieces) / 4)] : [];
  }));
}

/** Adds up the figures of a day's windows. A day with no events has none. */
async function figuresOf(
  draft: Draft,
  day: string,
  all: DayBatchResult[],
): Promise<DayStats | null> {
  const stats = all.map((one) => one.stats[day]);
  const total = (which: Exclude<keyof DayStats, "times" | "profile">): number =>
    sum(stats.map((one) => one[which] ?? 0));
  const times = stats.flatMap((one) => one.times ?? []);
  if (!total("events")) return null;
  const profiles = stats.map(({ profile }) => profile!);
  const ids = all.flatMap(({ windowUsers }) => windowUsers ?? []);
  return {
    events: total("events"),
    plays: total("plays"),
    matched: total("matched"),
    duplicates: total("duplicates"),
    ...times.length > 0 && { times: [times[0], times.at(-1)!] },
    profile: ids.length
      ? joinProfiles(profiles, await draft.run(countUsers, ids, costOf(ids) / 10))
      : profiles[0],
  };
}

/** Has the tables of these days built, a batch at a time. */
export async function buildDayBatches(
  draft: Draft,
  days: string[],
  busyMonths: Set<string>,
  catalog: Catalog,
  onDays: (done: number) => void,
): Promise<DayBatchResult[]> {
  const isQuiet = (day: string): boolean => !busyMonths.has(monthOf(day));
  const kinds = [...Map.groupBy(days, isQuiet).values()];
  const batches = (await Promise.all(kinds.map((some) => planEventBatches(draft, some)))).flat();
  const batchesLeft = new Map<string, number>();
  for (const day of batches.flatMap(({ days }) => days)) {
    batchesLeft.set(day, (batchesLeft.get(day) ?? 0) + 1);
  }
  return Promise.all(batches.map(async (batch) => {
    const task = { batch, catalog, isQuiet: isQuiet(batch.days[0]) };
    const result = await draft.run(buildDayBatch, task, batchCost(batch));
    for (const day of batch.days) {
      const left = batchesLeft.get(day)! - 1;
      if (left) batchesLeft.set(day, left);
      else batchesLeft.delete(day);
    }
    onDays(days.length - batchesLeft.size);
    return result;
  }));
}

/** Returns the figures and the files of the days that were built, and their part of the index. */
export async function finishDays(
  draft: Draft,
  days: string[],
  built: DayBatchResult[],
): Promise<Changes> {
  const byDay = new Map<string, DayBatchResult[]>(days.map((day) => [day, []]));
  for (const one of built) {
    for (const day of Object.keys(one.stats)) byDay.get(day)!.push(one);
  }
  const slices = new Map(
    dayTables(draft.plan.job.options).flatMap((table) =>
      built.flatMap(({ quietRows }) => quietRows[table.name] ?? [])
        .flatMap((file) => slicesOf(file, timeColumnOf(table)))
        .map(([day, slice]) => [`${table.name}/${day}`, slice])
    ),
  );
  async function filesOfDay(table: string, day: string): Promise<StagedFile[] | null> {
    const all = byDay.get(day)!;
    if (!all.length) return null;
    if (all[0].windowUsers) return await joinedFiles(draft, table, day, all);
    const file = all[0].files[`${table}/${day}`] ?? slices.get(`${table}/${day}`);
    return file ? [file] : [];
  }
  const tables = dayTables(draft.plan.job.options).flatMap(({ name }) =>
    days.map(async (day) => [`${name}/${day}`, await filesOfDay(name, day)])
  );
  const indexParts = new Map(days.map((day) => [day, byDay.get(day)!.map((one) => one.songIndex)]));
  const [figures, files, index] = await Promise.all([
    Promise.all(days.map(async (day) => [day, await figuresOf(draft, day, byDay.get(day)!)])),
    Promise.all(tables),
    updateSongIndex(draft, indexParts),
  ]);
  return {
    days: Object.fromEntries(figures),
    groups: { ...Object.fromEntries(files), ...index },
  };
}

/** The task that writes consecutive windows as one file of a table, a row group at a time. */
export async function joinWindows(
  context: TaskContext,
  { key, pieces }: { key: string; pieces: StagedFile[] },
): Promise<StagedFile> {
  const file = await stageJoined(context, key, await scanFiles(context, pieces), rowsIn(pieces));
  const nulls: Record<string, number> = {};
  for (const [column, count] of pieces.flatMap((piece) => Object.entries(piece.nulls ?? {}))) {
    nulls[column] = (nulls[column] ?? 0) + count;
  }
  return { ...file, nulls };
}
