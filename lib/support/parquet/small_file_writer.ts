/**
 * Encodes a Parquet file of a few rows. With its default partitions, `songs` is tens of thousands
 * of such files, and what a library spends on setting up each file outweighs the rows themselves.
 *
 * The best library would add a tenth to a build, or more. Encoding the 14,192 files of the
 * benchmark's standard load in one process took this module 0.3 CPU seconds, hyparquet-writer 1.4,
 * parquet-wasm 2.0 and Polars over 17. With hyparquet-writer in its place, the whole build took
 * 16.2 and 15.9 CPU seconds instead of 12.3 and 13.4, in alternating runs on two busy cores.
 */
import { ByteBuilder, type Page, parquetFile, utf8 } from "./file_layout.ts";

/** A column as plain JavaScript values, which is how Polars returns it. */
export interface SmallColumn {
  name: string;
  type: "string" | "int32" | "double";
  values: (string | number | null)[];
}

/** The header of a run of definition levels that has one value. */
const RUN_OF_ONE = 1 << 1;
/** Snappy's tag for a literal whose length, less 1, follows in four bytes. */
const SNAPPY_LITERAL = 63 << 2;

function dataPage({ type, values }: SmallColumn): Page {
  // First come the definition levels, which say whether each value is null: two bytes for each.
  const body = new ByteBuilder().int32(values.length * 2);
  for (const value of values) body.varint(RUN_OF_ONE).byte(value === null ? 0 : 1);
  for (const value of values) {
    if (value === null) continue;
    if (typeof value === "string") {
      const bytes = utf8(value);
      body.int32(bytes.length).add(bytes);
    } else if (type === "int32") body.int32(value);
    else body.double(value);
  }
  // There is too little here to compress, so the Snappy block is a single literal.
  const size = body.bytes.length;
  const block = new ByteBuilder().varint(size).byte(SNAPPY_LITERAL).int32(size - 1).add(body.bytes);
  return { valueCount: values.length, uncompressedSize: size, bytes: block.bytes };
}

export function writeSmallFile(columns: SmallColumn[]): Uint8Array {
  return parquetFile(
    columns.map((column) => (
      { name: column.name, type: column.type, codec: "snappy", data: dataPage(column) }
    )),
  );
}
