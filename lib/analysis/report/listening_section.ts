/** The report's cards on what is played, and when. */
import { percent } from "../../support/text.ts";
import {
  type Card,
  card,
  countTile,
  legendKey,
  metricTiles,
  NOTHING,
  rows,
  table,
  tenths,
  type Tile,
} from "./blocks.ts";
import { barUnit, type ChartRange, isInRange } from "./chart_range.ts";
import { bars, COLORS, levelOf, weekHeatMap } from "./charts.ts";
import { type Html, markup } from "./html.ts";
import type { HourlyPlays, PeriodData, Totals } from "./period_data.ts";
import { topSongsAndArtists } from "./rankings.ts";

const LEVELS_SHOWN = 8;

/** The main figures of a period, always in the same order. One of no interest is `false`. */
export function mainFigures(totals: Totals, hasAudience: boolean): (Tile | false)[] {
  return [
    countTile(totals.plays, "play"),
    hasAudience && countTile(totals.listeners, "listener"),
    countTile(Math.round(totals.seconds / 3600), "hour of music", "hours of music"),
    countTile(totals.songs, "song played", "songs played"),
    countTile(totals.artists, "artist played", "artists played"),
  ];
}

export function playsOverTime(hours: HourlyPlays[], range: ChartRange): Card {
  const charted = hours.filter(({ day }) => isInRange(day, range));
  if (!charted.length) return NOTHING;
  const title = `Plays per ${barUnit(range)}`;
  const levels = new Set(charted.map(({ level }) => levelOf(level)));
  const hasLevels = levels.has("free") || levels.has("paid");
  const colors = hasLevels ? COLORS : { plays: COLORS.paid };
  const keys = Object.keys(COLORS).filter((level) => hasLevels && levels.has(level))
    .map((level) => legendKey(level, COLORS[level]));
  const amounts = charted.map(({ day, level, plays }): [number, string, number] => [
    day,
    hasLevels ? levelOf(level) : "plays",
    plays,
  ]);
  return (size) => card(title, markup`In UTC. ${keys}`, bars(title, size, range, colors, amounts));
}

function freeAndPaid({ levels, totals }: PeriodData): Html {
  if (levels.length < 2) return NOTHING;
  const shown = levels.slice(0, LEVELS_SHOWN);
  const parts = shown.map(({ level, plays }) =>
    markup`<span style="flex:${plays};background:${COLORS[levelOf(level)]}"></span>`
  );
  const lines = shown.map(({ level, plays, users, seconds }) => [
    legendKey(level ?? "unknown", COLORS[levelOf(level)]),
    plays,
    percent(plays, totals.plays),
    users,
    users ? tenths(plays / users) : "",
    Math.round(seconds / 3600),
  ]);
  const minor = ["Plays per listener", "Hours"];
  const cut = shown.length < levels.length
    ? ` These are the ${shown.length} commonest of ${levels.length} levels.`
    : "";
  return card(
    "Free against paid",
    `By the level at the time of each play. A listener who upgraded counts in both.${cut}`,
    markup`<div class="split">${parts}</div>${
      table(["Level", "Plays", "Share", "Listeners", ...minor], lines, minor)
    }`,
  );
}

/** `years` stands under the first chart. */
export function listeningCards(data: PeriodData, hasAudience: boolean, years: Html): Html {
  if (!data.totals.plays) {
    return rows(card("No plays", "There are other events, but no plays to chart.", NOTHING));
  }
  const heatMap = weekHeatMap(data.hours);
  return markup`${[
    metricTiles(...mainFigures(data.totals, hasAudience)),
    rows(playsOverTime(data.hours, data.range)),
    rows(years),
    rows(card("The listening week", "Plays by weekday and hour, in UTC.", heatMap)),
    topSongsAndArtists(data, "Of all plays in the period."),
    rows(freeAndPaid(data)),
  ]}`;
}
