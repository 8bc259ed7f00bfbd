import { type Expr, int64, type LazyFrame, pl } from "../columns/polars.ts";

export const DAY_MS = 86_400_000;

const built = new Map<string, unknown>();

/** Each step of an expression costs a large JavaScript object, which adds up over many days. */
export function cachedExpression<T>(name: string, build: () => T): T {
  return built.getOrInsertComputed(name, build) as T;
}

/** The partition columns of the tables that are made from plays. */
export function yearAndMonth(): Expr[] {
  return cachedExpression("year and month", () =>
    (["year", "month"] as const)
      .map((part) => pl.col("start_time").dt[part]().cast(pl.Int32).alias(part)));
}

/** Days since 1970, as the column `days`. */
export function dayNumber(column = "start_time"): Expr {
  return cachedExpression(
    `day of ${column}`,
    () => pl.col(column).cast(pl.Int64).div(int64(DAY_MS)).alias("days"),
  );
}

/** True where a row differs from the one above in these columns. The first is never null. */
export function differsFromAbove(columns: string[]): Expr {
  return cachedExpression(`differs in ${columns}`, () =>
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
export function firstOfEach(frame: LazyFrame, key: string[], order: string[]): LazyFrame {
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
