/**
 * Adds to a Parquet file's footer the `ConvertedType` of each timestamp, which Polars leaves out.
 * LogicalTypes.md in apache/parquet-format demands it beside the `LogicalType`, and a reader from
 * before logical types sees a bare number without it.
 *
 * Only the timestamps' schema elements are encoded again. Every other byte is copied, and none that
 * an offset points to moves.
 */
import { Buffer } from "node:buffer";
import { FooterReader } from "./footer_reader.ts";
import {
  ConvertedType,
  encodeStruct,
  LogicalType,
  SchemaElement,
  type Struct,
  TimestampType,
  TimeUnit,
} from "./thrift.ts";

/** Returns the converted type that a schema element lacks. Nanoseconds have none. */
function missingType(element: Struct): number | undefined {
  const unit = element[SchemaElement.logicalType]?.[LogicalType.timestamp]?.[TimestampType.unit];
  if (!unit || SchemaElement.convertedType in element) return undefined;
  if (unit[TimeUnit.millis]) return ConvertedType.timestampMillis;
  return unit[TimeUnit.micros] && ConvertedType.timestampMicros;
}

export function withConvertedTypes(file: Uint8Array): Uint8Array {
  const reader = new FooterReader(file);
  const parts: Uint8Array[] = [];
  let copied = 0;
  for (const [element, start] of reader.list()) {
    const type = missingType(element);
    if (type === undefined) continue;
    const completed = encodeStruct({ ...element, [SchemaElement.convertedType]: type });
    parts.push(file.subarray(copied, start), completed);
    copied = reader.offset;
  }
  if (!parts.length) return file;
  return reader.withNewLength(Buffer.concat([...parts, file.subarray(copied)]));
}
