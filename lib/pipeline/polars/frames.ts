import pl from "nodejs-polars";
import { dayKey, tableKey } from "../../lake/layout.ts";
import { encodeFrame } from "../../lake/parquet.ts";
import type { Frame } from "../../tables/expressions.ts";
import { storedColumns, type Table } from "../../tables/schema.ts";
import type { Job } from "../engine.ts";

export function stacked(frames: Frame[]): Frame {
  return pl.concat(frames, { how: "vertical", rechunk: true });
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

/** Stages the one file of a whole table, or of one day of it. An empty day has no file. */
export async function stageTable(
  { stage, spool }: Job,
  table: Table,
  rows: pl.DataFrame,
  day?: string,
): Promise<void> {
  const files = [];
  if (rows.height || !day) {
    // In one chunk, so that the same rows always give the same bytes.
    const stored = rows.select(...storedColumns(table)).rechunk();
    const key = day ? dayKey(table.name, day) : tableKey(table.name, []);
    files.push(await stage.add(key, await encodeFrame(stored.lazy(), spool), rows.height));
  }
  stage.groups.set(day ? `${table.name}/${day}` : table.name, files);
}
