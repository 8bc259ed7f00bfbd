/** The period that `--from` and `--to` select, and the files of a dataset that it overlaps. */
import type { Dataset } from "../lake/dataset.ts";
import { daysOf, type LakeFile } from "../lake/manifest/manifest.ts";
import { UsageError } from "../support/errors.ts";
import { DAY_MS } from "../tables/expressions.ts";

/** Milliseconds since 1970: `start` is included, and `end` is not. */
export interface Period {
  start?: number;
  end?: number;
}

function midnight(flag: string, day: string): number {
  const date = new Date(`${day}T00:00:00Z`);
  if (date.toJSON()?.slice(0, 10) === day) return +date;
  throw new UsageError(`--${flag} is a day like 2018-11-30, not "${day}".`);
}

export function periodOf({ from, to }: { from?: string; to?: string }): Period {
  const start = from ? midnight("from", from) : undefined;
  const end = to ? midnight("to", to) + DAY_MS : undefined;
  if (start! >= end!) throw new UsageError("--from is after --to.");
  return { start, end };
}

/** Returns whether a dataset is partitioned by the year and month of its time column. */
export function isMonthly({ timeColumn, partitionBy }: Dataset): boolean {
  return !!timeColumn && partitionBy.join() === "year,month";
}

/** Returns the files of a dataset that may have rows in a period. They may have others too. */
export function filesInPeriod({ files, isDaily }: Dataset, period: Period): LakeFile[] {
  const { start = -Infinity, end = Infinity } = period;
  const isInPeriod = (day: string): boolean => Date.parse(day) >= start && Date.parse(day) < end;
  return files.filter((file) =>
    file.rows > 0 && (!isDaily || daysOf(file).some(([day]) => isInPeriod(day)))
  );
}
