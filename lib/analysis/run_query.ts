/**
 * Runs a query: a named analysis with Polars, or SQL with DuckDB. Each engine is imported only when
 * it is needed, so that a command does not pay for loading both.
 */
import type pl from "nodejs-polars";
import { foldersForSql, type ModelReader, readModels } from "../lake/model_reading.ts";
import { outOfDateModels } from "../lake/model_record.ts";
import type { LakeReader } from "../lake/reading.ts";
import { messageOf, SparkifyError } from "../support/errors.ts";
import type { DisplayColumn } from "./display_column.ts";
import { periodOf } from "./period.ts";
import {
  checkOptionsFit,
  type QueryInputs,
  type QueryOptions,
  warnIfNoCatalog,
} from "./query_inputs.ts";
import { sqlTablesOf } from "./sql/lake_tables.ts";
import { modelSqlTables } from "./sql/model_queries.ts";
import { type PreparedQuery, runSql } from "./sql/run.ts";

/** A single word is taken for the name of an analysis, and anything else for SQL. */
export function isAnalysisName(text: string): boolean {
  return /^[\w-]*$/.test(text.trim());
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
  checkOptionsFit(options);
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
  const named = async (): Promise<pl.DataFrame> =>
    (await import("./named/run_analysis.ts")).runAnalysis(tables, text.trim(), options);
  return withReadableErrors(isAnalysisName(text) ? named() : sql(tables, text, options, asFrame));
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
