/**
 * The named analyses that `query NAME` runs and `query --list` describes. Each is a Polars
 * transform over the lake's tables.
 */
import pl from "nodejs-polars";
import type { LazyFrame } from "../columns/polars.ts";
import type { TableName } from "../tables/all_tables.ts";
import { activeUsers, levelChanges, retention, sessions } from "./audience.ts";
import type { Lake } from "./open_lake.ts";

export interface Analysis {
  description: string;
  /** How many rows it returns when no limit is asked for. */
  limit?: number;
  /** Whether it is about one user, and so needs `--user`. */
  needsUser?: boolean;
  /** The tables that it reads besides `songplays`. */
  joins?: TableName[];
  run(lake: Lake, user: string): LazyFrame;
}

export const PLAYS: pl.Expr = pl.len().cast(pl.Int64).alias("plays");

export function countDistinct(column: string, name: string): pl.Expr {
  return pl.col(column).dropNulls().nUnique().cast(pl.Int64).alias(name);
}

/** Counts the plays for each value of `by`, most first. Ties are in the order of `by`. */
function ranked(plays: LazyFrame, by: string[], ...more: pl.Expr[]): LazyFrame {
  return plays.groupBy(by).agg(PLAYS, ...more)
    .sort({ by: ["plays", ...by], descending: [true, ...by.map(() => false)], nullsLast: true });
}

function withTitleAndArtist(plays: LazyFrame): LazyFrame {
  return plays.rename({ played_title: "title", played_artist: "artist" });
}

export const ANALYSES: Record<string, Analysis> = {
  "top-artists": {
    description: "the most played artists among matched plays, by the catalog's name",
    limit: 10,
    joins: ["artists"],
    run: ({ songplays, artists }) =>
      ranked(songplays.join(artists, { on: "artist_id" }).rename({ name: "artist" }), ["artist"]),
  },
  "top-played-artists": {
    description: "the most played artists among all plays, by the name in the logs",
    limit: 10,
    run: ({ songplays }) => ranked(withTitleAndArtist(songplays), ["artist"]),
  },
  "top-songs": {
    description: "the most played songs, among all plays",
    limit: 10,
    run: ({ songplays }) => ranked(withTitleAndArtist(songplays), ["title", "artist"]),
  },
  "duration-by-level": {
    description: "the mean catalog duration of matched plays in seconds, for free and paid",
    joins: ["songs"],
    run: ({ songplays, songs }) =>
      songplays.join(songs.select("song_id", "duration"), { on: "song_id" })
        .groupBy("level").agg(PLAYS, pl.col("duration").mean().alias("mean_duration"))
        .sort({ by: "level", nullsLast: true }),
  },
  "plays-by-hour": {
    description: "plays in each hour of the day, UTC",
    run: ({ songplays }) =>
      songplays.select(pl.col("start_time").dt.hour().cast(pl.Int32).alias("hour"))
        .groupBy("hour").agg(PLAYS).sort("hour"),
  },
  "active-users": {
    description: "the users with the most plays",
    limit: 10,
    joins: ["users"],
    run: ({ songplays, users }) =>
      ranked(
        songplays.select("user_id", "session_id").join(users, { on: "user_id" }),
        ["user_id", "first_name", "last_name", "level"],
        countDistinct("session_id", "sessions"),
      ),
  },
  "top-locations": {
    description: "the places with the most plays",
    limit: 10,
    run: ({ songplays }) => ranked(songplays, ["location"], countDistinct("user_id", "users")),
  },
  "user-history": {
    description: "one user's plays in time order (give --user ID)",
    needsUser: true,
    run: ({ songplays }, user) =>
      withTitleAndArtist(songplays).filter(pl.col("user_id").eq(pl.lit(user))).sort("songplay_id")
        .select("songplay_id", "start_time", "session_id", "level", "title", "artist", "song_id"),
  },
  "unmatched": {
    description: "the most played songs that the catalog lacks",
    limit: 10,
    run: ({ songplays }) =>
      ranked(withTitleAndArtist(songplays).filter(pl.col("song_id").isNull()), ["title", "artist"]),
  },
  "sessions": {
    description: "for each day, the sessions begun, their length in minutes and their plays",
    run: ({ songplays }) => sessions(songplays),
  },
  "level-changes": {
    description: "for each day, the changes from free to paid and from paid to free",
    run: ({ songplays }) => levelChanges(songplays),
  },
  "daily-users": {
    description: "the users with a play on each UTC day",
    run: ({ songplays }) => activeUsers(songplays, "day"),
  },
  "weekly-users": {
    description: "the users with a play in each week, from Monday",
    run: ({ songplays }) => activeUsers(songplays, "week"),
  },
  "retention": {
    description: "of the users who first played in a week, the share who played in each later one",
    run: ({ songplays }) => retention(songplays),
  },
};
