/** One HTML page about a lake. It has no scripts and fetches nothing. */
import { count, digits, percent, sum } from "../base/text.ts";
import type { RunReport } from "../lake/runs.ts";
import { COLORS, levelOf, playsPerDay, weekHeatMap } from "./charts.ts";
import { Html, markup } from "./html.ts";
import type { Ranked, ReportData } from "./report_data.ts";
import { STYLE } from "./report_style.ts";

const RUNS_SHOWN = 15;

type Row = (Html | string | number)[];

function card(title: string, note: Html | string, content: Html): Html {
  return markup`<section><h3>${title}</h3><p>${note}</p>${content}</section>`;
}

function row(...cards: Html[]): Html {
  return markup`<div class="row">${cards}</div>`;
}

function figures(values: Record<string, number | string>): Html {
  const tiles = Object.entries(values).map(([label, value]) =>
    markup`<section><strong>${
      typeof value === "number" ? digits(value) : value
    }</strong><p>${label}</p></section>`
  );
  return markup`<div class="row figures">${tiles}</div>`;
}

function table(headings: string[], rows: Row[]): Html {
  if (!rows.length) return markup`<p>None.</p>`;
  const cell = (value: Row[0]): Html =>
    markup`<td>${typeof value === "number" ? digits(value) : value}</td>`;
  const head = headings.map((heading) => markup`<th>${heading}</th>`);
  return markup`<table><tr>${head}</tr>${
    rows.map((cells) => markup`<tr>${cells.map(cell)}</tr>`)
  }</table>`;
}

function ranking(heading: string, rows: Ranked[]): Html {
  return table(
    [heading, "", "Plays"],
    rows.map(({ title, artist, plays }) => [
      title === undefined
        ? artist ?? "(no name)"
        : markup`<bdi>${title ?? "(no title)"}</bdi> <small><bdi>${artist ?? ""}</bdi></small>`,
      markup`<span class="bar" style="width:${(100 * plays / rows[0].plays).toFixed(1)}%"></span>`,
      plays,
    ]),
  );
}

function key(level: string | null): Html {
  return markup`<span class="key" style="background:${COLORS[levelOf(level)]}"></span>${
    level ?? "unknown"
  }`;
}

function freeAndPaid({ levels, tables }: ReportData): Html {
  const parts = levels.map(({ level, plays }) =>
    markup`<span style="flex:${plays};background:${COLORS[levelOf(level)]}"></span>`
  );
  const rows = levels.map(({ level, plays, users, seconds }) => [
    key(level),
    plays,
    percent(plays, tables.songplays.rows),
    users,
    users ? (plays / users).toFixed(1) : "",
    Math.round(seconds / 3600),
  ]);
  const headings = ["Level", "Plays", "Share", "Listeners", "Plays per listener", "Hours"];
  return markup`<div class="split">${parts}</div>${table(headings, rows)}`;
}

function listening(data: ReportData): Html[] {
  const { hours, levels, topSongs, topArtists } = data;
  if (!hours.length) {
    return [row(card("No plays", "This lake has no plays to chart yet.", markup``))];
  }
  const keys = [...new Set(levels.map(({ level }) => levelOf(level)))].map(key);
  return [
    row(card("Plays per day", markup`UTC days. ${keys}`, playsPerDay(hours))),
    row(card("When people listen", "Plays by weekday and hour, UTC.", weekHeatMap(hours))),
    row(
      card("Top songs", "Of all plays.", ranking("Song", topSongs)),
      card("Top artists", "Of plays that match the catalog.", ranking("Artist", topArtists)),
    ),
    row(
      card(
        "Free against paid",
        "By the level at the time of each play. A listener who upgraded counts in both.",
        freeAndPaid(data),
      ),
    ),
  ];
}

function runRow(run: RunReport): Row {
  const started = run.started.slice(0, 19).replace("T", " ");
  const seconds = run.seconds.toFixed(1);
  if (run.status === "failed") {
    const cause = markup`${started}<br><small>${run.error.split("\n")[0]}</small>`;
    return [cause, markup`<span class="failed">failed</span>`, seconds, "", "", "", "", ""];
  }
  const { status, files, records, duplicates, rejected } = run;
  return [
    started,
    status,
    seconds,
    files.read,
    files.written,
    records.logs.kept,
    duplicates,
    rejected,
  ];
}

function quality({ manifest, runs, plays, matched, unmatched }: ReportData): Html[] {
  const sources = Object.values(manifest.inputs).flatMap(({ files }) => Object.values(files));
  const reasons = new Map<string, number>();
  for (
    const [reason, records] of sources.flatMap(({ rejected }) => Object.entries(rejected ?? {}))
  ) {
    reasons.set(reason, (reasons.get(reason) ?? 0) + records);
  }
  const headings = [
    "Started (UTC)",
    "Outcome",
    "Seconds",
    "Files read",
    "Files written",
    "New plays",
    "Duplicates",
    "Rejected",
  ];
  return [
    figures({
      "input files": sources.length,
      "records": sum(sources.map(({ records }) => records)),
      "match rate": percent(matched, plays),
      "duplicate plays removed": sum(
        Object.values(manifest.days).map(({ duplicates }) => duplicates),
      ),
      "records rejected": sum(reasons.values()),
    }),
    row(
      card(
        "Missing from the catalog",
        "The most played songs that match nothing.",
        ranking("Song", unmatched.slice(0, 5)),
      ),
      card(
        "Rejects by reason",
        "Each is in _meta/rejects, with its file, line and text.",
        table(["Reason", "Records"], [...reasons].sort((a, b) => b[1] - a[1])),
      ),
    ),
    row(
      card(
        "Run history",
        "Newest first.",
        table(headings, runs.slice(-RUNS_SHOWN).reverse().map(runRow)),
      ),
    ),
  ];
}

export function reportPage(data: ReportData): string {
  const { tables, manifest, plays, matched } = data;
  const days = Object.keys(manifest.days);
  const period = days.length
    ? `${days[0]} to ${days.at(-1)}, ${count(days.length, "day")} with plays`
    : "";
  const headline = figures({
    "plays": tables.songplays.rows,
    "listeners": tables.users.rows,
    "songs in the catalog": tables.songs.rows,
    "artists": tables.artists.rows,
    "of plays match a song": percent(matched, plays),
  });
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Sparkify listening report</title>
<style>${new Html(STYLE)}</style>
<main>
<h1>Sparkify listening report</h1>
<p>${period}</p>
${headline}${listening(data)}
<h2>Data quality</h2>
${quality(data)}
</main>
</html>
`.markup;
}
