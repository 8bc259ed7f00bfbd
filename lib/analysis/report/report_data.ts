/** Computes every figure that the report shows, from one version of a lake. */
import { int64, type LazyFrame, pl } from "../../columns/polars.ts";
import { loadPages } from "../../lake/lists.ts";
import { type Manifest, totals } from "../../lake/manifest.ts";
import type { LakeReader } from "../../lake/reading.ts";
import { loadReports } from "../../lake/run_log.ts";
import type { RunReport } from "../../lake/run_reports.ts";
import { INPUT_NAMES } from "../../lake/sources.ts";
import { MAYBE_DOUBLE_ENCODED, repairedText } from "../../tables/double_encoding.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { ANALYSES } from "../named/analyses.ts";
import type { AnalysisRequest } from "../named/analysis.ts";
import { countDistinct, PLAYS } from "../named/counts.ts";
import { SESSION_METRICS, sessionsBegunIn } from "../named/listening_sessions.ts";
import type { Lake } from "../open_lake.ts";
import { fetchFrame, filterToPeriod } from "../table_frames.ts";
import { type ChartRange, chartRange } from "./chart_range.ts";

export interface Ranked {
  title?: string | null;
  artist: string | null;
  plays: number;
}

/** The plays of one level in one hour. `hour` is the number of hours since 1970. */
export interface HourlyPlays {
  hour: number;
  level: string | null;
  plays: number;
}

/** The rows of the named analyses, for the days of `range`. Dates are days since 1970. */
export interface Audience {
  range: ChartRange;
  /** Each day outside the range, with its number of plays. */
  outlierDays: [number, number][];
  sessions: { day: number; sessions: number }[];
  allSessions: Record<"sessions" | "mean_minutes" | "median_minutes" | "mean_plays", number>;
  changes: { day: number; upgrades: number; downgrades: number }[];
  daily: { day: number; users: number }[];
  weekly: { week: number; users: number }[];
  retention: { cohort: number; week: number; cohort_users: number; users: number }[];
}

export interface ReportData extends ReturnType<typeof totals> {
  manifest: Manifest;
  runs: RunReport[];
  hours: HourlyPlays[];
  levels: { level: string | null; plays: number; users: number; seconds: number }[];
  topSongs: Ranked[];
  topArtists: Ranked[];
  unmatched: Ranked[];
  /** How many plays have double-encoded text, and the commonest such texts. */
  doubleEncoded: { plays: number; texts: { text: string; meant: string; plays: number }[] };
  /** Absent if there are no plays. */
  audience?: Audience;
}

async function records<T>(frame: LazyFrame): Promise<T[]> {
  const columns = (await frame.collect()).getColumns()
    .map((series) => series.dtype.variant === "Date" ? series.cast(pl.Int32) : series);
  return pl.DataFrame(columns).toRecords() as T[];
}

function analysisRows<T>(name: string, songplays: LazyFrame): Promise<T[]> {
  const { run, limit } = ANALYSES[name];
  const rows = run({ songplays } as Lake, { period: {} } as AnalysisRequest);
  return records(limit ? rows.head(limit) : rows);
}

async function audienceOf(songplays: LazyFrame, hours: HourlyPlays[]): Promise<Audience> {
  const days = new Map<number, number>();
  for (const { hour, plays } of hours) {
    const day = Math.floor(hour / 24);
    days.set(day, (days.get(day) ?? 0) + plays);
  }
  const range = chartRange(days);
  const plays = filterToPeriod(songplays, "songplays", {
    start: range.first * DAY_MS,
    end: (range.last + 1) * DAY_MS,
  });
  const [allSessions] = await records<Audience["allSessions"]>(
    sessionsBegunIn(plays, {}).select(...SESSION_METRICS),
  );
  return {
    range,
    outlierDays: [...days].filter(([day]) => day < range.first || day > range.last),
    sessions: await analysisRows("sessions", plays),
    allSessions,
    changes: await analysisRows("level-changes", plays),
    daily: await analysisRows("daily-users", plays),
    weekly: await analysisRows("weekly-users", plays),
    retention: await analysisRows("retention", plays),
  };
}

async function doubleEncoded(songplays: LazyFrame): Promise<ReportData["doubleEncoded"]> {
  const columns = ["played_title", "played_artist", "location"];
  const suspect = columns.map((name) =>
    pl.col(name).str.contains(MAYBE_DOUBLE_ENCODED).fillNull(false)
  )
    .reduce((a, b) => a.or(b));
  const rows = await records<Record<string, string> & { plays: number }>(
    songplays.filter(suspect).groupBy(columns).agg(PLAYS),
  );
  const found = new Map<string, { text: string; meant: string; plays: number }>();
  let plays = 0;
  for (const row of rows) {
    const wrong = [...new Set(columns.map((name) => row[name]))].filter((it) =>
      it && repairedText(it)
    );
    if (wrong.length) plays += row.plays;
    for (const text of wrong) {
      found.getOrInsert(text, { text, meant: repairedText(text)!, plays: 0 }).plays += row.plays;
    }
  }
  const texts = [...found.values()].sort((a, b) => b.plays - a.plays || (a.text < b.text ? -1 : 1));
  return { plays, texts: texts.slice(0, 5) };
}

export async function reportData(reader: LakeReader): Promise<ReportData> {
  const { manifest, store } = reader;
  for (const name of INPUT_NAMES) {
    await loadPages(store, manifest, name);
    await loadPages(store, manifest, `kept-${name}`);
  }
  const songplays = await fetchFrame(reader, "songplays", {});
  const hour = pl.col("start_time").cast(pl.Int64).div(int64(DAY_MS / 24)).alias("hour");
  const hours = await records<HourlyPlays>(
    songplays.select(hour, "level").groupBy(["hour", "level"]).agg(PLAYS).sort(["hour", "level"]),
  );
  return {
    ...totals(manifest),
    manifest,
    runs: await loadReports(store),
    hours,
    levels: await records(
      songplays.groupBy("level")
        .agg(
          PLAYS,
          countDistinct("user_id", "users"),
          pl.col("played_seconds").sum().alias("seconds"),
        )
        .sort({ by: "level", nullsLast: true }),
    ),
    topSongs: await analysisRows("top-songs", songplays),
    topArtists: await analysisRows("top-played-artists", songplays),
    unmatched: await analysisRows("unmatched", songplays),
    doubleEncoded: await doubleEncoded(songplays),
    audience: hours.length ? await audienceOf(songplays, hours) : undefined,
  };
}
