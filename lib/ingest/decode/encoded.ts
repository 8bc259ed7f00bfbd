/**
 * Decodes a payload that a shipper has written as base64, as Kinesis, Pub/Sub and Kafka's REST
 * proxy do. The payload may be compressed as well, as that of a CloudWatch subscription is.
 */
import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { MAX_RECORD_BYTES, UndecodableError } from "../limits.ts";

/** How many characters `startsEncoded` needs. No record is shorter than this in base64. */
export const MIN_ENCODED_LENGTH = 24;

/** Base64 of the first bytes of gzip, zstd, a Kinesis aggregate, a byte order mark, `{` or zlib. */
const KNOWN_START = /^(?:H4sI|KLUv|84ma|77u|e[yJN])/;
/** Base64 of nine ASCII bytes: in each group of four characters, three have one bit clear. */
const ASCII_START = /^(?:[A-Za-f][A-HQ-Xg-nw-z0-3][ABEFIJMNQRUVYZcdghklopstwx014589][\w+/-]){3}/;

/**
 * Whether a text starts as base64 of text or of compressed data does, which few ids and tokens do.
 * `mayBeEncoded` in the kernel must be true wherever this is.
 */
export function startsEncoded(text: string): boolean {
  return text.length >= MIN_ENCODED_LENGTH && (KNOWN_START.test(text) || ASCII_START.test(text));
}

/** Returns `undefined` for data that is damaged, or is packed in a way that cannot be read. */
function decompress(bytes: Buffer, maxOutputLength: number): Buffer | undefined {
  const attempt = (unpack: typeof zlib.unzipSync): Buffer | undefined => {
    try {
      const unpacked = unpack(bytes, { maxOutputLength });
      return unpacked.length ? unpacked : undefined;
    } catch (error) {
      if ((error as { code?: string }).code !== "ERR_BUFFER_TOO_LARGE") return undefined;
      throw new UndecodableError(
        `the payloads of a record unpack to more than ${MAX_RECORD_BYTES >> 20} MiB`,
      );
    }
  };
  switch (bytes.toString("hex", 0, 2)) {
    case "1f8b":
      return attempt(zlib.gunzipSync);
    case "789c":
    case "78da":
      // A random token may start with these two bytes, so a failure does not show any damage.
      return attempt(zlib.inflateSync) ?? bytes;
    default:
      return /^(?:28b52f|f3899a)/.test(bytes.toString("hex", 0, 3)) ? undefined : bytes;
  }
}

/**
 * Returns the bytes that a text of base64 stands for, unpacked, or `undefined` if they cannot be
 * unpacked. `budget` has how many bytes the payloads of this record may still take.
 */
export function decodePayload(text: string, budget: { bytes: number }): Uint8Array | undefined {
  // Anything after the base64, such as a mark that it was truncated, is left out.
  const end = text.search(/[^\w+/\r\n-]|$/);
  const bytes = decompress(Buffer.from(text.slice(0, end), "base64"), Math.max(1, budget.bytes));
  budget.bytes -= bytes?.length ?? 0;
  return bytes?.toString("hex", 0, 3) === "efbbbf" ? bytes.subarray(3) : bytes;
}
