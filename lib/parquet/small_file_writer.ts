/** A Parquet file of a few rows. By default `songs` is tens of thousands of them. */
import { Bytes, type Page, parquetFile, utf8 } from "./file_layout.ts";

export interface SmallColumn {
  name: string;
  type: "string" | "int32" | "double";
  values: (string | number | null)[];
}

/** Which values are there, as runs of one, and then those values. */
function pageOf({ type, values }: SmallColumn): Page {
  const page = new Bytes().int32(values.length * 2);
  for (const value of values) page.varint(1 << 1).byte(value === null ? 0 : 1);
  for (const value of values) {
    if (typeof value === "number") page[type as "int32" | "double"](value);
    else if (value !== null) {
      const bytes = utf8(value);
      page.int32(bytes.length).add(bytes);
    }
  }
  const size = page.all.length;
  // A Snappy block that is one literal: there is too little here to compress.
  const bytes = new Bytes().varint(size).byte(63 << 2).int32(size - 1).add(page.all).all;
  return { values: values.length, size, bytes };
}

export function writeSmallFile(columns: SmallColumn[]): Uint8Array {
  return parquetFile(
    columns.map((column) => (
      { name: column.name, type: column.type, codec: "snappy", data: pageOf(column) }
    )),
  );
}
