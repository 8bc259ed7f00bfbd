/** Turns rows of the state into the distinct events and plays that the tables are built from. */
import { failedCheck } from "../base/errors.ts";
import {
  concatFrames,
  type DataFrame,
  isAmong,
  type LazyFrame,
  withSeries,
} from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { scanSharedFiles } from "../execution/frame_files.ts";
import { asState } from "../state/state_files.ts";
import { tablesFor } from "../tables/all_tables.ts";
import { distinctEvents, isPlay } from "../tables/distinct_events.ts";
import {
  buildLookup,
  MATCH_COLUMNS,
  matchCandidates,
  type SongLookup,
  withSongs,
} from "../tables/match.ts";
import { keptName } from "../tables/plays.ts";
import type { Table } from "../tables/schema.ts";
import { scanRows } from "./catalog_files.ts";
import type { Catalog } from "./catalog_tables.ts";
import { songsByDay } from "./song_index.ts";

/** The part of the lookup that has these hashes, which is all that their plays can match. */
async function lookupFor(
  context: TaskContext,
  { lookup }: Catalog,
  heard: DataFrame,
): Promise<SongLookup> {
  const none = matchCandidates(asState(context, false, []), undefined, ["heard"]);
  const all = lookup.length ? concatFrames(await scanSharedFiles(context, lookup)) : none;
  const played = all.filter(isAmong("heard", heard)).drop("heard").collectSync();
  return buildLookup(played.lazy(), context.job.options.match);
}

/** The keys of each catalog table, for checking references. Only those that `rows` use are loaded. */
export async function loadKeys(
  context: TaskContext,
  catalog: Catalog,
  rows: DataFrame,
): Promise<Record<string, LazyFrame>> {
  const tables: Record<string, Table> = tablesFor(context.job.options);
  const frames: Record<string, LazyFrame> = {};
  for (const [name, files] of Object.entries(catalog.rows)) {
    const { key } = tables[name];
    const keys = (await scanRows(context, tables[name], files)).select(key);
    frames[name] = rows.columns.includes(key) ? keys.filter(isAmong(key, rows)) : keys;
  }
  return frames;
}

/**
 * Drops repeated events, and adds the ids of the song that each play matches. `heard` has the
 * hashes of their songs. The result is collected, because several tables are made from it.
 */
export async function matchedEvents(
  context: TaskContext,
  events: LazyFrame,
  catalog: Catalog,
  heard: DataFrame = songsByDay(events),
): Promise<DataFrame> {
  const lookup = await lookupFor(context, catalog, heard);
  const distinct = distinctEvents(events, context.job.options.keptFields.map(keptName))
    .collectSync();
  // A join copies every column that it is given, so it gets only those that it compares.
  const ids = withSongs(distinct.lazy().select(...MATCH_COLUMNS), lookup).drop(MATCH_COLUMNS)
    .collectSync();
  if (ids.height === distinct.height) return withSeries(distinct, ...ids.getColumns());
  throw failedCheck(`${distinct.height} events became ${ids.height} when matched to songs`);
}

/** The plays among the result of `matchedEvents`. */
export function playsAmong(events: DataFrame): DataFrame {
  return events.lazy().filter(isPlay()).collectSync();
}
