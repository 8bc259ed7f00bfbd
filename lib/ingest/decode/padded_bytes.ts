/** The buffer in which the decoders scan JSON text. */
import { Buffer } from "node:buffer";

const PADDING = 16;

/**
 * Bytes with NULs after them. No JSON token holds a NUL, so a scan stops there without comparing
 * its offset with the length, and may read a word at a time.
 */
export class PaddedBytes {
  bytes: Buffer;
  view: DataView;
  length = 0;
  #latin1?: string;

  /** Takes a capacity, or memory to use until the text outgrows it. */
  constructor(room: number | Buffer) {
    this.bytes = typeof room === "number" ? Buffer.allocUnsafe(room + PADDING) : room;
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, this.bytes.length);
    this.endAt(0);
  }

  static of(bytes: Uint8Array): PaddedBytes {
    const text = new PaddedBytes(bytes.length);
    text.append(bytes);
    return text;
  }

  /** One character for each byte, for regular expressions. */
  get latin1(): string {
    return this.#latin1 ??= this.bytes.toString("latin1", 0, this.length);
  }

  append(more: Uint8Array): void {
    if (this.length + more.length + PADDING > this.bytes.length) {
      const larger = new PaddedBytes(2 * this.length + more.length);
      larger.bytes.set(this.bytes.subarray(0, this.length));
      this.bytes = larger.bytes;
      this.view = larger.view;
    }
    this.bytes.set(more, this.length);
    this.endAt(this.length + more.length);
  }

  /** Removes the first `count` bytes. */
  drop(count: number): void {
    this.bytes.copyWithin(0, count, this.length);
    this.endAt(this.length - count);
  }

  /** Sets the length, and writes the NULs after it. */
  endAt(length: number): void {
    for (let at = 0; at < PADDING; at += 4) this.view.setInt32(length + at, 0);
    this.length = length;
    this.#latin1 = undefined;
  }
}
