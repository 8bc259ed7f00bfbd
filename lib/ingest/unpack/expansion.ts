/** Refuses decompression bombs: files that expand to far more than their stored size. */
import { yieldToEventLoop } from "../../support/concurrency.ts";
import { EXPANSION_ALLOWANCE, MAX_EXPANSION, UndecodableError } from "../limits.ts";
import { type Chunks, leadingNuls } from "./byte_reader.ts";

const SLICE_BYTES = 128 << 10;
/**
 * What a NUL counts for. Truncation can leave gigabytes of them, which compress far better than any
 * log and are cheap to skip.
 */
const NUL_WEIGHT = 1 / 16;
/** Starting a member, frame or block is work, even if it is empty. It counts as this many bytes. */
const PART_BYTES = 4096;

export function checkExpansion(bytes: number, storedBytes: number): void {
  if (bytes > Math.max(EXPANSION_ALLOWANCE, storedBytes * MAX_EXPANSION)) {
    throw new UndecodableError(`it expands to more than ${MAX_EXPANSION} times its size`);
  }
}

/**
 * Counts how far one file expands. Each layer has its own count, over all members, because a layer
 * can be huge and still hold no text.
 */
export class ExpansionGuard {
  #storedBytes = 0;
  #counts = new Map<number | "text" | "parts", number>();

  #add(what: number | "text" | "parts", bytes: number): void {
    const count = (this.#counts.get(what) ?? 0) + bytes;
    this.#counts.set(what, count);
    checkExpansion(count, this.#storedBytes);
  }

  readonly onPart = (): void => this.#add("parts", PART_BYTES);

  async *countStored(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      // Small slices, so that the count stays close to what has really been unpacked.
      for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
        const slice = chunk.subarray(at, at + SLICE_BYTES);
        this.#storedBytes += slice.length;
        yield slice;
      }
    }
  }

  async *countLayer(chunks: Chunks, depth: number): Chunks {
    for await (const chunk of chunks) {
      this.#add(depth, chunk.length - leadingNuls(chunk) * (1 - NUL_WEIGHT));
      yield chunk;
      await yieldToEventLoop();
    }
  }

  async *countText(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      this.#add("text", chunk.length);
      yield chunk;
    }
  }
}
