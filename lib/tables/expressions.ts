/** Polars expressions and steps that several transforms share. */
import { type Expr, int64, type LazyFrame, pl } from "../support/columns/polars.ts";

export const DAY_MS = 86_400_000;

const cache = new Map<string, unknown>();

/**
 * Builds an expression on the first call with this name, and returns the same one afterwards. Each
 * method call on an expression allocates a large JavaScript object, which adds up over many days.
 */
export function cachedExpression<T>(name: string, build: () => T): T {
  return cache.getOrInsertComputed(name, build) as T;
}

/** Returns the `year` and `month` of `start_time`, which partition the tables made from plays. */
export function yearAndMonth(): Expr[] {
  return cachedExpression("year and month", () => [
    pl.col("start_time").dt.year().cast(pl.Int32).alias("year"),
    pl.col("start_time").dt.month().cast(pl.Int32).alias("month"),
  ]);
}

/** Returns the number of whole days from 1970 to a time, as the column `days`. */
export function dayNumber(column = "start_time"): Expr {
  return cachedExpression(
    `day of ${column}`,
    () => pl.col(column).cast(pl.Int64).div(int64(DAY_MS)).alias("days"),
  );
}

/**
 * Is true where a row differs from the one above it in any of these columns. Two nulls count as
 * equal. The first column must have no nulls, which is how the top row is recognized.
 */
export function differsFromAbove(columns: string[]): Expr {
  return cachedExpression(`differs in ${columns}`, () => {
    const equalities = columns.map((name, index) => {
      const value = pl.col(name);
      const above = value.shift(1);
      const whenNull = index === 0 ? pl.lit(false) : value.isNull().and(above.isNull());
      return value.eq(above).fillNull(whenNull);
    });
    return equalities.reduce((a, b) => a.and(b)).not();
  });
}

/**
 * Keeps one row for each `key`: the first by `order`, where `-name` sorts in descending order and
 * nulls sort last. The result is sorted by `key`, whose first column must have no nulls.
 */
export function firstOfEach(frame: LazyFrame, key: string[], order: string[]): LazyFrame {
  const by = [...key, ...order];
  const sorted = frame.sort({
    by: by.map((name) => name.replace(/^-/, "")),
    descending: by.map((name) => name.startsWith("-")),
    // With nulls last in every column Polars encodes whole rows first, at six times the cost.
    nullsLast: by.map((_, index) => index > 0),
  });
  // Comparing each sorted row with its neighbour is cheaper than hashing the key.
  return sorted.filter(differsFromAbove(key));
}
