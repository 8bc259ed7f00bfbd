/**
 * Marks a Parquet file that has a time before 1900, such as the year 1 that Go and .NET write for
 * "no time", so that Spark 3 reads it. Spark 2 counted such times by the Julian calendar, so Spark 3
 * refuses them (SPARK-31404) unless the footer names a later Spark as the writer. Then it takes them
 * as they are, in the Gregorian calendar, as every other reader does. No other file is changed.
 */
import { Buffer } from "node:buffer";
import { ByteBuilder } from "./file_layout.ts";
import { FooterReader } from "./footer_reader.ts";
import {
  ColumnChunk,
  ColumnMetaData,
  ConvertedType,
  encodeStruct,
  KeyValue,
  RowGroup,
  SchemaElement,
  Statistics,
  type Struct,
} from "./thrift.ts";

/** Spark compares the version as text, with 3.0.0. */
const MARK: Struct = { [KeyValue.key]: "org.apache.spark.version", [KeyValue.value]: "3.5.0" };

const YEAR_1900_MS = Date.UTC(1900, 0);
const MS_PER_UNIT: Record<number, number> = {
  [ConvertedType.date]: 86_400_000,
  [ConvertedType.timestampMillis]: 1,
  [ConvertedType.timestampMicros]: 0.001,
};

/** A field's header has its type in the low four bits, and above them how far its id moves on. */
const NEXT_ID = 0x10;
const NEXT_FIELD_IS_LIST = NEXT_ID | 9;
/** The header of a list of structs whose length follows it. */
const LIST_OF_STRUCTS = 0xfc;

function hasEarlyTime(schema: Struct[], rowGroups: Struct[]): boolean {
  const columns = schema.slice(1).filter((element) => !element[SchemaElement.numChildren]);
  return columns.some((element, column) => {
    const unit = MS_PER_UNIT[element[SchemaElement.convertedType]];
    return unit && rowGroups.some((group) => {
      const metaData = group[RowGroup.columns][column][ColumnChunk.metaData];
      const bytes = metaData[ColumnMetaData.statistics]?.[Statistics.minValue];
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
  const header = new ByteBuilder().add([NEXT_FIELD_IS_LIST, LIST_OF_STRUCTS]).varint(pairs.length);
  const list = [Buffer.from(header.bytes), ...pairs.map(encodeStruct)];
  return reader.withNewLength(Buffer.concat([before, ...list, after]));
}
