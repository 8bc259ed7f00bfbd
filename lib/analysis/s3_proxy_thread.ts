/**
 * The program of the thread that serves a lake's files on S3 to Polars, over HTTP on loopback. It
 * answers the two requests that a scan makes, HEAD and ranged GET, for `/SECRET/…/N.parquet`. That
 * is file number N of the set that was registered with that secret.
 */
import type { LakeFile } from "../lake/manifest/manifest.ts";
import { loadUnchanged } from "../lake/reading.ts";
import { messageOf } from "../support/errors.ts";
import { openStore, type S3Options } from "../support/storage/location.ts";
import type { Store } from "../support/storage/store.ts";
import { serve } from "../support/thread.ts";

interface FileSet {
  secret: string;
  location: string;
  s3: S3Options;
  files: LakeFile[];
}

export interface Server {
  /** Returns the server's origin, from which the files can then be requested. */
  register(fileSet: FileSet): Promise<string>;
}

const MAX_CACHE_BYTES = 256 << 20;

const fileSets = new Map<string, FileSet & { store?: Promise<Store> }>();
/** Polars requests a file in several ranges, so whole files are cached, least recently used first. */
const cache = new Map<LakeFile, Promise<Uint8Array>>();
let cachedBytes = 0;

function evict(file: LakeFile): void {
  if (cache.delete(file)) cachedBytes -= file.bytes;
}

function contentOf(store: Store, file: LakeFile): Promise<Uint8Array> {
  const content = cache.get(file) ?? loadUnchanged(store, file);
  evict(file);
  for (const oldest of cache.keys()) {
    if (cachedBytes + file.bytes <= MAX_CACHE_BYTES) break;
    evict(oldest);
  }
  cache.set(file, content);
  cachedBytes += file.bytes;
  return content;
}

async function handleRequest({ url, method, headers }: Request): Promise<Response> {
  const [, secret, n] = /^\/([^/]+)\/(?:.*\/)?(\d+)\.parquet$/.exec(new URL(url).pathname) ?? [];
  const fileSet = fileSets.get(secret);
  const file = fileSet?.files[Number(n)];
  if (!fileSet || !file) return new Response(null, { status: 404 });
  const metadata = { "etag": `"${file.sha256}"`, "last-modified": new Date(0).toUTCString() };
  if (method === "HEAD") {
    return new Response(null, { headers: { ...metadata, "content-length": String(file.bytes) } });
  }
  try {
    const store = await (fileSet.store ??= openStore(fileSet.location, fileSet.s3));
    const bytes = await contentOf(store, file) as Uint8Array<ArrayBuffer>;
    const [range, from, to] = /^bytes=(\d*)-(\d*)$/.exec(headers.get("range") ?? "") ?? [];
    if (!range) return new Response(bytes, { headers: metadata });
    const start = from ? Number(from) : Math.max(0, bytes.length - Number(to));
    const part = bytes.subarray(start, from && to ? Number(to) + 1 : undefined);
    const contentRange = `bytes ${start}-${start + part.length - 1}/${bytes.length}`;
    return new Response(part, {
      status: 206,
      headers: { ...metadata, "content-range": contentRange },
    });
  } catch (error) {
    evict(file);
    // The Store has already retried. With this status Polars does not, and shows the message.
    return new Response(messageOf(error), { status: 400 });
  }
}

const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handleRequest);
serve({
  register(fileSet: FileSet): string {
    fileSets.set(fileSet.secret, fileSet);
    return `http://127.0.0.1:${server.addr.port}`;
  },
});
