/**
 * Splits a Parquet data page into its levels and its values, which hyparquet decodes. Its own
 * function for a whole page trusts the length of a run, so five damaged bytes can take gigabytes.
 */
import type { DecodedArray } from "hyparquet";
import type { parquetHeader } from "hyparquet/src/column.js";
import { decompressPage, readDataPage } from "hyparquet/src/datapage.js";
import { readRleBitPackedHybrid } from "hyparquet/src/encoding.js";
import { getMaxDefinitionLevel, getMaxRepetitionLevel } from "hyparquet/src/schema.js";
import { readVarInt } from "../../support/parquet/thrift.ts";
import type { ColumnDecoder } from "./parquet_values.ts";

export type PageHeader = ReturnType<typeof parquetHeader>;
type Reader = { view: DataView; offset: number };

export interface PageParts {
  /** For each value or null, how many of the optional fields that lead to it are there. */
  definitionLevels: Int32Array;
  /** For each value or null, the depth of the list that it continues. */
  repetitionLevels: Int32Array;
  /** The values that are not null, or their indexes in the column's dictionary. */
  stored: DecodedArray;
}

export function readerOf({ buffer, byteOffset, length }: Uint8Array): Reader {
  return { view: new DataView(buffer, byteOffset, length), offset: 0 };
}

/** Reads `count` numbers of `width` bits. No run of them may go beyond `limit` numbers. */
function readRuns(bytes: Uint8Array, width: number, count: number, limit = count): Int32Array {
  const numbers = new Int32Array(count);
  if (!width) return numbers;
  for (let seen = 0, ahead = readerOf(bytes); seen < count;) {
    const header = readVarInt(ahead);
    const [isPacked, length] = [header & 1, header >>> 1];
    seen += isPacked ? 8 * length : length;
    ahead.offset += isPacked ? width * length : Math.ceil(width / 8);
    if (!isPacked && seen > limit) throw new Error("a run of values is longer than its page");
  }
  readRleBitPackedHybrid(readerOf(bytes), width, numbers, bytes.length);
  return numbers;
}

function countDefined(levels: Int32Array, maxLevel: number): number {
  let count = 0;
  for (let n = 0; n < levels.length; n++) {
    if (levels[n] === maxLevel) count++;
    else if (levels[n] > maxLevel) throw new Error("a value lies deeper than its column");
  }
  return count;
}

export function partsOf(bytes: Uint8Array, header: PageHeader, decoder: ColumnDecoder): PageParts {
  const { schemaPath, codec, compressors } = decoder;
  const { data_page_header: v1, data_page_header_v2: v2, uncompressed_page_size: size } = header;
  const { num_values: count, encoding } = (v1 ?? v2)!;
  // A page of version 1 is compressed as a whole, and one of version 2 only after its levels.
  const page = v1 ? decompressPage(bytes, size, codec, compressors) : bytes;
  const reader = readerOf(page);
  function readLevels(max: number, lengthInV2 = 0): Int32Array {
    let length = v1 ? 0 : lengthInV2;
    if (v1 && max) {
      length = reader.view.getUint32(reader.offset, true);
      reader.offset += 4;
    }
    const runs = page.subarray(reader.offset);
    reader.offset += length;
    return readRuns(runs, 32 - Math.clz32(max), max ? count : 0);
  }
  const [maxRepetition, maxDefinition] = [getMaxRepetitionLevel, getMaxDefinitionLevel]
    .map((maxOf) => maxOf(schemaPath));
  const repetitionLevels = readLevels(maxRepetition, v2?.repetition_levels_byte_length);
  const definitionLevels = readLevels(maxDefinition, v2?.definition_levels_byte_length);
  const defined = maxDefinition ? countDefined(definitionLevels, maxDefinition) : count;

  let rest = page.subarray(reader.offset);
  if (!v1 && v2!.is_compressed !== false) {
    rest = decompressPage(rest, size - reader.offset, codec, compressors);
  }
  let stored: DecodedArray;
  if (encoding.endsWith("_DICTIONARY")) {
    if (defined && !rest.length) throw new Error("a page has no values");
    stored = readRuns(rest.subarray(1), rest[0], defined, count);
  } else if (encoding === "RLE") {
    if (decoder.type !== "BOOLEAN") throw new Error("a page has runs that are not of booleans");
    stored = Array.from(readRuns(rest.subarray(4), 1, defined, count), Boolean);
  } else {
    // With only the root as its path, the library expects no levels.
    const alone = { ...decoder, schemaPath: schemaPath.slice(0, 1) };
    stored = readDataPage(rest, { ...v1!, num_values: defined, encoding }, alone).dataPage;
  }
  return { definitionLevels, repetitionLevels, stored };
}
