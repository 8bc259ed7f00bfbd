/**
 * How tasks read and write Parquet with Polars. Files are read by lazy scans, after their hashes
 * have been checked, and table files are written by a streaming sink.
 */
import { Buffer } from "node:buffer";
import { appendFileSync, closeSync, fstatSync, ftruncateSync, openSync, readSync } from "node:fs";
import { removePath } from "../../support/busy_files.ts";
import { type DataFrame, type LazyFrame, pl } from "../../support/columns/polars.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { countLoadedRows } from "../../support/memory.ts";
import { withCalendarMark } from "../../support/parquet/calendar_mark.ts";
import { withConvertedTypes } from "../../support/parquet/converted_types.ts";
import { TRAILER_BYTES } from "../../support/parquet/footer_reader.ts";
import { diskError } from "../../support/storage/disk.ts";
import { append } from "../../support/storage/spool.ts";
import { rowsIn } from "../manifest/manifest.ts";
import type { TaskContext } from "./context.ts";
import { isOnDays } from "./day_rows.ts";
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
 * Checks a file's hash, and returns a path where Polars can read it. A file that is on S3 or in
 * memory is copied for that, to the path that `copy` returns.
 */
async function checkedPath(
  context: TaskContext,
  file: StagedFile,
  copy: () => string,
): Promise<string> {
  const bytes = await loadFile(context, file);
  if (context.lake.local && !file.inMemory) return context.lake.locate(file.stagedAt ?? file.key);
  const path = copy();
  append(path, bytes);
  return path;
}

function scanEach(
  { lake }: TaskContext,
  files: StagedFile[],
  pathOf: (file: StagedFile) => Promise<string>,
): Promise<LazyFrame[]> {
  return mapConcurrent(
    files,
    Math.min(lake.concurrency, MAX_CONCURRENT_LOADS),
    async (file) => {
      const rows = pl.scanParquet(await pathOf(file), { glob: false, hivePartitioning: false });
      return file.slice ? rows.filter(isOnDays(file.slice.timeColumn, file.slice.days)) : rows;
    },
  );
}

/** Returns a lazy scan of each file. The scans must be collected before the task ends. */
export function scanFiles(context: TaskContext, files: StagedFile[]): Promise<LazyFrame[]> {
  countLoadedRows(rowsIn(files));
  const copy = (): string => context.spool.next(".parquet");
  return scanEach(context, files, (file) => checkedPath(context, file, copy));
}

/** Like `scanFiles`, for files that many tasks need. Each thread fetches and checks them once. */
export function scanSharedFiles(context: TaskContext, files: StagedFile[]): Promise<LazyFrame[]> {
  const copy = (): string => context.lastingSpool.next(".parquet");
  return scanEach(
    context,
    files,
    (file) =>
      context.checkedPaths.getOrInsertComputed(
        file.stagedAt ?? file.key,
        () => checkedPath(context, file, copy),
      ),
  );
}

/** Encodes rows that only we read. Polars fills a scratch file some 6 ms sooner than a buffer. */
export function encodeParquet(
  { spool }: TaskContext,
  rows: DataFrame,
  compression: "lz4" | "zstd",
): Uint8Array {
  const path = spool.next(".parquet");
  try {
    rows.writeParquet(path, { compression });
    return takeScratchFile(path);
  } catch (error) {
    throw diskError("write", path, error);
  }
}

function takeScratchFile(path: string): Uint8Array {
  const bytes = Deno.readFileSync(path);
  removePath(path);
  return bytes;
}

/** Stages rows that only later tasks of this run need. They are never published. */
export function stageTemporary(context: TaskContext, rows: DataFrame): Promise<StagedFile> {
  const bytes = encodeParquet(context, rows, "lz4");
  return stageRunFile(context, "work", "rows.parquet", bytes, rows.height);
}

/** Makes a file's footer fit for older readers, in place, so that it is never in memory twice. */
function makeFooterCompatible(path: string): void {
  const file = openSync(path, "r+");
  try {
    const { size } = fstatSync(file);
    const last = (length: number): Buffer => {
      const bytes = Buffer.alloc(length);
      readSync(file, bytes, 0, length, size - length);
      return bytes;
    };
    const tail = last(last(TRAILER_BYTES).readUInt32LE() + TRAILER_BYTES);
    ftruncateSync(file, size - tail.length);
    appendFileSync(path, withCalendarMark(withConvertedTypes(tail)));
  } finally {
    closeSync(file);
  }
}

/**
 * Encodes the content of a table's file. Only Polars' sink accepts a row group size and leaves this
 * thread free. Its other writer also declares text as `string_view`, which older readers lack.
 */
export async function encodeTableFile(
  { spool }: TaskContext,
  frame: LazyFrame,
): Promise<Uint8Array> {
  const path = spool.next(".parquet");
  try {
    const options = { compression: "snappy", rowGroupSize: ROW_GROUP_ROWS } as const;
    await frame.sinkParquet(path, { ...options, statistics: true }).collect();
    makeFooterCompatible(path);
    return takeScratchFile(path);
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

/** Stages consecutive pieces as one file of a table, a row group at a time. */
export async function stageJoined(
  context: TaskContext,
  key: string,
  pieces: LazyFrame[],
  rows: number,
): Promise<StagedFile> {
  const all = pl.concat(pieces, { how: "vertical", rechunk: false });
  return stageFile(context, key, await encodeTableFile(context, all), rows);
}

/** Counts the nulls in each column that has any. */
export function countNulls(rows: DataFrame): Record<string, number> {
  const counts = rows.getColumns().map((column) => [column.name, column.nullCount()] as const);
  return Object.fromEntries(counts.filter(([, nulls]) => nulls > 0));
}
