/**
 * Decompresses gzip with `node:zlib`. A file may hold several gzip members, and may end in NUL
 * padding. zlib stops at the first NUL after a member and silently ignores whatever follows, so
 * this module checks that the rest is only padding.
 */
import zlib from "node:zlib";
import type { ByteReader, Chunks } from "./byte_reader.ts";
import { codecError, OUTPUT_BYTES, trailingDataError } from "./codec.ts";

/** A file up to this size is decompressed in one call. Deflate expands it to about 4 MB at most. */
const MAX_SMALL_FILE_BYTES = 4096;

/** What `gunzipSync` returns with the option `info`, which its declared type leaves out. */
interface GunzipResult {
  buffer: Uint8Array;
  engine: zlib.Gunzip;
}

/**
 * Decompresses a whole small file, such as one song of a catalog, for which a stream would cost
 * far more than the decompression itself. Returns `undefined` if the file is damaged or anything
 * follows its last member. The stream then reads it, and reports what is wrong.
 */
function gunzipSmallFile(file: Uint8Array): Uint8Array | undefined {
  try {
    const result = zlib.gunzipSync(file, { info: true, chunkSize: 1024 });
    const { buffer, engine } = result as unknown as GunzipResult;
    return engine.bytesWritten === file.length ? buffer : undefined;
  } catch {
    return undefined;
  }
}

/**
 * A zlib stream that is given one chunk at a time. In a pipeline, the next chunk would be written
 * before we could see that zlib had stopped at padding.
 */
class Inflater {
  #stream = zlib.createGunzip({ chunkSize: OUTPUT_BYTES });
  #wake = (): void => {};

  constructor() {
    this.#stream.on("readable", () => this.#wake());
    this.#stream.on("error", () => this.#wake());
  }

  /** How many bytes of input zlib has used so far. */
  get bytesConsumed(): number {
    return this.#stream.bytesWritten;
  }

  /** Yields all that this chunk decompresses to. */
  write(chunk: Uint8Array): Chunks {
    return this.#outputOf((onDone) => this.#stream.write(chunk, onDone));
  }

  /** Yields the last output, and throws if the input ended within a member. */
  end(): Chunks {
    return this.#outputOf((onDone) => this.#stream.once("end", onDone).end());
  }

  /** Starts an operation, and yields the stream's output until that operation is done. */
  async *#outputOf(start: (onDone: () => void) => void): Chunks {
    let done = false;
    start(() => {
      done = true;
      this.#wake();
    });
    for (;;) {
      const output: Uint8Array | null = this.#stream.read();
      if (output) yield output;
      else if (this.#stream.errored) throw codecError("gzip", this.#stream.errored);
      else if (done) return;
      else await new Promise<void>((resolve) => this.#wake = resolve);
    }
  }

  [Symbol.dispose](): void {
    this.#stream.destroy();
  }
}

/** Yields the decompressed content of all the gzip members that are left in the reader. */
export async function* gunzip(reader: ByteReader): Chunks {
  const head = await reader.peek(MAX_SMALL_FILE_BYTES + 1);
  const content = head.length <= MAX_SMALL_FILE_BYTES ? gunzipSmallFile(head) : undefined;
  if (content) return yield content;

  using inflater = new Inflater();
  let bytesGiven = 0;
  for await (const chunk of reader.rest()) {
    yield* inflater.write(chunk);
    bytesGiven += chunk.length;
    const unused = bytesGiven - inflater.bytesConsumed;
    if (unused === 0) continue;
    // zlib has stopped at a NUL after a member.
    reader.unshift(chunk.subarray(chunk.length - unused));
    await reader.skipNuls();
    if ((await reader.peek(1)).length) throw trailingDataError("gzip");
    return;
  }
  yield* inflater.end();
}
