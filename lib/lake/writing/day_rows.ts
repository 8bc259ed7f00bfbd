/** Finds the rows of each UTC day in a frame. */
import {
  type DataFrame,
  type Expr,
  type LazyFrame,
  numberSeries,
  pl,
} from "../../support/columns/polars.ts";
import { sum } from "../../support/text.ts";
import { DAY_MS, dayNumber } from "../../tables/expressions.ts";
import { dayOf, monthOf } from "../layout.ts";
import type { FileDay } from "../manifest/manifest.ts";

/** The day that a value of `dayNumber` stands for. */
export function dayOfNumber(number: number | bigint): string {
  return dayOf(Number(number) * DAY_MS);
}

/** Is true for the rows whose time is on one of these days. */
export function isOnDays(timeColumn: string, days: string[]): Expr {
  const numbers = numberSeries("days", days.map((day) => Date.parse(day) / DAY_MS), "int64");
  return dayNumber(timeColumn).isIn(pl.lit(numbers));
}

/** Aggregates the rows of each day, and returns the values by day, in order. */
export function aggregateByDay<Values extends unknown[]>(
  rows: LazyFrame,
  timeColumn: string,
  ...aggregates: Expr[]
): Map<string, Values> {
  const named = aggregates.map((one, n) => one.alias(`aggregate ${n}`));
  const found = rows.groupBy(dayNumber(timeColumn).alias("day number")).agg(...named)
    .dropNulls("day number").sort("day number").collectSync().rows();
  return new Map(found.map(([number, ...values]) => [dayOfNumber(number), values as Values]));
}

/** How many rows each day has, in the form of a file's `days`. */
export function countByDay(rows: DataFrame, timeColumn: string): Record<string, FileDay> {
  const counts = aggregateByDay<[number]>(rows.lazy(), timeColumn, pl.len());
  return Object.fromEntries(counts.entries().map(([day, [rows]]) => [day, { rows }]));
}

/** Cuts rows that are sorted by time into their days or months, which have these numbers of rows. */
export function cutByCounts(
  rows: DataFrame,
  counts: Iterable<[date: string, { rows: number }]>,
): [date: string, DataFrame][] {
  let start = 0;
  return [...counts].map(([date, { rows: length }]) => {
    start += length;
    return [date, rows.slice(start - length, length)];
  });
}

/** Groups the days of a file's `days` by month. */
export function byMonth(
  days: Record<string, FileDay>,
): [month: string, { rows: number; days: Record<string, FileDay> }][] {
  return [...Map.groupBy(Object.entries(days), ([day]) => monthOf(day))].map(([month, own]) => [
    month,
    { rows: sum(own.map(([, { rows }]) => rows)), days: Object.fromEntries(own) },
  ]);
}

/** How many rows each day of `before` has lost in `after`. */
export function fallByDay(
  before: DataFrame,
  after: DataFrame,
  column: string,
): Record<string, number> {
  const left = countByDay(after, column);
  const days = Object.entries(countByDay(before, column));
  return Object.fromEntries(days.map(([day, { rows }]) => [day, rows - (left[day]?.rows ?? 0)]));
}
