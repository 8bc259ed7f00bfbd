/** Makes a stream readable at any offset, for a format whose index is at its end. */
import { Buffer } from "node:buffer";
import { removePath } from "../../support/busy_files.ts";
import { append, type Spool } from "../../support/storage/spool.ts";
import { ByteReader, type Chunks } from "./byte_reader.ts";

/** A stream up to this size is held in memory. A longer one goes to a scratch file. */
const MAX_HELD_BYTES = 4 << 20;

export interface SeekableFile {
  size: number;
  /** What it took up in the store, before it was unpacked. Its expansion is measured against this. */
  storedBytes: number;
  read(start: number, end: number): Promise<Uint8Array> | Uint8Array;
}

/** Reads a stream to its end. `storedBytes` is the size of the input file that it came from. */
export async function toSeekable(
  chunks: Chunks,
  storedBytes: number,
  spool: Pick<Spool, "next">,
): Promise<SeekableFile & Disposable> {
  await using reader = new ByteReader(chunks);
  const head = await reader.peek(MAX_HELD_BYTES + 1);
  if (head.length <= MAX_HELD_BYTES) {
    const read = (start: number, end: number): Uint8Array => head.subarray(start, end);
    return { size: head.length, storedBytes, read, [Symbol.dispose]() {} };
  }
  using cleanup = new DisposableStack();
  const path = spool.next(".seekable");
  append(path, new Uint8Array());
  cleanup.defer(() => removePath(path));
  for await (const chunk of reader.rest()) append(path, chunk);
  const file = cleanup.use(Deno.openSync(path));
  const { size } = file.statSync();
  const kept = cleanup.move();
  return {
    size,
    storedBytes,
    read(start, end) {
      const bytes = Buffer.allocUnsafeSlow(end - start);
      file.seekSync(start, Deno.SeekMode.Start);
      let filled = 0;
      for (let count; (count = file.readSync(bytes.subarray(filled)));) filled += count;
      return bytes.subarray(0, filled);
    },
    [Symbol.dispose]: () => kept.dispose(),
  };
}
