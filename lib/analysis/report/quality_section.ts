/**
 * The report's section on data quality: skipped files, rejects, unmatched songs and recent runs.
 */
import { count, percent, sum } from "../../base/text.ts";
import { hasCatalog, isBuilt, type Manifest } from "../../lake/manifest.ts";
import type { RunReport } from "../../lake/run_reports.ts";
import { allSources, badFilesOf } from "../../lake/sources.ts";
import { tableList } from "../../tables/all_tables.ts";
import { card, metricTiles, NOTHING, ranking, row, table, type TableRow } from "./blocks.ts";
import { type Html, markup } from "./html.ts";
import type { ReportData } from "./report_data.ts";

const RUNS_SHOWN = 15;

/** This warning comes first on the page, because every figure below it omits these files' data. */
export function skippedFiles({ inputs }: Manifest): Html {
  const files = badFilesOf(inputs);
  if (!files.length) return NOTHING;
  const items = files.map(({ file, reason }) =>
    markup`<li>${reason.includes(file) ? reason : `${file}: ${reason}`}</li>`
  );
  return markup`<div class="warning">${
    row(card(
      `${count(files.length, "input file")} skipped`,
      "Each run tries again, until the file is mended, excluded or gone.",
      markup`<ul>${items}</ul>`,
    ))
  }</div>`;
}

function runRows(run: RunReport): TableRow[] {
  const [day, time] = run.started.slice(0, 19).split("T");
  const command = run.command === "etl" ? "" : markup` <small>${run.command}</small>`;
  const started = markup`<time>${day}</time> <time>${time}</time>${command}`;
  const seconds = run.seconds.toFixed(1);
  if ("error" in run) {
    const outcome = markup`<span class="failed">${run.status}</span>`;
    const lasted = run.status === "unfinished" ? "" : seconds;
    return [[started, outcome, lasted, ...Array(6).fill("")], [run.error.split("\n")[0]]];
  }
  const { status, files, records, duplicates, removed, rejected } = run;
  return [[
    started,
    status,
    seconds,
    files.read,
    files.written,
    duplicates,
    records.logs.kept,
    removed,
    rejected,
  ]];
}

function history(runs: RunReport[]): Html {
  const minor = ["Seconds", "Files read", "Files written", "Duplicates"];
  const headings = ["Started", "Outcome", ...minor, "New plays", "Removed", "Rejected"];
  const rows = runs.slice(-RUNS_SHOWN).reverse().flatMap(runRows);
  return card(
    "Run history",
    "Newest first, in UTC.",
    markup`<div class="runs">${table(headings, rows, minor)}</div>`,
  );
}

function encoding({ doubleEncoded: { plays, texts }, tables }: ReportData): Html {
  const title = "Text that looks double-encoded";
  if (!plays) return card(title, "No play's title, artist or location does.", NOTHING);
  return card(
    title,
    `In ${count(plays, "play")} (${percent(plays, tables.songplays.rows)}), the title, artist ` +
      "or location seems to have been encoded as UTF-8 more than once. It is stored as it came.",
    table(
      ["As stored, and as probably meant", "Plays"],
      texts.map((
        { text, meant, plays },
      ) => [markup`<bdi>${text}</bdi><br><small><bdi>${meant}</bdi></small>`, plays]),
    ),
  );
}

function tableSizes({ manifest, tables }: ReportData): Html {
  const rows = tableList(manifest.options).map((declared) => [
    markup`${declared.name} <small>${declared.grain}</small>`,
    isBuilt(manifest, declared) ? tables[declared.name].rows : "not built yet",
  ]);
  return card("Tables", "With what each has one row for.", table(["Table", "Rows"], rows));
}

export function qualitySection(data: ReportData): Html[] {
  const { manifest, runs, plays, matched, unmatched } = data;
  const sources = Object.values(manifest.inputs).flatMap(allSources);
  const reasons = new Map<string, number>();
  for (const { rejected = {} } of sources) {
    for (const [reason, records] of Object.entries(rejected)) {
      reasons.set(reason, (reasons.get(reason) ?? 0) + records);
    }
  }
  return [
    markup`<h2>Data quality</h2>`,
    metricTiles({
      "input files": sources.length,
      "records": sum(sources.map(({ records }) => records)),
      "match rate": hasCatalog(manifest) ? percent(matched, plays) : "no catalog",
      "duplicate plays removed": sum(
        Object.values(manifest.days).map(({ duplicates }) => duplicates),
      ),
      "records rejected": sum(reasons.values()),
    }),
    row(
      hasCatalog(manifest)
        ? card(
          "Missing from the catalog",
          "The most played songs that match nothing.",
          ranking("Song", unmatched.slice(0, 5)),
        )
        : card(
          "No catalog",
          "Songs and artists are shown as the logs name them. To match plays to a catalog, give etl one with --songs.",
          NOTHING,
        ),
      encoding(data),
    ),
    row(
      card(
        "Rejects by reason",
        "In SQL, the table rejects has the file, line and text of each.",
        table(["Reason", "Records"], [...reasons].sort((a, b) => b[1] - a[1])),
      ),
      tableSizes(data),
    ),
    row(history(runs)),
  ];
}
