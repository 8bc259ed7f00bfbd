/** Plays, which `songplays`, `users` and `time` all start from. */
import { int64, type LazyFrame, pl, polarsType } from "../columns/polars.ts";
import { cachedExpression, firstOfEach } from "./expressions.ts";
import type { KeptColumn } from "./schema.ts";

/** A play's id is its time in milliseconds times this, plus its rank in that millisecond. */
export const IDS_PER_MS = 1_000_000;

/** Events that agree in these are one play, delivered twice. */
export const PLAY_KEY: string[] = [
  "ts",
  "user_id",
  "session_id",
  "item_in_session",
  "played_title",
  "played_artist",
];

/** A play that keeps these has been corrected, not removed. */
export const PLAY_IDENTITY: string[] = ["ts", "user_id", "session_id"];

/** Of events with one key, the one that sorts first by these is kept. */
const PLAY_CONTENT: string[] = [
  "level",
  "location",
  "user_agent",
  "played_seconds",
  "first_name",
  "last_name",
  "gender",
];

/** A kept field's name among the columns of plays, where no other column or type can share it. */
export function keptName({ column, type }: KeptColumn): string {
  return `${column}:${type}`;
}

/**
 * One row per play, in key order: drops events that were delivered twice, and adds `start_time`
 * and `songplay_id`. `more` names other columns to carry along.
 */
export function distinctPlays(events: LazyFrame, more: string[] = []): LazyFrame {
  const added = cachedExpression("id and time", () => {
    const [ts, row] = [pl.col("ts"), pl.col("row").cast(pl.Int64)];
    const firstOfMillisecond = pl.when(ts.eq(ts.shift(1))).then(pl.lit(null)).otherwise(row);
    const rank = row.sub(firstOfMillisecond.forwardFill());
    return [
      ts.mul(int64(IDS_PER_MS)).add(rank).alias("songplay_id"),
      ts.cast(polarsType("timestamp")).alias("start_time"),
    ];
  });
  const content = [...PLAY_CONTENT, ...more];
  return firstOfEach(events.select(...PLAY_KEY, ...content), PLAY_KEY, content)
    .withRowIndex("row").withColumns(...added).drop("row");
}

/** The last play with each value of a column, from plays that are in the order of their ids. */
export function lastOfSorted(plays: LazyFrame, column: string): LazyFrame {
  const isLast = cachedExpression(`last ${column}`, () => {
    const value = pl.col(column);
    return value.reverse().isFirstDistinct().reverse().and(value.isNotNull());
  });
  return plays.filter(isLast);
}

/** The same from plays in any order. Ids follow the key's order, so the last has the largest. */
export function lastPlays(plays: LazyFrame, column: string): LazyFrame {
  return lastOfSorted(plays.sort("songplay_id"), column);
}
