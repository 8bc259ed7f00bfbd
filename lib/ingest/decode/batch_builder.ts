/**
 * Collects decoded rows in columns, in Arrow's memory layout, until they are handed on as a batch.
 */
import { Buffer } from "node:buffer";
import {
  EXTRA_COLUMN,
  type Field,
  type FieldType,
  READ_FROM_COLUMN,
} from "../../mapping/input_schema.ts";
import type { Batch, Column } from "../../support/columns/batch.ts";
import { Dictionary } from "./dictionary.ts";
import type { Value } from "./values.ts";

const COLUMN_TYPES: Record<FieldType, Column["type"]> = {
  text: "string",
  anyText: "string",
  int32: "int32",
  int64: "int64",
  id: "int64",
  double: "double",
  boolean: "int32",
  time: "int64",
  anyTime: "int64",
};
const INITIAL_CAPACITY = 1 << 12;

/** The values of one column. A string column holds codes in its dictionary. */
export class ColumnBuilder {
  /** `words` and `doubles` are two views of the same memory. */
  words: Int32Array = new Int32Array(0);
  doubles: Float64Array = new Float64Array(0);
  /** The validity bitmap. It starts as all ones, so that only a null needs a write. */
  valid: Uint8Array = new Uint8Array(0);
  readonly dictionary: Dictionary = new Dictionary();

  /** How many 32-bit words each value takes. */
  #width: number;

  constructor(readonly name: string, readonly type: Column["type"]) {
    this.#width = type === "int64" || type === "double" ? 2 : 1;
  }

  grow(rows: number): void {
    const { words, valid } = this;
    this.words = new Int32Array(this.#width * rows);
    this.words.set(words);
    this.doubles = new Float64Array(this.words.buffer);
    this.valid = new Uint8Array(rows >> 3).fill(0xff);
    this.valid.set(valid);
  }

  setNull(row: number): void {
    this.valid[row >> 3] &= ~(1 << (row & 7));
    if (this.#width === 2) this.doubles[row] = 0;
    else this.words[row] = 0;
  }

  /** Sets an `int64` from a safe integer, which avoids making a bigint. */
  setInt64(row: number, value: number): void {
    this.words[2 * row] = value | 0;
    this.words[2 * row + 1] = Math.floor(value / 0x1_0000_0000);
  }

  /** Returns an `int64` that is a safe integer. */
  getInt64(row: number): number {
    return this.words[2 * row + 1] * 0x1_0000_0000 + (this.words[2 * row] >>> 0);
  }

  /** Copies `count` values, which start at index `from` of `words`, to the rows from `first` on. */
  copy(first: number, words: Int32Array, from: number, count: number): void {
    const width = this.#width;
    if (count > 8) return this.words.set(words.subarray(from, from + width * count), width * first);
    for (let n = 0; n < width * count; n++) this.words[width * first + n] = words[from + n];
  }

  /** In a string column, a number is taken as a code in the dictionary. */
  set(row: number, value: Value): void {
    if (value === null) this.setNull(row);
    else if (typeof value === "string") this.words[row] = this.dictionary.codeOf(value);
    else if (typeof value === "bigint") new BigInt64Array(this.words.buffer)[row] = value;
    else this.setNumber(row, value);
  }

  setNumber(row: number, value: number): void {
    if (this.type === "int64") this.setInt64(row, value);
    else if (this.type === "double") this.doubles[row] = value;
    else this.words[row] = value;
  }

  column(rows: number): Column {
    const { name, type, words, doubles } = this;
    const valid = this.valid.subarray(0, rows + 7 >> 3);
    const values = type === "int64"
      ? new BigInt64Array(words.buffer, 0, rows)
      : (type === "double" ? doubles : words).subarray(0, rows);
    const column: Column = { name, type, values };
    if (Buffer.compare(valid, Buffer.alloc(valid.length, 0xff))) column.valid = valid;
    if (type === "string") column.dictionary = this.dictionary.texts();
    return column;
  }
}

/** A string column that is null in every row which is not set, so that such a row costs nothing. */
class SparseBuilder extends ColumnBuilder {
  constructor(name: string) {
    super(name, "string");
  }

  override column(rows: number): Column {
    for (let row = 0; row < rows; row++) if (!this.words[row]) this.setNull(row);
    return super.column(rows);
  }
}

/** Builds a batch. A decoder sets row number `count` in each of `fields`, and then commits it. */
export class BatchBuilder {
  count = 0;
  readonly fields: ColumnBuilder[];
  /** Set these two only for a row that is certain to be committed. */
  readonly extra: ColumnBuilder = new SparseBuilder(EXTRA_COLUMN);
  readonly readFrom: ColumnBuilder = new SparseBuilder(READ_FROM_COLUMN);
  #sources = new ColumnBuilder("source", "string");
  #positions = new ColumnBuilder("position", "int64");
  #all: ColumnBuilder[];
  #capacity = 0;
  #source = "";
  #sourceCode = 0;
  #position = -1;

  constructor(fields: readonly Field[]) {
    this.fields = fields.map(({ column, type }) => new ColumnBuilder(column, COLUMN_TYPES[type]));
    this.#all = [...this.fields, this.#sources, this.#positions, this.extra, this.readFrom];
    this.#grow();
  }

  /** Sets the `source` column of the rows that follow. */
  setSource(source: string): void {
    this.#source = source;
    this.#sourceCode = 0;
    this.#position = -1;
  }

  /**
   * Adds the row that has been filled. `position` is its value's offset in the file. The records of
   * one wrapper share that offset, so they are numbered upward from it.
   */
  commit(position: number): void {
    this.#position = Math.max(position, this.#position + 1);
    this.#sourceCode ||= this.#sources.dictionary.addText(this.#source);
    this.#sources.words[this.count] = this.#sourceCode;
    this.#positions.setInt64(this.count, this.#position);
    if (++this.count === this.#capacity) this.#grow();
  }

  /** Sets `extra` and `readFrom` of the row that is being filled. */
  setLeftovers({ extra, readFrom }: Record<"extra" | "readFrom", string | null>): void {
    if (extra) this.extra.words[this.count] = this.extra.dictionary.addText(extra);
    if (readFrom) this.readFrom.set(this.count, readFrom);
  }

  /** Makes room to fill this many rows before the first is committed. */
  reserve(rows: number): void {
    while (this.count + rows >= this.#capacity) this.#grow();
  }

  /** Clears the nulls of rows that were filled and not committed, up to row `end`. */
  abandon(end: number): void {
    for (let row = this.count; row < end; row++) {
      for (const { valid } of this.fields) valid[row >> 3] |= 1 << (row & 7);
    }
  }

  get textBytes(): number {
    let bytes = 0;
    for (const { dictionary } of this.#all) bytes += dictionary.bytes;
    return bytes;
  }

  /**
   * Returns the rows so far, without a copy. The batch is valid until `clear` is called. It has
   * `extra` and `readFrom` only if some row has set them.
   */
  batch(): Batch {
    const used = this.#all.filter((one) => !(one instanceof SparseBuilder) || one.dictionary.bytes);
    return { rows: this.count, columns: used.map((builder) => builder.column(this.count)) };
  }

  clear(): void {
    for (const { words, dictionary } of [this.extra, this.readFrom]) {
      if (dictionary.bytes) words.fill(0);
    }
    for (const { valid, dictionary } of this.#all) {
      valid.fill(0xff);
      dictionary.clear();
    }
    this.count = this.#sourceCode = 0;
  }

  #grow(): void {
    this.#capacity = this.#capacity * 2 || INITIAL_CAPACITY;
    for (const builder of this.#all) builder.grow(this.#capacity);
  }
}
