/**
 * The library's `query`. It runs a named analysis or SQL over the frames that `openLake` returned,
 * some of which the caller may have replaced.
 */
import pl from "nodejs-polars";
import { areUnchanged, readLake } from "../lake/reading.ts";
import { SparkifyError } from "../support/errors.ts";
import { openSpool } from "../support/storage/spool.ts";
import { numbersIfExact } from "./display_column.ts";
import { asOpenedTable, type Lake } from "./open_lake.ts";
import type { QueryOptions } from "./query_inputs.ts";
import { queryToFrame } from "./run_query.ts";
import { typeNameOf } from "./series_type.ts";

export type { QueryOptions };

/** JavaScript cannot read a frame's decimals, so they become floats where that loses no digit. */
function withoutDecimals(series: pl.Series): pl.Series {
  if (typeNameOf(series) !== "Decimal") return series;
  const digits = series.cast(pl.String);
  const fits = numbersIfExact([...digits.toArray()] as string[]).every((n) =>
    typeof n !== "string"
  );
  return fits ? digits.cast(pl.Float64) : series;
}

async function queryLake(
  lake: Partial<Lake>,
  text: string,
  options: QueryOptions,
): Promise<pl.DataFrame> {
  const given = Object.entries(lake);
  const opened = given.map(([, frame]) => asOpenedTable(frame)).find(Boolean);
  // A frame that is unchanged since `openLake` is read from the table's files. The others are the
  // caller's own, and Polars must compute them.
  const own = given.filter(([name, frame]) =>
    asOpenedTable(frame)?.table !== name || asOpenedTable(frame)?.manifest !== opened?.manifest
  );
  const frames = Object.fromEntries(
    own.map(([name, frame]) => [name, pl.DataFrame.isDataFrame(frame) ? frame.lazy() : frame]),
  );
  if (!opened) {
    using spool = openSpool();
    return await queryToFrame({ frames, spool }, text, options);
  }
  // The caller's frames were made from the version that was opened, and may read any of it.
  const confirmVersion = async (): Promise<void> => {
    if (!own.length || await areUnchanged(opened.store, opened.files.flat())) return;
    throw new SparkifyError(
      `The lake at ${opened.store.locate("")} has changed since it was opened, or is being ` +
        "updated. Call openLake again when the run has finished.",
    );
  };
  // If the query fails too, a file that was replaced is the better explanation.
  return await readLake(
    opened.store,
    (reader) =>
      queryToFrame({ reader, frames, spool: reader.spool }, text, options).finally(confirmVersion),
  );
}

/**
 * Runs a named analysis, or one read-only statement of DuckDB's SQL over the lake's tables, its
 * models, `runs` and `rejects`. Any frame of `lake` may be replaced by one of your own.
 */
export async function query(
  lake: Partial<Lake>,
  nameOrSql: string,
  options: QueryOptions = {},
): Promise<pl.DataFrame> {
  return pl.DataFrame(
    (await queryLake(lake, nameOrSql, options)).getColumns().map(withoutDecimals),
  );
}
