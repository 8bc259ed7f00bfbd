/**
 * An index of what was heard on which day, so that a change of the catalog rebuilds only the days
 * that it can affect. A month's file has each `heardHash`, with a bit for each day that had it. A
 * collision only rebuilds a day in vain.
 */
import { packByWeight } from "../base/batching.ts";
import {
  columnValues,
  concatFrames,
  type DataFrame,
  type LazyFrame,
  numberSeries,
  pl,
  withSeries,
} from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { loadFrames, loadShared, stageShared, stageTemporary } from "../execution/frame_files.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { GROUPS } from "../lake/layout.ts";
import { songHash, TITLE_AND_ARTIST } from "../state/song_hash.ts";
import { stageState } from "../state/state_files.ts";
import { DAY_MS, dayNumber } from "../tables/expressions.ts";

/** The distinct rows that have a title and an artist, with the hash of those in their place. */
function hashed(frame: LazyFrame): DataFrame {
  const rows = frame.dropNulls(TITLE_AND_ARTIST).unique().collectSync();
  const [titles, artists] = TITLE_AND_ARTIST.map((column) => columnValues(rows, column));
  const hashes = titles.map((title, n) => songHash(title, artists[n]));
  return withSeries(rows, numberSeries("heard", hashes, "int32")).drop(TITLE_AND_ARTIST);
}

function bitOf(day: string): number {
  return 1 << Number(day.slice(8)) - 1;
}

/** Stages each hash of these events with each day's number. Only those read from input have one. */
export function stageIndexPart(context: TaskContext, events: DataFrame[]): Promise<StagedFile> {
  const day = dayNumber("ts");
  const parts = events.flatMap((rows) => {
    const known = rows.lazy().select(day, "heard").dropNulls("heard");
    if (!rows.getColumn("heard").nullCount()) return [known];
    const others = rows.lazy().filter(pl.col("heard").isNull()).select(day, ...TITLE_AND_ARTIST);
    return [known, hashed(others).lazy()];
  });
  return stageTemporary(context, concatFrames(parts).unique().collectSync());
}

/** A month's index, with the days that were rebuilt taken from `parts`. */
export async function updateMonthIndex(
  context: TaskContext,
  { group, rebuilt, ...files }: {
    group: string;
    old: StagedFile[];
    rebuilt: string[];
    parts: StagedFile[];
  },
): Promise<StagedFile> {
  const bits = pl.DataFrame([
    numberSeries("days", rebuilt.map((day) => Date.parse(day) / DAY_MS), "int64"),
    numberSeries("bits", rebuilt.map(bitOf), "int32"),
  ]).lazy();
  const standing = pl.lit(~rebuilt.reduce((all, day) => all | bitOf(day), 0)).cast(pl.Int32);
  const column = pl.col("bits");
  const all = [
    ...(await loadFrames(context, files.old)).map((old) =>
      old.lazy().withColumn(column.and(standing))
    ),
    ...(await loadFrames(context, files.parts))
      .map((part) => part.lazy().join(bits, { on: "days" }).drop("days")),
  ];
  // No two distinct rows of a hash share a bit, so their sum has the bits of all.
  const index = concatFrames(all).unique().groupBy("heard").agg(column.sum().cast(pl.Int32));
  return stageState(context, group, index.filter(column.gt(0)).sort("heard").collectSync());
}

/** Stages what `affected` looks for: the titles and artists of these rows. */
export function stageChangedSongs(context: TaskContext, changed: LazyFrame): Promise<StagedFile> {
  return stageShared(context, hashed(changed.select(...TITLE_AND_ARTIST)).sort("heard"));
}

/** The days on which one of the sought songs may have been heard. */
export async function findDaysWithSongs(
  context: TaskContext,
  { sought, months }: { sought: StagedFile; months: [month: string, StagedFile][] },
): Promise<string[]> {
  const indexes = (await loadFrames(context, months.map(([, file]) => file)))
    .map((index, n) => index.lazy().withColumn(pl.lit(n).alias("month")));
  const hits = concatFrames(indexes).join(await loadShared(context, sought), {
    on: "heard",
    how: "semi",
  })
    .select("month", "bits").unique().collectSync();
  const found = months.map(() => 0);
  for (const [month, bits] of hits.rows()) found[month] |= bits;
  return months.flatMap(([month], n) =>
    Array.from({ length: 31 }, (_, day) => `${month}-${String(day + 1).padStart(2, "0")}`)
      .filter((day) => found[n] & bitOf(day))
  );
}

export async function affectedDays(
  pending: PendingVersion,
  sought?: StagedFile,
): Promise<string[]> {
  if (!sought?.rows) return [];
  const prefix = GROUPS.songIndex("");
  const indexes = Object.entries(pending.groups).filter(([group]) => group.startsWith(prefix))
    .flatMap(([group, files]) => files.map((file) => [group.slice(prefix.length), file] as const));
  const tasks = packByWeight(indexes as [string, StagedFile][], ([, { rows }]) => rows / 2e6);
  return (await Promise.all(
    tasks.map((months) => pending.run(findDaysWithSongs, { sought, months })),
  ))
    .flat();
}
