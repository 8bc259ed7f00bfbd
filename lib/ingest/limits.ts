/**
 * The limits that keep a damaged or hostile input file from exhausting memory or time, and the
 * error for a file that cannot be decoded.
 */

/** The longest record, in bytes. Real ones have about 500. */
export const MAX_RECORD_BYTES = 16 << 20;
/** How deep objects and arrays may nest in a record. Real ones are flat. */
export const MAX_NESTING_DEPTH = 100;
/** How many values of one record are looked at, which bounds the memory that it takes. */
export const MAX_RECORD_VALUES = 1_000_000;
/** How many times its size a compressed file may expand. Real logs expand 10 to 30 times. */
export const MAX_EXPANSION = 500;
/** Expansion is not judged until a file has produced this many bytes. */
export const EXPANSION_ALLOWANCE = 256 << 20;
/** The largest page of a Parquet column, which is held whole. Usual ones have about 1 MiB. */
export const MAX_PAGE_BYTES = 256 << 20;
export const MAX_PAGE_VALUES = 20_000_000;
/** The longest footer of a Parquet file. It has about 100 bytes for each column of each row group. */
export const MAX_FOOTER_BYTES = 64 << 20;

/** Why a whole file cannot be decoded. The reader adds the file's name. */
export class UndecodableError extends Error {
  /** The archive member that the error is about, as `FILE!MEMBER`. */
  file?: string;
}

/** A text has the shape of a CSV table, but no line names its columns. */
export class NoHeaderError extends UndecodableError {}
