/** Rebuilds days: their files in each table that comes from plays, and their part of the index. */
import { packByWeight } from "../base/batching.ts";
import { sum } from "../base/text.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { dayKey, GROUPS } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest.ts";
import { batchCost, costOf, planBatches } from "../state/day_batches.ts";
import { joinWindows } from "../state/time_windows.ts";
import { tableList } from "../tables/all_tables.ts";
import { buildDayBatch, type DaysBuilt } from "./build_day.ts";
import type { Catalog } from "./catalog_tables.ts";
import { updateMonthIndex } from "./song_index.ts";

function dayTables({ plan }: PendingVersion): string[] {
  return tableList(plan.job.options).filter(({ from }) => from === "plays").map(({ name }) => name);
}

/** The days whose state has changed, or that lack something that comes from it. */
export function staleDays(pending: PendingVersion): string[] {
  const tables = dayTables(pending);
  return pending.allDays().filter((day) =>
    pending.changed.has(GROUPS.plays(day)) || !pending.days[day] ||
    [GROUPS.songIndex(day), ...tables.map((name) => `${name}/${day}`)].some((g) =>
      !pending.groups[g]
    )
  );
}

/** Joins the windows of a large day into as few files as `playsPerFile` allows. */
function joined(
  pending: PendingVersion,
  table: string,
  day: string,
  all: DaysBuilt[],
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

async function enterDay(
  pending: PendingVersion,
  day: string,
  all: DaysBuilt[],
  cut: boolean,
): Promise<void> {
  const { old, fresh } = pending.filesOf(GROUPS.plays(day));
  const stats = all.map((one) => one.stats[day]);
  const plays = sum(stats.map((one) => one.plays));
  if (!plays) delete pending.days[day];
  else {
    pending.days[day] = {
      plays,
      matched: sum(stats.map(({ matched }) => matched)),
      duplicates: rowsIn(old) + rowsIn(fresh) - plays,
      times: [stats[0].times[0], stats.at(-1)!.times[1]],
    };
  }
  await Promise.all(
    dayTables(pending).map(async (table) => {
      const group = `${table}/${day}`;
      if (!plays) delete pending.groups[group];
      else if (cut) pending.groups[group] = await joined(pending, table, day, all);
      else pending.groups[group] = all.flatMap(({ files }) => files[group] ?? []);
    }),
  );
}

async function enterIndexes(
  pending: PendingVersion,
  days: string[],
  byDay: Map<string, DaysBuilt[]>,
): Promise<void> {
  await Promise.all([...Map.groupBy(days, GROUPS.songIndex)].map(async ([group, rebuilt]) => {
    const old = pending.groups[group] ?? [];
    const parts = [...new Set(rebuilt.flatMap((day) => byDay.get(day) ?? []))].map((one) =>
      one.heard
    );
    const cost = costOf([...old, ...parts]) / 10;
    pending.groups[group] = old.length + parts.length
      ? [await pending.run(updateMonthIndex, { group, old, rebuilt, parts }, cost)]
      : [];
  }));
}

/** Gives what the tasks built, and the step that puts it in the draft. */
export async function buildDays(
  pending: PendingVersion,
  days: string[],
  catalog: Catalog,
  onDays: (done: number) => void,
): Promise<{ built: DaysBuilt[]; enter(): Promise<unknown> }> {
  const batches = await planBatches(pending, days.map(GROUPS.plays));
  const left = new Map<string, number>();
  for (const day of batches.flatMap(({ days }) => days)) left.set(day, (left.get(day) ?? 0) + 1);
  const cut = new Set(batches.flatMap(({ days, window }) => window ? days : []));
  const built = await Promise.all(batches.map(async (batch) => {
    const result = await pending.run(buildDayBatch, { batch, catalog }, batchCost(batch));
    for (const day of batch.days) {
      if (left.set(day, left.get(day)! - 1).get(day) === 0) left.delete(day);
    }
    onDays(days.length - left.size);
    return result;
  }));
  const byDay = new Map<string, DaysBuilt[]>();
  for (const one of built) {
    for (const day of Object.keys(one.stats)) byDay.getOrInsert(day, []).push(one);
  }
  const enter = (): Promise<unknown> =>
    Promise.all([
      ...days.map((day) => enterDay(pending, day, byDay.get(day) ?? [], cut.has(day))),
      enterIndexes(pending, days, byDay),
    ]);
  return { built, enter };
}
