/** What the gzip, zstd and bzip2 readers share: the size of their output chunks, and errors. */
import { messageOf } from "../../support/errors.ts";
import { UndecodableError } from "../limits.ts";

/** The size of a decompressed chunk. It is small enough to stay in the CPU cache until decoded. */
export const OUTPUT_BYTES = 256 << 10;

export function truncatedError(format: string): UndecodableError {
  return new UndecodableError(`the ${format} stream ends early`);
}

export function trailingDataError(format: string): UndecodableError {
  return new UndecodableError(`other data follows the ${format} stream`);
}

/** Explains an error of a `node:zlib` stream. */
export function codecError(format: string, error: unknown): UndecodableError {
  if ((error as { code?: string }).code === "Z_BUF_ERROR") return truncatedError(format);
  return new UndecodableError(`the ${format} stream is damaged (${messageOf(error)})`);
}
