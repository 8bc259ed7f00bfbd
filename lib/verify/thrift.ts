/** Reads Thrift's compact protocol, in which Parquet has its footer and its page headers. */

/** A struct's fields by their ids. Text is skipped, as nothing here needs it. */
// deno-lint-ignore no-explicit-any
export type Struct = any[];

const [TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST] = [1, 2, 3, 4, 5, 6, 7, 8, 9];
const STRUCT = 12;

export class Cursor {
  constructor(readonly bytes: Uint8Array, public at: number, readonly end: number) {}

  /** Passes over some bytes, and gives where they start. */
  skip(length: number): number {
    if (!(length >= 0 && length <= this.end - this.at)) throw new Error("it ends early");
    return (this.at += length) - length;
  }

  byte(): number {
    if (this.at >= this.end) throw new Error("it ends early");
    return this.bytes[this.at++];
  }

  varint(): number {
    let value = 0;
    for (let scale = 1;; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  /** `starts` gets the place at which each field's value starts. */
  struct(starts?: number[]): Struct {
    const fields: Struct = [];
    for (let id = 0, head = this.byte(); head; head = this.byte()) {
      id = head >> 4 ? id + (head >> 4) : this.#integer();
      if (starts) starts[id] = this.at;
      const type = head & 15;
      fields[id] = type === TRUE || type === FALSE ? type === TRUE : this.#value(type);
    }
    return fields;
  }

  #integer(): number {
    const zigzag = this.varint();
    return zigzag & 1 ? -(zigzag + 1) / 2 : zigzag / 2;
  }

  #value(type: number): unknown {
    if (type === I16 || type === I32 || type === I64) return this.#integer();
    if (type === STRUCT) return this.struct();
    if (type === BINARY) return this.skip(this.varint());
    if (type === DOUBLE) return this.skip(8);
    if (type === TRUE || type === FALSE || type === BYTE) return this.byte();
    if (type !== LIST) throw new Error("it has a Thrift type that Parquet does not use");
    const head = this.byte();
    const items = [];
    for (let left = head >> 4 === 15 ? this.varint() : head >> 4; left > 0; left--) {
      items.push(this.#value(head & 15));
    }
    return items;
  }
}
