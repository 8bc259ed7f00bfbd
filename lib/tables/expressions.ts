import pl from "nodejs-polars";
import type { ColumnType } from "./schema.ts";

export type Frame = pl.LazyDataFrame;

export const DTYPES: Record<ColumnType, pl.DataType> = {
  string: pl.String,
  int32: pl.Int32,
  int64: pl.Int64,
  double: pl.Float64,
  timestamp: pl.Datetime("ms", "UTC"),
};

/** A bare JavaScript number would be a Float64, and drag the whole expression along with it. */
export function int64(value: number): pl.Expr {
  return pl.lit(value).cast(pl.Int64);
}

/** The partition columns of `songplays` and `time`. */
export const YEAR_AND_MONTH: pl.Expr[] = (["year", "month"] as const)
  .map((part) => pl.col("start_time").dt[part]().cast(pl.Int32).alias(part));

/** Each step of an expression costs a large JavaScript object, which adds up over many days. */
const comparisons = new Map<string, pl.Expr>();

/** True where a row differs from the one above in these columns. The first is never null. */
export function differsFromAbove(columns: string[]): pl.Expr {
  return comparisons.getOrInsertComputed(columns.join(), () =>
    columns.map((name, n) => {
      const value = pl.col(name);
      const above = value.shift(1);
      return value.eq(above).fillNull(n ? value.isNull().and(above.isNull()) : pl.lit(false));
    }).reduce((a, b) => a.and(b)).not());
}

/**
 * One row for each `key`: the first by `order`, where `-name` sorts downwards. Nulls sort last.
 * The rows come in key order. The first column of `key` is never null.
 */
export function firstOfEach(frame: Frame, key: string[], order: string[]): Frame {
  const by = [...key, ...order];
  return frame
    .sort({
      by: by.map((name) => name.replace(/^-/, "")),
      descending: by.map((name) => name.startsWith("-")),
      // With nulls last in every column Polars encodes whole rows first, at six times the cost.
      nullsLast: by.map((_, n) => n > 0),
    })
    .filter(differsFromAbove(key)); // cheaper than hashing the key
}
