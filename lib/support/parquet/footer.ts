/**
 * Reads and rewrites the footers of Parquet files with hyparquet, without decoding any page.
 *
 * A Delta data file differs from its plain file only in the unit of its timestamps. So we encode
 * only those columns again, and copy the others as they are under a new footer.
 *
 * Encoding every column again with Polars would add over a tenth to a build with `--delta`. For the
 * 60 daily files of the benchmark's standard load, it took 1.5 to 1.9 CPU seconds instead of 0.3 to
 * 0.4. The whole build took 14.9 and 12.3 instead of 10.9 and 10.7, in alternating runs on two busy
 * cores.
 */
import { Buffer } from "node:buffer";
import { type ColumnChunk, type FileMetaData, parquetMetadata } from "hyparquet";
import { ByteWriter } from "hyparquet-writer";
// The package's main module cannot write a footer alone, but its `exports` offer this module.
import { writeMetadata } from "hyparquet-writer/src/metadata.js";
import { withCalendarMark } from "./calendar_mark.ts";
import { TRAILER_BYTES } from "./footer_reader.ts";

export interface ParquetFile {
  bytes: Uint8Array;
  /** Its statistics are as they are stored: a string is bytes, and a timestamp is a bigint. */
  footer: FileMetaData;
}

const MAGIC: Uint8Array = Buffer.from("PAR1");

const unchanged = <T>(value: T): T => value;
const RAW_PARSERS = {
  stringFromBytes: unchanged,
  timestampFromMilliseconds: unchanged,
  timestampFromMicroseconds: unchanged,
};

export function readFooter(bytes: Uint8Array): ParquetFile {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const footerLength = view.getUint32(bytes.length - TRAILER_BYTES, true);
  // hyparquet takes a whole ArrayBuffer, so only the end of the file is copied into one.
  const { buffer } = new Uint8Array(bytes.subarray(-TRAILER_BYTES - footerLength));
  return { bytes, footer: parquetMetadata(buffer, { parsers: RAW_PARSERS }) };
}

/** Returns the file that has these bytes up to its footer, and then this footer. */
function withFooter(body: Uint8Array[], footer: FileMetaData): ParquetFile {
  const writer = new ByteWriter();
  writeMetadata(writer, footer, Infinity); // Statistics are not to be truncated any further.
  return { bytes: Buffer.concat([...body, writer.getBytes(), MAGIC]), footer };
}

function uncompressedSize(columns: ColumnChunk[]): bigint {
  return columns.reduce((size, { meta_data }) => size + meta_data!.total_uncompressed_size, 0n);
}

/** Returns the number of rows in each row group. */
export function rowGroupSizes({ footer }: ParquetFile): bigint[] {
  return footer.row_groups.map(({ num_rows }) => num_rows);
}

/**
 * Returns a copy of `file` in which the columns of `replacements` take the place of those with the
 * same names. Both files must be flat, and have row groups of the same sizes. Page indexes and the
 * embedded Arrow schema are left out, because they would no longer be true.
 */
export function spliceColumns(file: ParquetFile, replacements: ParquetFile = file): ParquetFile {
  const [root, ...fields] = file.footer.schema;
  const replacedNames = replacements.footer.schema.slice(1).map(({ name }) => name);
  const origins = fields.map(({ name }, column) =>
    replacedNames.includes(name)
      ? { origin: replacements, column: replacedNames.indexOf(name) }
      : { origin: file, column }
  );
  const body: Uint8Array[] = [MAGIC];
  let offset = BigInt(MAGIC.length);
  function copyChunk({ bytes, footer }: ParquetFile, group: number, column: number): ColumnChunk {
    const old = footer.row_groups[group].columns[column].meta_data!;
    const oldStart = old.dictionary_page_offset ?? old.data_page_offset;
    const newStart = offset;
    body.push(bytes.subarray(Number(oldStart), Number(oldStart + old.total_compressed_size)));
    offset += old.total_compressed_size;
    const data_page_offset = old.data_page_offset - oldStart + newStart;
    const dictionary_page_offset = old.dictionary_page_offset && newStart;
    return { file_offset: 0n, meta_data: { ...old, data_page_offset, dictionary_page_offset } };
  }
  const row_groups = rowGroupSizes(file).map((num_rows, group) => {
    const file_offset = offset;
    const columns = origins.map(({ origin, column }) => copyChunk(origin, group, column));
    const total_byte_size = uncompressedSize(columns);
    const total_compressed_size = offset - file_offset;
    return { columns, num_rows, file_offset, total_byte_size, total_compressed_size };
  });
  const schema = [root, ...origins.map(({ origin, column }) => origin.footer.schema[column + 1])];
  const footer = { ...file.footer, schema, row_groups, key_value_metadata: undefined };
  return { bytes: withCalendarMark(withFooter(body, footer).bytes), footer };
}
