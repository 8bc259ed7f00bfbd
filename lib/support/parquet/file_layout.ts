/**
 * Assembles encoded pages into a Parquet file with one row group: it adds the page headers and the
 * footer, in Thrift's compact protocol. It is the shared part of our two Parquet writers,
 * `batch_writer.ts` and `small_file_writer.ts`, whose headers say why no library does their work.
 *
 * A comment such as "2 schema" names a field of `parquet.thrift` in apache/parquet-format, by its
 * id and its name.
 */
import { Buffer } from "node:buffer";
import type { Column } from "../columns/batch.ts";

export interface Page {
  /** The number of values, nulls included. */
  valueCount: number;
  uncompressedSize: number;
  /** The page's body, after compression. */
  bytes: ArrayLike<number>;
}

/** One column as the file stores it. Every column is optional, and has a single data page. */
export interface ColumnChunk extends Pick<Column, "name" | "type"> {
  codec: keyof typeof CODECS;
  /** If there is a dictionary page, the data page holds indexes into it. */
  dictionary?: Page;
  data: Page;
}

// The values of Parquet's enums.
const CODECS = { none: 0, snappy: 1, zstd: 6 };
const PHYSICAL_TYPES = { int32: 1, int64: 2, double: 5, string: 6 };
const PLAIN = 0;
const RLE = 3;
const RLE_DICTIONARY = 8;
const DATA_PAGE = 0;
const DICTIONARY_PAGE = 2;
const OPTIONAL = 1;
const UTF8 = 0;

// The field types of Thrift's compact protocol.
const I32 = 5;
const I64 = 6;
const BINARY = 8;
const LIST = 9;
const STRUCT = 12;

/** "PAR1", with which a Parquet file starts and ends. */
const MAGIC = [0x50, 0x41, 0x52, 0x31];

const scratch = new DataView(new ArrayBuffer(8));

/** Collects a short sequence of bytes: little-endian numbers, varints and Thrift fields. */
export class ByteBuilder {
  readonly bytes: number[] = [];

  add(bytes: ArrayLike<number>): this {
    for (let n = 0; n < bytes.length; n++) this.bytes.push(bytes[n]);
    return this;
  }

  byte(value: number): this {
    this.bytes.push(value);
    return this;
  }

  int32(value: number): this {
    this.bytes.push(value & 255, value >> 8 & 255, value >> 16 & 255, value >>> 24);
    return this;
  }

  double(value: number): this {
    scratch.setFloat64(0, value, true);
    return this.int32(scratch.getInt32(0, true)).int32(scratch.getInt32(4, true));
  }

  varint(value: number): this {
    for (; value > 127; value >>>= 7) this.bytes.push(value & 127 | 128);
    return this.byte(value);
  }

  /** Starts a Thrift field whose id is `idDelta` more than that of the field before it. */
  field(type: number, idDelta = 1): this {
    return this.byte(idDelta << 4 | type);
  }

  /** Writes an integer field. Doubling is the zigzag encoding of a value that is not negative. */
  integer(type: number, value: number, idDelta = 1): this {
    return this.field(type, idDelta).varint(value * 2);
  }

  /** Starts a list field. Its elements must follow. */
  list(type: number, length: number): this {
    this.field(LIST);
    return length < 15 ? this.byte(length << 4 | type) : this.byte(0xf0 | type).varint(length);
  }

  text(value: string): this {
    const bytes = utf8(value);
    return this.varint(bytes.length).add(bytes);
  }

  endStruct(): this {
    return this.byte(0);
  }
}

/** Encodes a string. For short ASCII strings, a loop is faster than making a `Buffer`. */
export function utf8(text: string): ArrayLike<number> {
  const codes = [];
  for (let n = 0; n < text.length; n++) {
    if (text.charCodeAt(n) > 127) return Buffer.from(text);
    codes.push(text.charCodeAt(n));
  }
  return codes;
}

export function concatBytes(parts: ArrayLike<number>[]): Uint8Array {
  const joined = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

function pageHeader(type: number, page: Page, encoding: number): number[] {
  const header = new ByteBuilder().integer(I32, type); // 1 type
  header.integer(I32, page.uncompressedSize).integer(I32, page.bytes.length); // 2 and 3, the sizes
  header.field(STRUCT, type === DATA_PAGE ? 2 : 4); // 5 data_page_header, 7 dictionary_page_header
  header.integer(I32, page.valueCount).integer(I32, encoding); // 1 num_values, 2 encoding
  if (type === DATA_PAGE) header.integer(I32, RLE).integer(I32, RLE); // 3 and 4, level encodings
  return header.endStruct().endStruct().bytes;
}

function writeSchema(footer: ByteBuilder, chunks: ColumnChunk[]): void {
  footer.list(STRUCT, chunks.length + 1);
  footer.field(BINARY, 4).text("schema"); // the root's 4 name
  footer.integer(I32, chunks.length).endStruct(); // 5 num_children
  for (const { name, type } of chunks) {
    footer.integer(I32, PHYSICAL_TYPES[type]); // 1 type
    footer.integer(I32, OPTIONAL, 2).field(BINARY).text(name); // 3 repetition_type, 4 name
    if (type === "string") {
      footer.integer(I32, UTF8, 2); // 6 converted_type
      footer.field(STRUCT, 4).field(STRUCT).endStruct().endStruct(); // 10 logicalType, 1 STRING
    }
    footer.endStruct();
  }
}

export function parquetFile(chunks: ColumnChunk[]): Uint8Array {
  const rows = chunks[0].data.valueCount;
  const parts: ArrayLike<number>[] = [MAGIC];
  let offset = MAGIC.length;
  let uncompressedSize = 0;
  function addPage(type: number, page: Page, encoding: number): void {
    const header = pageHeader(type, page, encoding);
    parts.push(header, page.bytes);
    offset += header.length + page.bytes.length;
    uncompressedSize += header.length + page.uncompressedSize;
  }

  const footer = new ByteBuilder().integer(I32, 1); // 1 version
  writeSchema(footer, chunks); // 2 schema
  footer.integer(I64, rows); // 3 num_rows
  footer.list(STRUCT, 1); // 4 row_groups
  footer.list(STRUCT, chunks.length); // the row group's 1 columns
  for (const { name, type, codec, dictionary, data } of chunks) {
    const chunkStart = offset;
    const uncompressedBefore = uncompressedSize;
    if (dictionary) addPage(DICTIONARY_PAGE, dictionary, PLAIN);
    const dataStart = offset;
    addPage(DATA_PAGE, data, dictionary ? RLE_DICTIONARY : PLAIN);

    footer.integer(I64, 0, 2).field(STRUCT); // 2 file_offset, 3 meta_data
    footer.integer(I32, PHYSICAL_TYPES[type]); // 1 type
    footer.list(I32, dictionary ? 3 : 2).varint(PLAIN * 2).varint(RLE * 2); // 2 encodings
    if (dictionary) footer.varint(RLE_DICTIONARY * 2);
    footer.list(BINARY, 1).text(name); // 3 path_in_schema
    footer.integer(I32, CODECS[codec]).integer(I64, rows); // 4 codec, 5 num_values
    footer.integer(I64, uncompressedSize - uncompressedBefore); // 6 total_uncompressed_size
    footer.integer(I64, offset - chunkStart); // 7 total_compressed_size
    footer.integer(I64, dataStart, 2); // 9 data_page_offset
    if (dictionary) footer.integer(I64, chunkStart, 2); // 11 dictionary_page_offset
    footer.endStruct().endStruct();
  }
  footer.integer(I64, uncompressedSize); // the row group's 2 total_byte_size
  footer.integer(I64, rows).endStruct(); // 3 num_rows
  footer.field(BINARY, 2).text("sparkify version 1 (build tiny)").endStruct(); // 6 created_by
  footer.int32(footer.bytes.length).add(MAGIC);
  parts.push(footer.bytes);
  return concatBytes(parts);
}
