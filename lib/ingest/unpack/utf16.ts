/** Converts a stream of UTF-16 text, as Windows tools write it, to UTF-8. */
import { Buffer } from "node:buffer";
import { UndecodableError } from "../limits.ts";
import type { Chunks } from "./byte_reader.ts";

export async function* fromUtf16(chunks: Chunks, label: string): Chunks {
  const decoder = new TextDecoder(label, { fatal: true });
  const decode = (chunk?: Uint8Array): Uint8Array => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      throw new UndecodableError("its UTF-16 text is damaged or cut short");
    }
  };
  for await (const chunk of chunks) yield decode(chunk);
  yield decode();
}
