/**
 * Reads a Parquet file by columns, some rows at a time. It holds one page of each column at a time,
 * however large the file is.
 */
import { type FileMetaData, parquetMetadata, parquetSchema } from "hyparquet";
import { MAX_FOOTER_BYTES, MAX_RECORD_BYTES, UndecodableError } from "../limits.ts";
import { checkExpansion } from "../unpack/expansion.ts";
import type { SeekableFile } from "../unpack/seekable.ts";
import { damagedError, orDamaged, startOf } from "./parquet_pages.ts";
import { readRowGroup } from "./parquet_row_group.ts";
import { sliceOf, type SourceColumns } from "./records.ts";
import { RowSizes } from "./row_sizes.ts";

/** A batch ends once its values have about this many bytes. */
const BATCH_BYTES = 1 << 20;
/** A file ends with the length of its footer, and `PAR1`. */
const TAIL_BYTES = 8;

export interface ParquetOptions {
  /** Only the row groups that start within these bytes are read. */
  range?: { start: number; end: number };
  onWindows1252(): void;
}

async function readFooter(file: SeekableFile): Promise<FileMetaData> {
  const tail = await file.read(Math.max(0, file.size - TAIL_BYTES), file.size);
  if (file.size <= TAIL_BYTES || String.fromCharCode(...tail.subarray(4)) !== "PAR1") {
    throw new UndecodableError(
      "the Parquet file ends early, so it was cut short or is still being written",
    );
  }
  const length = new DataView(tail.buffer, tail.byteOffset).getUint32(0, true) + TAIL_BYTES;
  if (length > file.size) throw damagedError("its footer is longer than the file");
  if (length > MAX_FOOTER_BYTES) {
    throw new UndecodableError(`its Parquet footer is longer than ${MAX_FOOTER_BYTES >> 20} MiB`);
  }
  const footer = new Uint8Array(await file.read(file.size - length, file.size));
  return orDamaged(() => parquetMetadata(footer.buffer, { geoparquet: false }));
}

/** Yields the rows of a Parquet file. `line` counts the rows of the whole file, from 1. */
export async function* parquetColumns(
  file: SeekableFile,
  { range = { start: 0, end: Infinity }, onWindows1252 }: ParquetOptions,
): AsyncIterable<SourceColumns> {
  const footer = await readFooter(file);
  const schema = orDamaged(() => parquetSchema(footer));
  const rowSizes = new RowSizes();
  let expanded = 0;
  const onExpand = (bytes: number): void => checkExpansion(expanded += bytes, file.storedBytes);
  let line = 0;
  for (const group of footer.row_groups) {
    const start = orDamaged(() => startOf(group.columns[0].meta_data!));
    if (!(start >= 0 && start < file.size)) throw damagedError("a row group lies outside it");
    if (!group.num_rows || start < range.start || start >= range.end) {
      line += Number(group.num_rows);
      continue;
    }
    for await (const columns of readRowGroup(file, schema, group, { onExpand, onWindows1252 })) {
      const sizes = rowSizes.of(columns);
      for (let row = 0, from = 0, bytes = 0; row < sizes.length;) {
        line++;
        if (sizes[row] > MAX_RECORD_BYTES) {
          throw new UndecodableError(`row ${line} is longer than ${MAX_RECORD_BYTES >> 20} MiB`);
        }
        bytes += sizes[row++];
        if (bytes < BATCH_BYTES && row < sizes.length) continue;
        onExpand(bytes);
        const rows = row - from;
        const cut = rows < sizes.length ? sliceOf(columns, from, row) : columns;
        yield { line: line - rows + 1, rows, columns: cut };
        [from, bytes] = [row, 0];
      }
    }
  }
  if (line !== Number(footer.num_rows)) throw damagedError("its counts of rows disagree");
}
