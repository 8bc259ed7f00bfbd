/**
 * Gathers everything that the report shows, from one version of a lake: the figures of the period,
 * and those on data quality, which are always of the whole lake.
 */
import { ALL_DAYS, loadAlerts } from "../../alerts/alerts.ts";
import { hasCatalog, isBuilt, type Manifest, totals } from "../../lake/manifest/manifest.ts";
import { listsIn, loadPart } from "../../lake/manifest/parts.ts";
import { INPUT_NAMES } from "../../lake/manifest/sources.ts";
import type { LakeReader } from "../../lake/reading.ts";
import { loadReports } from "../../lake/run_log.ts";
import type { Alert, RunReport } from "../../lake/run_reports.ts";
import type { LazyFrame } from "../../support/columns/polars.ts";
import { findRepairs, isSuspect } from "../../tables/repair_text.ts";
import { PLAYS } from "../named/counts.ts";
import { frameOf } from "../named/run_analysis.ts";
import { type PeriodData, periodData, type Ranked, type ReportPeriod } from "./period_data.ts";
import { analysisRows, reportInputs } from "./report_inputs.ts";

export interface ReportData extends ReturnType<typeof totals> {
  manifest: Manifest;
  runs: RunReport[];
  alerts: Alert[];
  unmatched: Ranked[];
  /** How many plays have double-encoded text, and the commonest such texts. */
  doubleEncoded: { plays: number; texts: { text: string; meant: string; plays: number }[] };
  asked: ReportPeriod;
  /** Absent if nothing happened in the period. */
  period?: PeriodData;
}

async function doubleEncoded(songplays: LazyFrame): Promise<ReportData["doubleEncoded"]> {
  const columns = ["played_title", "played_artist", "location"];
  const suspects = await songplays.filter(columns.map(isSuspect).reduce((a, b) => a.or(b)))
    .groupBy(columns).agg(PLAYS).collect();
  const repairs = [...findRepairs(suspects, columns).values()].flatMap((ofColumn) => [...ofColumn]);
  const found = new Map(repairs.map(([text, meant]) => [text, { text, meant, plays: 0 }]));
  let plays = 0;
  for (const row of suspects.toRecords() as (Record<string, string> & { plays: number })[]) {
    const wrong = new Set(columns.flatMap((name) => found.get(row[name]) ?? []));
    if (wrong.size) plays += row.plays;
    for (const text of wrong) text.plays += row.plays;
  }
  const texts = [...found.values()].sort((a, b) => b.plays - a.plays || (a.text < b.text ? -1 : 1));
  return { plays, texts: texts.slice(0, 5) };
}

export async function reportData(
  reader: LakeReader,
  asked: ReportPeriod = {},
): Promise<ReportData> {
  const { manifest, store } = reader;
  for (const name of INPUT_NAMES) {
    await loadPart(listsIn(store), [manifest], { sourcesOf: name });
    await loadPart(listsIn(store), [manifest], { keptOf: name });
  }
  const inputs = await reportInputs(reader);
  return {
    ...totals(manifest),
    manifest,
    runs: await loadReports(store),
    alerts: await loadAlerts(store, manifest, ALL_DAYS),
    unmatched: hasCatalog(manifest) ? await analysisRows(inputs, "unmatched", { limit: 5 }) : [],
    doubleEncoded: manifest.options.repairText
      ? { plays: 0, texts: [] }
      : await doubleEncoded(await frameOf(inputs, "songplays", {})),
    asked,
    period: await periodData(inputs, isBuilt(manifest, reader.tables.events), asked),
  };
}
