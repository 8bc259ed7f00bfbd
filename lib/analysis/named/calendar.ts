/** The days and weeks that analyses group by and report on. Days are UTC, and weeks start on Monday. */
import pl from "nodejs-polars";
import { int64 } from "../../support/columns/polars.ts";
import { DAY_MS, dayNumber } from "../../tables/expressions.ts";
import type { Period } from "../period.ts";

export function millisecondsOf(time: string): pl.Expr {
  return pl.col(time).cast(pl.Int64);
}

/** The day number of the week's Monday. Day 0 was a Thursday, three days after a Monday. */
export function mondayOf(time: string): pl.Expr {
  return dayNumber(time).add(int64(3)).div(int64(7)).mul(int64(7)).sub(int64(3));
}

/** Turns a column of day numbers into dates. */
export function asDate(column: string): pl.Expr {
  return pl.col(column).cast(pl.Int32).cast(pl.Date);
}

/** Is true where the `length` days from the day number `first` on have a day in the period. */
export function touches({ start, end }: Period, first: pl.Expr, length = 1): pl.Expr {
  const fromStart = start === undefined ? pl.lit(true) : first.gt(int64(start / DAY_MS - length));
  return end === undefined ? fromStart : fromStart.and(first.lt(int64(end / DAY_MS)));
}

/** Whether a period begins or ends in the middle of a week. */
export function cutsWeek({ start, end }: Period): boolean {
  return [start, end].some((ms) => ms !== undefined && new Date(ms).getUTCDay() !== 1);
}
