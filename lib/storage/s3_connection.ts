/** Sets up the AWS SDK's client, and runs requests with retries and in the bucket's real region. */
import { HeadBucketCommand, S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { loadConfig } from "@smithy/core/config";
import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { UsageError } from "../base/errors.ts";
import { type Access, isDirectoryBucket, type S3Options } from "./access.ts";
import { type Action, isTransient, regionOf, s3Error } from "./s3_errors.ts";
import { addIdleTimeout, agents } from "./s3_transport.ts";

const MAX_ATTEMPTS = 8;

const REQUEST_TYPES: Record<string, string> = {
  ListObjectsV2Command: "LIST",
  GetObjectCommand: "GET",
  CreateSessionCommand: "GET",
  HeadObjectCommand: "HEAD",
  HeadBucketCommand: "HEAD",
  CopyObjectCommand: "COPY",
  DeleteObjectCommand: "DELETE",
  DeleteObjectsCommand: "DELETE",
};

export type SendOptions = { abortSignal?: AbortSignal };

/** Runs a request and the reading of its reply, and retries both after a transient failure. */
export type Call = <T>(
  action: Action,
  url: string,
  exchange: (client: S3Client, options: SendOptions) => Promise<T>,
) => Promise<T>;

/**
 * Returns the endpoint that a profile names. The SDK would look for it in the default profile,
 * whichever profile it is given, and so might send the requests to AWS.
 */
function endpointOfProfile(profile?: string): Promise<string | undefined> {
  return loadConfig({
    environmentVariableSelector: () => undefined,
    configFileSelector(settings, file) {
      const ignored = Deno.env.get("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS") === "true" ||
        settings.ignore_configured_endpoint_urls === "true";
      if (ignored) return undefined;
      return file?.[`services.${settings.services}`]?.["s3.endpoint_url"] ?? settings.endpoint_url;
    },
    default: undefined,
  }, { profile })();
}

async function endpointOf(access: S3Options): Promise<string | undefined> {
  const endpoint = access.endpoint || Deno.env.get("AWS_ENDPOINT_URL_S3") ||
    Deno.env.get("AWS_ENDPOINT_URL") || await endpointOfProfile(access.profile) || undefined;
  if (endpoint && !/^https?:\/\/[^@\s]+$/.test(endpoint)) {
    throw new UsageError("The S3 endpoint must be a URL such as https://host:9000, with no keys.");
  }
  return endpoint;
}

async function makeClient(access: Access, region: string | undefined): Promise<S3Client> {
  const endpoint = await endpointOf(access);
  const requestHandler = agents(access);
  const config: S3ClientConfig & { clientConfig: S3ClientConfig } = {
    region,
    endpoint,
    ignoreConfiguredEndpointUrls: true,
    forcePathStyle: endpoint !== undefined,
    profile: access.profile,
    credentials: access.credentials && { ...access.credentials },
    maxAttempts: 1, // `call` retries, because the SDK would not retry a body that is cut short
    requestHandler,
    clientConfig: { requestHandler }, // for the clients that fetch credentials, such as SSO's
    // Some compatible stores refuse the SDK's default checksums.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
  };
  if (access.anonymous) {
    config.credentials = { accessKeyId: "", secretAccessKey: "" };
    config.signer = { sign: (request) => Promise.resolve(request) };
  }
  const client = new S3Client(config);
  if (!await client.config.region().catch(() => undefined)) return makeClient(access, "us-east-1");
  addIdleTimeout(client, access.timeout ?? 60);
  client.middlewareStack.add((next) => (args) => {
    const { headers, body } = args.request as { headers: Record<string, string>; body: unknown };
    if (isDirectoryBucket((args.input as { Bucket: string }).Bucket)) return next(args);
    if (access.requestPayer) headers["x-amz-request-payer"] = access.requestPayer;
    // Object Lock refuses a body with no checksum, and MD5 is the one that other stores know too.
    if (body instanceof Uint8Array) headers["content-md5"] = hash("md5", body, "base64");
    return next(args);
  }, { step: "build" });
  const requests = access.requests ?? {};
  client.middlewareStack.add((next, context) => (args) => {
    const type = REQUEST_TYPES[context.commandName ?? ""] ?? "PUT";
    requests[type] = (requests[type] ?? 0) + 1;
    return next(args);
  }, { step: "deserialize" });
  return client;
}

/** Creates a client, and returns the function through which a store makes all its requests. */
export async function connect(access: Access): Promise<Call> {
  let client = await makeClient(access, access.region);
  return async (action, url, exchange) => {
    const stop = action === "read" || action === "list" ? access.signal : undefined;
    for (let attempt = 1;; attempt++) {
      stop?.throwIfAborted();
      const used = client;
      try {
        return await exchange(used, { abortSignal: stop });
      } catch (error) {
        stop?.throwIfAborted();
        const region = regionOf(error);
        const moved = region !== undefined && region !== await used.config.region();
        if (attempt === MAX_ATTEMPTS || !(moved || isTransient(error))) {
          throw s3Error(action, url, error, access);
        }
        // The SDK's own `followRegionRedirects` would be redirected anew at every request.
        if (!moved) await sleep(50 * 2 ** (attempt - 1) * (0.5 + Math.random()));
        else if (used === client) client = await makeClient(access, region);
      }
    }
  };
}

/**
 * Returns the options with the region, endpoint and keys filled in, for a process that has no
 * `~/.aws`, such as a Spark executor.
 */
export async function resolveAccess(
  url: string,
  access: Access,
): Promise<S3Options & { expires?: Date }> {
  const call = await connect(access);
  return await call("read", url, async (client, options) => {
    const Bucket = url.split("/")[2];
    await client.send(new HeadBucketCommand({ Bucket }), options).catch((error: unknown) => {
      // A policy limited to a prefix refuses this request, but only after any redirect.
      if (regionOf(error) || isTransient(error)) throw error;
    });
    const { profile: _profile, requests: _requests, signal: _signal, ...given } = access;
    const { accessKeyId, secretAccessKey, sessionToken, expiration } = await client.config
      .credentials();
    return {
      ...given,
      region: await client.config.region(),
      endpoint: await endpointOf(access),
      credentials: access.anonymous ? undefined : { accessKeyId, secretAccessKey, sessionToken },
      ...expiration && { expires: expiration },
    };
  });
}
