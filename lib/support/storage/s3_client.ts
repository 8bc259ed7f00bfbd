/** Sets up the AWS SDK's client: its endpoint, its credentials and the headers that stores need. */
import { S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { loadConfig } from "@smithy/core/config";
import { hash } from "node:crypto";
import { clockAt } from "../clock.ts";
import { UsageError } from "../errors.ts";
import { type Access, type CredentialSource, isDirectoryBucket, type S3Options } from "./access.ts";
import { withRetries } from "./s3_credentials.ts";
import { agents, IdleTimeoutHandler } from "./s3_transport.ts";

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

export async function endpointOf(access: S3Options): Promise<string | undefined> {
  const endpoint = access.endpoint || Deno.env.get("AWS_ENDPOINT_URL_S3") ||
    Deno.env.get("AWS_ENDPOINT_URL") || await endpointOfProfile(access.profile) || undefined;
  if (endpoint && !/^https?:\/\/[^@\s]+$/.test(endpoint)) {
    throw new UsageError("The S3 endpoint must be a URL such as https://host:9000, with no keys.");
  }
  return endpoint;
}

export async function makeClient(access: Access, region: string | undefined): Promise<S3Client> {
  const endpoint = await endpointOf(access);
  const httpOptions = agents(access);
  const config: S3ClientConfig & { clientConfig: S3ClientConfig } = {
    region,
    endpoint,
    ignoreConfiguredEndpointUrls: true,
    forcePathStyle: endpoint !== undefined,
    profile: access.profile,
    credentials: access.credentials ? { ...access.credentials } : access.credentialSource,
    maxAttempts: 1, // we retry ourselves, because the SDK would not retry a body that is cut short
    requestHandler: new IdleTimeoutHandler(httpOptions, access.timeout ?? 60),
    // This is for the clients that fetch credentials, such as SSO's.
    clientConfig: { requestHandler: httpOptions },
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

/** Returns a source that asks the SDK's chain: the environment, a profile, a role and so on. */
export async function credentialSourceFor(access: Access): Promise<CredentialSource> {
  const own = { ...access, anonymous: false, credentialSource: undefined };
  const { config } = await makeClient(own, access.region);
  return withRetries(() => config.credentials(), clockAt(access.clockRate));
}
