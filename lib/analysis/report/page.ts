/** Assembles the report: one HTML page about a lake, which has no scripts and fetches nothing. */
import { count, percent } from "../../base/text.ts";
import { audienceSection } from "./audience_section.ts";
import { card, date, metricTiles, NOTHING, row } from "./blocks.ts";
import { Html, markup } from "./html.ts";
import { listeningSection } from "./listening_section.ts";
import { qualitySection, skippedFiles } from "./quality_section.ts";
import type { ReportData } from "./report_data.ts";
import { STYLE } from "./style.ts";

function period({ audience, hours }: ReportData): Html {
  if (!audience) return NOTHING;
  const { range: { first, last }, outlierDays } = audience;
  const days = new Set(hours.map(({ hour }) => Math.floor(hour / 24))).size - outlierDays.length;
  return markup`${date(first)} to ${date(last)}, ${count(days, "day")} with plays`;
}

export function reportPage(data: ReportData): string {
  const { tables, manifest, plays, matched, audience } = data;
  const headline = metricTiles({
    "plays": tables.songplays.rows,
    "listeners": tables.users.rows,
    "songs in the catalog": tables.songs.rows,
    "artists": tables.artists.rows,
    "of plays match a song": percent(matched, plays),
  });
  const charts = audience
    ? [listeningSection(data, audience), audienceSection(audience)]
    : row(card("No plays", "This lake has no plays to chart yet.", NOTHING));
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Sparkify listening report</title>
<style>${new Html(STYLE)}</style>
<main>
<h1>Sparkify listening report</h1>
<p>${period(data)}</p>
${skippedFiles(manifest)}${headline}${charts}${qualitySection(data)}
</main>
</html>
`.markup;
}
