/**
 * One leaf of nested rows, to and from a Parquet data page. hyparquet can do both for any schema,
 * but at a cost for each file of a table that would make a night slower as the lake grows.
 */
import { Buffer } from "node:buffer";
import { readRleBitPackedHybrid } from "hyparquet/src/encoding.js";
import { readPlain } from "hyparquet/src/plain.js";
import { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
import { writeRleBitPackedHybrid } from "hyparquet-writer/src/encoding.js";
import { writePlain } from "hyparquet-writer/src/plain.js";

export interface Leaf {
  /** The optional fields that lead to it, or to its map or list. */
  fields: string[];
  /** What it is of that map or list. The keys of a map are read before its values. */
  part?: "key" | "value" | "element";
  type: "BYTE_ARRAY" | "INT32" | "INT64" | "BOOLEAN";
}

// deno-lint-ignore no-explicit-any
type Nested = Record<string, any>;

/** The definition level of a value that is there. */
function fullDepth({ fields, part }: Leaf): number {
  return fields.length + (part === undefined ? 0 : part === "key" ? 1 : 2);
}

const bitsFor = (level: number): number => 32 - Math.clz32(level);

function writeLevels(page: ByteWriter, levels: number[], most: number): void {
  const runs = new ByteWriter();
  writeRleBitPackedHybrid(runs, levels, bitsFor(most));
  page.appendUint32(runs.offset);
  page.appendBytes(runs.getBytes());
}

/** Gives a page's bytes, and how many levels it has. */
export function encodePage(leaf: Leaf, rows: Nested[]): [Uint8Array, number] {
  const [{ fields, part, type }, full] = [leaf, fullDepth(leaf)];
  const [repeats, depths, values]: [number[], number[], unknown[]] = [[], [], []];
  for (let value of rows) {
    let depth = 0;
    while (depth < fields.length && (value = value[fields[depth]] ?? null) !== null) depth++;
    const items = value === null
      ? []
      : !part
      ? [value]
      : part === "key"
      ? Object.keys(value)
      : Object.values(value);
    for (let n = 0; n === 0 || n < items.length; n++) {
      repeats.push(n ? 1 : 0);
      depths.push(items.length ? full : depth);
      if (items.length) values.push(items[n]);
    }
  }
  const page = new ByteWriter();
  if (part) writeLevels(page, repeats, 1);
  writeLevels(page, depths, full);
  if (type !== "BYTE_ARRAY") {
    writePlain(page, type === "INT64" ? (values as number[]).map(BigInt) : values, type, undefined);
    return [page.getBytes(), depths.length];
  }
  const texts = values as string[];
  const bytes = Buffer.allocUnsafe(texts.reduce((size, { length }) => size + 4 + 3 * length, 0));
  let end = 0;
  for (const text of texts) {
    const size = bytes.write(text, end + 4);
    end = bytes.writeUint32LE(size, end) + size;
  }
  return [Buffer.concat([page.getBytes(), bytes.subarray(0, end)]), depths.length];
}

/** Puts a page's values in `rows`. */
export function decodePage(leaf: Leaf, page: Buffer, count: number, rows: Nested[]): void {
  const [{ fields, part, type }, full] = [leaf, fullDepth(leaf)];
  const reader = { view: new DataView(page.buffer, page.byteOffset, page.length), offset: 0 };
  const [repeats, depths] = [new Uint8Array(count), new Uint8Array(count)];
  if (part) readRleBitPackedHybrid(reader, 1, repeats);
  readRleBitPackedHybrid(reader, bitsFor(full), depths);
  const present = depths.filter((depth) => depth === full).length;
  const numbers = type === "BYTE_ARRAY" ? undefined : readPlain(reader, type, present, undefined);
  let taken = 0;
  function next(): unknown {
    if (numbers) return type === "INT64" ? Number(numbers[taken++]) : numbers[taken++];
    const start = reader.offset + 4;
    return page.toString("utf8", start, reader.offset = start + page.readUint32LE(start - 4));
  }
  const last = fields.at(-1)!;
  for (let n = 0, row = -1, item = 0; n < count; n++) {
    if (repeats[n]) item++;
    else [row, item] = [row + 1, 0];
    let owner = rows[row] ??= {};
    const depth = depths[n];
    for (let at = 0; at < depth && at < fields.length - 1; at++) owner = owner[fields[at]] ??= {};
    if (depth < fields.length) continue;
    if (!part) owner[last] = next();
    else {
      const items = owner[last] ??= part === "element" ? [] : {};
      if (depth < full) continue;
      if (part === "key") items[next() as string] = null;
      else items[part === "value" ? Object.keys(items)[item] : item] = next();
    }
  }
}
