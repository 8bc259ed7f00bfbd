/** Turns rows of the state into the distinct events and plays that the tables are built from. */
import { asState, currentRows, LEFTOVER_COLUMNS } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { scanSharedFiles } from "../lake/writing/frame_files.ts";
import { idColumns } from "../mapping/field_mapping.ts";
import { EXTRA_COLUMN, READ_FROM_COLUMN } from "../mapping/input_schema.ts";
import {
  concatFrames,
  type DataFrame,
  isAmong,
  type LazyFrame,
  withSeries,
} from "../support/columns/polars.ts";
import { failedCheck } from "../support/errors.ts";
import { tablesFor } from "../tables/all_tables.ts";
import { distinctEvents, EVENT_CONTENT, EVENT_KEY, isPlay } from "../tables/distinct_events.ts";
import { keptName } from "../tables/kept_fields.ts";
import {
  buildLookup,
  MATCH_COLUMNS,
  matchByTrackId,
  matchCandidates,
  MATCHED_TABLES,
  withSongs,
} from "../tables/match.ts";
import { eventText, withRepairedText } from "../tables/repair_text.ts";
import type { Table } from "../tables/schema.ts";
import { scanRows } from "./catalog_files.ts";
import type { Catalog } from "./catalog_tables.ts";

/** The columns of the state that no table of events is made from. */
export function unusedColumns({ job }: TaskContext): string[] {
  return job.options.extraColumn ? [READ_FROM_COLUMN] : LEFTOVER_COLUMNS;
}

/** The part of the lookup that has the hashes in `heard`, which is all that their plays can match. */
export async function playedSongs(
  context: TaskContext,
  { lookup }: Catalog,
  heard: DataFrame,
): Promise<DataFrame> {
  const all = lookup.length
    ? concatFrames(await scanSharedFiles(context, lookup))
    : matchCandidates(asState(context, false, []), undefined, ["heard"]);
  return all.filter(isAmong("heard", heard)).drop("heard").collectSync();
}

/**
 * The keys of the catalog tables that `tables` refer to. The lookup's ids were checked against their
 * tables when it was built, so `played` can stand in for those.
 */
export async function loadKeys(
  context: TaskContext,
  catalog: Catalog,
  tables: Table[],
  played?: DataFrame,
): Promise<Record<string, LazyFrame>> {
  const declared: Record<string, Table> = tablesFor(context.job.options);
  const frames: Record<string, LazyFrame> = {};
  for (const name of new Set(tables.flatMap(({ references }) => references))) {
    if (played && MATCHED_TABLES.includes(name)) frames[name] = played.lazy();
    else if (catalog.rows[name]) {
      frames[name] = await scanRows(context, declared[name], catalog.rows[name]);
    }
  }
  return frames;
}

/**
 * Drops repeated events, repairs their text if the options say so, and adds the ids of the song that
 * each play matches among `played`. The result is collected, because several tables are made from it.
 */
export function matchedEvents(
  context: TaskContext,
  events: LazyFrame,
  played: DataFrame,
): DataFrame {
  const { options } = context.job;
  const lookup = buildLookup(played.lazy(), options.match);
  const more = [...options.keptFields.map(keptName), ...options.extraColumn ? [EXTRA_COLUMN] : []];
  const current = currentRows(events.collectSync(), [...EVENT_KEY, ...idColumns(options)]);
  const logged = distinctEvents(current, more, idColumns(options)).collectSync();
  const distinct = options.repairText
    ? withRepairedText(logged, eventText(options.keptFields))
    : logged;
  // A join copies every column that it is given, so it gets only those that it compares.
  const byTrack = distinct.columns.filter((name) => name === "track_id");
  const byName = withSongs(distinct.lazy().select(...MATCH_COLUMNS, ...byTrack), lookup);
  const ids = (byTrack.length ? matchByTrackId(byName, played.lazy()) : byName)
    .select("song_id", "artist_id").collectSync();
  if (ids.height === distinct.height) return withSeries(distinct, ...ids.getColumns());
  throw failedCheck(`${distinct.height} events became ${ids.height} when matched to songs`);
}

/** The plays among the result of `matchedEvents`, without the columns that only `events` has. */
export function playsAmong(events: DataFrame): DataFrame {
  return events.lazy().filter(isPlay()).drop([...EVENT_CONTENT, "event_id", "other_page"])
    .collectSync();
}
