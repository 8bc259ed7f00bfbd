/**
 * Reads the bytes of a task's input splits in order. On S3 it downloads ahead, up to a limit, so
 * that decoding does not wait for each request.
 */
import type { Store } from "../../support/storage/store.ts";
import type { InputSplit } from "../input_split.ts";

const LOCAL_CHUNK_BYTES = 1 << 20;
const REMOTE_CHUNK_BYTES = 8 << 20;
const READ_AHEAD_BYTES = 48 << 20;

interface Request {
  split: number;
  length: number;
  bytes: Promise<Uint8Array>;
}

/** Hands out the chunks of a list of input splits. Splits are named by their index in that list. */
export class Prefetcher {
  #ahead: Request[] = [];
  #aheadBytes = 0;
  /** The split that the next request is for, and how many of its bytes have been requested. */
  #split = 0;
  #requestedBytes = 0;
  #buffer?: Uint8Array;

  constructor(private readonly store: Store, private readonly splits: readonly InputSplit[]) {
    this.#fetchAhead();
  }

  /**
   * Returns the next chunk of a split, or `undefined` after its last. Every split has at least one
   * chunk. What is left of earlier splits is discarded. With `reuse`, the chunk is valid only until
   * the next call.
   */
  async next(split: number, reuse: boolean): Promise<Uint8Array | undefined> {
    if (this.#split < split) this.#startSplit(split);
    while (this.#ahead[0]?.split < split) await this.#shift().catch(() => {});
    if (!this.#ahead.length && this.#split === split) {
      const shared = reuse && this.store.local;
      this.#request(shared ? this.#buffer ??= new Uint8Array(LOCAL_CHUNK_BYTES) : undefined);
    }
    if (this.#ahead[0]?.split !== split) return undefined;
    try {
      return await this.#shift();
    } finally {
      this.#fetchAhead();
    }
  }

  /** Waits until no download is under way. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled(this.#ahead.map(({ bytes }) => bytes));
  }

  #startSplit(split: number): void {
    this.#split = split;
    this.#requestedBytes = 0;
  }

  #shift(): Promise<Uint8Array> {
    const { length, bytes } = this.#ahead.shift()!;
    this.#aheadBytes -= length;
    return bytes;
  }

  #fetchAhead(): void {
    while (
      !this.store.local && this.#split < this.splits.length &&
      this.#ahead.length < this.store.concurrency && this.#aheadBytes < READ_AHEAD_BYTES
    ) this.#request();
  }

  #request(into?: Uint8Array): void {
    const { entry, range = { start: 0, end: entry.size } } = this.splits[this.#split];
    const start = range.start + this.#requestedBytes;
    const chunkBytes = this.store.local ? LOCAL_CHUNK_BYTES : REMOTE_CHUNK_BYTES;
    const length = Math.min(chunkBytes, range.end - start);
    const bytes = this.store.read(entry, start, start + length, into);
    bytes.catch(() => {}); // a failure is reported when its turn comes
    this.#ahead.push({ split: this.#split, length, bytes });
    this.#aheadBytes += length;
    this.#requestedBytes += length;
    if (start + length === range.end) this.#startSplit(this.#split + 1);
  }
}
