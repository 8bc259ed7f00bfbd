import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { UndecodableError } from "../limits.ts";
import { type Chunks, leadingNuls } from "./byte_reader.ts";
import { damaged, endsEarly, otherData, OUTPUT_BYTES, through } from "./codec.ts";

const { Z_BUF_ERROR, Z_FINISH, Z_MIN_CHUNK, Z_NO_FLUSH } = zlib.constants;

type Range = [bytes: Uint8Array, start: number, length: number];

/**
 * What lies under a stream of `node:zlib`, which has no public way to inflate step by step in the
 * calling thread. On a small file it costs a fraction of what a stream does, and on a large one
 * half as much as `gunzipSync` or `DecompressionStream`.
 */
interface Engine {
  _handle: {
    writeSync(flush: number, ...inputAndOutput: [...Range, ...Range]): void;
    onerror(message: string, errno: number): void;
  };
  _writeState: [outputLeft: number, inputLeft: number];
}

/** The unused end of the last buffer, so that small files share one. */
let spare: Uint8Array = new Uint8Array();

class Inflater {
  #codec = zlib.createGunzip({ chunkSize: Z_MIN_CHUNK }) as zlib.Gunzip & Engine;
  #fault?: Error;
  #ended = false;

  constructor() {
    this.#codec._handle.onerror = (message, errno) => {
      this.#fault = errno === Z_BUF_ERROR ? endsEarly("gzip") : damaged("gzip", message);
    };
  }

  *write(input: Uint8Array, flush: number = Z_NO_FLUSH): Iterable<Uint8Array> {
    while (!this.#ended) {
      if (!spare.length) spare = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
      this.#codec._handle.writeSync(flush, input, 0, input.length, spare, 0, spare.length);
      if (this.#fault) throw this.#fault;
      const [outputLeft, inputLeft] = this.#codec._writeState;
      const output = spare.subarray(0, spare.length - outputLeft);
      spare = spare.subarray(output.length);
      input = input.subarray(input.length - inputLeft);
      if (output.length) yield output;
      if (outputLeft && !inputLeft) return;
      // With room to write and bytes to read, zlib stops only at a NUL after a member.
      this.#ended = outputLeft > 0;
    }
    if (leadingNuls(input) < input.length) throw otherData("gzip");
  }

  end(): Iterable<Uint8Array> {
    return this.write(new Uint8Array(), Z_FINISH);
  }

  [Symbol.dispose](): void {
    this.#codec.destroy();
  }
}

/** Whether this release of Deno lets `Inflater` read a whole stream, and notice a cut one. */
export function canDriveZlib(): boolean {
  function attempt(bytes: Uint8Array): unknown {
    try {
      using inflater = new Inflater();
      return Buffer.concat([...inflater.write(bytes), ...inflater.end()]).toString();
    } catch (error) {
      return error;
    }
  }
  const probe = zlib.gzipSync("probe");
  return attempt(probe) === "probe" && attempt(probe.subarray(0, -1)) instanceof UndecodableError;
}

/** The public way, for a release of Deno whose streams are built otherwise. */
export async function* gunzipStream(chunks: Chunks): Chunks {
  let meaningful = 0;
  async function* counted(): Chunks {
    let offset = 0;
    for await (const chunk of chunks) {
      const last = chunk.findLastIndex((byte) => byte !== 0);
      if (last >= 0) meaningful = offset + last + 1;
      offset += chunk.length;
      yield chunk;
    }
  }
  const codec = zlib.createGunzip({ chunkSize: OUTPUT_BYTES });
  const source = counted();
  yield* through(source, codec, "gzip");
  // zlib takes a NUL after a member for padding, and passes over all that follows it.
  for await (const _ of source);
  if (codec.bytesWritten < meaningful) throw otherData("gzip");
}

let drivable: boolean | undefined;

/** Reads one gzip member or several, which NUL bytes may follow. */
export async function* gunzip(chunks: Chunks): Chunks {
  if (!(drivable ??= canDriveZlib())) return yield* gunzipStream(chunks);
  using inflater = new Inflater();
  for await (const chunk of chunks) yield* inflater.write(chunk);
  yield* inflater.end();
}
