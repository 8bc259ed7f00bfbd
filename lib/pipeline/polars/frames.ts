import pl from "nodejs-polars";
import { DAY_MS, dayKey, dayOf, tableKey } from "../../lake/layout.ts";
import { encodeFrame } from "../../lake/parquet.ts";
import { differsFromAbove, type Frame, int64 } from "../../tables/expressions.ts";
import type { Table } from "../../tables/schema.ts";
import type { Job } from "../engine.ts";

export function stacked(frames: (Frame | pl.DataFrame)[]): Frame {
  const lazy = frames.map((frame) => pl.DataFrame.isDataFrame(frame) ? frame.lazy() : frame);
  return pl.concat(lazy, { how: "vertical", rechunk: true });
}

/** Computes a frame once, for the several queries that start from it. */
export async function collected(frame: Frame): Promise<Frame> {
  return (await frame.collect()).lazy();
}

export function withoutSources(frame: pl.DataFrame, sources: string[]): Frame {
  if (!sources.length) return frame.lazy();
  const gone = pl.DataFrame([pl.Series("source", sources, pl.String)]).lazy();
  return frame.lazy().join(gone, { on: "source", how: "anti" });
}

/** Days since 1970, from a time column. */
export function dayNumber(column: string): pl.Expr {
  return pl.col(column).cast(pl.Int64).div(int64(DAY_MS)).alias("day");
}

const NEW_DAY = differsFromAbove(["day"]);

/** Cuts a frame that is sorted by a time column into its days. */
export async function sliceByDay(
  frame: pl.DataFrame,
  column: string,
): Promise<Map<string, pl.DataFrame>> {
  const starts = (await frame.lazy().select(dayNumber(column)).withRowIndex("row")
    .filter(NEW_DAY).collect()).rows();
  return new Map(starts.map(([row, number], n) => [
    dayOf(Number(number) * DAY_MS),
    starts.length > 1 ? frame.slice(row, (starts[n + 1]?.[0] ?? frame.height) - row) : frame,
  ]));
}

/**
 * Stages the one file of a whole table, or of one day of it, from rows without their partition
 * columns. A day with no rows has no file.
 */
export async function stageTable(
  { stage, spool }: Job,
  table: Table,
  rows: pl.DataFrame | undefined,
  day?: string,
): Promise<void> {
  const files = [];
  if (rows) {
    const key = day ? dayKey(table.name, day) : tableKey(table.name, []);
    files.push(await stage.add(key, await encodeFrame(rows, spool), rows.height));
  }
  stage.groups.set(day ? `${table.name}/${day}` : table.name, files);
}
