/**
 * Turns the logged events, of every page, into distinct events with ids. A build makes `events`
 * from these, and the other tables from those of them that are plays.
 */
import { EXTRA_COLUMN } from "../mapping/input_schema.ts";
import { type Expr, type LazyFrame, pl, polarsType } from "../support/columns/polars.ts";
import { cachedExpression, dayNumber, firstOfEach } from "./expressions.ts";
import { idFromTime, PLAY_CONTENT, PLAY_KEY } from "./plays.ts";

/**
 * Events that agree in these columns are one. `other_page` is null for a play, so that plays are
 * told apart by their own key alone, and keep its order.
 */
export const EVENT_KEY: string[] = [...PLAY_KEY, "other_page"];

/** The columns that only `events` has. They choose among repeats last, after those of plays. */
export const EVENT_CONTENT: string[] = ["page", "auth", "method", "status", "registration"];

/** True for the plays, once `withOtherPage` has been applied. */
export function isPlay(): Expr {
  return cachedExpression("is play", () => pl.col("other_page").isNull());
}

/**
 * Adds `other_page`: null for a play, and otherwise the event's page, or empty text if it has none.
 * `playPages` are in lower case, and `*` among them makes every event a play.
 */
export function withOtherPage(events: LazyFrame, playPages: string[]): LazyFrame {
  const otherPage = cachedExpression(`other page ${JSON.stringify(playPages)}`, () => {
    const nothing = pl.lit(null).cast(pl.String);
    if (playPages.includes("*")) return nothing.alias("other_page");
    const page = pl.col("page").fillNull(pl.lit(""));
    const isPlayPage = playPages.map((name) => page.str.toLowerCase().eq(pl.lit(name)))
      .reduce((a, b) => a.or(b));
    return pl.when(isPlayPage).then(nothing).otherwise(page).alias("other_page");
  });
  return events.withColumn(otherPage);
}

/**
 * Blanks the title, artist and track of events that are not plays, so that these never match a song.
 * Here and below, `ids` names those of `track_id` and `message_id` that the events have.
 */
export function withoutSongsOfOtherEvents(events: LazyFrame, ids: string[] = []): LazyFrame {
  const names = ["played_title", "played_artist", ...ids.filter((name) => name === "track_id")];
  const blanked = cachedExpression(
    `${names} of plays`,
    () =>
      names.map((name) => pl.when(isPlay()).then(pl.col(name)).otherwise(pl.lit(null)).alias(name)),
  );
  return events.withColumns(...blanked);
}

/**
 * Keeps one event for each key, and sorts by that key. `more` names other columns to keep. If `extra`
 * is among them, it chooses last of all, so that it changes no other column.
 */
export function firstOfEachEvent(
  events: LazyFrame,
  more: string[] = [],
  ids: string[] = [],
): LazyFrame {
  const key = [...EVENT_KEY, ...ids];
  const { kept = [], last = [] } = Object.groupBy(
    more,
    (name) => name === EXTRA_COLUMN ? "last" : "kept",
  );
  const content = [...PLAY_CONTENT, ...kept, ...EVENT_CONTENT, ...last];
  return firstOfEach(events.select(...key, ...content), key, content);
}

/** Of sorted events that have the same UTC day and `message_id`, keeps the first. */
function firstOfEachMessage(sortedEvents: LazyFrame): LazyFrame {
  const id = pl.col("message_id");
  return sortedEvents.filter(id.isNull().or(id.isFirstDistinct().over(dayNumber("ts"))));
}

/** Adds `event_id`, `start_time` and, for plays, `songplay_id` to events that are sorted by key. */
export function withEventIds(sortedEvents: LazyFrame): LazyFrame {
  const added = cachedExpression("event ids", () => {
    const play = isPlay().cast(pl.Int64);
    const playId = idFromTime(play.cumSum().sub(play));
    return [
      idFromTime(pl.col("row").cast(pl.Int64)).alias("event_id"),
      pl.when(isPlay()).then(playId).otherwise(pl.lit(null)).alias("songplay_id"),
      pl.col("ts").cast(polarsType("timestamp")).alias("start_time"),
    ];
  });
  return sortedEvents.withRowIndex("row").withColumns(...added).drop("row");
}

/** One row per event, in key order, from events to which `withOtherPage` has been applied. */
export function distinctEvents(
  events: LazyFrame,
  more: string[] = [],
  ids: string[] = [],
): LazyFrame {
  const keyed = withoutSongsOfOtherEvents(events, ids);
  const distinct = firstOfEachEvent(keyed, more, ids);
  const once = ids.includes("message_id") ? firstOfEachMessage(distinct) : distinct;
  return withEventIds(once);
}
