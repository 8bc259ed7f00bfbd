/**
 * Exports Polars as `pl`, with a few helpers for building frames. The native library is loaded only
 * when `pl` is first used, because loading it takes longer than all the work of some commands.
 */
import defer * as addon from "nodejs-polars";
import type polars from "nodejs-polars";
import type { ColumnType } from "./batch.ts";

export type LazyFrame = polars.LazyDataFrame;
export type DataFrame = polars.DataFrame;
export type Expr = polars.Expr;

export const pl: typeof polars = new Proxy({} as typeof polars, {
  get: (_, name) => addon.default[name as keyof typeof polars],
});

export function polarsType(type: ColumnType): polars.DataType {
  if (type === "timestamp") return pl.Datetime("ms", "UTC");
  if (type === "boolean") return pl.Bool;
  return { string: pl.String, int32: pl.Int32, int64: pl.Int64, double: pl.Float64 }[type];
}

/** An integer literal. A bare JavaScript number would make the whole expression a Float64. */
export function int64(value: number): Expr {
  return pl.lit(value).cast(pl.Int64);
}

/** Making a frame takes some milliseconds, and most tasks ask for the same few. */
const emptyFrames = new Map<string, DataFrame>();

export function emptyFrame(columns: Record<string, ColumnType>): DataFrame {
  return emptyFrames.getOrInsertComputed(
    JSON.stringify(columns),
    () => pl.DataFrame(Object.entries(columns).map(([name, type]) => numberSeries(name, [], type))),
  ).clone();
}

/** Stacks frames vertically. If a frame lacks a column, its rows are null in that column. */
export function concatFrames(frames: LazyFrame[]): LazyFrame {
  return pl.concat(frames, { how: "diagonal", rechunk: true });
}

export function textSeries(name: string, values: readonly (string | null)[]): polars.Series {
  return pl.Series(name, [...values], pl.String);
}

export function numberSeries(name: string, values: number[], type: ColumnType): polars.Series {
  return pl.Series(name, values, pl.Float64).cast(polarsType(type));
}

export function withSeries(rows: DataFrame, ...series: polars.Series[]): DataFrame {
  return pl.DataFrame([...rows.getColumns(), ...series]);
}

/** Keeps the rows whose string in `column` is (`semi`), or is not (`anti`), among `values`. */
export function filterByValues(
  frame: LazyFrame,
  column: string,
  values: string[],
  how: "semi" | "anti",
): LazyFrame {
  if (!values.length) return how === "anti" ? frame : frame.head(0);
  return frame.join(pl.DataFrame([textSeries(column, values)]).lazy(), { on: column, how });
}

export function columnValues<T = string>(rows: DataFrame, column: string): T[] {
  return rows.getColumn(column).toArray() as T[];
}

/** Is true where a column has a value that it also has in `rows`. A scan can apply it as it reads. */
export function isAmong(column: string, rows: DataFrame): Expr {
  return pl.col(column).isIn(pl.lit(rows.getColumn(column)));
}
