/** Counts the published plays that lose their song because the operator has dropped it. */
import { GROUPS } from "../../lake/layout.ts";
import { daysOf, tableFiles } from "../../lake/manifest/manifest.ts";
import { scanState } from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { countByDay } from "../../lake/writing/day_rows.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import { decodeParquet } from "../../lake/writing/frame_files.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { packByWeight } from "../../support/batching.ts";
import { type DataFrame, filterByValues } from "../../support/columns/polars.ts";
import { tablesFor } from "../../tables/all_tables.ts";
import { scanRows } from "../../transform/catalog_files.ts";

interface DroppedSongsTask {
  /** The published files of `songplays` to look at. */
  keys: string[];
  /** The rows of `songs` from now on. */
  songs: StagedFile[];
  /** The catalog's state as it was, and the sources in it of which every song counts as dropped. */
  state: StagedFile[];
  sources: string[];
}

const FILES_PER_TASK = 50;

/** The task that counts such plays by day. A file that cannot be read has none. */
export async function countPlaysOfDroppedSongs(
  context: TaskContext,
  { keys, songs, state, sources }: DroppedSongsTask,
): Promise<[day: string, plays: number][]> {
  const dropped = filterByValues(
    await scanState(context, false, sources.length ? state : []),
    "source",
    sources,
    "semi",
  );
  const staying = (await scanRows(context, tablesFor(context.job.options).songs, songs)).select(
    "song_id",
  )
    .join(dropped.select("song_id"), { on: "song_id", how: "anti" }).collectSync().lazy();
  const counts: [string, number][] = [];
  for (const key of keys) {
    const loaded = await context.lake.load(key);
    let plays: DataFrame;
    try {
      plays = decodeParquet(loaded!.bytes, ["start_time", "song_id"]);
    } catch {
      continue;
    }
    const lost = plays.lazy().dropNulls("song_id").join(staying, { on: "song_id", how: "anti" })
      .collectSync();
    for (const [day, { rows }] of Object.entries(countByDay(lost, "start_time"))) {
      counts.push([day, rows]);
    }
  }
  return counts;
}

/** Returns the counts for these days. */
export async function playsOfDroppedSongs(
  draft: Draft,
  days: Set<string>,
): Promise<Record<string, number>> {
  const orders = draft.orderedLosses.filter((loss) => loss.of === "matches");
  if (!orders.length) return {};
  const { base } = draft.plan;
  const files = tableFiles(base, "songplays").filter((file) =>
    daysOf(file).some(([day]) => days.has(day))
  );
  const catalog = {
    songs: draft.groups[GROUPS.rows("songs")],
    state: base.groups[GROUPS.catalog]?.filter(({ key }) => !draft.damaged.has(key)) ?? [],
    sources: orders.flatMap(({ source }) => source ?? []),
  };
  const found = await Promise.all(
    packByWeight(files.map(({ key }) => key), () => 1 / FILES_PER_TASK)
      .map((keys) => draft.run(countPlaysOfDroppedSongs, { keys, ...catalog }, 100)),
  );
  const counts: Record<string, number> = {};
  for (const [day, plays] of found.flat()) counts[day] = (counts[day] ?? 0) + plays;
  return counts;
}
