/** A reader over a stream of byte chunks that can look ahead, for parsing headers and archives. */
import { Buffer } from "node:buffer";

export type Chunks = AsyncIterable<Uint8Array>;

const NULS = new Uint8Array(4096);

/** Counts the NUL bytes at the start. There can be gigabytes, so they are compared in blocks. */
export function leadingNuls(bytes: Uint8Array): number {
  let at = 0;
  while (bytes[at] === 0 && !Buffer.compare(NULS, bytes.subarray(at, at + NULS.length))) {
    at += NULS.length;
  }
  while (bytes[at] === 0) at++;
  return at;
}

/** Looks ahead in a stream of chunks. */
export class ByteReader {
  #buffered: Uint8Array = new Uint8Array();
  #source: AsyncIterator<Uint8Array>;

  constructor(chunks: Chunks) {
    this.#source = chunks[Symbol.asyncIterator]();
  }

  /** Buffers at least `length` bytes, or all that are left. Returns whether there are any. */
  async #fill(length: number): Promise<boolean> {
    if (this.#buffered.length >= length) return true;
    const parts = this.#buffered.length ? [this.#buffered] : [];
    for (let size = this.#buffered.length; size < length;) {
      const { done, value } = await this.#source.next();
      if (done) break;
      parts.push(value);
      size += value.length;
    }
    if (parts.length) this.#buffered = parts.length > 1 ? Buffer.concat(parts) : parts[0];
    return this.#buffered.length > 0;
  }

  #shift(maxBytes: number): Uint8Array {
    const bytes = this.#buffered.subarray(0, maxBytes);
    this.#buffered = this.#buffered.subarray(bytes.length);
    return bytes;
  }

  /** The next `length` bytes, or fewer at the end, left in place. */
  async peek(length: number): Promise<Buffer> {
    await this.#fill(length);
    const { buffer, byteOffset, byteLength } = this.#buffered;
    return Buffer.from(buffer, byteOffset, Math.min(length, byteLength));
  }

  async take(length: number): Promise<Buffer> {
    const bytes = await this.peek(length);
    this.#shift(length);
    return bytes;
  }

  /** Takes up to `maxBytes` bytes without copying any. It returns none only at the end. */
  async takeSome(maxBytes: number): Promise<Uint8Array> {
    await this.#fill(1);
    return this.#shift(maxBytes);
  }

  /** Skips the NUL bytes that come next, and counts them. */
  async skipNuls(): Promise<number> {
    let skipped = 0;
    while (await this.#fill(1) && this.#buffered[0] === 0) {
      skipped += this.#shift(leadingNuls(this.#buffered)).length;
    }
    return skipped;
  }

  /** Puts bytes back, so that they are read next. */
  unshift(bytes: Uint8Array): void {
    this.#buffered = Buffer.concat([bytes, this.#buffered]);
  }

  async *rest(): Chunks {
    while (await this.#fill(1)) yield this.#shift(Infinity);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#source.return?.();
  }
}
