/** Streams bzip2 a block at a time, checking each block's checksum and each stream's. */
import { Buffer } from "node:buffer";
// The package's stream has no back-pressure and holds a block as an array of numbers.
import decoder from "unbzip2-stream/lib/bzip2.js";
import { UndecodableError } from "../limits.ts";
import type { ByteReader, Chunks } from "./byte_reader.ts";
import { OUTPUT_BYTES, trailingDataError, truncatedError } from "./codec.ts";

/** Returns the next bits as a number. `null` moves on to a whole byte. */
type Bits = (count: number | null) => number;

interface Decoder {
  /** Returns the stream's block size, in units of 100,000 bytes. */
  header(bits: Bits): number;
  /** Decodes one block, and returns the stream's checksum so far, or `null` at its end. */
  decompress(
    bits: Bits,
    emit: (byte: number) => void,
    scratch: Int32Array,
    blockBytes: number,
    checksum: number,
  ): number | null;
}

/** No block is longer: it has up to 900,000 symbols of up to 20 bits. */
const MAX_WINDOW_BYTES = 4 << 20;
const NEEDS_MORE_BYTES = Symbol("the window ends before the block does");

/** Lets a synchronous decoder read bits from a stream. */
class BitSource {
  #window = 32 << 10;
  #bit = 0;

  constructor(private reader: ByteReader) {}

  /** A block does not state its length, so `parse` starts over until the window holds it all. */
  async read<T>(parse: (bits: Bits) => T): Promise<T> {
    for (;; this.#window *= 2) {
      const bytes = await this.reader.peek(this.#window);
      let at = this.#bit;
      const bits: Bits = (count) => {
        const end = count === null ? (at + 7) & ~7 : at + count;
        if (end > bytes.length * 8) throw NEEDS_MORE_BYTES;
        let value = 0;
        for (; at < end; at++) value = (value << 1) | ((bytes[at >> 3] >> (7 - (at & 7))) & 1);
        return value;
      };
      let result: T;
      try {
        result = parse(bits);
      } catch (error) {
        if (error === NEEDS_MORE_BYTES && bytes.length < this.#window) {
          throw truncatedError("bzip2");
        }
        if (error === NEEDS_MORE_BYTES && this.#window < MAX_WINDOW_BYTES) continue;
        throw new UndecodableError("the bzip2 stream is damaged");
      }
      await this.reader.take(at >> 3);
      this.#bit = at & 7;
      return result;
    }
  }
}

/** Reads one bzip2 stream or several. A block, which is held whole, expands to at most 46 MB. */
export async function* bunzip2(reader: ByteReader, onBlock: () => void): Chunks {
  const source = new BitSource(reader);
  const state: Decoder = Object.create(decoder); // it keeps its tables in `this`
  let scratch = new Int32Array();
  const full: Uint8Array[] = [];
  let output = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
  let filled = 0;
  function emit(byte: number): void {
    output[filled++] = byte;
    if (filled < OUTPUT_BYTES) return;
    full.push(output);
    output = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
    filled = 0;
  }
  for (let head; (head = await reader.peek(3)).length;) {
    if (!"BZh".startsWith(head.toString("latin1"))) {
      await reader.skipNuls();
      if ((await reader.peek(1)).length) throw trailingDataError("bzip2");
      break;
    }
    const blockBytes = 100_000 * await source.read((bits) => state.header(bits));
    if (scratch.length < blockBytes) scratch = new Int32Array(blockBytes);
    for (let checksum: number | null = 0; checksum !== null;) {
      onBlock();
      const before: number = checksum;
      checksum = await source.read((bits) =>
        state.decompress(bits, emit, scratch, blockBytes, before)
      );
      yield* full.splice(0);
    }
  }
  yield output.subarray(0, filled);
}
