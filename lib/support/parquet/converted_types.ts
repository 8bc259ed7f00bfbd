/**
 * Adds to a Parquet file's footer the `ConvertedType` of each timestamp, which Polars leaves out.
 * LogicalTypes.md in apache/parquet-format demands it beside the `LogicalType`, and a reader from
 * before logical types sees a bare number without it.
 *
 * Only the timestamps' schema elements are encoded again. Every other byte is copied, and none that
 * an offset points to moves.
 */
import { Buffer } from "node:buffer";
import { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
import { serializeTCompactProtocol } from "hyparquet-writer/src/thrift.js";
import { ConvertedTypes } from "hyparquet/src/constants.js";
import { FooterReader, type Struct } from "./footer_reader.ts";

/** Returns the converted type that a schema element lacks. Nanoseconds have none. */
function missingType(element: Struct): number | undefined {
  const unit = element.field_10?.field_8?.field_2; // 10 logicalType, 8 TIMESTAMP, 2 unit
  if (!unit || "field_6" in element) return undefined; // 6 converted_type
  if (unit.field_1) return ConvertedTypes.indexOf("TIMESTAMP_MILLIS");
  return unit.field_2 && ConvertedTypes.indexOf("TIMESTAMP_MICROS");
}

function encode(struct: Struct): Uint8Array {
  const idOf = ([field]: [string, unknown]): number => Number(field.slice("field_".length));
  const writer = new ByteWriter();
  const inOrder = Object.entries(struct).sort((a, b) => idOf(a) - idOf(b));
  serializeTCompactProtocol(writer, Object.fromEntries(inOrder));
  return writer.getBytes();
}

export function withConvertedTypes(file: Uint8Array): Uint8Array {
  const reader = new FooterReader(file);
  const parts: Uint8Array[] = [];
  let copied = 0;
  for (const [element, start] of reader.list()) {
    const type = missingType(element);
    if (type === undefined) continue;
    parts.push(file.subarray(copied, start), encode({ ...element, field_6: type }));
    copied = reader.offset;
  }
  if (!parts.length) return file;
  return reader.withNewLength(Buffer.concat([...parts, file.subarray(copied)]));
}
