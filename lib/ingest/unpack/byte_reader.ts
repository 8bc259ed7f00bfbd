import { Buffer } from "node:buffer";

export type Chunks = AsyncIterable<Uint8Array>;

const NULS = new Uint8Array(4096);

/** How many NUL bytes these start with. There can be gigabytes, so they are compared in blocks. */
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
  #held: Uint8Array = new Uint8Array();
  #source: AsyncIterator<Uint8Array>;

  constructor(chunks: Chunks) {
    this.#source = chunks[Symbol.asyncIterator]();
  }

  /** Holds at least `length` bytes, or all that are left. Says whether there are any. */
  async #fill(length: number): Promise<boolean> {
    if (this.#held.length >= length) return true;
    const parts = this.#held.length ? [this.#held] : [];
    for (let size = this.#held.length; size < length;) {
      const { done, value } = await this.#source.next();
      if (done) break;
      parts.push(value);
      size += value.length;
    }
    if (parts.length) this.#held = parts.length > 1 ? Buffer.concat(parts) : parts[0];
    return this.#held.length > 0;
  }

  #shift(most: number): Uint8Array {
    const bytes = this.#held.subarray(0, most);
    this.#held = this.#held.subarray(bytes.length);
    return bytes;
  }

  /** The next `length` bytes, or fewer at the end, left in place. */
  async peek(length: number): Promise<Buffer> {
    await this.#fill(length);
    const { buffer, byteOffset, byteLength } = this.#held;
    return Buffer.from(buffer, byteOffset, Math.min(length, byteLength));
  }

  async take(length: number): Promise<Buffer> {
    const bytes = await this.peek(length);
    this.#shift(length);
    return bytes;
  }

  /** Takes up to `most` bytes without copying any. It gives none only at the end. */
  async takeSome(most: number): Promise<Uint8Array> {
    await this.#fill(1);
    return this.#shift(most);
  }

  /** Passes over the NUL bytes that come next, and counts them. */
  async skipNuls(): Promise<number> {
    let skipped = 0;
    while (await this.#fill(1) && this.#held[0] === 0) {
      skipped += this.#shift(leadingNuls(this.#held)).length;
    }
    return skipped;
  }

  /** Makes these the next bytes. */
  unshift(bytes: Uint8Array): void {
    this.#held = Buffer.concat([bytes, this.#held]);
  }

  async *rest(): Chunks {
    while (await this.#fill(1)) yield this.#shift(Infinity);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#source.return?.();
  }
}
