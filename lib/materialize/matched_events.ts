/** Turns rows of the state into the distinct events and plays that the tables are built from. */
import { failedCheck } from "../base/errors.ts";
import { type DataFrame, type LazyFrame, withSeries } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { loadShared } from "../execution/frame_files.ts";
import { distinctEvents, isPlay } from "../tables/distinct_events.ts";
import { MATCH_COLUMNS, withSongs } from "../tables/match.ts";
import { keptName } from "../tables/plays.ts";
import type { Catalog } from "./catalog_tables.ts";

/**
 * Drops repeated events, and adds the ids of the song that each play matches. The result is
 * collected, because several tables are made from it.
 */
export async function matchedEvents(
  context: TaskContext,
  events: LazyFrame,
  catalog: Catalog,
): Promise<DataFrame> {
  const lookup = {
    exact: await loadShared(context, catalog.exact),
    loose: catalog.loose && await loadShared(context, catalog.loose),
  };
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
