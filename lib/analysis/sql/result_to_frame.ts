/** Runs a prepared SQL query and returns a Polars frame, by way of a temporary Parquet file. */
import { type DuckDBType, DuckDBTypeId as Id } from "@duckdb/node-api";
import pl from "nodejs-polars";
import type { Spool } from "../../support/storage/spool.ts";
import { literal } from "./database.ts";
import { selectFrom, typeText } from "./result_casts.ts";
import type { PreparedQuery } from "./run.ts";

const WIDE_INTEGERS = /^(U?HUGEINT|UBIGINT|BIGNUM)$/;
const PORTABLE_TYPES =
  /^(BOOLEAN|U?(TINY|SMALL)INT|U?INTEGER|BIGINT|FLOAT|DOUBLE|DECIMAL|BLOB|DATE|TIME|TIMESTAMP.*)$/;

/**
 * Returns the nearest type that Parquet and Polars both have. Left alone, DuckDB would write a
 * 128-bit integer as a float.
 */
function portableType(type: DuckDBType): string {
  if (WIDE_INTEGERS.test(Id[type.typeId])) return "DECIMAL(38, 0)";
  return PORTABLE_TYPES.test(Id[type.typeId]) ? String(type) : "VARCHAR";
}

/** Casts to the first of these types that holds every value, or returns the series as it is. */
function narrowed(series: pl.Series, ...types: pl.DataType[]): pl.Series {
  for (const type of types) {
    const cast = series.cast(type, false);
    if (cast.nullCount() === series.nullCount()) return cast;
  }
  return series;
}

/** Casts a column that was read from the Parquet file to the best Polars type for its SQL type. */
function restoreType(series: pl.Series, type: DuckDBType, micros: () => pl.Series): pl.Series {
  if (WIDE_INTEGERS.test(Id[type.typeId])) return narrowed(series, pl.Int64, pl.Decimal(38, 0));
  if (type.typeId === Id.INTERVAL && micros().nullCount() === series.nullCount()) {
    return micros().cast(pl.Duration("us"));
  }
  if (type.typeId !== Id.TIMESTAMP_TZ) return series;
  const coarse = series.cast(pl.Datetime("ms", "UTC")); // as the tables have it
  return coarse.cast(series.dtype).seriesEqual(series, true) ? coarse : series;
}

export async function resultToFrame(
  query: PreparedQuery,
  spool: Spool,
  limit?: number,
): Promise<pl.DataFrame> {
  const types = query.names.map((_, n) => query.prepared.columnType(n));
  const columns = types.flatMap((type, n) => {
    const as = WIDE_INTEGERS.test(Id[type.typeId]) ? "VARCHAR" : typeText(type, portableType);
    const column = `c${n}::${as} AS c${n}`;
    if (type.typeId !== Id.INTERVAL) return column;
    // Months have no fixed length, so an interval with any stays text.
    const fixed = `datepart('year', c${n}) = 0 AND datepart('month', c${n}) = 0`;
    return [`if(${fixed}, epoch_us(c${n}), NULL) AS micros${n}`, column];
  });
  const path = spool.next(".parquet");
  await query.db.rows(
    `COPY (${selectFrom(query, columns, limit)}) TO ${literal(path)} (FORMAT parquet)`,
  );
  const frame = await pl.scanParquet(path, { glob: false, hivePartitioning: false }).collect();
  return pl.DataFrame(
    types.map((type, n) =>
      restoreType(frame.getColumn(`c${n}`), type, () => frame.getColumn(`micros${n}`))
        .alias(query.names[n])
    ),
  );
}
