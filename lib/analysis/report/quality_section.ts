/**
 * The report's section on data quality: alerts, skipped files, rejects, unmatched songs and recent runs. It
 * is of the whole lake, whatever the period.
 */
import { hasCatalog, isBuilt, type Manifest } from "../../lake/manifest/manifest.ts";
import { allSources, badFilesOf } from "../../lake/manifest/sources.ts";
import type { RunReport } from "../../lake/run_reports.ts";
import { count, percent, sum } from "../../support/text.ts";
import { tableList } from "../../tables/all_tables.ts";
import {
  aside,
  card,
  countTile,
  metricTiles,
  NOTHING,
  rows,
  section,
  table,
  type TableRow,
} from "./blocks.ts";
import { alertList, dailyFigures } from "./daily_figures.ts";
import { type Html, markup } from "./html.ts";
import { rankingCard } from "./rankings.ts";
import type { ReportData } from "./report_data.ts";

const RUNS_SHOWN = 15;
const FILES_SHOWN = 20;

/** This warning comes first on the page, because every figure below it omits these files' data. */
export function skippedFiles({ inputs }: Manifest): Html {
  const files = badFilesOf(inputs);
  if (!files.length) return NOTHING;
  const items = files.slice(0, FILES_SHOWN).map(({ file, reason }) =>
    markup`<li>${reason.includes(file) ? reason : `${file}: ${reason}`}</li>`
  );
  const more = files.length - items.length;
  return markup`<div class="warning">${
    rows(card(
      `${count(files.length, "input file")} skipped`,
      "Each run tries again, until the file is mended, excluded or gone.",
      markup`<ul>${items}</ul>${more ? aside(`And ${count(more, "more file")}.`) : ""}`,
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
  if (!runs.length) return NOTHING;
  const minor = ["Seconds", "Files read", "Files written", "Duplicates"];
  const headings = ["Started", "Outcome", ...minor, "New plays", "Removed", "Rejected"];
  const lines = runs.slice(-RUNS_SHOWN).reverse().flatMap(runRows);
  return card(
    "Run history",
    "Newest first, in UTC.",
    markup`<div class="runs">${table(headings, lines, minor)}</div>`,
  );
}

function encoding({ doubleEncoded: { plays, texts }, tables }: ReportData): Html {
  if (!plays) return NOTHING;
  const share = percent(plays, tables.songplays.rows);
  return card(
    "Text that looks double-encoded",
    markup`In ${count(plays, "play")} (${share}), the title, artist or location seems to have been
encoded as UTF-8 more than once. It is stored as it came. Run <code>etl --repair-text</code> to mend
it in the tables.`,
    table(
      ["As stored, and as probably meant", "Plays"],
      texts.map((
        { text, meant, plays },
      ) => [markup`<bdi>${text}</bdi><br><small><bdi>${meant}</bdi></small>`, plays]),
    ),
  );
}

function tableSizes({ manifest, tables }: ReportData): Html {
  const lines = tableList(manifest.options).map((declared) => [
    markup`${declared.name} <small>${declared.grain}</small>`,
    isBuilt(manifest, declared) ? tables[declared.name].rows : "not built yet",
  ]).filter(([, size]) => size !== 0);
  if (!lines.length) return NOTHING;
  const catalog = hasCatalog(manifest)
    ? ""
    : " The lake has no catalog, so songs and artists are shown as the logs name them.";
  const note = `With what each has one row for.${catalog}`;
  return card("Tables", note, table(["Table", "Rows"], lines));
}

export function qualitySection(data: ReportData): Html {
  const { manifest, runs, plays, matched, unmatched } = data;
  const sources = Object.values(manifest.inputs).flatMap(allSources);
  const reasons = new Map<string, number>();
  for (const { rejected = {} } of sources) {
    for (const [reason, records] of Object.entries(rejected)) {
      reasons.set(reason, (reasons.get(reason) ?? 0) + records);
    }
  }
  const duplicates = sum(Object.values(manifest.days).map(({ duplicates }) => duplicates));
  const rejected = sum(reasons.values());
  const rejects = card(
    "Rejects by reason",
    "In SQL, the table rejects has the file, line and text of each.",
    table(["Reason", "Records"], [...reasons].sort((a, b) => b[1] - a[1])),
  );
  return section(
    "Data quality",
    "These figures and runs are of the whole lake, whatever the period.",
    metricTiles(
      countTile(sources.length, "input file"),
      countTile(sum(sources.map(({ records }) => records)), "record"),
      hasCatalog(manifest) && plays > 0 && [percent(matched, plays), "of plays match a song"],
      [duplicates, `duplicate ${duplicates === 1 ? "play" : "plays"} removed`],
      [rejected, `${rejected === 1 ? "record" : "records"} rejected`],
    ),
    alertList(data),
    dailyFigures(data),
    rows(
      rankingCard(
        "Missing from the catalog",
        "The most played songs that match nothing.",
        "Song",
        unmatched,
      ),
      encoding(data),
      reasons.size ? rejects : NOTHING,
      tableSizes(data),
    ),
    rows(history(runs)),
  );
}
