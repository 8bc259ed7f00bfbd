/**
 * A quiet month is stored as one file, but a build works by day. So in a draft, each day has a
 * group of its own, with a slice of its month's file: an entry that stands for that day's rows. The
 * last steps of a build turn the days of each quiet month into one file again.
 */
import { sum } from "../../support/text.ts";
import { tableList } from "../../tables/all_tables.ts";
import { isDayTable, timeColumnOf } from "../../tables/schema.ts";
import { monthOf } from "../layout.ts";
import { rowsIn } from "../manifest/manifest.ts";
import type { Groups } from "./draft.ts";
import type { StagedFile } from "./staging.ts";

/** The column that says which day a row of the state belongs to. */
export const STATE_TIME = "ts";

/** The slice of a file for each day that it has rows of. */
export function slicesOf(file: StagedFile, timeColumn: string): [day: string, StagedFile][] {
  return Object.entries(file.days!).map(([day, { rows }]) => [
    day,
    { ...file, rows, slice: { days: [day], timeColumn } },
  ]);
}

/** The time column of the state's events and of each day table, by how their groups' names begin. */
const TIME_COLUMNS: Record<string, string> = {
  logs: STATE_TIME,
  ...Object.fromEntries(
    tableList({}).filter(isDayTable).map((table) => [table.name, timeColumnOf(table)]),
  ),
};

/**
 * Replaces the group of each month with a group for each of its days. One of `days` on which the
 * month's file has no rows gets an empty group.
 */
export function groupsByDay(groups: Groups, days: string[] = []): Groups {
  const daysByMonth = Map.groupBy(days, monthOf);
  const result: Groups = {};
  for (const [group, files] of Object.entries(groups)) {
    const [name, date = ""] = group.split("/");
    if (!Object.hasOwn(TIME_COLUMNS, name) || !/^\d{4}-\d\d$/.test(date)) {
      result[group] = result[group]?.concat(files) ?? files;
      continue;
    }
    for (const day of daysByMonth.get(date) ?? []) result[`${name}/${day}`] ??= [];
    for (const [day, slice] of files.flatMap((file) => slicesOf(file, TIME_COLUMNS[name]))) {
      result[`${name}/${day}`] = [...result[`${name}/${day}`] ?? [], slice];
    }
  }
  return result;
}

/** If these are all the slices of one file and nothing else, returns that file. */
export function wholeFileOf(slices: StagedFile[]): StagedFile | undefined {
  if (!slices[0]?.slice || slices.some(({ key }) => key !== slices[0].key)) return undefined;
  const { slice: _, ...file } = slices[0];
  const isWhole = Object.keys(file.days!).length === slices.length;
  return isWhole ? { ...file, rows: sum(slices.map(({ rows }) => rows)) } : undefined;
}

/** Makes one slice of those of the same file, so that a task reads that file once. */
export function mergeSlices(files: StagedFile[]): StagedFile[] {
  const byFile = Map.groupBy(files, (file) => file.slice ? file.key : file);
  return [...byFile.values()].map((slices) => {
    const { days: _, ...file } = slices[0];
    if (!file.slice) return file;
    const days = slices.flatMap(({ slice }) => slice!.days);
    return { ...file, rows: rowsIn(slices), slice: { ...file.slice, days } };
  });
}
