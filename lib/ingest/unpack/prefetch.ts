import type { Store } from "../../storage/store.ts";
import type { InputSplit } from "../input_split.ts";

const LOCAL_CHUNK_BYTES = 1 << 20;
const REMOTE_CHUNK_BYTES = 8 << 20;
const READ_AHEAD_BYTES = 48 << 20;

interface Request {
  piece: number;
  length: number;
  bytes: Promise<Uint8Array>;
}

/** The bytes of a list of pieces, in order. From S3 they are fetched ahead, within a bound. */
export class Prefetcher {
  #ahead: Request[] = [];
  #aheadBytes = 0;
  /** The piece that is being asked for, and how much of it has been. */
  #piece = 0;
  #asked = 0;
  #buffer?: Uint8Array;

  constructor(private readonly store: Store, private readonly pieces: readonly InputSplit[]) {
    this.#fetchAhead();
  }

  /**
   * The next chunk of a piece, which has at least one, or `undefined` after its last. What is left
   * of earlier pieces is passed over. With `reuse`, the chunk lasts only until the next call.
   */
  async next(piece: number, reuse: boolean): Promise<Uint8Array | undefined> {
    if (this.#piece < piece) [this.#piece, this.#asked] = [piece, 0];
    while (this.#ahead[0]?.piece < piece) await this.#shift().catch(() => {});
    if (!this.#ahead.length && this.#piece === piece) {
      const shared = reuse && this.store.local;
      this.#request(shared ? this.#buffer ??= new Uint8Array(LOCAL_CHUNK_BYTES) : undefined);
    }
    if (this.#ahead[0]?.piece !== piece) return undefined;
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

  #shift(): Promise<Uint8Array> {
    const { length, bytes } = this.#ahead.shift()!;
    this.#aheadBytes -= length;
    return bytes;
  }

  #fetchAhead(): void {
    while (
      !this.store.local && this.#piece < this.pieces.length &&
      this.#ahead.length < this.store.concurrency && this.#aheadBytes < READ_AHEAD_BYTES
    ) this.#request();
  }

  #request(into?: Uint8Array): void {
    const { entry, range = { start: 0, end: entry.size } } = this.pieces[this.#piece];
    const start = range.start + this.#asked;
    const most = this.store.local ? LOCAL_CHUNK_BYTES : REMOTE_CHUNK_BYTES;
    const length = Math.min(most, range.end - start);
    const bytes = this.store.read(entry, start, start + length, into);
    bytes.catch(() => {}); // a failure is reported when its turn comes
    this.#ahead.push({ piece: this.#piece, length, bytes });
    this.#aheadBytes += length;
    this.#asked += length;
    if (start + length === range.end) [this.#piece, this.#asked] = [this.#piece + 1, 0];
  }
}
