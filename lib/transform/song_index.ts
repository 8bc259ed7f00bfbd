/**
 * The song index records which songs were played on which days, so that a change of the catalog
 * rebuilds only the days that it can affect. Each month has one file, with a row for each
 * `songHash` (the column `heard`) and a bit for each day on which it was played. A hash collision
 * only rebuilds a day needlessly.
 */
import { GROUPS, monthOf } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest/manifest.ts";
import { TITLE_AND_ARTIST, withSongHashes, withTrackHashes } from "../lake/state/song_hash.ts";
import { stageState } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import { cutByCounts } from "../lake/writing/day_rows.ts";
import { allFilesOf, type Draft, type Groups } from "../lake/writing/draft.ts";
import { scanFiles } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { idColumns } from "../mapping/field_mapping.ts";
import { packByWeight } from "../support/batching.ts";
import {
  concatFrames,
  type DataFrame,
  type Expr,
  type LazyFrame,
  numberSeries,
  pl,
} from "../support/columns/polars.ts";
import { sum } from "../support/text.ts";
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

/** The indexes of some months, and the days of those that were rebuilt. */
interface IndexTask {
  old: [month: string, StagedFile][];
  rebuilt: string[];
  /** The results of `songsByDay` that have those days. */
  parts: StagedFile[];
}

/** The task that updates the indexes of some months, and returns their files by group. */
export async function updateMonthIndexes(
  context: TaskContext,
  { old, rebuilt, parts }: IndexTask,
): Promise<Groups> {
  const byMonth = Map.groupBy(rebuilt, monthOf);
  const months = [...byMonth.keys()];
  const int32 = (value: number): Expr => pl.lit(value).cast(pl.Int32);
  const bitsOfDays = pl.DataFrame([
    numberSeries("days", rebuilt.map((day) => Date.parse(day) / DAY_MS), "int64"),
    numberSeries("bits", rebuilt.map(bitOf), "int32"),
    numberSeries("month", rebuilt.map((day) => months.indexOf(monthOf(day))), "int32"),
  ]).lazy();
  const bits = pl.col("bits");
  const ofOtherDays = (await scanFiles(context, old.map(([, file]) => file))).map((index, n) => {
    const [month] = old[n];
    const otherDays = ~byMonth.get(month)!.reduce((all, day) => all | bitOf(day), 0);
    return index.withColumns(
      bits.and(int32(otherDays)),
      int32(months.indexOf(month)).alias("month"),
    );
  });
  // The windows of a large day may each have the same song.
  const ofRebuiltDays = parts.length
    ? [concatFrames(await scanFiles(context, parts)).unique().join(bitsOfDays, { on: "days" })]
    : [];
  // No two rows of a hash share a bit, so their sum has the bits of all.
  const index = concatFrames([...ofOtherDays, ...ofRebuiltDays]).groupBy(["month", "heard"], false)
    .agg(bits.sum().cast(pl.Int32)).filter(bits.gt(int32(0))).sort(["month", "heard"])
    .collectSync();
  const counts = index.lazy().groupBy("month").agg(pl.len()).collectSync().rows()
    .map(([n, rows]): [string, { rows: number }] => [months[n], { rows }]);
  const groups: Groups = Object.fromEntries(months.map((month) => [GROUPS.songIndex(month), []]));
  for (const [month, rows] of cutByCounts(index.select("heard", "bits"), counts)) {
    groups[GROUPS.songIndex(month)] = [await stageState(context, GROUPS.songIndex(month), rows)];
  }
  return groups;
}

/** Returns the new files of the index, given the parts that have each day which was rebuilt. */
export async function updateSongIndex(
  draft: Draft,
  partsByDay: Map<string, StagedFile[]>,
): Promise<Groups> {
  const months = [...Map.groupBy(partsByDay.keys(), monthOf)].map(([month, rebuilt]) => ({
    old: draft.groups[GROUPS.songIndex(month)]?.map((file) => [month, file] as const) ?? [],
    rebuilt,
  }));
  const eventsOn = (day: string): number => rowsIn(allFilesOf(draft, GROUPS.logs(day)));
  const tasks = packByWeight(
    months,
    ({ rebuilt }) => Math.max(sum(rebuilt.map(eventsOn)) / draft.plan.sizes.windowRows, 1 / 60),
  );
  const results = await Promise.all(tasks.map((some) => {
    const old = some.flatMap(({ old }) => old) as IndexTask["old"];
    const rebuilt = some.flatMap(({ rebuilt }) => rebuilt);
    const parts = [...new Set(rebuilt.flatMap((day) => partsByDay.get(day)!))];
    if (!old.length && !parts.length) return {};
    return draft.run(updateMonthIndexes, { old, rebuilt, parts }, costOf(parts) / 10);
  }));
  return Object.assign({}, ...results);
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
