/** The `thumbs` analysis. A thumb names no song, so it is counted for the play that it followed. */
import pl from "nodejs-polars";
import { int64, type LazyFrame } from "../../support/columns/polars.ts";
import { dayNumber } from "../../tables/expressions.ts";
import type { AnalysisRequest } from "./analysis.ts";
import { millisecondsOf, touches } from "./calendar.ts";
import { countWhere, isPage, isPlayEvent } from "./counts.ts";
import { END_OF_PLAY, SILENCE_MS } from "./listening_sessions.ts";

/** Stands for a play that `songplays` lacks, so that its thumbs do not go to the play before it. */
const UNKNOWN_PLAY = -1;

/**
 * Counts the period's thumbs for each title and artist. A thumb's play is the last one before it in
 * its session, which may lie before the period. Thumbs with no such play are in a row of nulls.
 */
export function thumbs(
  events: LazyFrame,
  songplays: LazyFrame,
  { period, playPages, pages: [up, down] }: AnalysisRequest,
): LazyFrame {
  const isThumb = isPage(up, down);
  const lastPlay = pl.when(isThumb).then(pl.lit(null))
    .otherwise(pl.col("songplay_id").fillNull(int64(UNKNOWN_PLAY)))
    .forwardFill().over("user_id", "session_id");
  const plays = songplays.select(
    "songplay_id",
    "played_title",
    "played_artist",
    END_OF_PLAY.alias("end"),
  );
  const silence = millisecondsOf("event_time").cast(pl.Float64).sub(pl.col("end"));
  const isOfPlay = pl.col("user_id").isNotNull()
    .and(pl.col("session_id").isNotNull().or(silence.lt(SILENCE_MS)));
  const ofPlay = (column: string): pl.Expr =>
    pl.when(isOfPlay).then(pl.col(column)).otherwise(pl.lit(null));
  return events.filter(isThumb.or(isPlayEvent(playPages))).sort("event_id")
    .withColumn(lastPlay.alias("songplay_id"))
    .filter(isThumb.and(touches(period, dayNumber("event_time"))))
    .join(plays, { on: "songplay_id", how: "left" })
    .withColumns(ofPlay("played_title").alias("title"), ofPlay("played_artist").alias("artist"))
    .groupBy(["title", "artist"])
    .agg(countWhere(isPage(up), "thumbs_up"), countWhere(isPage(down), "thumbs_down"))
    .withColumn(pl.col("thumbs_up").add(pl.col("thumbs_down")).alias("thumbs"))
    .sort({ by: ["thumbs", "title", "artist"], descending: [true, false, false], nullsLast: true })
    .drop("thumbs");
}
