/** Parquet footers: a Delta file is a plain file's column chunks, under a footer of its own. */
import { Buffer } from "node:buffer";
import type { ColumnChunk, FileMetaData } from "hyparquet";
import { parquetMetadata } from "hyparquet/src/metadata.js";
import { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
import { writeMetadata } from "hyparquet-writer/src/metadata.js";

export interface ParquetFile {
  bytes: Uint8Array;
  /** In its statistics, text is bytes and a time is the bigint that is stored. */
  footer: FileMetaData;
}

export const MAGIC: Uint8Array = Buffer.from("PAR1");
const same = <T>(value: T): T => value;
const AS_STORED = {
  stringFromBytes: same,
  timestampFromMilliseconds: same,
  timestampFromMicroseconds: same,
};

export function readFooter(bytes: Uint8Array): ParquetFile {
  const length = new DataView(bytes.buffer, bytes.byteOffset).getUint32(bytes.length - 8, true);
  const { buffer } = new Uint8Array(bytes.subarray(-8 - length));
  return { bytes, footer: parquetMetadata(buffer, { parsers: AS_STORED }) };
}

/** A row group's size before compression. */
export function uncompressedSize(columns: ColumnChunk[]): bigint {
  return columns.reduce((size, { meta_data }) => size + meta_data!.total_uncompressed_size, 0n);
}

export function rowGroupSizes({ footer }: ParquetFile): bigint[] {
  return footer.row_groups.map(({ num_rows }) => num_rows);
}

/**
 * `file`, but for the columns that `donor` has, whose row groups must be as long. No page is decoded.
 * Page indexes and Arrow's schema are left out, as they would no longer be true.
 */
export function spliceColumns(file: ParquetFile, donor: ParquetFile = file): ParquetFile {
  const [root, ...columns] = file.footer.schema;
  const origins = columns.map(({ name }, n): [ParquetFile, number] => {
    const given = donor.footer.schema.slice(1).findIndex((column) => column.name === name);
    return given < 0 ? [file, n] : [donor, given];
  });
  const parts: Uint8Array[] = [MAGIC];
  let end = BigInt(MAGIC.length);
  function append({ bytes, footer }: ParquetFile, group: number, column: number): ColumnChunk {
    const old = footer.row_groups[group].columns[column].meta_data!;
    const [from, to] = [old.dictionary_page_offset ?? old.data_page_offset, end];
    parts.push(bytes.subarray(Number(from), Number(from + old.total_compressed_size)));
    end += old.total_compressed_size;
    const data_page_offset = old.data_page_offset - from + to;
    const dictionary_page_offset = old.dictionary_page_offset && to;
    return { file_offset: 0n, meta_data: { ...old, data_page_offset, dictionary_page_offset } };
  }
  const row_groups = rowGroupSizes(file).map((num_rows, group) => {
    const file_offset = end;
    const columns = origins.map(([origin, column]) => append(origin, group, column));
    const total_byte_size = uncompressedSize(columns);
    const total_compressed_size = end - file_offset;
    return { columns, num_rows, file_offset, total_byte_size, total_compressed_size };
  });
  const schema = [root, ...origins.map(([{ footer }, column]) => footer.schema[column + 1])];
  const footer = { ...file.footer, schema, row_groups, key_value_metadata: undefined };
  const writer = new ByteWriter();
  writeMetadata(writer, footer, Infinity);
  return { bytes: Buffer.concat([...parts, writer.getBytes(), MAGIC]), footer };
}
