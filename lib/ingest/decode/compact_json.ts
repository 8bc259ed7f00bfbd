/**
 * Copies JSON values as the state stores them: standard JSON with no white space, in which every
 * number and string stays as it was written.
 */
import { Buffer, isUtf8 } from "node:buffer";
import type { JsonNode } from "./json_node.ts";
import { BACKSLASH, QUOTE, SPACE } from "./json_scanner.ts";

/** A copy has at most this many times the bytes of its value. */
export const MAX_GROWTH = 2;

const windows1252 = new TextDecoder("windows-1252");

/** Words that the scanner accepts and JSON lacks, by their first two bytes, and what they become. */
const WORDS = new Map(
  Object.entries({ "NaN": "null", "Infinity": '"Infinity"', "-Infinity": '"-Infinity"' })
    .map(([word, json]) => [Buffer.from(word).readUInt16BE(), { word, json: Buffer.from(json) }]),
);

/** Copies the valid value from `at` up to `end` into `out`, from `to` on. Returns where it ends. */
export function copyCompact(
  bytes: Uint8Array,
  at: number,
  end: number,
  out: Uint8Array,
  to: number,
): number {
  while (at < end) {
    let byte = bytes[at++];
    if (byte === QUOTE) {
      for (out[to++] = byte; (byte = out[to++] = bytes[at++]) !== QUOTE;) {
        if (byte === BACKSLASH) out[to++] = bytes[at++];
      }
    } else if (byte === 0x4e || byte === 0x49 || (byte === 0x2d && bytes[at] === 0x49)) {
      const { word, json } = WORDS.get(byte << 8 | bytes[at])!;
      out.set(json, to);
      to += json.length;
      at += word.length - 1;
    } else if (byte > SPACE) out[to++] = byte;
  }
  return to;
}

/** Decodes the bytes of a value whose record is either UTF-8 or Windows-1252. */
export function decodeText(bytes: Buffer): string {
  return isUtf8(bytes) ? bytes.toString() : windows1252.decode(bytes);
}

export function compactText({ text, start, end }: JsonNode): string {
  const out = Buffer.allocUnsafe(MAX_GROWTH * (end - start));
  return decodeText(out.subarray(0, copyCompact(text.bytes, start, end, out, 0)));
}
