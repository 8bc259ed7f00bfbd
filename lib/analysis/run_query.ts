/**
 * Runs a query: a named analysis with Polars, or SQL with DuckDB. Each engine is imported only when
 * it is needed, so that a command does not pay for loading both.
 */
import type pl from "nodejs-polars";
import { messageOf, SparkifyError, UsageError } from "../base/errors.ts";
import { suggestion } from "../base/suggestion.ts";
import { hasCatalog } from "../lake/manifest.ts";
import { foldersForSql, type ModelReader, readModels } from "../lake/model_reading.ts";
import { outOfDateModels } from "../lake/model_record.ts";
import type { LakeReader } from "../lake/reading.ts";
import type { Spool } from "../storage/spool.ts";
import type { DisplayColumn } from "./display_column.ts";
import type { Lake } from "./open_lake.ts";
import { periodOf } from "./period.ts";
import { sqlTablesOf } from "./sql/lake_tables.ts";
import { modelSqlTables } from "./sql/model_queries.ts";
import { type PreparedQuery, runSql } from "./sql/run.ts";

/** What to narrow a query to. */
export interface QueryOptions {
  /** The first UTC day of plays, events and `by_day` models to use, like `2018-11-01`. */
  from?: string;
  /** The last day to use, included. */
  to?: string;
  /** The most rows to return. The rankings return 10 by default. */
  limit?: number;
  /** The user id for `user-history`. */
  user?: string;
  /** Is told what a reader of the result should know, such as that it needs a catalog. */
  onNotice?(message: string): void;
}

/** What a query reads: a lake, frames that replace or add to its tables, or both. */
export interface QueryInputs {
  reader?: LakeReader;
  frames?: Record<string, pl.LazyDataFrame>;
  spool: Spool;
}

const USER_OPTION_MISUSED = "user-history needs --user ID, and nothing else takes it.";

/** A single word is taken for the name of an analysis, and anything else for SQL. */
export function isAnalysisName(text: string): boolean {
  return /^[\w-]*$/.test(text.trim());
}

function warnIfNoCatalog(
  { reader, frames }: QueryInputs,
  used: string[],
  options: QueryOptions,
): void {
  const needed = used.filter((name) => reader?.tables[name]?.from === "catalog" && !frames?.[name]);
  if (!needed.length || hasCatalog(reader!.manifest)) return;
  options.onNotice?.(
    `This needs a catalog, and the lake has none, so ${
      needed.join(" and ")
    } has no rows. Give etl one ` +
      "with --songs. The analyses top-songs and top-played-artists need none.",
  );
}

async function runAnalysis(
  tables: QueryInputs,
  name: string,
  options: QueryOptions,
): Promise<pl.DataFrame> {
  const { ANALYSES } = await import("./analyses.ts");
  const { filterToPeriod, fetchFrame } = await import("./table_frames.ts");
  if (!Object.hasOwn(ANALYSES, name)) {
    const hint = suggestion(name, Object.keys(ANALYSES));
    throw new UsageError(`There is no analysis "${name}".${hint} See query --list.`);
  }
  const { needsUser, joins = [], run, limit } = ANALYSES[name];
  const hasUser = options.user !== undefined;
  if (Boolean(needsUser) !== hasUser) throw new UsageError(USER_OPTION_MISUSED);
  const period = periodOf(options);
  const lake: Record<string, pl.LazyDataFrame> = {};
  for (const table of ["songplays", ...joins]) {
    const own = tables.frames?.[table];
    lake[table] = own
      ? filterToPeriod(own, table, period)
      : await fetchFrame(tables.reader!, table, period);
  }
  warnIfNoCatalog(tables, name === "unmatched" ? ["songs"] : joins, options);
  const rows = run(lake as Lake, options.user!);
  const maxRows = options.limit ?? limit;
  return await (maxRows === undefined ? rows : rows.head(maxRows)).collect();
}

function warnIfOutOfDate(
  { manifest }: LakeReader,
  { record }: ModelReader,
  used: string[],
  options: QueryOptions,
): void {
  if (!used.length) return;
  for (const name of outOfDateModels(manifest, record).filter((name) => used.includes(name))) {
    options.onNotice?.(
      `The model ${name} is out of date: it was not built from the lake as it is now. ` +
        "Run etl --models DIR.",
    );
  }
}

function sql<T>(
  inputs: QueryInputs,
  text: string,
  options: QueryOptions,
  readResult: (query: PreparedQuery) => Promise<T>,
): Promise<T> {
  const run = (models?: ModelReader): Promise<T> =>
    sqlWithModels(inputs, models, text, options, readResult);
  return inputs.reader ? readModels(inputs.reader, run) : run();
}

async function sqlWithModels<T>(
  { reader, frames = {}, spool }: QueryInputs,
  models: ModelReader | undefined,
  text: string,
  options: QueryOptions,
  readResult: (query: PreparedQuery) => Promise<T>,
): Promise<T> {
  if (options.user !== undefined) throw new UsageError(USER_OPTION_MISUSED);
  const period = periodOf(options);
  const sqlTables = reader ? sqlTablesOf(reader, period) : {};
  for (const [name, frame] of Object.entries(frames)) {
    const { filterToPeriod, frameAsSqlTable } = await import("./table_frames.ts");
    const rows = filterToPeriod(frame, name, period, models?.record.models[name]?.byDay);
    sqlTables[name] = await frameAsSqlTable(rows, spool);
  }
  const modelTables = models ? modelSqlTables(models, period, Object.keys(sqlTables)) : {};
  Object.assign(sqlTables, modelTables);
  const folders = reader ? foldersForSql(reader) : [];
  const used = new Set<string>();
  for (const [name, table] of Object.entries(sqlTables)) {
    sqlTables[name] = { ...table, fetch: (...given) => (used.add(name), table.fetch(...given)) };
  }
  const result = await runSql(text, sqlTables, [spool.folder, ...folders], readResult);
  warnIfNoCatalog({ reader, frames, spool }, [...used], options);
  const usedModels = Object.keys(modelTables).filter((name) => used.has(name));
  if (reader && models) warnIfOutOfDate(reader, models, usedModels, options);
  return result;
}

/** Awaits `work`, and rethrows an error from Polars without the query plan that it appends. */
export function withReadableErrors<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    if (error instanceof SparkifyError) throw error;
    const cause = messageOf(error).split("\n\nResolved plan")[0].trim();
    throw new SparkifyError(`The query failed: ${cause}`, { cause: error });
  });
}

/** Returns the result as a Polars frame. */
export function queryToFrame(
  tables: QueryInputs,
  text: string,
  options: QueryOptions,
): Promise<pl.DataFrame> {
  const asFrame = async (query: PreparedQuery): Promise<pl.DataFrame> =>
    (await import("./sql/result_to_frame.ts")).resultToFrame(query, tables.spool, options.limit);
  return withReadableErrors(
    isAnalysisName(text)
      ? runAnalysis(tables, text.trim(), options)
      : sql(tables, text, options, asFrame),
  );
}

/** Returns the result ready for printing. For SQL, this avoids loading Polars. */
export async function queryToColumns(
  tables: QueryInputs,
  text: string,
  options: QueryOptions,
): Promise<DisplayColumn[]> {
  if (isAnalysisName(text)) {
    return (await import("./frame_to_columns.ts")).frameToColumns(
      await queryToFrame(tables, text, options),
    );
  }
  const asColumns = async (query: PreparedQuery): Promise<DisplayColumn[]> =>
    (await import("./sql/result_to_columns.ts")).resultToColumns(query, options.limit);
  return withReadableErrors(sql(tables, text, options, asColumns));
}
