/**
 * Says which files a model that is built by day should have. A month in which it has few rows is
 * one file, and any other has a file for each day. That follows from the model's own rows alone,
 * whatever files its inputs have and whatever files it had before.
 */
import { monthOf } from "../lake/layout.ts";
import { daysOf, type LakeFile } from "../lake/manifest/manifest.ts";
import { modelKey } from "../lake/model_record.ts";

/** How a model gets from its published files to those that it should have. */
export interface LayoutChange {
  /** The published files that stay as they are. */
  kept: LakeFile[];
  /** The published files that go, but have days that were not rebuilt, which new files take on. */
  carried: LakeFile[];
  /** The months and days for which a file is to be written. */
  dates: string[];
}

/**
 * `rebuilt` has the new number of rows of each day that has been built, even if that is none. A
 * month with at most `quietRows` is one file.
 */
export function planLayout(
  name: string,
  published: LakeFile[],
  rebuilt: Map<string, number>,
  quietRows: number,
): LayoutChange {
  const others = published.flatMap((file) =>
    daysOf(file).filter(([day]) => !rebuilt.has(day)).map(([day, { rows }]) => ({
      file,
      day,
      rows,
    }))
  );
  const all = [...others, ...rebuilt.entries().map(([day, rows]) => ({ day, rows }))];
  const rowsByMonth = new Map<string, number>();
  for (const { day, rows } of all) {
    rowsByMonth.set(monthOf(day), (rowsByMonth.get(monthOf(day)) ?? 0) + rows);
  }
  const dateOf = (day: string): string =>
    rowsByMonth.get(monthOf(day))! <= quietRows ? monthOf(day) : day;

  const misplaced = others.filter(({ file, day }) => file.key !== modelKey(name, dateOf(day)));
  const changing = new Set([...rebuilt.keys(), ...misplaced.map(({ day }) => day)].map(dateOf));
  const isChanging = ({ day }: { day: string }): boolean => changing.has(dateOf(day));
  const carried = new Set(others.filter(isChanging).map(({ file }) => file));
  const dates = all.filter((one) => one.rows && isChanging(one)).map(({ day }) => dateOf(day));
  return {
    kept: [...new Set(others.map(({ file }) => file)).difference(carried)],
    carried: [...carried],
    dates: [...new Set(dates)],
  };
}
