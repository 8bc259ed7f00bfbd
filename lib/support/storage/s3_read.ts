/**
 * Reads ranges of a listed object. GCS and R2 decompress one that is stored with
 * `Content-Encoding: gzip`, and then ignore the range, unless they are asked for gzip. Some
 * gateways do so regardless, and others compress a plain object when asked. In each case, the
 * caller gets ranges of one file, of the listed size and with the stored file's content.
 */
import { GetObjectCommand, type GetObjectCommandOutput, type S3Client } from "@aws-sdk/client-s3";
import { Buffer } from "node:buffer";
import { promisify } from "node:util";
import zlib from "node:zlib";
import type { S3Options } from "./access.ts";
import { isMissingKey, objectError, statusOf } from "./s3_errors.ts";
import type { Call, SendOptions } from "./s3_requests.ts";
import { bodyOf } from "./s3_transport.ts";
import { type Entry, FileChangedError, FileUnreadableError } from "./store.ts";

/** How much larger than its content a gzip file can be, by its header and a name. */
const GZIP_OVERHEAD = 512;

interface Target {
  url: string;
  Bucket: string;
  Key: string;
}

/** An ETag without its quotes, and without the `W/` that marks a transformed body. */
export function bareEtag(etag: string): string {
  return etag.replace(/^W\/|"/g, "");
}

/**
 * Compresses to exactly `size` bytes, the same ones every time, with padding that decoders skip.
 */
async function repack(content: Buffer, size: number): Promise<Buffer | undefined> {
  for (const level of [6, 9]) {
    const gzip = await promisify(zlib.gzip)(content, { level });
    if (gzip.length <= size) return Buffer.concat([gzip], size);
  }
  // Another gzip may beat ours by a little. zstd beats them all, except on tiny files.
  const params = { [zlib.constants.ZSTD_c_compressionLevel]: 19 };
  const zstd = await promisify(zlib.zstdCompress)(content, { params });
  if (zstd.length + 8 > size) return undefined;
  const padded = Buffer.concat([zstd], size);
  padded.writeUInt32LE(0x184d2a50, zstd.length); // a skippable frame, then its length
  padded.writeUInt32LE(size - zstd.length - 8, zstd.length + 4);
  return padded;
}

/** Returns the body at the size that was listed, undoing what the store did to it on the way. */
async function fitToListedSize(
  url: string,
  size: number,
  body: Buffer,
  coding?: string,
): Promise<Buffer> {
  if (body.length === size) return body;
  const content = coding === "gzip" ? await promisify(zlib.gunzip)(body) : body;
  if (content.length === size) return content;
  if (content.length < size - GZIP_OVERHEAD) throw new Error("body cut short");
  const packed = await repack(content, size);
  if (packed) return packed;
  throw new FileUnreadableError(
    url,
    `the store sends ${content.length} bytes for the ${size} that it lists, as it decompresses ` +
      "the object on the way. Remove the object's Content-Encoding",
  );
}

export function s3Reader(
  call: Call,
  access: S3Options,
): (target: Target, entry: Entry, start: number, end: number) => Promise<Uint8Array> {
  /**
   * The last object that arrived whole when a range was asked for. Its other ranges are read next.
   */
  let cached: { id: string; whole: Promise<Buffer> } | undefined;

  async function get(
    client: S3Client,
    options: SendOptions,
    { url, ...object }: Target,
    entry: Entry,
    Range?: string,
  ): Promise<GetObjectCommandOutput> {
    const command = new GetObjectCommand({ ...object, Range });
    // Added after signing: Google's front end rewrites this header, which would break a signature.
    command.middlewareStack.add((next) => (args) => {
      (args.request as { headers: Record<string, string> }).headers["accept-encoding"] = "gzip";
      return next(args);
    }, { step: "deserialize" });
    const reply = await client.send(command, options).catch((error: unknown) => {
      if (Range && statusOf(error) === 416) return undefined;
      throw isMissingKey(error) ? new FileChangedError(url) : objectError(url, error, access);
    });
    if (reply?.ETag && bareEtag(reply.ETag) !== bareEtag(entry.version)) {
      throw new FileChangedError(url);
    }
    // If the store took the range from a body of another length, fetch the whole object instead.
    const fits = reply && (!Range || (reply.ContentRange?.endsWith(`/${entry.size}`) ?? true));
    return fits ? reply : get(client, options, { url, ...object }, entry);
  }

  return (target, entry, start, end) =>
    call("read", target.url, async (client, options) => {
      if (start === end) return new Uint8Array();
      const id = `${entry.version} ${target.url}`;
      const part = async (whole: Promise<Buffer>): Promise<Buffer> =>
        Buffer.from((await whole).subarray(start, end)); // a copy, which the caller may overwrite
      const range = end - start < entry.size ? `bytes=${start}-${end - 1}` : undefined;
      if (range && cached?.id === id) return part(cached.whole);

      const reply = await get(client, options, target, entry, range);
      const body = await bodyOf(reply);
      if (range && reply.ContentRange) {
        if (body.length !== end - start) throw new Error("body cut short");
        return body;
      }
      // With no ETag, only the size can show a change.
      if (!reply.ETag && body.length !== entry.size) throw new FileChangedError(target.url);
      if (range && cached?.id === id) return part(cached.whole);
      const whole = fitToListedSize(target.url, entry.size, body, reply.ContentEncoding);
      if (!range) return whole;
      cached = { id, whole };
      whole.catch(() => cached = undefined);
      return part(whole);
    });
}
