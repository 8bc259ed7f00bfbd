/**
 * The song index records which songs were played on which days, so that a change of the catalog
 * rebuilds only the days that it can affect. Each month has one file, with a row for each
 * `songHash` (the column `heard`) and a bit for each day on which it was played. A hash collision
 * only rebuilds a day needlessly.
 */
import { GROUPS } from "../lake/layout.ts";
import { TITLE_AND_ARTIST, withSongHashes, withTrackHashes } from "../lake/state/song_hash.ts";
import { stageState } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import type { Draft } from "../lake/writing/draft.ts";
import { scanFiles } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { idColumns } from "../mapping/field_mapping.ts";
import { packByWeight } from "../support/batching.ts";
import {
  concatFrames,
  type DataFrame,
  type LazyFrame,
  numberSeries,
  pl,
} from "../support/columns/polars.ts";
import { DAY_MS, dayNumber } from "../tables/expressions.ts";

function bitOf(day: string): number {
  return 1 << Number(day.slice(8)) - 1;
}

/** The distinct pairs of day and song hash in these events. They are a part of the index. */
export function songsByDay({ job }: TaskContext, events: LazyFrame): DataFrame {
  const day = dayNumber("ts");
  const stored = events.select(day, "heard").unique().collectSync();
  const more: DataFrame[] = [];
  if (stored.getColumn("heard").nullCount()) {
    const unhashed = events.filter(pl.col("heard").isNull()).dropNulls(TITLE_AND_ARTIST)
      .select(day, "heard", ...TITLE_AND_ARTIST).unique().collectSync();
    more.push(withSongHashes(unhashed, TITLE_AND_ARTIST));
  }
  if (idColumns(job.options).includes("track_id")) {
    const tracks = events.select(day, "track_id").dropNulls("track_id").unique().collectSync();
    more.push(withTrackHashes(tracks, "track_id"));
  }
  if (!more.length) return stored;
  return concatFrames([stored, ...more].map((rows) => rows.lazy().select("days", "heard")))
    .dropNulls("heard").unique().collectSync();
}

/** The task that updates a month's index: the days that were rebuilt are taken from `parts`. */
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
  const otherDays = pl.lit(~rebuilt.reduce((all, day) => all | bitOf(day), 0)).cast(pl.Int32);
  const column = pl.col("bits");
  const all = [
    ...(await scanFiles(context, files.old)).map((old) => old.withColumn(column.and(otherDays))),
    ...(await scanFiles(context, files.parts))
      .map((part) => part.join(bits, { on: "days" }).drop("days")),
  ];
  // No two distinct rows of a hash share a bit, so their sum has the bits of all.
  const index = concatFrames(all).unique().groupBy("heard").agg(column.sum().cast(pl.Int32));
  return stageState(context, group, index.filter(column.gt(0)).sort("heard").collectSync());
}

/** The task that finds the days of some months on which one of the songs may have been played. */
export async function findDaysWithSongs(
  context: TaskContext,
  { songs, months }: { songs: StagedFile[]; months: [month: string, StagedFile][] },
): Promise<string[]> {
  const indexes = (await scanFiles(context, months.map(([, file]) => file)))
    .map((index, n) => index.withColumn(pl.lit(n).alias("month")));
  const hits = concatFrames(indexes).join(concatFrames(await scanFiles(context, songs)), {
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

/** Returns the days on which one of the changed songs may have been played. */
export async function affectedDays(
  draft: Draft,
  songs: StagedFile[],
): Promise<string[]> {
  if (!songs.length) return [];
  const prefix = GROUPS.songIndex("");
  const indexes = Object.entries(draft.groups).filter(([group]) => group.startsWith(prefix))
    .flatMap(([group, files]) => files.map((file) => [group.slice(prefix.length), file] as const));
  const tasks = packByWeight(indexes as [string, StagedFile][], ([, { rows }]) => rows / 2e6);
  return (await Promise.all(
    tasks.map((months) => draft.run(findDaysWithSongs, { songs, months })),
  ))
    .flat();
}
