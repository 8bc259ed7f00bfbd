/** The period that `--from` and `--to` select, and the files of a table that it overlaps. */
import type { LakeFile, Manifest } from "../lake/manifest/manifest.ts";
import { partitionValues } from "../lake/partition_values.ts";
import { filesWithRows } from "../lake/reading.ts";
import { UsageError } from "../support/errors.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { type Table, timeColumnOf } from "../tables/schema.ts";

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

/** Returns whether a table is partitioned by the year and month of its time column. */
export function isMonthly(table: Table): boolean {
  return timeColumnOf(table) in table.columns && table.partitionBy.join() === "year,month";
}

/** Returns the files of a table that may have rows in a period. */
export function filesInPeriod(manifest: Manifest, table: Table, period: Period): LakeFile[] {
  const { start = -Infinity, end = Infinity } = period;
  return filesWithRows(manifest, table).filter((file) => {
    if (!isMonthly(table)) return true;
    const { year, month } = partitionValues(table, file) as Record<string, number>;
    return Date.UTC(year, month) > start && Date.UTC(year, month - 1) < end;
  });
}
