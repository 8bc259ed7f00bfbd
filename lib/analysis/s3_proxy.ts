/**
 * Lets Polars read a lake on S3 lazily, yet through our Store. Polars takes no reader of ours, and
 * its own S3 client has other credentials, timeouts and retries. So it is given loopback URLs,
 * which a thread answers from the Store. It is a thread because `collectSync` blocks this one.
 */
import { once } from "node:events";
import { MessageChannel, Worker } from "node:worker_threads";
import type { LakeFile } from "../lake/manifest.ts";
import type { S3Options } from "../storage/location.ts";
import type { Offer } from "./s3_proxy_thread.ts";

let started: Promise<{ thread: Worker; origin: string }> | undefined;

async function start(): Promise<{ thread: Worker; origin: string }> {
  const thread = new Worker(new URL("./s3_proxy_thread.ts", import.meta.url));
  const [origin] = await once(thread, "message");
  thread.unref();
  return { thread, origin };
}

/** Serves these files for as long as the process lives, and says how Polars reaches them. */
export async function serveToPolars(
  location: string,
  s3: S3Options,
  files: LakeFile[],
): Promise<{ urls: string[]; cloud: Record<string, string> }> {
  const { thread, origin } = await (started ??= start());
  const secret = crypto.randomUUID(); // other users of this machine can reach the port
  const { port1, port2 } = new MessageChannel();
  thread.postMessage({ secret, location, s3, files, taken: port2 } satisfies Offer, [port2]);
  await once(port1, "message");
  port1.close();
  const urls = files.map(({ key }, n) => `s3://${secret}/${key.replace(/[^/]*$/, `${n}.parquet`)}`);
  const cloud = {
    aws_endpoint_url: origin,
    aws_proxy_url: origin, // so that HTTP_PROXY is not used
    aws_allow_http: "true",
    aws_virtual_hosted_style_request: "false",
    aws_skip_signature: "true",
    aws_region: "us-east-1",
    // With every key given, Polars looks for none in ~/.aws.
    aws_access_key_id: "none",
    aws_secret_access_key: "none",
  };
  return { urls, cloud };
}
