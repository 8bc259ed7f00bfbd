/**
 * Reads a Parquet file by columns, some rows at a time. Structs and maps become objects, and lists
 * become arrays. It holds one page of each column at a time, however large the file is.
 */
import {
  type FileMetaData,
  parquetMetadata,
  parquetSchema,
  type RowGroup,
  type SchemaTree,
} from "hyparquet";
import { assembleNested } from "hyparquet/src/assemble.js";
import { getTreePath } from "hyparquet/src/schema.js";
import { MAX_FOOTER_BYTES, MAX_RECORD_BYTES, UndecodableError } from "../limits.ts";
import { checkExpansion } from "../unpack/expansion.ts";
import type { SeekableFile } from "../unpack/seekable.ts";
import {
  type ColumnEvents,
  ColumnReader,
  damagedError,
  orDamaged,
  startOf,
} from "./parquet_column.ts";
import { leavesOf, standardColumn } from "./parquet_schema.ts";
import { PARSERS, timeUnitOf } from "./parquet_values.ts";
import type { SourceColumns } from "./records.ts";

/** A batch ends at this many rows, or once their values have about this many bytes. */
const BATCH_ROWS = 500;
const BATCH_BYTES = 1 << 20;
/** A time is a bigint until its text is needed, and counts as much as that text. */
const BIGINT_BYTES = 25;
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

/** Roughly how many bytes a value has. A few bytes of a dictionary's indexes can stand for many. */
function sizeOf(value: unknown): number {
  if (typeof value === "string") return value.length + 1;
  if (typeof value === "bigint") return BIGINT_BYTES;
  if (typeof value !== "object" || value === null) return 1;
  let size = 1;
  for (const [key, inner] of Object.entries(value)) size += key.length + sizeOf(inner);
  return size;
}

function rowSizes(columns: unknown[][]): Float64Array {
  const sizes = new Float64Array(columns[0].length);
  for (const values of columns) {
    for (let row = 0; row < sizes.length; row++) sizes[row] += sizeOf(values[row]);
  }
  return sizes;
}

/** Yields the rows of a row group, some at a time, as a list of values for each top-level column. */
async function* readRowGroup(
  file: SeekableFile,
  schema: SchemaTree,
  group: RowGroup,
  events: ColumnEvents,
): AsyncIterable<unknown[][]> {
  const readers = orDamaged(() =>
    group.columns.map(({ meta_data: column, file_path, crypto_metadata }) => {
      if (crypto_metadata) throw new UndecodableError("it is Parquet with encrypted columns");
      if (file_path) throw new UndecodableError("it is a summary of other Parquet files");
      return new ColumnReader(file, column!, getTreePath(schema, column!.path_in_schema), events);
    })
  );
  const paths = group.columns.map(({ meta_data }) => JSON.stringify(meta_data!.path_in_schema));
  const indexes = new Map(paths.map((path, n) => [path, n]));
  const standard = orDamaged(() =>
    schema.children.map((stored) => {
      const column = standardColumn(stored);
      const found = leavesOf(stored).map(({ path }) => indexes.get(JSON.stringify(path)) ?? -1);
      const sources = leavesOf(column).map(({ path }, n) => [path.join("."), found[n]] as const);
      return { column, sources };
    })
  );
  for (let left = Number(group.num_rows); left > 0; left -= BATCH_ROWS) {
    const leaves: unknown[][] = [];
    for (const reader of readers) leaves.push(await reader.take(Math.min(left, BATCH_ROWS)));
    // Each column has a map of its own, as a column `a.b` may stand beside a struct `a` with a `b`.
    yield standard.map(({ column, sources }) =>
      orDamaged(() => {
        const own = new Map(sources.map(([path, n]) => [path, leaves[n]]));
        assembleNested(own, column, PARSERS);
        const values = own.get(column.path[0]);
        if (!values) throw damagedError("a row group lacks a column");
        return values;
      })
    );
  }
  for (const reader of readers) reader.finish();
}

/** Yields the rows of a Parquet file. `line` counts the rows of the whole file, from 1. */
export async function* parquetColumns(
  file: SeekableFile,
  { range = { start: 0, end: Infinity }, onWindows1252 }: ParquetOptions,
): AsyncIterable<SourceColumns> {
  const footer = await readFooter(file);
  const schema = orDamaged(() => parquetSchema(footer));
  const heads = schema.children.map((column) => ({
    name: column.element.name,
    time: timeUnitOf([schema, column]),
  }));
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
      const sizes = rowSizes(columns);
      for (let row = 0, from = 0, bytes = 0; row < sizes.length;) {
        line++;
        if (sizes[row] > MAX_RECORD_BYTES) {
          throw new UndecodableError(`row ${line} is longer than ${MAX_RECORD_BYTES >> 20} MiB`);
        }
        bytes += sizes[row++];
        if (bytes < BATCH_BYTES && row < sizes.length) continue;
        onExpand(bytes);
        const rows = row - from;
        const cut = heads.map((head, n) => ({ ...head, values: columns[n].slice(from, row) }));
        yield { line: line - rows + 1, rows, columns: cut };
        [from, bytes] = [row, 0];
      }
    }
  }
  if (line !== Number(footer.num_rows)) throw damagedError("its counts of rows disagree");
}
