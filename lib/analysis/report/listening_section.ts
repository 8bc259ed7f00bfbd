/** The report's section on what is played, and when. */
import { count, percent, sum } from "../../base/text.ts";
import { card, date, legendKey, NOTHING, ranking, row, table } from "./blocks.ts";
import { barUnit } from "./chart_range.ts";
import { bars, COLORS, levelOf, weekHeatMap } from "./charts.ts";
import { type Html, markup } from "./html.ts";
import type { Audience, ReportData } from "./report_data.ts";

function outliersNote({ outlierDays }: Audience): Html {
  if (!outlierDays.length) return NOTHING;
  const plays = count(sum(outlierDays.map(([, plays]) => plays)), "play");
  const days = outlierDays.slice(0, 3).map(([day], n) => markup`${n ? ", " : ""}${date(day)}`);
  const more = outlierDays.length > 3 ? ` and ${count(outlierDays.length - 3, "more day")}` : "";
  return markup`<p class="aside">Far from the other days, so left out of what is shown by date:
${plays} on ${days}${more}. A device's clock may be wrong.</p>`;
}

function playsOverTime({ hours, levels }: ReportData, audience: Audience): Html {
  const { range } = audience;
  const title = `Plays per ${barUnit(range)}`;
  const amounts = hours
    .map((
      { hour, level, plays },
    ): [number, string, number] => [Math.floor(hour / 24), levelOf(level), plays])
    .filter(([day]) => day >= range.first && day <= range.last);
  const keys = [...new Set(levels.map(({ level }) => levelOf(level)))]
    .map((level) => legendKey(level, COLORS[level]));
  const chart = bars(title, "whole", range, COLORS, amounts);
  return card(title, markup`In UTC. ${keys}`, markup`${chart}${outliersNote(audience)}`);
}

function freeAndPaid({ levels, tables }: ReportData): Html {
  const parts = levels.map(({ level, plays }) =>
    markup`<span style="flex:${plays};background:${COLORS[levelOf(level)]}"></span>`
  );
  const rows = levels.map(({ level, plays, users, seconds }) => [
    legendKey(level ?? "unknown", COLORS[levelOf(level)]),
    plays,
    percent(plays, tables.songplays.rows),
    users,
    users ? (plays / users).toFixed(1) : "",
    Math.round(seconds / 3600),
  ]);
  const minor = ["Plays per listener", "Hours"];
  return card(
    "Free against paid",
    "By the level at the time of each play. A listener who upgraded counts in both.",
    markup`<div class="split">${parts}</div>${
      table(["Level", "Plays", "Share", "Listeners", ...minor], rows, minor)
    }`,
  );
}

export function listeningSection(data: ReportData, audience: Audience): Html[] {
  return [
    row(playsOverTime(data, audience)),
    row(card("When people listen", "Plays by weekday and hour, UTC.", weekHeatMap(data.hours))),
    row(
      card("Top songs", "Of all plays.", ranking("Song", data.topSongs)),
      card("Top artists", "Of all plays.", ranking("Artist", data.topArtists)),
    ),
    row(freeAndPaid(data)),
  ];
}
