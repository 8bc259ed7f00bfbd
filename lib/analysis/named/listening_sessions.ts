/**
 * Groups plays into sessions. A session is one user's plays with one `session_id`, because
 * different users can have the same id. Among plays with no id, half an hour of silence ends one.
 */
import pl from "nodejs-polars";
import { concatFrames, type LazyFrame } from "../../support/columns/polars.ts";
import { dayNumber } from "../../tables/expressions.ts";
import type { Period } from "../period.ts";
import { asDate, millisecondsOf, touches } from "./calendar.ts";
import { PLAYS, ROWS, withUser } from "./counts.ts";

export const SILENCE_MS = 30 * 60_000;

const START = millisecondsOf("start_time").cast(pl.Float64);
/** When a play's song would end, in milliseconds. */
export const END_OF_PLAY: pl.Expr = START.add(pl.col("played_seconds").fillNull(0).mul(1000));

/** Numbers the sessions of plays that have no session id, as `number`. */
function numberedBySilence(plays: LazyFrame): LazyFrame {
  const silence = START.sub(END_OF_PLAY.cumMax().shift(1).over("user_id"));
  const starts = silence.gtEq(SILENCE_MS).fillNull(pl.lit(true));
  return plays.sort(["user_id", "start_time"])
    .withColumn(starts.cast(pl.Int64).alias("number"))
    .withColumn(pl.col("number").cumSum());
}

/** Returns one row per session. It lasts from its first play until the last of its songs would end. */
export function eachSession(plays: LazyFrame): LazyFrame {
  const all = withUser(plays).select("user_id", "session_id", "start_time", "played_seconds");
  const hasId = pl.col("session_id").isNotNull();
  return concatFrames([all.filter(hasId), numberedBySilence(all.filter(hasId.not()))])
    .groupBy(["user_id", "session_id", "number"])
    .agg(
      dayNumber().min().alias("day"),
      END_OF_PLAY.max().sub(START.min()).div(60_000).alias("minutes"),
      PLAYS,
    );
}

/** The whole sessions that began in a period. */
function sessionsBegunIn(plays: LazyFrame, period: Period): LazyFrame {
  return eachSession(plays).filter(touches(period, pl.col("day")));
}

export const SESSION_METRICS: pl.Expr[] = [
  ROWS.alias("sessions"),
  pl.col("minutes").mean().alias("mean_minutes"),
  pl.col("minutes").median().alias("median_minutes"),
  pl.col("plays").mean().alias("mean_plays"),
];

export function sessionsByDay(plays: LazyFrame, period: Period): LazyFrame {
  return sessionsBegunIn(plays, period).groupBy("day").agg(...SESSION_METRICS).sort("day")
    .withColumns(asDate("day"));
}
