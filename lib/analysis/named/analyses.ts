/**
 * The named analyses that `query NAME` runs and `query --list` describes. Each is a Polars
 * transform over the lake's tables.
 */
import pl from "nodejs-polars";
import { type LazyFrame, textSeries } from "../../support/columns/polars.ts";
import type { Analysis } from "./analysis.ts";
import { activeUsers, levelChanges, retention } from "./audience.ts";
import { churn } from "./churn.ts";
import { countDistinct, PLAYS, ROWS } from "./counts.ts";
import { funnel } from "./funnel.ts";
import { eachSession, sessionsByDay } from "./listening_sessions.ts";
import { errors, pageViews } from "./page_views.ts";
import { thumbs } from "./thumbs.ts";

/** Counts the plays for each value of `by`, most first. Ties are in the order of `by`. */
function ranked(plays: LazyFrame, by: string[], ...more: pl.Expr[]): LazyFrame {
  return plays.groupBy(by).agg(PLAYS, ...more)
    .sort({ by: ["plays", ...by], descending: [true, ...by.map(() => false)], nullsLast: true });
}

function withTitleAndArtist(plays: LazyFrame): LazyFrame {
  return plays.rename({ played_title: "title", played_artist: "artist" });
}

function meanByLevel(plays: LazyFrame, seconds: string): LazyFrame {
  return plays.groupBy("level").agg(PLAYS, pl.col(seconds).mean().alias("mean_duration"))
    .sort({ by: "level", nullsLast: true });
}

function mostActive(plays: LazyFrame, users: LazyFrame): LazyFrame {
  return eachSession(plays).groupBy("user_id").agg(pl.col("plays").sum(), ROWS.alias("sessions"))
    .join(users, { on: "user_id" })
    .select("user_id", "first_name", "last_name", "level", "plays", "sessions")
    .sort({ by: ["plays", "user_id"], descending: [true, false] });
}

export const ANALYSES: Record<string, Analysis> = {
  "top-artists": {
    description: "the most played artists among matched plays, by the catalog's name",
    limit: 10,
    reads: ["songplays", "artists"],
    ofAllPlays: "top-played-artists",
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
    reads: ["songplays", "songs"],
    ofAllPlays: "length-by-level",
    run: ({ songplays, songs }) =>
      meanByLevel(
        songplays.join(songs.select("song_id", "duration"), { on: "song_id" }),
        "duration",
      ),
  },
  "length-by-level": {
    description: "the mean logged length of all plays in seconds, for free and paid",
    run: ({ songplays }) => meanByLevel(songplays, "played_seconds"),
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
    reads: ["songplays", "users"],
    run: ({ songplays, users }) => mostActive(songplays, users),
  },
  "top-locations": {
    description: "the places with the most plays",
    limit: 10,
    run: ({ songplays }) => ranked(songplays, ["location"], countDistinct("user_id", "users")),
  },
  "user-history": {
    description: "one user's plays in time order (give --user ID)",
    needsUser: true,
    run: ({ songplays }, { user }) =>
      withTitleAndArtist(songplays).filter(pl.col("user_id").eq(pl.lit(user))).sort("songplay_id")
        .select("songplay_id", "start_time", "session_id", "level", "title", "artist", "song_id"),
  },
  "unmatched": {
    description: "the most played songs that the catalog lacks",
    dependsOn: ["songs"],
    limit: 10,
    run: ({ songplays }) =>
      ranked(withTitleAndArtist(songplays).filter(pl.col("song_id").isNull()), ["title", "artist"]),
  },
  "sessions": {
    description: "for each day, the sessions begun, their length in minutes and their plays",
    needsHistory: true,
    run: ({ songplays }, { period }) => sessionsByDay(songplays, period),
  },
  "level-changes": {
    description: "for each day, the changes from free to paid and from paid to free",
    needsHistory: true,
    levels: ["free", "paid"],
    run: ({ songplays }, { period }) => levelChanges(songplays, period),
  },
  "daily-users": {
    description: "the users with a play on each UTC day",
    run: ({ songplays }) => activeUsers(songplays, "day"),
  },
  "weekly-users": {
    description: "the users with a play in each week, from Monday",
    cutsWeeks: true,
    run: ({ songplays }) => activeUsers(songplays, "week"),
  },
  "retention": {
    description: "of the users who first played in a week, the share who played in each later one",
    needsHistory: true,
    whyPeriodIsEmpty: "No user first played in a week of the period, so it has no cohort.",
    run: ({ songplays }, { period }) => retention(songplays, period),
  },
  "pages": {
    description: "the events and the users of each page",
    reads: ["events"],
    run: ({ events }) => pageViews(events),
  },
  "funnel": {
    description: "the users who went from free to paid, or through each --page in turn",
    reads: ["events"],
    needsHistory: true,
    levels: ["free"],
    pages: {
      usual: ["Upgrade", "Submit Upgrade"],
      hint: "once for each step, from 2 to 12 times",
      count: [2, 12],
      needs: "all",
    },
    run: ({ events }, { period, pages, hasOwnPages }) =>
      funnel(events, period, pages, !hasOwnPages),
  },
  "churn": {
    description: "the users who cancelled in each week, and what they did in the 28 days before",
    reads: ["events"],
    needsHistory: true,
    pages: {
      usual: ["Cancellation Confirmation"],
      hint: "for each page that means that a user has left",
      count: [1, Infinity],
      needs: "some",
    },
    run: ({ events }, request) => churn(events, request),
  },
  "errors": {
    description: "the events of the page Error or with a status from 400 up, by day and status",
    reads: ["events"],
    pages: {
      usual: ["Error"],
      hint: "for each page that is an error",
      count: [1, Infinity],
      needs: "some",
      isOptional: true,
    },
    run: ({ events }, { pages }) => errors(events, pages),
  },
  "thumbs": {
    description: "the songs with the most thumbs up and down, by the play that each followed",
    limit: 10,
    reads: ["events", "songplays"],
    needsHistory: true,
    pages: {
      usual: ["Thumbs Up", "Thumbs Down"],
      hint: "twice: for a thumb up, and then for a thumb down",
      count: [2, 2],
      mustDiffer: true,
      needs: "some",
    },
    run: ({ events, songplays }, request) => thumbs(events, songplays, request),
  },
  "alerts": {
    description: "the days that are unlike the weeks before them, and in what way",
    reads: [],
    needsAlerts: true,
    run: (_, { alerts }) =>
      pl.DataFrame([
        textSeries("day", alerts.map(({ day }) => day)).cast(pl.Date),
        textSeries("kind", alerts.map(({ kind }) => kind)),
        textSeries("message", alerts.map(({ message }) => message)),
      ]).lazy(),
  },
};
