/**
 * How tasks read and write Parquet with Polars. Files are read by lazy scans, after their hashes
 * have been checked, and table files are written by a streaming sink.
 */
import { Buffer } from "node:buffer";
import { mapConcurrent } from "../base/concurrency.ts";
import { countLoadedRows } from "../base/memory.ts";
import { type DataFrame, type LazyFrame, pl } from "../columns/polars.ts";
import { rowsIn } from "../lake/manifest.ts";
import { diskError } from "../storage/disk.ts";
import { append } from "../storage/spool.ts";
import type { TaskContext } from "./context.ts";
import { loadFile, type StagedFile, stageFile, stageRunFile } from "./staging.ts";

const ROW_GROUP_ROWS = 100_000;
/** Each file is in memory while its hash is checked, so only this many are fetched at once. */
const MAX_CONCURRENT_LOADS = 16;

/** Decodes a file that is already in memory. */
export function decodeParquet(bytes: Uint8Array, columns?: string[]): DataFrame {
  const rows = pl.readParquet(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), {
    columns,
  });
  countLoadedRows(rows.height);
  return rows;
}

/**
 * Checks a file's hash, and returns a path where Polars can read it until the task ends. A file that
 * is on S3 or in memory is copied to the scratch folder for that.
 */
async function checkedPath(context: TaskContext, file: StagedFile): Promise<string> {
  const bytes = await loadFile(context, file);
  if (context.lake.local && !file.inMemory) return context.lake.locate(file.stagedAt ?? file.key);
  const copy = context.spool.next(".parquet");
  append(copy, bytes);
  return copy;
}

/** Returns a lazy scan of each file. The scans must be collected before the task ends. */
export function scanFiles(context: TaskContext, files: StagedFile[]): Promise<LazyFrame[]> {
  countLoadedRows(rowsIn(files));
  const limit = Math.min(context.lake.concurrency, MAX_CONCURRENT_LOADS);
  return mapConcurrent(
    files,
    limit,
    async (file) =>
      pl.scanParquet(await checkedPath(context, file), { glob: false, hivePartitioning: false }),
  );
}

/** Stages rows that only later tasks of this run need. They are never published. */
export function stageTemporary(context: TaskContext, rows: DataFrame): Promise<StagedFile> {
  const bytes = rows.writeParquet({ compression: "lz4" });
  return stageRunFile(context, "work", "rows.parquet", bytes, rows.height);
}

/** Stages temporary rows that many tasks need, such as the song lookup. */
export async function stageShared(context: TaskContext, rows: DataFrame): Promise<StagedFile> {
  const file = await stageTemporary(context, rows);
  context.cache.set(file.key, rows);
  return file;
}

/** Returns rows that `stageShared` staged. Each thread loads them only once. */
export async function loadShared(context: TaskContext, file: StagedFile): Promise<LazyFrame> {
  const load = async (): Promise<DataFrame> => decodeParquet(await loadFile(context, file));
  return (await context.cache.getOrInsertComputed(file.key, load) as DataFrame).lazy();
}

/**
 * Encodes the content of a table's file. It goes through a scratch file, because only Polars' sink
 * accepts a row group size and leaves this thread free while it works.
 */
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

/** Counts the nulls in each column that has any. */
export function countNulls(rows: DataFrame): Record<string, number> {
  const counts = rows.getColumns().map((column) => [column.name, column.nullCount()] as const);
  return Object.fromEntries(counts.filter(([, nulls]) => nulls > 0));
}
