/**
 * Marks a Parquet file that has a time before 1900, such as the year 1 that Go and .NET write for
 * "no time", so that Spark 3 reads it. Spark 2 counted such times by the Julian calendar, so Spark 3
 * refuses them (SPARK-31404) unless the footer names a later Spark as the writer. Then it takes them
 * as they are, in the Gregorian calendar, as every other reader does. No other file is changed.
 */
import { Buffer } from "node:buffer";
import { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
import { serializeTCompactProtocol } from "hyparquet-writer/src/thrift.js";
import { ConvertedTypes } from "hyparquet/src/constants.js";
import { deserializeTCompactProtocol, readVarInt } from "hyparquet/src/thrift.js";
import { TRAILER_BYTES } from "./converted_types.ts";

/** A Thrift struct, whose fields are named by their ids in `parquet.thrift`. */
type Struct = ReturnType<typeof deserializeTCompactProtocol>;
type Reader = Parameters<typeof readVarInt>[0];

/** A KeyValue of the footer. Spark compares the version as text, with 3.0.0. */
const MARK: Struct = { field_1: "org.apache.spark.version", field_2: "3.5.0" };

const YEAR_1900_MS = Date.UTC(1900, 0);
const MS_PER_UNIT: Record<string, number> = {
  DATE: 86_400_000,
  TIMESTAMP_MILLIS: 1,
  TIMESTAMP_MICROS: 0.001,
};

/** A field's header has its type in the low four bits, and above them how far its id moves on. */
const NEXT_ID = 0x10;
const NEXT_FIELD_IS_LIST = NEXT_ID | 9;
/** The header of a list of structs whose length follows it. */
const LIST_OF_STRUCTS = 0xfc;

/** Reads a field that is a list of structs, from its header on. */
function readList(reader: Reader): Struct[] {
  reader.offset++;
  const short = reader.view.getUint8(reader.offset++) >> 4;
  const length = short < 15 ? short : readVarInt(reader);
  return Array.from({ length }, () => deserializeTCompactProtocol(reader));
}

function skipInteger(reader: Reader): void {
  reader.offset++;
  readVarInt(reader);
}

function hasEarlyTime(schema: Struct[], rowGroups: Struct[]): boolean {
  const columns = schema.slice(1).filter((element) => !element.field_5); // 5 num_children
  return columns.some((element, column) => {
    const unit = MS_PER_UNIT[ConvertedTypes[element.field_6]]; // 6 converted_type
    return unit && rowGroups.some((group) => {
      // 1 columns, 3 meta_data, 12 statistics, 6 min_value
      const bytes = group.field_1[column].field_3.field_12?.field_6;
      if (!bytes) return false;
      const min = Buffer.from(bytes);
      const value = min.length === 4 ? min.readInt32LE() : Number(min.readBigInt64LE());
      return value * unit < YEAR_1900_MS;
    });
  });
}

/** The file's times must have their converted types and statistics. */
export function withCalendarMark(file: Uint8Array): Uint8Array {
  const view = new DataView(file.buffer, file.byteOffset, file.length);
  const footerEnd = file.length - TRAILER_BYTES;
  const footerStart = footerEnd - view.getUint32(footerEnd, true);
  const reader = { view, offset: footerStart };
  skipInteger(reader); // 1 version
  const schema = readList(reader);
  skipInteger(reader); // 3 num_rows
  if (!hasEarlyTime(schema, readList(reader))) return file;

  const before = file.subarray(0, reader.offset);
  const hasPairs = file[reader.offset] === NEXT_FIELD_IS_LIST; // 5 key_value_metadata
  const pairs = [...hasPairs ? readList(reader) : [], MARK];
  const after = Buffer.from(file.subarray(reader.offset));
  if (!hasPairs && after[0] > NEXT_ID) after[0] -= NEXT_ID;
  const writer = new ByteWriter();
  writer.appendUint8(NEXT_FIELD_IS_LIST);
  writer.appendUint8(LIST_OF_STRUCTS);
  writer.appendVarInt(pairs.length);
  for (const pair of pairs) serializeTCompactProtocol(writer, pair);
  const result = Buffer.concat([before, writer.getBytes(), after]);
  const newEnd = result.length - TRAILER_BYTES;
  result.writeUInt32LE(newEnd - footerStart, newEnd);
  return result;
}
