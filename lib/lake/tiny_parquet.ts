/**
 * Writes a Parquet file of a few rows: one row group, one plain page a column. By default `songs`
 * is tens of thousands of such files, and the libraries' cost for each file would dominate the
 * build (see docs/performance.md). The numbers in comments are field ids of `parquet.thrift`.
 */
import { Buffer } from "node:buffer";

export interface TinyColumn {
  name: string;
  type: "string" | "int32" | "double";
  values: (string | number | null)[];
}

const PHYSICAL_TYPES = { int32: 1, double: 5, string: 6 };
const [PLAIN, RLE, SNAPPY, OPTIONAL, UTF8, DATA_PAGE] = [0, 3, 1, 1, 0, 0];
/** Types of Thrift's compact protocol. */
const [I32, I64, BINARY, LIST, STRUCT] = [5, 6, 8, 9, 12];
const MAGIC = [0x50, 0x41, 0x52, 0x31];

const scratch = new DataView(new ArrayBuffer(8));

class Bytes {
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

  /** Starts a list of fewer than 15 items. */
  list(type: number, length: number): this {
    return this.field(LIST).byte(length << 4 | type);
  }

  text(value: string): this {
    const bytes = utf8(value);
    return this.varint(bytes.length).add(bytes);
  }

  end(): this {
    return this.byte(0);
  }
}

function utf8(text: string): ArrayLike<number> {
  const codes = [];
  for (let n = 0; n < text.length; n++) {
    if (text.charCodeAt(n) > 127) return Buffer.from(text);
    codes.push(text.charCodeAt(n));
  }
  return codes;
}

/** Which values are there, as runs of one, and then those values. */
function pageOf({ type, values }: TinyColumn): number[] {
  const page = new Bytes().int32(values.length * 2);
  for (const value of values) page.varint(1 << 1).byte(value === null ? 0 : 1);
  for (const value of values) {
    if (typeof value === "number") page[type as "int32" | "double"](value);
    else if (value !== null) {
      const bytes = utf8(value);
      page.int32(bytes.length).add(bytes);
    }
  }
  return page.all;
}

/** A Snappy block that is one literal: there is too little here to compress. */
function snappy(page: number[]): number[] {
  return new Bytes().varint(page.length).byte(63 << 2).int32(page.length - 1).add(page).all;
}

export function tinyParquet(columns: TinyColumn[]): Uint8Array {
  const rows = columns[0].values.length;
  const file = new Bytes().add(MAGIC);
  const footer = new Bytes().integer(I32, 1); // 1 version
  footer.list(STRUCT, columns.length + 1); // 2 schema
  footer.field(BINARY, 4).text("schema").integer(I32, columns.length).end();
  for (const { name, type } of columns) {
    footer.integer(I32, PHYSICAL_TYPES[type]).integer(I32, OPTIONAL, 2).field(BINARY).text(name);
    if (type === "string") footer.integer(I32, UTF8, 2).field(STRUCT, 4).field(STRUCT).end().end();
    footer.end();
  }
  footer.integer(I64, rows); // 3 num_rows
  footer.list(STRUCT, 1).list(STRUCT, columns.length); // 4 row_groups, and 1 the columns of the one

  let total = 0;
  for (const column of columns) {
    const page = pageOf(column);
    const packed = snappy(page);
    const offset = file.all.length;
    file.integer(I32, DATA_PAGE).integer(I32, page.length).integer(I32, packed.length);
    file.field(STRUCT, 2).integer(I32, rows); // 5 data_page_header
    file.integer(I32, PLAIN).integer(I32, RLE).integer(I32, RLE).end().end();
    const header = file.all.length - offset;
    file.add(packed);
    total += header + page.length;

    footer.integer(I64, 0, 2).field(STRUCT); // 2 file_offset, 3 meta_data
    footer.integer(I32, PHYSICAL_TYPES[column.type]);
    footer.list(I32, 2).varint(PLAIN * 2).varint(RLE * 2); // 2 encodings
    footer.list(BINARY, 1).text(column.name); // 3 path_in_schema
    footer.integer(I32, SNAPPY).integer(I64, rows); // 4 codec, 5 num_values
    footer.integer(I64, header + page.length).integer(I64, header + packed.length); // 6, 7 sizes
    footer.integer(I64, offset, 2).end().end(); // 9 data_page_offset
  }
  footer.integer(I64, total).integer(I64, rows).end(); // the row group's 2 size and 3 num_rows
  footer.field(BINARY, 2).text("sparkify version 1 (build tiny)").end(); // 6 created_by
  return new Uint8Array(file.add(footer.all).int32(footer.all.length).add(MAGIC).all);
}
