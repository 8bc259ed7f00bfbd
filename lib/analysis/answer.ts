/** Answers a named analysis with Polars, and SQL with DuckDB. Each is loaded at its first use. */
import type pl from "nodejs-polars";
import { messageOf, SparkifyError, UsageError } from "../base/errors.ts";
import { suggestion } from "../base/suggestion.ts";
import type { LakeReader } from "../lake/reading.ts";
import type { Spool } from "../storage/spool.ts";
import type { Column } from "./column.ts";
import type { Lake } from "./open_lake.ts";
import { periodOf } from "./period.ts";
import { lakeSources } from "./sql/lake_tables.ts";
import { type Ready, runSql } from "./sql/run.ts";

/** What to narrow a query to. */
export interface QueryOptions {
  /** The first UTC day of `songplays` and `time` to use, like `2018-11-01`. */
  from?: string;
  /** The last day to use, included. */
  to?: string;
  /** The most rows to give. The rankings give 10 by default. */
  limit?: number;
  /** The user id for `user-history`. */
  user?: string;
}

/** A lake, frames that stand in for some of its tables or add to them, or both. */
export interface Tables {
  reading?: LakeReader;
  frames?: Record<string, pl.LazyDataFrame>;
  spool: Spool;
}

const WHOSE = "user-history needs --user ID, and nothing else takes it.";

export function isName(text: string): boolean {
  return /^[\w-]*$/.test(text.trim());
}

async function analyse(tables: Tables, name: string, options: QueryOptions): Promise<pl.DataFrame> {
  const { ANALYSES } = await import("./analyses.ts");
  const { during, fetchFrame } = await import("./table_frames.ts");
  if (!Object.hasOwn(ANALYSES, name)) {
    const hint = suggestion(name, Object.keys(ANALYSES));
    throw new UsageError(`There is no analysis "${name}".${hint} See query --list.`);
  }
  const { ofUser, joins = [], run, limit } = ANALYSES[name];
  if (!ofUser !== (options.user === undefined)) throw new UsageError(WHOSE);
  const period = periodOf(options);
  const lake: Record<string, pl.LazyDataFrame> = {};
  for (const table of ["songplays", ...joins]) {
    const own = tables.frames?.[table];
    lake[table] = own ? during(own, period) : await fetchFrame(tables.reading!, table, period);
  }
  const rows = run(lake as Lake, options.user!);
  const most = options.limit ?? limit;
  return await (most === undefined ? rows : rows.head(most)).collect();
}

async function sql<T>(
  { reading, frames = {}, spool }: Tables,
  text: string,
  options: QueryOptions,
  answer: (ready: Ready) => Promise<T>,
): Promise<T> {
  if (options.user !== undefined) throw new UsageError(WHOSE);
  const period = periodOf(options);
  const sources = reading ? lakeSources(reading, period) : {};
  for (const [name, frame] of Object.entries(frames)) {
    const { during, frameSource } = await import("./table_frames.ts");
    sources[name] = await frameSource(during(frame, period), spool);
  }
  const folders = reading?.store.local ? Object.keys(reading.tables).map(reading.store.locate) : [];
  return runSql(text, sources, [spool.folder, ...folders], answer);
}

/** Gives what `work` does, with a failure of Polars as one that the user can read. */
export function explaining<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    if (error instanceof SparkifyError) throw error;
    const cause = messageOf(error).split("\n\nResolved plan")[0].trim();
    throw new SparkifyError(`The query failed: ${cause}`, { cause: error });
  });
}

export function answerFrame(
  tables: Tables,
  text: string,
  options: QueryOptions,
): Promise<pl.DataFrame> {
  const asFrame = async (ready: Ready): Promise<pl.DataFrame> =>
    (await import("./sql/as_frame.ts")).asFrame(ready, tables.spool, options.limit);
  return explaining(
    isName(text) ? analyse(tables, text.trim(), options) : sql(tables, text, options, asFrame),
  );
}

export async function answerCells(
  tables: Tables,
  text: string,
  options: QueryOptions,
): Promise<Column[]> {
  if (isName(text)) {
    return (await import("./frame_cells.ts")).columnsToShow(
      await answerFrame(tables, text, options),
    );
  }
  const asCells = async (ready: Ready): Promise<Column[]> =>
    (await import("./sql/as_cells.ts")).asCells(ready, options.limit);
  return explaining(sql(tables, text, options, asCells));
}
