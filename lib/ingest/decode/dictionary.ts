/** The dictionary of a string column. A row holds a code, which is the index of its text here. */
import type { Utf8Array } from "../../support/columns/batch.ts";

const encoder = new TextEncoder();

/** The texts of one column of a batch. Code 0 is the empty text, which stands in for null. */
export class Dictionary {
  /** How many bytes of text it holds. */
  bytes = 0;
  #offsets: Int32Array = new Int32Array(16);
  #text: Uint8Array = new Uint8Array(64);
  #count = 1;
  #codes = new Map<string, number>();

  /** Returns the code of a text, and adds the text unless an earlier `codeOf` did. */
  codeOf(text: string): number {
    let code = this.#codes.get(text);
    if (code === undefined) this.#codes.set(text, code = this.addText(text));
    return code;
  }

  /** Adds a text without looking for an equal one, and returns its code. */
  addText(text: string): number {
    this.#reserve(3 * text.length);
    return this.endEntry(encoder.encodeInto(text, this.#text.subarray(this.bytes)).written);
  }

  /** Adds the content of a JSON string and returns its code, or returns -1 if it has an escape. */
  addUnescaped(bytes: Uint8Array, start: number, end: number): number {
    if (start === end) return 0;
    this.#reserve(end - start);
    const text = this.#text;
    for (let from = start, to = this.bytes; from < end; from++, to++) {
      if ((text[to] = bytes[from]) === 0x5c) return -1;
    }
    return this.endEntry(end - start);
  }

  /** Returns memory with room for this many bytes at `bytes`. Write a text there, and end it. */
  room(length: number): Uint8Array {
    this.#reserve(length);
    return this.#text;
  }

  /** Adds the text of this length that has been written at `bytes`, and returns its code. */
  endEntry(length: number): number {
    this.#offsets[this.#count + 1] = this.bytes += length;
    return this.#count++;
  }

  texts(): Utf8Array {
    return {
      offsets: this.#offsets.subarray(0, this.#count + 1),
      bytes: this.#text.subarray(0, this.bytes),
    };
  }

  clear(): void {
    this.bytes = 0;
    this.#count = 1;
    this.#codes.clear();
  }

  #reserve(length: number): void {
    if (this.bytes + length > this.#text.length) {
      const text = new Uint8Array(2 * this.bytes + length);
      text.set(this.#text.subarray(0, this.bytes));
      this.#text = text;
    }
    if (this.#count + 2 > this.#offsets.length) {
      const offsets = new Int32Array(2 * this.#offsets.length);
      offsets.set(this.#offsets);
      this.#offsets = offsets;
    }
  }
}
