/**
 * Rebuilds the days whose state has changed. It requests a `buildDayBatch` task for each batch of
 * days, and records their files and figures in the pending version.
 */
import { dayKey, GROUPS } from "../lake/layout.ts";
import { type DayStats, rowsIn } from "../lake/manifest/manifest.ts";
import { batchCost } from "../lake/state/day_batches.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import type { PendingVersion } from "../lake/writing/draft.ts";
import { scanFiles, stageJoined } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { packByWeight } from "../support/batching.ts";
import { sum } from "../support/text.ts";
import { dayTables } from "./apply_transform.ts";
import { buildDayBatch, type DayBatchResult } from "./build_day.ts";
import type { Catalog } from "./catalog_tables.ts";
import { planEventBatches } from "./repeated_messages.ts";
import { updateMonthIndex } from "./song_index.ts";

/** The days whose state has changed, or that lack a table file or their part of the song index. */
export function staleDays(pending: PendingVersion): string[] {
  const tables = dayTables(pending.plan.job.options).map(({ name }) => name);
  return pending.allDays().filter((day) =>
    pending.changed.has(GROUPS.logs(day)) || !pending.days[day] ||
    [GROUPS.songIndex(day), ...tables.map((name) => `${name}/${day}`)].some((g) =>
      !pending.groups[g]
    )
  );
}

/** Joins the windows of a large day into as few files as `playsPerFile` allows. */
function joinedFiles(
  pending: PendingVersion,
  table: string,
  day: string,
  all: DayBatchResult[],
): Promise<StagedFile[]> {
  const parts = packByWeight(
    all,
    ({ stats }) => stats[day].plays / pending.plan.sizes.playsPerFile,
  );
  return Promise.all(parts.flatMap((windows, n) => {
    const pieces = windows.flatMap(({ files }) => files[`${table}/${day}`] ?? []);
    const key = dayKey(table, day, parts.length > 1 ? n : undefined);
    return pieces.length ? [pending.run(joinWindows, { key, pieces }, costOf(pieces) / 4)] : [];
  }));
}

async function recordDay(
  pending: PendingVersion,
  day: string,
  all: DayBatchResult[],
  inWindows: boolean,
): Promise<void> {
  const stats = all.map((one) => one.stats[day]);
  const total = (which: Exclude<keyof DayStats, "times">): number =>
    sum(stats.map((one) => one[which] ?? 0));
  const events = total("events");
  const times = stats.flatMap((one) => one.times ?? []);
  if (!events) delete pending.days[day];
  else {
    pending.days[day] = {
      events,
      plays: total("plays"),
      matched: total("matched"),
      duplicates: total("duplicates"),
      ...times.length > 0 && { times: [times[0], times.at(-1)!] },
    };
  }
  await Promise.all(
    dayTables(pending.plan.job.options).map(async ({ name: table }) => {
      const group = `${table}/${day}`;
      if (!events) delete pending.groups[group];
      else if (inWindows) pending.groups[group] = await joinedFiles(pending, table, day, all);
      else pending.groups[group] = all.flatMap(({ files }) => files[group] ?? []);
    }),
  );
}

async function updateSongIndex(
  pending: PendingVersion,
  days: string[],
  byDay: Map<string, DayBatchResult[]>,
): Promise<void> {
  await Promise.all([...Map.groupBy(days, GROUPS.songIndex)].map(async ([group, rebuilt]) => {
    const old = pending.groups[group] ?? [];
    const parts = [...new Set(rebuilt.flatMap((day) => byDay.get(day) ?? []))].map((one) =>
      one.songIndex
    );
    const cost = costOf([...old, ...parts]) / 10;
    pending.groups[group] = old.length + parts.length
      ? [await pending.run(updateMonthIndex, { group, old, rebuilt, parts }, cost)]
      : [];
  }));
}

/** Returns what the tasks built, and a function that records it in the pending version. */
export async function buildDays(
  pending: PendingVersion,
  days: string[],
  catalog: Catalog,
  onDays: (done: number) => void,
): Promise<{ built: DayBatchResult[]; record(): Promise<unknown> }> {
  const batches = await planEventBatches(pending, days);
  const batchesLeft = new Map<string, number>();
  for (const day of batches.flatMap(({ days }) => days)) {
    batchesLeft.set(day, (batchesLeft.get(day) ?? 0) + 1);
  }
  const windowed = new Set(batches.flatMap(({ days, window }) => window ? days : []));
  const built = await Promise.all(batches.map(async (batch) => {
    const result = await pending.run(buildDayBatch, { batch, catalog }, batchCost(batch));
    for (const day of batch.days) {
      const left = batchesLeft.get(day)! - 1;
      if (left) batchesLeft.set(day, left);
      else batchesLeft.delete(day);
    }
    onDays(days.length - batchesLeft.size);
    return result;
  }));
  const byDay = new Map<string, DayBatchResult[]>();
  for (const one of built) {
    for (const day of Object.keys(one.stats)) byDay.getOrInsert(day, []).push(one);
  }
  const record = (): Promise<unknown> =>
    Promise.all([
      ...days.map((day) => recordDay(pending, day, byDay.get(day) ?? [], windowed.has(day))),
      updateSongIndex(pending, days, byDay),
    ]);
  return { built, record };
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
