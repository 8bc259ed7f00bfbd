/**
 * The task that compares the rows of missing or changed input files with those that the input has
 * now. It only counts. `reconciliation.ts` decides what follows from the counts.
 */
import { GROUPS } from "../../lake/layout.ts";
import type { Holding } from "../../lake/manifest/sources.ts";
import { LEFTOVER_COLUMNS } from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { dayOfNumber } from "../../lake/writing/day_rows.ts";
import {
  concatFrames,
  filterByValues,
  type LazyFrame,
  pl,
  withSeries,
} from "../../support/columns/polars.ts";
import { isPlay } from "../../tables/distinct_events.ts";
import { dayNumber } from "../../tables/expressions.ts";
import { matching } from "./pairing.ts";
import {
  loadSourceRows,
  type MissingRows,
  notInInput,
  outrankedAmong,
  salvageKey,
} from "./source_rows.ts";

/** The rows of one missing source in one group of state. Repeats count once. */
export interface GroupCounts extends Holding {
  source: string;
  group: string;
  /** Those that the file's new version does not have. */
  lacking: number;
  /** Those that it does not have with the very same values. */
  changed: number;
  /** Those of `lacking` that another file has with other values, for the first time. */
  outranked: number;
}

/** The first and last position in their file, and the first and last time, of some rows. */
export interface Extent {
  /** Null if the rows have no positions, like those that were recovered from the tables. */
  firstPosition: number | null;
  lastPosition: number | null;
  firstTime: number;
  lastTime: number;
}

/** How many rows a source has, and a sum of their hashes. It is compared only within one run. */
export interface Checksum {
  rows: number;
  hash: number;
}

/** Two sums below this can be added exactly in JavaScript. */
export const CHECKSUM_MODULUS = 2 ** 52;

/** All but `counts` are by source. */
export interface BatchComparison {
  counts: GroupCounts[];
  /** Where the rows are that a changed file's new version lacks, and those that it still has. */
  lacking: [string, Extent][];
  remaining: [string, Extent][];
  /** Where the rows of the fresh sources are. */
  fresh: [string, Extent][];
  /** Of the missing and the fresh sources. */
  checksums: [string, Checksum][];
  /** Of the plays alone of the fresh sources, if a missing source has nothing but its plays. */
  playChecksums: [string, Checksum][];
}

function extents(rows: LazyFrame): [string, Extent][] {
  const ends = ["position", "ts"].flatMap((name) => [
    pl.col(name).min().cast(pl.Float64).alias(`first ${name}`),
    pl.col(name).max().cast(pl.Float64).alias(`last ${name}`),
  ]);
  return rows.groupBy("source").agg(...ends).sort("source").collectSync().rows()
    .map((
      [source, firstPosition, lastPosition, firstTime, lastTime],
    ) => [source, { firstPosition, lastPosition, firstTime, lastTime }]);
}

function checksums(frame: LazyFrame, columns: string[]): [string, Checksum][] {
  const rows = frame.select("source", ...columns).collectSync();
  if (!rows.height) return [];
  const hashes = withSeries(rows.select("source"), rows.drop("source").hashRows().alias("hash"));
  const modulus = pl.lit(CHECKSUM_MODULUS).cast(pl.UInt64);
  // The sum wraps around at 2^64, which leaves it the same modulo any smaller power of two.
  const sums = hashes.lazy().groupBy("source").agg(
    pl.len(),
    pl.col("hash").sum().modulo(modulus).cast(pl.Float64),
  );
  return sums.sort("source").collectSync().rows().map((
    [source, rows, hash],
  ) => [source, { rows, hash }]);
}

/** `salvaged` are the missing sources whose rows came from the tables. */
export async function compareSources(
  context: TaskContext,
  task: MissingRows & { salvaged: string[] },
): Promise<BatchComparison> {
  const { batch, keys } = task;
  const rows = await loadSourceRows(context, task, LEFTOVER_COLUMNS);
  const { missing, lacking, replacing, fresh } = rows;
  const onlyHere = concatFrames([
    notInInput(filterByValues(lacking, "source", task.salvaged, "anti"), rows, keys.key),
    notInInput(
      filterByValues(lacking, "source", task.salvaged, "semi"),
      rows,
      salvageKey(batch, keys),
    ),
  ]).collectSync().lazy();
  const counted = {
    rows: missing,
    lacking,
    changed: matching(missing, replacing, ["replacement", ...keys.values], "anti"),
    ...batch.days.length > 0 && { outranked: outrankedAmong(lacking, rows, keys).outranked },
    onlyHere,
    playsOnlyHere: onlyHere.filter(isPlay()),
  };

  const counts = new Map<string, GroupCounts>();
  const none = { rows: 0, lacking: 0, changed: 0, outranked: 0, onlyHere: 0, playsOnlyHere: 0 };
  for (const [name, frame] of Object.entries(counted)) {
    const byDay = frame.select("source", dayNumber("ts"), ...keys.key).unique().groupBy([
      "source",
      "days",
    ]).agg(pl.len());
    for (const [source, day, count] of byDay.collectSync().rows()) {
      const group = batch.days.length ? GROUPS.logs(dayOfNumber(day)) : GROUPS.catalog;
      counts.getOrInsert(`${group} ${source}`, {
        source,
        group,
        ...none,
      })[name as keyof typeof none] = count;
    }
  }
  const ofChangedFiles = pl.col("replacement").isNotNull();
  return {
    counts: [...counts.keys()].sort().map((key) => counts.get(key)!),
    lacking: extents(lacking.filter(ofChangedFiles)),
    remaining: extents(
      matching(missing.filter(ofChangedFiles), lacking, ["source", ...keys.key], "anti"),
    ),
    fresh: batch.days.length ? extents(fresh) : [],
    checksums: [...checksums(missing, keys.values), ...checksums(fresh, keys.values)],
    playChecksums: keys.playsOnly ? checksums(fresh.filter(isPlay()), keys.values) : [],
  };
}
