import pl from "nodejs-polars";
import { SparkifyError } from "../base/errors.ts";
import { isUnchanged, readLake } from "../lake/reading.ts";
import { openSpool } from "../storage/spool.ts";
import { answerFrame, type QueryOptions } from "./answer.ts";
import { numberCells } from "./column.ts";
import { type Lake, originOf } from "./open_lake.ts";

export type { QueryOptions };

/** JavaScript cannot read a frame's decimals, so they become floats where that loses no digit. */
function readable(series: pl.Series): pl.Series {
  if (series.dtype.variant !== "Decimal") return series;
  const digits = series.cast(pl.String);
  const fits = numberCells([...digits.toArray()] as string[]).every((n) => typeof n !== "string");
  return fits ? digits.cast(pl.Float64) : series;
}

async function answer(lake: Lake, text: string, options: QueryOptions): Promise<pl.DataFrame> {
  const given = Object.entries(lake);
  const origin = given.map(([, frame]) => originOf(frame)).find(Boolean);
  // A table that is as `openLake` gave it is read from its files, and any other from its frame.
  const own = given.filter(([name, frame]) =>
    originOf(frame)?.table !== name || originOf(frame)?.manifest !== origin?.manifest
  );
  const frames = Object.fromEntries(
    own.map(([name, frame]) => [name, pl.DataFrame.isDataFrame(frame) ? frame.lazy() : frame]),
  );
  if (!origin) {
    using spool = openSpool();
    return await answerFrame({ frames, spool }, text, options);
  }
  return await readLake(origin.store, async (reading) => {
    const rows = await answerFrame({ reading, frames, spool: reading.spool }, text, options);
    // The caller's frames were made from the version that was opened, and may read any of it.
    if (own.length && !await isUnchanged(origin.store, origin.manifest)) {
      throw new SparkifyError(
        `The lake at ${origin.store.locate("")} has changed since it was opened, or is being ` +
          "updated. Call openLake again when the run has finished.",
      );
    }
    return rows;
  });
}

/**
 * Runs a named analysis, or one read-only statement of DuckDB's SQL over the lake's tables, `runs`
 * and `rejects`. Any frame of `lake` may be replaced by one of your own.
 */
export async function query(
  lake: Lake,
  nameOrSql: string,
  options: QueryOptions = {},
): Promise<pl.DataFrame> {
  return pl.DataFrame((await answer(lake, nameOrSql, options)).getColumns().map(readable));
}
