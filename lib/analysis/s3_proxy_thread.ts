/** The server of `bridge.ts`. It answers HEAD and ranged GET for `/SECRET/…/N.parquet`. */
import { type MessagePort, parentPort } from "node:worker_threads";
import { messageOf } from "../base/errors.ts";
import type { LakeFile } from "../lake/manifest.ts";
import { loadUnchanged } from "../lake/reading.ts";
import { openStore, type S3Options } from "../storage/location.ts";
import type { Store } from "../storage/store.ts";

export interface Offer {
  secret: string;
  location: string;
  s3: S3Options;
  files: LakeFile[];
  /** Is sent a message when the files can be asked for. */
  taken: MessagePort;
}

const CACHE_BYTES = 256 << 20;

const offers = new Map<string, Offer & { store?: Promise<Store> }>();
/** Polars asks for a file in several ranges. The file that was used last is last. */
const cache = new Map<LakeFile, Promise<Uint8Array>>();
let cached = 0;

function forget(file: LakeFile): void {
  if (cache.delete(file)) cached -= file.bytes;
}

function contentOf(store: Store, file: LakeFile): Promise<Uint8Array> {
  const content = cache.get(file) ?? loadUnchanged(store, file);
  forget(file);
  for (const oldest of cache.keys()) {
    if (cached + file.bytes <= CACHE_BYTES) break;
    forget(oldest);
  }
  cache.set(file, content);
  cached += file.bytes;
  return content;
}

async function answer({ url, method, headers }: Request): Promise<Response> {
  const [, secret, n] = /^\/([^/]+)\/(?:.*\/)?(\d+)\.parquet$/.exec(new URL(url).pathname) ?? [];
  const offer = offers.get(secret);
  const file = offer?.files[Number(n)];
  if (!offer || !file) return new Response(null, { status: 404 });
  const about = { "etag": `"${file.sha256}"`, "last-modified": new Date(0).toUTCString() };
  if (method === "HEAD") {
    return new Response(null, { headers: { ...about, "content-length": String(file.bytes) } });
  }
  try {
    const store = await (offer.store ??= openStore(offer.location, offer.s3));
    const bytes = await contentOf(store, file) as Uint8Array<ArrayBuffer>;
    const [range, from, to] = /^bytes=(\d*)-(\d*)$/.exec(headers.get("range") ?? "") ?? [];
    if (!range) return new Response(bytes, { headers: about });
    const start = from ? Number(from) : Math.max(0, bytes.length - Number(to));
    const part = bytes.subarray(start, from && to ? Number(to) + 1 : undefined);
    const where = `bytes ${start}-${start + part.length - 1}/${bytes.length}`;
    return new Response(part, { status: 206, headers: { ...about, "content-range": where } });
  } catch (error) {
    forget(file);
    // The Store has done the retrying. With this status Polars gives up, and shows the text.
    return new Response(messageOf(error), { status: 400 });
  }
}

parentPort!.on("message", (offer: Offer) => {
  offers.set(offer.secret, offer);
  offer.taken.postMessage(true);
});
Deno.serve({
  hostname: "127.0.0.1",
  port: 0,
  onListen: ({ port }) => parentPort!.postMessage(`http://127.0.0.1:${port}`),
}, answer);
