/**
 * A quiet month, which is one with few events, is one file in each day table. A busier month has a
 * file for each day. Days are always built by themselves, and this step then writes each quiet
 * month's file from the days that were rebuilt and the published rows of the others.
 */
import { hash } from "node:crypto";
import { dateKey, GROUPS, monthOf } from "../lake/layout.ts";
import { type FileDay, rowsIn } from "../lake/manifest/manifest.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import { aggregateByDay, byMonth, cutByCounts } from "../lake/writing/day_rows.ts";
import {
  allDays,
  allFilesOf,
  type Changes,
  type Draft,
  type GroupChanges,
} from "../lake/writing/draft.ts";
import { scanFiles, stageTable } from "../lake/writing/frame_files.ts";
import { mergeSlices, wholeFileOf } from "../lake/writing/slices.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { packByWeight } from "../support/batching.ts";
import { concatFrames, type DataFrame, pl, withSeries } from "../support/columns/polars.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { failedCheck } from "../support/errors.ts";
import { sum } from "../support/text.ts";
import { type TableName, tablesFor } from "../tables/all_tables.ts";
import { dayNumber } from "../tables/expressions.ts";
import { storedColumns, type Table, timeColumnOf } from "../tables/schema.ts";
import { dayTables } from "./apply_transform.ts";

/** A task writes at most this many files, however few their rows. */
const MONTHS_PER_TASK = 30;

/**
 * Returns the days to build, given those that are `stale`, and the months that may turn out to be
 * busy. If such a month has been one file so far, all its days are built, to get their own.
 */
export function planMonths(
  draft: Draft,
  stale: Set<string>,
): { days: string[]; busyMonths: Set<string> } {
  const { job, sizes } = draft.plan;
  const tables = dayTables(job.options);
  // Until a day has been built, it is not known how many rows of its state are repeats.
  const mostEvents = (day: string): number =>
    stale.has(day) ? rowsIn(allFilesOf(draft, GROUPS.logs(day))) : draft.days[day].events!;
  const isSliced = (day: string): boolean =>
    tables.some(({ name }) => draft.groups[`${name}/${day}`]?.[0]?.slice);
  const busy = [...Map.groupBy(allDays(draft), monthOf)]
    .filter(([, days]) => sum(days.map(mostEvents)) > sizes.quietMonthEvents);
  const sliced = busy.flatMap(([, days]) => days.filter(isSliced));
  return {
    days: [...new Set([...stale, ...sliced])].sort(),
    busyMonths: new Set(busy.map(([month]) => month)),
  };
}

/** Returns the rows, the nulls and a hash of each day. */
function describeDays(table: Table, rows: DataFrame): Record<string, FileDay> {
  const { columns } = rows;
  const declared = JSON.stringify(table.columns);
  const figures = aggregateByDay<[number, string, ...number[]]>(
    withSeries(rows, rows.hashRows().alias("row hash")).lazy(),
    timeColumnOf(table),
    pl.len(),
    pl.col("row hash").sum().cast(pl.String),
    ...columns.map((name) => pl.col(name).isNull().sum()),
  );
  return Object.fromEntries(
    figures.entries().map(([day, [rows, total, ...counts]]) => {
      const nulls = Object.fromEntries(
        counts.flatMap((count, n) => count ? [[columns[n], count]] : []),
      );
      return [day, { rows, nulls, hash: hash("sha256", declared + total).slice(0, 16) }];
    }),
  );
}

/** The task that writes a file for each month that these files of a table have rows of. */
export async function writeMonths(
  context: TaskContext,
  { table: name, files }: { table: TableName; files: StagedFile[] },
): Promise<Record<string, StagedFile>> {
  const table = tablesFor(context.job.options)[name];
  const rows = concatFrames(await scanFiles(context, files)).select(...storedColumns(table))
    .sort({ by: dayNumber(timeColumnOf(table)), maintainOrder: true }).collectSync().rechunk();
  if (rows.height !== rowsIn(files)) {
    throw failedCheck(
      `${rowsIn(files)} rows of ${name} became ${rows.height} in its months' files`,
    );
  }
  const months = new Map(byMonth(describeDays(table, rows)));
  const limit = Math.max(4, context.lake.concurrency);
  // A publish may move a staged folder whole, so these must not lie beside the days they replace.
  const apart = { ...context, folder: `${context.folder}/months` };
  const written = await mapConcurrent(cutByCounts(rows, months), limit, async ([month, rows]) => {
    const file = await stageTable(apart, dateKey(name, month), rows);
    return [month, { ...file, days: months.get(month)!.days }];
  });
  return Object.fromEntries(written);
}

async function packTable(
  draft: Draft,
  table: TableName,
  quietMonths: [month: string, days: string[]][],
): Promise<GroupChanges> {
  const groups: GroupChanges = {};
  const toWrite: StagedFile[][] = [];
  for (const [month, days] of quietMonths) {
    const files = days.flatMap((day) => draft.groups[`${table}/${day}`]);
    for (const day of days) groups[`${table}/${day}`] = null;
    const whole = wholeFileOf(files);
    const isPublished = whole?.key === dateKey(table, month);
    groups[`${table}/${month}`] = isPublished ? [whole] : [];
    if (!isPublished && files.length) toWrite.push(files);
  }
  const { windowRows } = draft.plan.sizes;
  const weigh = (files: StagedFile[]): number =>
    Math.max(rowsIn(files) / windowRows, 1 / MONTHS_PER_TASK);
  const written = await Promise.all(
    packByWeight(toWrite, weigh).map((months) => {
      const files = mergeSlices(months.flat());
      return draft.run(writeMonths, { table, files }, costOf(files) / 4 + 2 * months.length);
    }),
  );
  for (const [month, file] of written.flatMap(Object.entries)) groups[`${table}/${month}`] = [file];
  return groups;
}

/** Replaces the days' groups of each quiet month, in every day table, with the month's one file. */
export async function packQuietMonths(draft: Draft): Promise<Changes> {
  const { job, sizes } = draft.plan;
  const quietMonths = [...Map.groupBy(Object.keys(draft.days).sort(), monthOf)].filter(([, days]) =>
    sum(days.map((day) => draft.days[day].events!)) <= sizes.quietMonthEvents
  );
  const changes = await Promise.all(
    dayTables(job.options).map(({ name }) => packTable(draft, name as TableName, quietMonths)),
  );
  return { groups: Object.assign({}, ...changes) };
}
