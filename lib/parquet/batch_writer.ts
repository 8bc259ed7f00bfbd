/**
 * A batch as a Parquet file. Parquet's dictionary pages are nearly Arrow's dictionary columns, so
 * this is little more than a copy, where a library would hash every row's text again.
 */
import zlib from "node:zlib";
import { type Batch, type Column, type Utf8Array, wordsOf } from "../columns/batch.ts";
import { Bytes, type Chunk, type Page, parquetFile } from "./file_layout.ts";

/** Below this many rows, setting up the compressor takes longer than writing the bytes. */
const COMPRESS_FROM_ROWS = 2000;
const ZSTD = { params: { [zlib.constants.ZSTD_c_compressionLevel]: -2 }, chunkSize: 128 << 10 };

/** The rows that have a value, and the definition levels that say which those are. */
function presentRows({ valid }: Column, rows: Int32Array): [Int32Array, Uint8Array] {
  const framed = (run: Bytes, bits: ArrayLike<number>): Uint8Array => {
    const head = new Bytes().int32(run.all.length + bits.length).add(run.all).all;
    const levels = new Uint8Array(head.length + bits.length);
    levels.set(head);
    levels.set(bits, head.length);
    return levels;
  };
  let first = valid ? 0 : rows.length;
  while (first < rows.length && valid![rows[first] >> 3] >> (rows[first] & 7) & 1) first++;
  if (first === rows.length) return [rows, framed(new Bytes().varint(rows.length << 1), [1])];

  const [present, bits] = [new Int32Array(rows.length), new Uint8Array(rows.length + 7 >> 3)];
  let count = 0;
  for (let n = 0; n < rows.length; n++) {
    const bit = valid![rows[n] >> 3] >> (rows[n] & 7) & 1;
    bits[n >> 3] |= bit << (n & 7);
    present[count] = rows[n];
    count += bit;
  }
  return [present.subarray(0, count), framed(new Bytes().varint(bits.length << 1 | 1), bits)];
}

function plainValues(column: Column, rows: Int32Array): Int32Array {
  const [words, wide] = [wordsOf(column), column.type !== "int32"];
  const taken = new Int32Array(wide ? rows.length * 2 : rows.length);
  for (let n = 0; n < rows.length; n++) {
    if (!wide) taken[n] = words[rows[n]];
    else {
      taken[2 * n] = words[2 * rows[n]];
      taken[2 * n + 1] = words[2 * rows[n] + 1];
    }
  }
  return taken;
}

function dictionaryValues({ offsets, bytes }: Utf8Array, used: Int32Array): Uint8Array {
  let size = 0;
  for (let n = 0; n < used.length; n++) size += 4 + offsets[used[n] + 1] - offsets[used[n]];
  const page = new Uint8Array(size);
  const view = new DataView(page.buffer);
  for (let n = 0, at = 0; n < used.length; n++) {
    const end = offsets[used[n] + 1];
    let from = offsets[used[n]];
    view.setInt32(at, end - from, true);
    for (at += 4; from < end;) page[at++] = bytes[from++];
  }
  return page;
}

/** Numbers the texts anew, so that the file holds none but those of its own rows. */
function indexes(
  column: Column,
  rows: Int32Array,
): { used: Int32Array; parts: (ArrayBufferView | number[])[] } {
  const codes = column.values as Int32Array;
  const numbers = new Int32Array(column.dictionary!.offsets.length); // from 1, so that 0 is unseen
  const used = new Int32Array(Math.min(numbers.length, rows.length));
  const padded = new Int32Array(rows.length + 7 & ~7);
  let count = 0;
  for (let n = 0; n < rows.length; n++) {
    const code = codes[rows[n]];
    if (numbers[code] === 0) {
      used[count] = code;
      numbers[code] = ++count;
    }
    padded[n] = numbers[code] - 1;
  }
  // Bit-packing at these widths is a plain array.
  const packed = count <= 1 << 8
    ? new Uint8Array(padded)
    : count <= 1 << 16
    ? new Uint16Array(padded)
    : padded;
  const head = new Bytes().byte(packed.BYTES_PER_ELEMENT * 8);
  if (rows.length) head.varint(padded.length >> 3 << 1 | 1);
  return { used: used.subarray(0, count), parts: [head.all, packed] };
}

function chunkOf(column: Column, rows: Int32Array): Chunk {
  const codec = rows.length < COMPRESS_FROM_ROWS ? "none" : "zstd";
  function page(values: number, ...parts: (ArrayBufferView | number[])[]): Page {
    const pieces = parts.map((part) =>
      Array.isArray(part) ? part : new Uint8Array(part.buffer, part.byteOffset, part.byteLength)
    );
    const plain = new Uint8Array(pieces.reduce((size, piece) => size + piece.length, 0));
    pieces.reduce((at, piece) => (plain.set(piece, at), at + piece.length), 0);
    const bytes = codec === "zstd" ? zlib.zstdCompressSync(plain, ZSTD) : plain;
    return { values, size: plain.length, bytes };
  }
  const { name, type, dictionary } = column;
  const [present, levels] = presentRows(column, rows);
  if (!dictionary || !present.length) {
    return { name, type, codec, data: page(rows.length, levels, plainValues(column, present)) };
  }
  const { used, parts } = indexes(column, present);
  return {
    name,
    type,
    codec,
    dictionary: page(used.length, dictionaryValues(dictionary, used)),
    data: page(rows.length, levels, ...parts),
  };
}

function allRows({ rows }: Batch): Int32Array {
  const numbers = new Int32Array(rows);
  for (let row = 0; row < rows; row++) numbers[row] = row;
  return numbers;
}

/** Encodes the rows with these numbers. */
export function writeBatch(batch: Batch, rows: Int32Array = allRows(batch)): Uint8Array {
  return parquetFile(batch.columns.map((column) => chunkOf(column, rows)));
}
