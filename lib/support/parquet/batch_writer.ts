/**
 * Encodes a batch of decoded input as a Parquet file, which is how the state is written.
 *
 * We do this ourselves because Parquet's dictionary pages are nearly the same as a batch's
 * dictionary columns. Encoding is then little more than a copy, whereas a library hashes the string
 * of every row again.
 *
 * The best library would add about a tenth to a build. The batches of the benchmark's standard load
 * (38 files, 1.7 million rows) were captured and encoded again in one process, twice. In CPU
 * seconds, this module took 0.6 to 0.7. Through Arrow IPC, Polars took 1.7 to 2.2 with LZ4 and 2.6
 * to 2.7 with zstd, and parquet-wasm 4.2 to 4.6. hyparquet-writer took 1.6 for a quarter of the
 * files. The whole build took 11.5 to 13.4, on the same two busy cores.
 */
import zlib from "node:zlib";
import { type Batch, type Column, type Utf8Array, wordsOf } from "../columns/batch.ts";
import {
  ByteBuilder,
  type ColumnChunk,
  concatBytes,
  type Page,
  parquetFile,
} from "./file_layout.ts";

/** Below this many rows, setting up the compressor takes longer than writing the bytes. */
const MIN_ROWS_TO_COMPRESS = 2000;
/** A shorter text is copied faster by a loop than by a call. */
const MIN_BYTES_FOR_SET = 48;
const ZSTD = { params: { [zlib.constants.ZSTD_c_compressionLevel]: -2 }, chunkSize: 128 << 10 };

/** Encodes definition levels that form one run: their size in bytes, the run's header, its data. */
function levelRun(header: number, data: ArrayLike<number>): Uint8Array {
  const { bytes: headerBytes } = new ByteBuilder().varint(header);
  const { bytes: size } = new ByteBuilder().int32(headerBytes.length + data.length);
  return concatBytes([size, headerBytes, data]);
}

/** Returns the rows that are not null, and the definition levels that mark them. */
function nonNullRows(
  { valid }: Column,
  rows: Int32Array,
): { nonNull: Int32Array; levels: Uint8Array } {
  let firstNull = valid ? 0 : rows.length;
  while (firstNull < rows.length && valid![rows[firstNull] >> 3] >> (rows[firstNull] & 7) & 1) {
    firstNull++;
  }
  // The lowest bit of a run's header is 0 for one repeated value, and 1 for packed bits.
  if (firstNull === rows.length) return { nonNull: rows, levels: levelRun(rows.length << 1, [1]) };

  const nonNull = new Int32Array(rows.length);
  const bits = new Uint8Array(Math.ceil(rows.length / 8));
  let count = 0;
  for (let n = 0; n < rows.length; n++) {
    const bit = valid![rows[n] >> 3] >> (rows[n] & 7) & 1;
    bits[n >> 3] |= bit << (n & 7);
    nonNull[count] = rows[n];
    count += bit;
  }
  return { nonNull: nonNull.subarray(0, count), levels: levelRun(bits.length << 1 | 1, bits) };
}

/** Encodes the numbers of these rows in Parquet's PLAIN encoding, which is their bytes in order. */
function plainValues(column: Column, rows: Int32Array): Uint8Array {
  const words = wordsOf(column);
  const is64Bit = column.type !== "int32";
  const values = new Int32Array(is64Bit ? rows.length * 2 : rows.length);
  for (let n = 0; n < rows.length; n++) {
    if (is64Bit) {
      values[2 * n] = words[2 * rows[n]];
      values[2 * n + 1] = words[2 * rows[n] + 1];
    } else {
      values[n] = words[rows[n]];
    }
  }
  return new Uint8Array(values.buffer);
}

/** Encodes the strings with the indexes in `used`, each as its length and then its bytes. */
function dictionaryValues({ offsets, bytes }: Utf8Array, used: Int32Array): Uint8Array {
  let size = 0;
  for (let n = 0; n < used.length; n++) size += 4 + offsets[used[n] + 1] - offsets[used[n]];
  const page = new Uint8Array(size);
  const view = new DataView(page.buffer);
  let to = 0;
  for (let n = 0; n < used.length; n++) {
    const start = offsets[used[n]];
    const end = offsets[used[n] + 1];
    view.setInt32(to, end - start, true);
    to += 4;
    if (end - start < MIN_BYTES_FOR_SET) {
      for (let from = start; from < end; from++) page[to++] = bytes[from];
      continue;
    }
    page.set(bytes.subarray(start, end), to);
    to += end - start;
  }
  return page;
}

/** At a width of 8, 16 or 32 bits, Parquet's bit-packing is the same as a typed array. */
function packIndexes(indexes: Int32Array, distinct: number): Uint8Array | Uint16Array | Int32Array {
  if (distinct <= 1 << 8) return new Uint8Array(indexes);
  if (distinct <= 1 << 16) return new Uint16Array(indexes);
  return indexes;
}

/**
 * Renumbers the strings that these rows use, so that the file's dictionary holds no others. It
 * returns the old index of each of those strings, and the rows' new indexes, encoded.
 */
function dictionaryIndexes(
  column: Column,
  rows: Int32Array,
): { used: Int32Array; encoded: ArrayLike<number>[] } {
  const oldIndexes = column.values as Int32Array;
  // For each old index this holds the new one plus 1, so that 0 means "not seen yet".
  const renumbered = new Int32Array(column.dictionary!.offsets.length);
  const used = new Int32Array(Math.min(renumbered.length, rows.length));
  const groups = Math.ceil(rows.length / 8); // Values are packed in whole groups of 8.
  const newIndexes = new Int32Array(groups * 8);
  let count = 0;
  for (let n = 0; n < rows.length; n++) {
    const old = oldIndexes[rows[n]];
    if (renumbered[old] === 0) {
      used[count] = old;
      renumbered[old] = ++count;
    }
    newIndexes[n] = renumbered[old] - 1;
  }
  const packed = packIndexes(newIndexes, count);
  const header = new ByteBuilder().byte(packed.BYTES_PER_ELEMENT * 8).varint(groups << 1 | 1);
  return { used: used.subarray(0, count), encoded: [header.bytes, new Uint8Array(packed.buffer)] };
}

function encodeColumn(column: Column, rows: Int32Array): ColumnChunk {
  const codec = rows.length < MIN_ROWS_TO_COMPRESS ? "none" : "zstd";
  function page(valueCount: number, ...parts: ArrayLike<number>[]): Page {
    const body = concatBytes(parts);
    const bytes = codec === "zstd" ? zlib.zstdCompressSync(body, ZSTD) : body;
    return { valueCount, uncompressedSize: body.length, bytes };
  }
  const { name, type, dictionary } = column;
  const { nonNull, levels } = nonNullRows(column, rows);
  if (!dictionary || !nonNull.length) {
    return { name, type, codec, data: page(rows.length, levels, plainValues(column, nonNull)) };
  }
  const { used, encoded } = dictionaryIndexes(column, nonNull);
  return {
    name,
    type,
    codec,
    dictionary: page(used.length, dictionaryValues(dictionary, used)),
    data: page(rows.length, levels, ...encoded),
  };
}

function allRows({ rows }: Batch): Int32Array {
  const numbers = new Int32Array(rows);
  for (let row = 0; row < rows; row++) numbers[row] = row;
  return numbers;
}

/** Returns a Parquet file of the rows whose numbers are in `rows`, in that order. */
export function writeBatch(batch: Batch, rows: Int32Array = allRows(batch)): Uint8Array {
  return parquetFile(batch.columns.map((column) => encodeColumn(column, rows)));
}
