/**
 * Reads and writes the Thrift structs of a Parquet footer, and names their fields as
 * `parquet.thrift` in apache/parquet-format does. hyparquet knows a field only by its id.
 *
 * Neither package's main module offers Thrift. That of hyparquet-writer has `ByteWriter`, but would
 * make every worker of a build load the whole writer.
 */
import { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
import { serializeTCompactProtocol } from "hyparquet-writer/src/thrift.js";
import type { deserializeTCompactProtocol } from "hyparquet/src/thrift.js";

export { deserializeTCompactProtocol as readStruct, readVarInt } from "hyparquet/src/thrift.js";

export type Struct = ReturnType<typeof deserializeTCompactProtocol>;

export const SchemaElement = {
  numChildren: "field_5",
  convertedType: "field_6",
  logicalType: "field_10",
} as const;
export const LogicalType = { timestamp: "field_8" } as const;
export const TimestampType = { unit: "field_2" } as const;
export const TimeUnit = { millis: "field_1", micros: "field_2" } as const;
export const RowGroup = { columns: "field_1" } as const;
export const ColumnChunk = { metaData: "field_3" } as const;
export const ColumnMetaData = { statistics: "field_12" } as const;
export const Statistics = { minValue: "field_6" } as const;
export const KeyValue = { key: "field_1", value: "field_2" } as const;

/** The values of the enum `ConvertedType` that are times. */
export const ConvertedType = { date: 6, timestampMillis: 9, timestampMicros: 10 };

export function encodeStruct(struct: Struct): Uint8Array {
  const idOf = ([field]: [string, unknown]): number => Number(field.slice("field_".length));
  const writer = new ByteWriter();
  const inOrder = Object.entries(struct).sort((a, b) => idOf(a) - idOf(b));
  serializeTCompactProtocol(writer, Object.fromEntries(inOrder));
  return writer.getBytes();
}
