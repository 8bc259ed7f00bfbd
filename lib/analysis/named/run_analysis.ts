/** Runs a named analysis, and says what a reader of its answer should know. */
import pl from "nodejs-polars";
import { ALL_DAYS, loadAlerts } from "../../alerts/alerts.ts";
import type { Alert } from "../../lake/run_reports.ts";
import { DEFAULT_MAPPING, playPagesOf } from "../../mapping/field_mapping.ts";
import { columnValues, type LazyFrame } from "../../support/columns/polars.ts";
import { SparkifyError, UsageError } from "../../support/errors.ts";
import { suggestion } from "../../support/suggestion.ts";
import { count, formatNumber, printable } from "../../support/text.ts";
import type { Lake } from "../open_lake.ts";
import { type Period, periodOf } from "../period.ts";
import {
  checkOptionsFit,
  type QueryInputs,
  type QueryOptions,
  warnIfNoCatalog,
} from "../query_inputs.ts";
import { fetchFrame, filterToPeriod } from "../table_frames.ts";
import { ANALYSES } from "./analyses.ts";
import type { Analysis, PagesUsed } from "./analysis.ts";
import { cutsWeek } from "./calendar.ts";
import { countWhere, isLevel } from "./counts.ts";

/** Below this share of matched plays, an analysis of those says little about the service. */
const FEW_MATCHED = 0.5;

function analysisNamed(name: string, options: QueryOptions): Analysis {
  if (!Object.hasOwn(ANALYSES, name)) {
    const hint = suggestion(name, Object.keys(ANALYSES));
    throw new UsageError(`There is no analysis "${name}".${hint} See query --list.`);
  }
  const analysis = ANALYSES[name];
  checkOptionsFit(options, analysis);
  const named = options.pages?.length;
  if (named && (named < analysis.pages!.count[0] || named > analysis.pages!.count[1])) {
    throw new UsageError(`For ${name}, give --page ${analysis.pages!.hint}.`);
  }
  const different = new Set(options.pages?.map((page) => page.toLowerCase())).size;
  if (analysis.pages?.mustDiffer && different === 1) {
    throw new UsageError(`For ${name}, give --page two different pages.`);
  }
  return analysis;
}

/** Returns a table's rows in a period, from the caller's frame if there is one. */
export async function frameOf(
  { frames, reader }: QueryInputs,
  table: string,
  period: Period,
): Promise<LazyFrame> {
  if (frames?.[table]) return filterToPeriod(frames[table], table, period);
  if (reader) return await fetchFrame(reader, table, period);
  throw new SparkifyError(`This analysis reads ${table}, which is not among the frames given.`);
}

async function alertsIn(
  { reader }: QueryInputs,
  { start = -Infinity, end = Infinity }: Period,
): Promise<Alert[]> {
  if (!reader) throw new SparkifyError("Alerts are those of a lake. Give the frames of openLake.");
  const isInPeriod = (day: string): boolean => Date.parse(day) >= start && Date.parse(day) < end;
  return await loadAlerts(
    reader.store,
    reader.manifest,
    (calendar) => ALL_DAYS(calendar).filter(isInPeriod),
  );
}

async function loggedPages(inputs: QueryInputs): Promise<string[]> {
  const pages = (await frameOf(inputs, "events", {})).select("page").dropNulls().unique();
  return columnValues(await pages.collect(), "page").sort();
}

function notLoggedNotice(missing: string[], logged: string[], { hint }: PagesUsed): string {
  const names = missing.map((page) => `"${printable(page)}"`).join(" or ");
  return `The lake has no event of the page ${names}, so the answer is empty.` +
    `${printable(suggestion(missing[0], logged))} The analysis pages lists those that it has. ` +
    `To use others, give --page ${hint}.`;
}

async function warnIfFewMatch(
  plays: LazyFrame,
  ofAllPlays: string,
  { onNotice }: QueryOptions,
): Promise<void> {
  const counts = plays.select(pl.col("song_id").isNotNull().sum(), pl.len());
  const [matched, all] = (await counts.collect()).row(0) as number[];
  if (matched >= FEW_MATCHED * all) return;
  onNotice?.(
    `This counts only the plays that match a song in the catalog: ${formatNumber(matched)} of ` +
      `${count(all, "play")}. The analysis ${ofAllPlays} counts all.`,
  );
}

async function warnIfLevelIsAbsent(
  rows: LazyFrame,
  levels: string[],
  { onNotice }: QueryOptions,
): Promise<void> {
  const counts = await rows.select(...levels.map((level) => countWhere(isLevel(level), level)))
    .collect();
  const absent = levels.filter((_, n) => !Number(counts.row(0)[n]));
  if (!absent.length) return;
  onNotice?.(
    `This looks for the level ${absent.join(" and ")}, which the lake does not have. If your ` +
      "service has other names for its levels, an --adapter can rename them.",
  );
}

export async function runAnalysis(
  inputs: QueryInputs,
  name: string,
  options: QueryOptions,
): Promise<pl.DataFrame> {
  const analysis = analysisNamed(name, options);
  const { reads = ["songplays"], pages: used } = analysis;
  const period = periodOf(options);
  const lake = {} as Lake;
  for (const table of reads) {
    lake[table] = await frameOf(inputs, table, analysis.needsHistory ? {} : period);
  }
  const hasWarned = warnIfNoCatalog(inputs, analysis.dependsOn ?? reads, options);
  if (analysis.ofAllPlays && !hasWarned) {
    await warnIfFewMatch(lake.songplays, analysis.ofAllPlays, options);
  }
  if (analysis.cutsWeeks && cutsWeek(period)) {
    options.onNotice?.(
      "The period begins or ends within a week. That week counts only the days in the period.",
    );
  }

  const hasOwnPages = !!options.pages?.length;
  const pages = hasOwnPages ? options.pages! : used?.usual ?? [];
  if (analysis.levels && !hasOwnPages && options.onNotice) {
    await warnIfLevelIsAbsent(lake[reads[0]], analysis.levels, options);
  }
  const logged = used ? await (inputs.loggedPages ??= loggedPages(inputs)) : [];
  const isLogged = (page: string): boolean =>
    logged.some((one) => one.toLowerCase() === page.toLowerCase());
  const playPages = playPagesOf(inputs.reader?.manifest.options ?? DEFAULT_MAPPING);
  const alerts = analysis.needsAlerts ? await alertsIn(inputs, period) : [];
  const request = { alerts, period, user: options.user!, pages, hasOwnPages, playPages, isLogged };
  const missing = pages.filter((page) => !isLogged(page));
  const lacksPages = missing.length > (used?.needs === "some" ? pages.length - 1 : 0);
  const maxRows = lacksPages && !used!.isOptional ? 0 : options.limit ?? analysis.limit;

  const all = analysis.run(lake, request);
  const rows = await (maxRows === undefined ? all : all.head(maxRows)).collect();
  if (lacksPages && !rows.height) options.onNotice?.(notLoggedNotice(missing, logged, used!));
  else if (hasOwnPages && missing.length) {
    options.onNotice?.(`The lake has no event of the page "${printable(missing[0])}".`);
  }
  if (analysis.whyPeriodIsEmpty && !rows.height && (options.from || options.to)) {
    options.onNotice?.(analysis.whyPeriodIsEmpty);
  }
  return rows;
}
