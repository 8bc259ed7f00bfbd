/**
 * Detects a file's compression, archive format or text encoding from its first bytes, never its
 * name.
 */
import { Buffer } from "node:buffer";
import { UndecodableError } from "../limits.ts";
import type { Chunks } from "./byte_reader.ts";
import { refuseOtherFormat } from "./other_formats.ts";
import { isZstd } from "./zstd.ts";

export const HEAD_BYTES = 512;

export type FileFormat =
  | "plain"
  | "parquet"
  | "gzip"
  | "zstd"
  | "bzip2"
  | "zip"
  | "tar"
  | "utf-16le"
  | "utf-16be";

/** A file in an archive. One with no `content` only points to another, or is a device. */
export interface Member {
  name: string;
  content?(): Chunks;
}

/** With its first NUL bytes gone, big-endian text looks little-endian, or starts `feff`. */
const UTF_32 = /^(fffe0000|feff000000|[^0].000000..000000)/;

/** A CSV header may start with `PAR1` too, but goes on with text. */
export function isParquet(head: Uint8Array): boolean {
  return head[0] === 0x50 &&
    /^PAR1($|[^\t\n\r -\xff])/.test(String.fromCharCode(...head.subarray(0, 5)));
}

/** A header has `ustar` at byte 257, and ends it with a NUL, which no text has. */
function isTar(bytes: Uint8Array): boolean {
  return bytes[257] === 0x75 &&
    /^ustar( {2})?\0/.test(String.fromCharCode(...bytes.subarray(257, 265)));
}

/**
 * Detects the format of a file's first bytes, after leading NULs. Throws if it is not one that is read.
 */
export function detectFormat(bytes: Uint8Array): FileFormat {
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b;
  if (isGzip) return "gzip";
  if (isTar(bytes)) return "tar";
  if (bytes[0] === 0x7b && bytes[1] !== 0) return "plain";
  const head = Buffer.from(bytes.subarray(0, HEAD_BYTES));
  const hex = head.toString("hex", 0, 8);
  if (isParquet(head)) return "parquet";
  refuseOtherFormat(head);
  if (UTF_32.test(hex)) {
    throw new UndecodableError("it is UTF-32 text, which is not read. Save it as UTF-8");
  }
  if (isZstd(head)) return "zstd";
  if (/^425a683[1-9]/.test(hex)) return "bzip2";
  if (/^504b(0304|0506)/.test(hex)) return "zip";
  if (/^(fffe|(?!00)..00(?!00)..00)/.test(hex)) return "utf-16le";
  if (hex.startsWith("feff")) return "utf-16be";
  const controls = head.filter((byte) => byte < 0x20 && ![0x09, 0x0a, 0x0d].includes(byte));
  if (controls.length > head.length / 20) {
    throw new UndecodableError("it is binary data, not JSON, CSV or Parquet");
  }
  return "plain";
}
