import { pipeline, Readable, type Transform } from "node:stream";
import { messageOf } from "../../base/errors.ts";
import { UndecodableError } from "../limits.ts";
import type { Chunks } from "./byte_reader.ts";

/** What a codec gives at a time. It stays in the processor's cache until it has been decoded. */
export const OUTPUT_BYTES = 256 << 10;

export function endsEarly(format: string): UndecodableError {
  return new UndecodableError(`the ${format} stream ends early`);
}

export function otherData(format: string): UndecodableError {
  return new UndecodableError(`other data follows the ${format} stream`);
}

export function damaged(format: string, error: unknown): UndecodableError {
  return new UndecodableError(`the ${format} stream is damaged (${messageOf(error)})`);
}

/**
 * Sends chunks through a stream of `node:zlib`. A failure of their source stays what it is, and the
 * source is left open.
 */
export async function* through(chunks: Chunks, codec: Transform, format: string): Chunks {
  let ofSource: unknown;
  const iterator = chunks[Symbol.asyncIterator]();
  // Not `yield*`: the stream throws the codec's own errors into its source.
  async function* source(): Chunks {
    for (;;) {
      const { done, value } = await iterator.next().catch((error: unknown) => {
        throw ofSource = error;
      });
      if (done) return;
      yield value;
    }
  }
  try {
    yield* pipeline(Readable.from(source(), { highWaterMark: 1 }), codec, () => {});
  } catch (error) {
    const isCut = (error as { code?: string }).code === "Z_BUF_ERROR";
    throw ofSource ?? (isCut ? endsEarly(format) : damaged(format, error));
  }
}
