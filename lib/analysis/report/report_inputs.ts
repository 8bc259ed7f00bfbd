/** Opens the tables that the report reads, and turns answers into the plain rows that it draws. */
import pl from "nodejs-polars";
import { isBuilt, totals } from "../../lake/manifest/manifest.ts";
import type { LakeReader } from "../../lake/reading.ts";
import type { LazyFrame } from "../../support/columns/polars.ts";
import { runAnalysis } from "../named/run_analysis.ts";
import type { QueryInputs, QueryOptions } from "../query_inputs.ts";
import { fetchFrame } from "../table_frames.ts";

const MAX_ROWS_IN_MEMORY = 500_000;

/**
 * The report asks some thirty questions of two tables, which have a file for each day. For a small
 * table of many years, opening the files again each time would cost more than the answers do. So
 * such a table is read into memory once, and only a large one is scanned for each question.
 */
export async function reportInputs(reader: LakeReader): Promise<QueryInputs> {
  const { tables } = totals(reader.manifest);
  const frames: Record<string, LazyFrame> = {};
  for (const name of ["songplays", "events"] as const) {
    if (isBuilt(reader.manifest, reader.tables[name]) && tables[name].rows <= MAX_ROWS_IN_MEMORY) {
      frames[name] = (await (await fetchFrame(reader, name, {})).collect()).rechunk().lazy();
    }
  }
  return { reader, spool: reader.spool, frames };
}

/** Returns a frame's rows, with each date as its day number: the days since 1970. */
export async function rowsOf<T>(frame: LazyFrame): Promise<T[]> {
  const columns = (await frame.collect()).getColumns()
    .map((series) => series.dtype.variant === "Date" ? series.cast(pl.Int32) : series);
  return pl.DataFrame(columns).toRecords() as T[];
}

/** Returns the rows that `query NAME` gives with these options, or those for which `where` holds. */
export async function analysisRows<T>(
  inputs: QueryInputs,
  name: string,
  options: QueryOptions,
  where: pl.Expr = pl.lit(true),
): Promise<T[]> {
  const answer = await runAnalysis(inputs, name, options);
  return await rowsOf(answer.lazy().filter(where));
}
