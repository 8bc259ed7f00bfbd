/** Decompresses zstd with `node:zlib`, one frame at a time. */
import type { Buffer } from "node:buffer";
import { pipeline, Readable } from "node:stream";
import zlib from "node:zlib";
import type { ByteReader, Chunks } from "./byte_reader.ts";
import { codecError, OUTPUT_BYTES, trailingDataError, truncatedError } from "./codec.ts";

const ZSTD_MAGIC = 0xfd2fb528;

function isSkippableFrame(magic: number): boolean {
  return magic >>> 4 === 0x184d2a5;
}

export function isZstd(head: Buffer): boolean {
  if (head.length < 4) return false;
  return head.readUInt32LE() === ZSTD_MAGIC || isSkippableFrame(head.readUInt32LE());
}

/** Decompresses one frame. An error in reading it is thrown as it is, and not taken for damage. */
async function* decompressFrame(frame: Chunks): Chunks {
  let sourceError: unknown;
  const iterator = frame[Symbol.asyncIterator]();
  // With `yield*`, the pipeline would throw zlib's own errors into `frame`.
  async function* source(): Chunks {
    for (;;) {
      const { done, value } = await iterator.next().catch((error: unknown) => {
        sourceError = error;
        throw error;
      });
      if (done) return;
      yield value;
    }
  }
  const codec = zlib.createZstdDecompress({ chunkSize: OUTPUT_BYTES });
  try {
    yield* pipeline(Readable.from(source(), { highWaterMark: 1 }), codec, () => {});
  } catch (error) {
    throw sourceError ?? codecError("zstd", error);
  }
}

/**
 * Reads one zstd frame or several. `node:zlib` silently stops at the end of the first frame, and
 * does not notice a truncated one, so the frame boundaries are parsed here (RFC 8878, section 3.1).
 */
export async function* unzstd(reader: ByteReader, onFrame: () => void): Chunks {
  async function take(length: number): Promise<Buffer> {
    const bytes = await reader.take(length);
    if (bytes.length < length) throw truncatedError("zstd");
    return bytes;
  }
  async function* frame(): Chunks {
    const start = await take(5);
    const flags = start[4];
    const singleSegment = (flags >> 5) & 1;
    const sizeBytes = [singleSegment, 2, 4, 8][flags >> 6];
    yield start;
    yield await take(1 - singleSegment + [0, 1, 2, 4][flags & 3] + sizeBytes);
    for (let last = false; !last;) {
      const header = await take(3);
      const block = header.readUIntLE(0, 3);
      last = (block & 1) === 1;
      yield header;
      yield await take(((block >> 1) & 3) === 1 ? 1 : block >> 3);
    }
    if (flags & 4) yield await take(4);
  }
  for (let head; (head = await reader.peek(4)).length;) {
    if (!isZstd(head)) throw trailingDataError("zstd");
    onFrame();
    if (head.readUInt32LE() === ZSTD_MAGIC) {
      yield* decompressFrame(frame());
      continue;
    }
    for (let left = (await take(8)).readUInt32LE(4); left > 0;) {
      left -= (await take(Math.min(left, OUTPUT_BYTES))).length;
    }
  }
}
