/**
 * Computes the report's figures for a period. They come from the named analyses, so they are those
 * of `query`: the period chooses what is reported, and an analysis may still look at other days.
 * Dates are day numbers, which are the days since 1970.
 */
import pl from "nodejs-polars";
import { dayOf } from "../../lake/layout.ts";
import { int64, type LazyFrame } from "../../support/columns/polars.ts";
import { DAY_MS, dayNumber } from "../../tables/expressions.ts";
import { millisecondsOf, touches } from "../named/calendar.ts";
import { countDistinct, countWhere, PLAYS, ROWS } from "../named/counts.ts";
import { eachSession, SESSION_METRICS } from "../named/listening_sessions.ts";
import { frameOf } from "../named/run_analysis.ts";
import { type Period, periodOf } from "../period.ts";
import type { QueryInputs, QueryOptions } from "../query_inputs.ts";
import { type ChartRange, chartRange, isInRange, yearsOf } from "./chart_range.ts";
import { analysisRows, rowsOf } from "./report_inputs.ts";

/** The values of `--from` and `--to`. */
export type ReportPeriod = Pick<QueryOptions, "from" | "to">;

export const RECENT_WEEKS = 8;
/** How many weeks after its first one the report follows a cohort. */
export const RETENTION_WEEKS = 6;
/** A report of more days than this leads with the recent weeks. */
const LONG_RUN_DAYS = 366;

export interface Ranked {
  title?: string | null;
  artist: string | null;
  plays: number;
}

export interface Rankings {
  topSongs: Ranked[];
  topArtists: Ranked[];
}

/** The plays of one level in one hour. `hour` is the number of hours since 1970. */
export interface HourlyPlays {
  hour: number;
  day: number;
  level: string | null;
  plays: number;
}

export type Totals = Record<
  | "plays"
  | "listeners"
  | "seconds"
  | "songs"
  | "artists"
  | "playsWithSessionId"
  | "sessions"
  | "mean_minutes"
  | "median_minutes"
  | "mean_plays",
  number
>;

export interface Audience {
  sessions: { day: number; sessions: number }[];
  changes: { day: number; upgrades: number; downgrades: number }[];
  daily: { day: number; users: number }[];
  weekly: { week: number; users: number }[];
  retention: { cohort: number; week: number; cohort_users: number; users: number }[];
}

export type Activity = "plays" | "thumbs_up" | "thumbs_down" | "adverts" | "errors";

export interface EventAnswers {
  pages: { page: string | null; events: number; users: number }[];
  funnel: { page: string; users: number }[];
  churn: (
    & { week: number; users: number; churned: number }
    & Record<`${Activity}_before`, number | null>
  )[];
  errors: { day: number; status: number | null; errors: number }[];
  thumbs: { title: string | null; artist: string | null; thumbs_up: number; thumbs_down: number }[];
}

export interface LongRun {
  /** The last weeks, with the totals of as many weeks before them. */
  recent: Rankings & { range: ChartRange; totals: Totals; before: Totals };
  years: (Rankings & { range: ChartRange })[];
}

export interface PeriodData extends Rankings, Audience {
  /** The days that are charted. Totals and rankings also count the period's other days. */
  range: ChartRange;
  /** Each day outside the range, with its number of events. */
  outlierDays: [number, number][];
  totals: Totals;
  hours: HourlyPlays[];
  levels: { level: string | null; plays: number; users: number; seconds: number }[];
  /** Absent if the lake has no table `events` yet. */
  events?: EventAnswers;
  /** Present if the range is longer than a year. */
  longRun?: LongRun;
}

const SECONDS = pl.col("played_seconds").sum().alias("seconds");

function asOptions({ first, last }: ChartRange): ReportPeriod {
  return { from: dayOf(first * DAY_MS), to: dayOf(last * DAY_MS) };
}

function begunIn(sessions: pl.DataFrame, period: Period): LazyFrame {
  return sessions.lazy().filter(touches(period, pl.col("day")));
}

async function totalsOf(
  inputs: QueryInputs,
  sessions: pl.DataFrame,
  period: Period,
): Promise<Totals> {
  const plays = await frameOf(inputs, "songplays", period);
  const songs = plays.select("played_title", "played_artist").unique();
  const parts = [
    plays.select(
      PLAYS,
      SECONDS,
      countDistinct("user_id", "listeners"),
      countWhere(pl.col("session_id").isNotNull(), "playsWithSessionId"),
    ),
    songs.select(
      countWhere(pl.col("played_title").isNotNull(), "songs"),
      countDistinct("played_artist", "artists"),
    ),
    begunIn(sessions, period).select(...SESSION_METRICS),
  ];
  const totals = {} as Totals;
  for (const part of parts) Object.assign(totals, ...await rowsOf<object>(part));
  return totals;
}

async function rankingsOf(inputs: QueryInputs, options: QueryOptions): Promise<Rankings> {
  return {
    topSongs: await analysisRows(inputs, "top-songs", options),
    topArtists: await analysisRows(inputs, "top-played-artists", options),
  };
}

async function eventAnswers(inputs: QueryInputs, asked: ReportPeriod): Promise<EventAnswers> {
  return {
    pages: await analysisRows(inputs, "pages", asked),
    funnel: await analysisRows(inputs, "funnel", asked),
    churn: await analysisRows(inputs, "churn", asked),
    errors: await analysisRows(inputs, "errors", asked),
    thumbs: await analysisRows(inputs, "thumbs", asked),
  };
}

async function longRunOf(
  inputs: QueryInputs,
  sessions: pl.DataFrame,
  whole: ChartRange,
): Promise<LongRun> {
  const days = 7 * RECENT_WEEKS;
  const range = { first: whole.last - days + 1, last: whole.last };
  const earlier = { first: range.first - days, last: range.last - days };
  const recent = {
    range,
    ...await rankingsOf(inputs, asOptions(range)),
    totals: await totalsOf(inputs, sessions, periodOf(asOptions(range))),
    before: await totalsOf(inputs, sessions, periodOf(asOptions(earlier))),
  };
  const years = [];
  for (const range of yearsOf(whole)) {
    years.push({ range, ...await rankingsOf(inputs, { ...asOptions(range), limit: 1 }) });
  }
  return { recent, years };
}

/** Counts the events of each day. In a lake that has no table of events, those are its plays. */
async function eventsByDay(
  inputs: QueryInputs,
  hasEvents: boolean,
  period: Period,
): Promise<Map<number, number>> {
  const [table, time] = hasEvents ? ["events", "event_time"] : ["songplays", "start_time"];
  const days = (await frameOf(inputs, table, period)).select(dayNumber(time).alias("day"));
  const rows = await rowsOf<{ day: number; events: number }>(
    days.groupBy("day").agg(ROWS.alias("events")).sort("day"),
  );
  return new Map(rows.map(({ day, events }) => [day, events]));
}

/** Returns undefined if the period has no plays and no other events. */
export async function periodData(
  inputs: QueryInputs,
  hasEvents: boolean,
  asked: ReportPeriod,
): Promise<PeriodData | undefined> {
  const period = periodOf(asked);
  const days = await eventsByDay(inputs, hasEvents, period);
  if (!days.size) return undefined;
  const range = chartRange(days);
  const plays = await frameOf(inputs, "songplays", period);
  const hour = millisecondsOf("start_time").div(int64(DAY_MS / 24)).alias("hour");
  // The analysis `sessions` has a median for each day, from which that of a period does not follow.
  // So its sessions are made once here, and are summed up both by day and by period.
  const sessions = await eachSession(await frameOf(inputs, "songplays", {}))
    .select("day", "minutes", "plays").collect();
  const outlierDays = [...days].filter(([day]) => !isInRange(day, range));
  const isLong = range.last - range.first >= LONG_RUN_DAYS;
  return {
    range,
    outlierDays,
    totals: await totalsOf(inputs, sessions, period),
    hours: await rowsOf(
      plays.select(hour, "level").groupBy(["hour", "level"]).agg(PLAYS).sort(["hour", "level"])
        .withColumn(pl.col("hour").div(int64(24)).alias("day")),
    ),
    levels: await rowsOf(
      plays.groupBy("level").agg(PLAYS, countDistinct("user_id", "users"), SECONDS)
        .sort({ by: ["plays", "level"], descending: [true, false], nullsLast: true }),
    ),
    ...await rankingsOf(inputs, asked),
    sessions: await rowsOf(
      begunIn(sessions, period).groupBy("day").agg(ROWS.alias("sessions")).sort("day"),
    ),
    changes: await analysisRows(inputs, "level-changes", asked),
    daily: await analysisRows(inputs, "daily-users", asked),
    weekly: await analysisRows(inputs, "weekly-users", asked),
    retention: await analysisRows(
      inputs,
      "retention",
      outlierDays.length ? asOptions(range) : asked,
      pl.col("week").ltEq(int64(RETENTION_WEEKS)),
    ),
    events: hasEvents ? await eventAnswers(inputs, asked) : undefined,
    longRun: isLong ? await longRunOf(inputs, sessions, range) : undefined,
  };
}
