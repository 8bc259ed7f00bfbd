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
import { FooterReader, type Struct } from "./footer_reader.ts";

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
  const reader = new FooterReader(file);
  const schema = reader.structs();
  reader.skipInteger(); // 3 num_rows
  if (!hasEarlyTime(schema, reader.structs())) return file;

  const before = file.subarray(0, reader.offset);
  const hasPairs = file[reader.offset] === NEXT_FIELD_IS_LIST; // 5 key_value_metadata
  const pairs = [...hasPairs ? reader.structs() : [], MARK];
  const after = Buffer.from(file.subarray(reader.offset));
  if (!hasPairs && after[0] > NEXT_ID) after[0] -= NEXT_ID;
  const writer = new ByteWriter();
  writer.appendUint8(NEXT_FIELD_IS_LIST);
  writer.appendUint8(LIST_OF_STRUCTS);
  writer.appendVarInt(pairs.length);
  for (const pair of pairs) serializeTCompactProtocol(writer, pair);
  return reader.withNewLength(Buffer.concat([before, writer.getBytes(), after]));
}
