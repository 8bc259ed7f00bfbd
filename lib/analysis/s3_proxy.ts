/**
 * Lets Polars scan a lake on S3 lazily, while every request goes through our own Store. Polars
 * accepts no custom reader, and its S3 client has different credentials, timeouts and retries. So
 * it is pointed at a server on loopback, which answers from the Store. The server runs in another
 * thread, because Polars' `collectSync` blocks this one.
 */
import type { LakeFile } from "../lake/manifest/manifest.ts";
import type { S3Options } from "../support/storage/location.ts";
import { startThread } from "../support/thread.ts";
import type { Server } from "./s3_proxy_thread.ts";

let server: Server | undefined;

/** Serves files for as long as the process lives. Returns the URLs and options for Polars' scan. */
export async function serveToPolars(
  location: string,
  s3: S3Options,
  files: LakeFile[],
): Promise<{ urls: string[]; cloud: Record<string, string> }> {
  // Other users of this machine can reach the port, so the URLs must not be guessable.
  const secret = crypto.randomUUID();
  server ??= startThread(new URL("./s3_proxy_thread.ts", import.meta.url)).connect<Server>();
  const origin = await server.register({ secret, location, s3, files });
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
