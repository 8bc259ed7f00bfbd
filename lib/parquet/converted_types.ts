/**
 * Adds to a Parquet file's footer the `ConvertedType` of each timestamp, which Polars leaves out.
 * LogicalTypes.md in apache/parquet-format demands it beside the `LogicalType`, and a reader from
 * before logical types sees a bare number without it.
 *
 * Only the timestamps' schema elements are encoded again. Every other byte is copied, and none that
 * an offset points to moves. The module is apart from `footer.ts`, because every worker of a build
 * loads it, and it needs no more of hyparquet than its Thrift reader and writer.
 */
import { Buffer } from "node:buffer";
import { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
import { serializeTCompactProtocol } from "hyparquet-writer/src/thrift.js";
import { ConvertedTypes } from "hyparquet/src/constants.js";
import { deserializeTCompactProtocol, readVarInt } from "hyparquet/src/thrift.js";

/** A Thrift struct, whose fields are named by their ids in `parquet.thrift`. */
type Struct = ReturnType<typeof deserializeTCompactProtocol>;
type Reader = Parameters<typeof readVarInt>[0];

/** A file ends with the length of its footer, and then "PAR1". */
export const TRAILER_BYTES = 8;

/** Moves from the start of a footer to its first schema element, and returns how many there are. */
function enterSchema(reader: Reader): number {
  reader.offset++; // the header of 1 version
  readVarInt(reader);
  reader.offset++; // the header of 2 schema
  const length = reader.view.getUint8(reader.offset++) >> 4;
  return length < 15 ? length : readVarInt(reader);
}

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
  const view = new DataView(file.buffer, file.byteOffset, file.length);
  const footerStart = file.length - TRAILER_BYTES -
    view.getUint32(file.length - TRAILER_BYTES, true);
  const reader = { view, offset: footerStart };
  const parts: Uint8Array[] = [];
  let copied = 0;
  for (let left = enterSchema(reader); left > 0; left--) {
    const start = reader.offset;
    const element = deserializeTCompactProtocol(reader);
    const type = missingType(element);
    if (type === undefined) continue;
    parts.push(file.subarray(copied, start), encode({ ...element, field_6: type }));
    copied = reader.offset;
  }
  if (!parts.length) return file;
  const result = Buffer.concat([...parts, file.subarray(copied)]);
  const footerEnd = result.length - TRAILER_BYTES;
  result.writeUInt32LE(footerEnd - footerStart, footerEnd);
  return result;
}
