/** Frames to and from the files of a run. */
import { Buffer } from "node:buffer";
import { mapConcurrent } from "../base/concurrency.ts";
import { countLoadedRows } from "../base/memory.ts";
import { type DataFrame, type LazyFrame, pl } from "../columns/polars.ts";
import { diskError } from "../storage/disk.ts";
import type { TaskContext } from "./context.ts";
import { loadFile, type StagedFile, stageFile, stageRunFile } from "./staging.ts";

const ROW_GROUP_ROWS = 100_000;

export function decodeParquet(
  { buffer, byteOffset, length }: Uint8Array,
  columns?: string[],
): DataFrame {
  const rows = pl.readParquet(Buffer.from(buffer, byteOffset, length), { columns });
  countLoadedRows(rows.height);
  return rows;
}

export function loadFrames(
  context: TaskContext,
  files: StagedFile[],
  columns?: string[],
): Promise<DataFrame[]> {
  return mapConcurrent(
    files,
    Math.min(context.lake.concurrency, 16),
    async (file) => decodeParquet(await loadFile(context, file), columns),
  );
}

/** Stages rows that only later tasks of this run need. */
export function stageTemporary(context: TaskContext, rows: DataFrame): Promise<StagedFile> {
  const bytes = rows.writeParquet({ compression: "lz4" });
  return stageRunFile(context, "work", "rows.parquet", bytes, rows.height);
}

/** The same for rows that many tasks need, which each thread then loads once. */
export async function stageShared(context: TaskContext, rows: DataFrame): Promise<StagedFile> {
  const file = await stageTemporary(context, rows);
  context.cache.set(file.key, [rows]);
  return file;
}

export async function loadShared(context: TaskContext, file: StagedFile): Promise<LazyFrame> {
  const loading = context.cache.getOrInsertComputed(file.key, () => loadFrames(context, [file]));
  return (await loading as DataFrame[])[0].lazy();
}

/** Polars takes the size of row groups, and leaves this thread free, only on the way to a file. */
export async function encodeTableFile(
  { spool }: TaskContext,
  frame: LazyFrame,
): Promise<Uint8Array> {
  const path = spool.next(".parquet");
  try {
    const options = { compression: "snappy", rowGroupSize: ROW_GROUP_ROWS } as const;
    await frame.sinkParquet(path, { ...options, statistics: true }).collect();
    const bytes = Deno.readFileSync(path);
    Deno.removeSync(path);
    return bytes;
  } catch (error) {
    throw diskError("write", path, error);
  }
}

/** Stages a table's file. The same rows give the same bytes only if they are in one chunk. */
export async function stageTable(
  context: TaskContext,
  key: string,
  rows: DataFrame,
): Promise<StagedFile> {
  return stageFile(context, key, await encodeTableFile(context, rows.lazy()), rows.height);
}
