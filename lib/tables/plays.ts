/**
 * Turns play events into distinct plays, each with an id. `songplays`, `users` and `time` are all
 * built from these, so this is what dbt would call their staging model.
 */
import { type Expr, int64, type LazyFrame, pl, polarsType } from "../support/columns/polars.ts";
import { cachedExpression, firstOfEach } from "./expressions.ts";

/** A play's id is its time in milliseconds times this, plus its rank in that millisecond. */
export const IDS_PER_MS = 1_000_000;

/** Events that agree in these columns are one play that was delivered more than once. */
export const PLAY_KEY: string[] = [
  "ts",
  "user_id",
  "session_id",
  "item_in_session",
  "played_title",
  "played_artist",
];

/**
 * If the new version of a file has a play that agrees with an old one in these columns, and has
 * no other item number, the old play may have been corrected and not removed.
 */
export const PLAY_IDENTITY: string[] = ["ts", "user_id", "session_id"];

/** A play's other columns. Among events with one key, the one that sorts first by these is kept. */
export const PLAY_CONTENT: string[] = [
  "level",
  "location",
  "user_agent",
  "played_seconds",
  "first_name",
  "last_name",
  "gender",
];

/** Keeps one event for each play key, and sorts by that key. `more` names other columns to keep. */
export function dropRepeatedEvents(events: LazyFrame, more: string[] = []): LazyFrame {
  const content = [...PLAY_CONTENT, ...more];
  return firstOfEach(events.select(...PLAY_KEY, ...content), PLAY_KEY, content);
}

/**
 * Returns the id of each row, for rows that are sorted by time: `ts` times `IDS_PER_MS`, plus the
 * row's rank in its millisecond. `rowsAbove` counts the rows with an id that come before each.
 */
export function idFromTime(rowsAbove: Expr): Expr {
  const ts = pl.col("ts");
  const atFirstOfMillisecond = pl.when(ts.eq(ts.shift(1))).then(pl.lit(null)).otherwise(rowsAbove);
  const rank = rowsAbove.sub(atFirstOfMillisecond.forwardFill());
  return ts.mul(int64(IDS_PER_MS)).add(rank);
}

function idAndStartTime(): Expr[] {
  return [
    idFromTime(pl.col("row").cast(pl.Int64)).alias("songplay_id"),
    pl.col("ts").cast(polarsType("timestamp")).alias("start_time"),
  ];
}

/** Adds `songplay_id` and `start_time` to plays that are sorted by the play key. */
export function withIdAndStartTime(sortedPlays: LazyFrame): LazyFrame {
  const added = cachedExpression("id and start time", idAndStartTime);
  return sortedPlays.withRowIndex("row").withColumns(...added).drop("row");
}

/**
 * One row per play, in key order: drops events that were delivered twice, and adds `start_time`
 * and `songplay_id`. `more` names other columns to carry along.
 */
export function distinctPlays(events: LazyFrame, more: string[] = []): LazyFrame {
  const distinct = dropRepeatedEvents(events, more);
  return withIdAndStartTime(distinct);
}

/** Keeps the last play for each non-null value of a column. The plays must be sorted by id. */
export function lastOfSorted(plays: LazyFrame, column: string): LazyFrame {
  const isLast = cachedExpression(`last ${column}`, () => {
    const value = pl.col(column);
    return value.reverse().isFirstDistinct().reverse().and(value.isNotNull());
  });
  return plays.filter(isLast);
}

/** Like `lastOfSorted`, for plays in any order. Ids rise with the play key, so they give the order. */
export function lastPlays(plays: LazyFrame, column: string): LazyFrame {
  return lastOfSorted(plays.sort("songplay_id"), column);
}
