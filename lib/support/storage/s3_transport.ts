/** The HTTP layer below the S3 client: proxies, certificate authorities and the idle timeout. */
import { NodeHttpHandler } from "@smithy/node-http-handler";
import { Buffer } from "node:buffer";
import type { AgentOptions } from "node:https";
import { addAbortSignal, Readable } from "node:stream";
import { UsageError } from "../errors.ts";
import type { S3Options } from "./access.ts";
import { diskError } from "./disk.ts";

/** Requests under way at once, unless the store throttles them. Small objects cost a round trip each, so it takes many. */
export const CONCURRENCY = 128;
/** A body is sent in chunks of this size. Each chunk that is sent resets the idle timeout. */
const UPLOAD_CHUNK_BYTES = 64 << 10;
/**
 * The end of a body waits in the kernel's socket buffer, where its progress cannot be seen. So an
 * upload gets extra time: enough to send that much over a link that carries `LINK_BYTES` in one
 * timeout, and that all the requests in flight share.
 */
const SOCKET_BUFFER_BYTES = 256 << 10;
const LINK_BYTES = 4 << 20;
const TICKS_PER_TIMEOUT = 10;
let requestsInFlight = 0;

function certificates(path: string): string {
  let pem;
  try {
    pem = Deno.readTextFileSync(path);
  } catch (error) {
    throw diskError("read the CA bundle", path, error);
  }
  if (pem.includes("-----BEGIN CERTIFICATE-----")) return pem;
  throw new UsageError(`The CA bundle ${path} holds no PEM certificate. Check --ca-bundle.`);
}

function proxyFrom(name: string): string | undefined {
  const value = Deno.env.get(name.toLowerCase()) || Deno.env.get(name);
  const url = value && (value.includes("://") ? value : `http://${value}`);
  if (!url || /^https?:$/.test(URL.parse(url)?.protocol ?? "")) return url || undefined;
  // The value is not repeated, as it may hold a password.
  throw new UsageError(`${name} must be a URL such as http://host:3128.`);
}

/** The SDK by itself uses neither the proxy variables nor `AWS_CA_BUNDLE`. */
export function agents(access: S3Options): Record<"httpAgent" | "httpsAgent", AgentOptions> {
  const proxyEnv = {
    HTTP_PROXY: proxyFrom("HTTP_PROXY"),
    HTTPS_PROXY: proxyFrom("HTTPS_PROXY"),
    NO_PROXY: Deno.env.get("no_proxy") || Deno.env.get("NO_PROXY"),
  };
  const httpAgent = { keepAlive: true, maxSockets: 2 * CONCURRENCY, proxyEnv };
  const bundle = access.caBundle || Deno.env.get("AWS_CA_BUNDLE");
  return { httpAgent, httpsAgent: { ...httpAgent, ca: bundle ? certificates(bundle) : undefined } };
}

function* uploadChunks(bytes: Uint8Array, onTaken: () => void): Generator<Uint8Array> {
  for (let start = 0; start < bytes.length; start += UPLOAD_CHUNK_BYTES) {
    onTaken();
    yield bytes.subarray(start, start + UPLOAD_CHUNK_BYTES);
  }
}

/**
 * Ends any request on which nothing has moved for `seconds`, however long it has
 * been under way. The SDK's own socket timeout is lifted once the headers have come.
 */
export class IdleTimeoutHandler extends NodeHttpHandler {
  constructor(options: ReturnType<typeof agents>, private readonly seconds: number) {
    super(options);
  }

  override async handle(
    ...[request, options]: Parameters<NodeHttpHandler["handle"]>
  ): ReturnType<NodeHttpHandler["handle"]> {
    const outer = options?.abortSignal as AbortSignal | undefined;
    const idle = new AbortController();
    const abort = (): void => idle.abort();
    // Silence is counted in timer ticks, so that time in which this thread was busy does not count.
    let silentTicks = 0;
    const onActivity = (): void => void (silentTicks = 0);
    const size = request.body instanceof Uint8Array ? request.body.length : 0;
    let peakInFlight = ++requestsInFlight;
    const timer = setInterval(() => {
      peakInFlight = Math.max(peakInFlight, requestsInFlight);
      const extraTimeouts = Math.min(size, SOCKET_BUFFER_BYTES) * peakInFlight / LINK_BYTES;
      silentTicks++;
      if (silentTicks > TICKS_PER_TIMEOUT * (1 + extraTimeouts)) abort();
    }, this.seconds * 1000 / TICKS_PER_TIMEOUT);
    if (outer?.aborted) abort();
    outer?.addEventListener("abort", abort);
    try {
      const body = size > UPLOAD_CHUNK_BYTES
        ? Readable.from(uploadChunks(request.body, onActivity), { highWaterMark: 1 })
        : request.body;
      const sent = { ...request, body } as typeof request;
      const reply = await super.handle(sent, { abortSignal: idle.signal });
      onActivity();
      const chunks: Uint8Array[] = [];
      for await (const chunk of addAbortSignal(idle.signal, reply.response.body as Readable)) {
        onActivity();
        chunks.push(chunk);
      }
      reply.response.body = Readable.from(chunks);
      return reply;
    } catch (error) {
      throw idle.signal.aborted ? new DOMException("silence", "TimeoutError") : error;
    } finally {
      requestsInFlight--;
      clearInterval(timer);
      outer?.removeEventListener("abort", abort);
    }
  }
}

/** All of a reply's body. */
export async function bodyOf(reply: { Body?: unknown; ContentLength?: number }): Promise<Buffer> {
  const bytes = Buffer.concat(await Array.fromAsync(reply.Body as Readable));
  if (bytes.length !== (reply.ContentLength ?? bytes.length)) throw new Error("body cut short");
  return bytes;
}
