/**
 * Lays pages out as a Parquet file of one row group. It serves the two cases where a library's
 * writer would cost more than the rest of the work (see docs/architecture.md). The numbers in
 * comments are field ids of `parquet.thrift`.
 */
import { Buffer } from "node:buffer";
import type { Column } from "../columns/batch.ts";

export interface Page {
  /** How many values it has, nulls included. */
  values: number;
  /** Its size before compression. */
  size: number;
  bytes: ArrayLike<number>;
}

export interface Chunk extends Pick<Column, "name" | "type"> {
  codec: keyof typeof CODECS;
  /** With this, `data` holds indexes into it. */
  dictionary?: Page;
  data: Page;
}

const CODECS = { none: 0, snappy: 1, zstd: 6 };
const PHYSICAL_TYPES = { int32: 1, int64: 2, double: 5, string: 6 };
const [PLAIN, RLE, RLE_DICTIONARY] = [0, 3, 8];
const [OPTIONAL, UTF8, DATA_PAGE, DICTIONARY_PAGE] = [1, 0, 0, 2];
/** Types of Thrift's compact protocol. */
const [I32, I64, BINARY, LIST, STRUCT] = [5, 6, 8, 9, 12];
const MAGIC = [0x50, 0x41, 0x52, 0x31];

const scratch = new DataView(new ArrayBuffer(8));

export class Bytes {
  readonly all: number[] = [];

  add(bytes: ArrayLike<number>): this {
    for (let n = 0; n < bytes.length; n++) this.all.push(bytes[n]);
    return this;
  }

  byte(value: number): this {
    this.all.push(value);
    return this;
  }

  int32(value: number): this {
    this.all.push(value & 255, value >> 8 & 255, value >> 16 & 255, value >>> 24);
    return this;
  }

  double(value: number): this {
    scratch.setFloat64(0, value, true);
    return this.int32(scratch.getInt32(0, true)).int32(scratch.getInt32(4, true));
  }

  varint(value: number): this {
    for (; value > 127; value >>>= 7) this.all.push(value & 127 | 128);
    return this.byte(value);
  }

  /** Starts a field whose id is `step` more than the last one's. */
  field(type: number, step = 1): this {
    return this.byte(step << 4 | type);
  }

  integer(type: number, value: number, step = 1): this {
    return this.field(type, step).varint(value * 2);
  }

  list(type: number, length: number): this {
    this.field(LIST);
    return length < 15 ? this.byte(length << 4 | type) : this.byte(0xf0 | type).varint(length);
  }

  text(value: string): this {
    const bytes = utf8(value);
    return this.varint(bytes.length).add(bytes);
  }

  end(): this {
    return this.byte(0);
  }
}

export function utf8(text: string): ArrayLike<number> {
  const codes = [];
  for (let n = 0; n < text.length; n++) {
    if (text.charCodeAt(n) > 127) return Buffer.from(text);
    codes.push(text.charCodeAt(n));
  }
  return codes;
}

function headerOf(type: number, { values, size, bytes }: Page, encoding: number): number[] {
  const header = new Bytes().integer(I32, type).integer(I32, size).integer(I32, bytes.length);
  // 5 data_page_header, or 7 dictionary_page_header
  header.field(STRUCT, type === DATA_PAGE ? 2 : 4).integer(I32, values).integer(I32, encoding);
  if (type === DATA_PAGE) header.integer(I32, RLE).integer(I32, RLE);
  return header.end().end().all;
}

export function parquetFile(chunks: Chunk[]): Uint8Array {
  const rows = chunks[0].data.values;
  const parts: ArrayLike<number>[] = [MAGIC];
  const footer = new Bytes().integer(I32, 1); // 1 version
  footer.list(STRUCT, chunks.length + 1); // 2 schema
  footer.field(BINARY, 4).text("schema").integer(I32, chunks.length).end();
  for (const { name, type } of chunks) {
    footer.integer(I32, PHYSICAL_TYPES[type]).integer(I32, OPTIONAL, 2).field(BINARY).text(name);
    if (type === "string") footer.integer(I32, UTF8, 2).field(STRUCT, 4).field(STRUCT).end().end();
    footer.end();
  }
  footer.integer(I64, rows); // 3 num_rows
  footer.list(STRUCT, 1).list(STRUCT, chunks.length); // 4 row_groups, and 1 the columns of the one

  let [end, total] = [MAGIC.length, 0];
  function add(type: number, page: Page, encoding: number): void {
    const header = headerOf(type, page, encoding);
    parts.push(header, page.bytes);
    end += header.length + page.bytes.length;
    total += header.length + page.size;
  }
  for (const { name, type, codec, dictionary, data } of chunks) {
    const [start, before] = [end, total];
    if (dictionary) add(DICTIONARY_PAGE, dictionary, PLAIN);
    const dataStart = end;
    add(DATA_PAGE, data, dictionary ? RLE_DICTIONARY : PLAIN);

    footer.integer(I64, 0, 2).field(STRUCT); // 2 file_offset, 3 meta_data
    footer.integer(I32, PHYSICAL_TYPES[type]);
    footer.list(I32, dictionary ? 3 : 2).varint(PLAIN * 2).varint(RLE * 2); // 2 encodings
    if (dictionary) footer.varint(RLE_DICTIONARY * 2);
    footer.list(BINARY, 1).text(name); // 3 path_in_schema
    footer.integer(I32, CODECS[codec]).integer(I64, rows); // 4 codec, 5 num_values
    footer.integer(I64, total - before).integer(I64, end - start); // 6, 7 sizes
    footer.integer(I64, dataStart, 2); // 9 data_page_offset
    if (dictionary) footer.integer(I64, start, 2); // 11 dictionary_page_offset
    footer.end().end();
  }
  footer.integer(I64, total).integer(I64, rows).end(); // the row group's 2 size and 3 num_rows
  footer.field(BINARY, 2).text("sparkify version 1 (build tiny)").end(); // 6 created_by
  parts.push(footer.int32(footer.all.length).add(MAGIC).all);

  const file = new Uint8Array(end + footer.all.length);
  parts.reduce((at, part) => (file.set(part, at), at + part.length), 0);
  return file;
}
