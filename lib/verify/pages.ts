/**
 * Decodes the pages of a flat column, as far as checks need: which values occur, and how often.
 * It knows what our writers and Spark produce, throws on all else, and shares no code with them.
 * Numbers in brackets are field ids of `parquet.thrift`.
 */
import { snappyUncompressor } from "hysnappy";
import { isUtf8 } from "node:buffer";
import { Cursor, type Struct } from "./thrift.ts";

/** Values in Parquet's plain encoding. They are in no order, and a value may be there twice. */
export interface Values {
  data: DataView;
  count: number;
  /** The bytes of a number, or 0 for text. */
  width: number;
  /** Where each text starts. It ends 4 bytes before the next. */
  starts?: Int32Array;
  /** How many rows have each value, which may be none. Without this, one row has each. */
  uses?: Int32Array;
}

const [DATA_PAGE, DICTIONARY_PAGE] = [0, 2];
const [PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY] = [0, 2, 3, 8];
const [UNCOMPRESSED, SNAPPY] = [0, 1];
const [REQUIRED, OPTIONAL] = [0, 1];
/** By physical type: INT32, INT64, DOUBLE and BYTE_ARRAY. */
const WIDTHS: Record<number, number> = { 1: 4, 2: 8, 5: 8, 6: 0 };
/** Snappy's longest copy is 64 bytes, and takes 3 to write. */
const MOST_EXPANSION = 22;

let unsnappy: ReturnType<typeof snappyUncompressor> | undefined;

export function expect(holds: unknown, what: string): asserts holds {
  if (!holds) throw new Error(`it has ${what}`);
}

/** Gives bytes of the page's own, which the caller may change. */
function unpacked(packed: Uint8Array, codec: number, size: number): Uint8Array {
  if (codec === UNCOMPRESSED && packed.length === size) return new Uint8Array(packed);
  const stated = new Cursor(packed, 0, packed.length).varint();
  expect(
    codec === SNAPPY && stated === size && size <= MOST_EXPANSION * packed.length,
    "odd pages",
  );
  try {
    return (unsnappy ??= snappyUncompressor())(packed, size);
  } catch (error) {
    unsnappy = undefined; // a trap may have left its memory in any state
    throw error;
  }
}

function plainValues(page: Cursor, count: number, width: number): Values {
  const length = page.end - page.at;
  expect(count >= 0 && count * (width || 4) <= length, "a page with too few values");
  const data = new DataView(page.bytes.buffer, page.bytes.byteOffset + page.at, length);
  if (width) return { data, count, width, starts: undefined, uses: undefined };
  const starts = new Int32Array(count + 1);
  let at = 0;
  for (let n = 0; n < count; n++) {
    const size = data.getUint32(at, true);
    // Without the lengths between them, all texts can be checked as one.
    if (size > 127) data.setUint32(at, 0);
    starts[n] = at + 4;
    at += 4 + size;
  }
  starts[count] = at + 4;
  expect(isUtf8(page.bytes.subarray(page.skip(at), page.at)), "text that is not UTF-8");
  return { data, count, width, starts, uses: undefined };
}

function tallyPacked(
  bytes: Uint8Array,
  at: number,
  bits: number,
  count: number,
  uses: Int32Array,
): boolean {
  const mask = (1 << bits) - 1;
  for (let n = 0, held = 0, have = 0; n < count; n++, held >>= bits, have -= bits) {
    for (; have < bits; have += 8) held |= bytes[at++] << have;
    if ((held & mask) >= uses.length) return false;
    uses[held & mask]++;
  }
  return true;
}

/** Counts in `uses` each of `count` numbers, which come as runs of one and as packed bits. */
function tally(from: Cursor, bits: number, count: number, uses: Int32Array): void {
  expect(bits <= 24, "very wide indexes");
  while (count > 0) {
    const head = from.varint();
    const taken = Math.min(count, head & 1 ? (head >>> 1) * 8 : head >>> 1);
    count -= taken;
    if (head & 1) {
      const at = from.skip(Math.ceil(taken * bits / 8));
      expect(tallyPacked(from.bytes, at, bits, taken, uses), "an index out of range");
    } else {
      let value = 0;
      for (let have = 0; have < bits; have += 8) value |= from.byte() << have;
      expect(value < uses.length, "an index out of range");
      uses[value] += taken;
    }
  }
}

const levels = new Int32Array(2);

/** Passes over a page's definition levels, and gives how many of its rows have a value. */
function notNull(page: Cursor, rows: number): number {
  const length = page.byte() | page.byte() << 8 | page.byte() << 16 | page.byte() << 24;
  levels[0] = levels[1] = 0;
  tally(new Cursor(page.bytes, page.skip(length), page.at), 1, rows, levels);
  return levels[1];
}

/** Adds to `found` the values of a ColumnMetaData's chunk. `element` is its SchemaElement. */
export function readChunk(
  file: Uint8Array,
  element: Struct,
  chunk: Struct,
  rows: number,
  found: Values[],
): void {
  const [width, repetition] = [WIDTHS[element[1]], element[3]]; // type, repetition_type
  const isFlat = repetition === REQUIRED || repetition === OPTIONAL;
  expect(width !== undefined && isFlat && chunk[1] === element[1], "a column of an odd type");
  expect(chunk[5] === rows, "a column of the wrong length"); // num_values
  const whole = new Cursor(file, 0, file.length);
  whole.skip(chunk[11] || chunk[9]); // dictionary_page_offset, data_page_offset
  const pages = new Cursor(file, whole.skip(chunk[7]), whole.at); // total_compressed_size
  let uses: Int32Array | undefined;
  while (rows > 0) {
    // type, uncompressed_page_size, compressed_page_size, data_page_header, dictionary_page_header
    const { 1: type, 2: size, 3: length, 5: ofData, 7: ofDictionary } = pages.struct();
    const bytes = unpacked(file.subarray(pages.skip(length), pages.at), chunk[4], size); // codec
    const page = new Cursor(bytes, 0, size);
    expect(type === DATA_PAGE || type === DICTIONARY_PAGE, "a page of another version");
    const { 1: count, 2: encoding, 3: levelEncoding } = type === DATA_PAGE ? ofData : ofDictionary;
    if (type === DICTIONARY_PAGE) {
      expect(!uses && (encoding === PLAIN || encoding === PLAIN_DICTIONARY), "an odd dictionary");
      const dictionary = plainValues(page, count, width);
      dictionary.uses = uses = new Int32Array(count);
      found.push(dictionary);
      continue;
    }
    expect(count >= 0 && count <= rows, "a page with too many values");
    expect(repetition === REQUIRED || levelEncoding === RLE, "odd levels");
    rows -= count;
    const present = repetition === OPTIONAL ? notNull(page, count) : count;
    if (encoding === PLAIN) found.push(plainValues(page, present, width));
    else {
      const isIndexes = encoding === RLE_DICTIONARY || encoding === PLAIN_DICTIONARY;
      expect(isIndexes && uses, "another encoding");
      if (present) tally(page, page.byte(), present, uses);
    }
  }
}
