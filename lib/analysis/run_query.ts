/**
 * Runs a query: a named analysis with Polars, or SQL with DuckDB. Each engine is imported only when
 * it is needed, so that a command does not pay for loading both.
 */
import type pl from "nodejs-polars";
import {
  loadModelRecord,
  modelDatasets,
  type ModelRecord,
  NO_MODELS,
  outOfDateModels,
} from "../lake/model_record.ts";
import { foldersForSql, type LakeReader } from "../lake/reading.ts";
import { messageOf, SparkifyError } from "../support/errors.ts";
import type { DisplayColumn } from "./display_column.ts";
import { periodOf } from "./period.ts";
import {
  checkOptionsFit,
  type QueryInputs,
  type QueryOptions,
  warnIfNoCatalog,
} from "./query_inputs.ts";
import { datasetAsSqlTable, sqlTablesOf } from "./sql/lake_tables.ts";
import { type PreparedQuery, runSql } from "./sql/run.ts";

/** A single word is taken for the name of an analysis, and anything else for SQL. */
export function isAnalysisName(text: string): boolean {
  return /^[\w-]*$/.test(text.trim());
}

function warnIfOutOfDate(
  { manifest }: LakeReader,
  record: ModelRecord,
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

async function sql<T>(
  { reader, frames = {}, spool }: QueryInputs,
  text: string,
  options: QueryOptions,
  readResult: (query: PreparedQuery) => Promise<T>,
): Promise<T> {
  checkOptionsFit(options);
  const period = periodOf(options);
  const record = reader ? await loadModelRecord(reader.store) : NO_MODELS;
  const sqlTables = reader ? sqlTablesOf(reader, period) : {};
  for (const [name, frame] of Object.entries(frames)) {
    const { filterToPeriod, frameAsSqlTable } = await import("./table_frames.ts");
    const rows = filterToPeriod(frame, name, period, record.models[name]?.byDay);
    sqlTables[name] = await frameAsSqlTable(rows, spool);
  }
  // A frame hides the model of its name. As in SQL, case does not matter.
  const taken = Object.keys(sqlTables).map((name) => name.toLowerCase());
  const models = modelDatasets(record).filter(({ name }) => !taken.includes(name));
  for (const model of models) sqlTables[model.name] = datasetAsSqlTable(reader!, model, period);
  const folders = reader ? foldersForSql(reader) : [];
  const used = new Set<string>();
  for (const [name, table] of Object.entries(sqlTables)) {
    sqlTables[name] = { ...table, fetch: (...given) => (used.add(name), table.fetch(...given)) };
  }
  const result = await runSql(text, sqlTables, [spool.folder, ...folders], readResult);
  warnIfNoCatalog({ reader, frames, spool }, [...used], options);
  const usedModels = models.map(({ name }) => name).filter((name) => used.has(name));
  if (reader) warnIfOutOfDate(reader, record, usedModels, options);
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
