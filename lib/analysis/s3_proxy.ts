/**
 * Lets Polars scan a lake on S3 lazily, while every request goes through our own Store. Polars
 * accepts no custom reader, and its S3 client has different credentials, timeouts and retries. So
 * it is pointed at a server on loopback, which answers from the Store. The server runs in another
 * thread, because Polars' `collectSync` blocks this one.
 */
import type { LakeFile } from "../lake/manifest/manifest.ts";
import type { S3Options } from "../support/storage/location.ts";
import { startThread, type Thread } from "../support/thread.ts";
import type { FileSet } from "./s3_proxy_thread.ts";

let server: Thread | undefined;

/** Has the server thread serve some files, and returns its origin once it does. */
async function register(fileSet: Omit<FileSet, "replyPort">): Promise<string> {
  server ??= startThread(new URL("./s3_proxy_thread.ts", import.meta.url));
  // The reply has a channel of its own, as listening on the thread's would keep the process alive.
  const { port1, port2 } = new MessageChannel();
  const reply = new Promise<string>((resolve) => port1.onmessage = ({ data }) => resolve(data));
  server.port.postMessage({ ...fileSet, replyPort: port2 } satisfies FileSet, [port2]);
  const origin = await Promise.race([reply, server.ended]);
  port1.close();
  server.unref();
  if (typeof origin !== "string") throw origin;
  return origin;
}

/** Serves files for as long as the process lives. Returns the URLs and options for Polars' scan. */
export async function serveToPolars(
  location: string,
  s3: S3Options,
  files: LakeFile[],
): Promise<{ urls: string[]; cloud: Record<string, string> }> {
  // Other users of this machine can reach the port, so the URLs must not be guessable.
  const secret = crypto.randomUUID();
  const origin = await register({ secret, location, s3, files });
  const urls = files.map(({ key }, n) => `s3://${secret}/${key.replace(/[^/]*$/, `${n}.parquet`)}`);
  const cloud = {
    aws_endpoint_url: origin,
    aws_proxy_url: origin, // so that HTTP_PROXY is not used
    aws_allow_http: "true",
    aws_virtual_hosted_style_request: "false",
    aws_skip_signature: "true",
    aws_region: "us-east-1",
    // With both keys set, Polars does not look for credentials in ~/.aws.
    aws_access_key_id: "none",
    aws_secret_access_key: "none",
  };
  return { urls, cloud };
}
