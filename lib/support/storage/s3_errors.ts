/**
 * Classifies the failures of S3 requests: which are worth retrying, which concern only one object,
 * and what the user can do about each.
 */
import { messageOf, SparkifyError, TransientError } from "../errors.ts";
import { isDirectoryBucket, RenewalError, type S3Options } from "./access.ts";
import { FileArchivedError, FileUnreadableError } from "./store.ts";

export type Action = "list" | "read" | "load" | "write" | "remove";

interface SdkError extends Error {
  code?: string;
  statusCode?: number;
  $metadata?: { httpStatusCode?: number };
  $response?: { statusCode?: number; headers?: Record<string, string> };
}

/**
 * A copy or the end of an upload can fail inside a reply of 200, which the SDK reports as 503. These
 * are the statuses that such errors have in a reply of their own.
 */
const STATUS_BY_CODE: [RegExp, number][] = [
  [
    /^(AccessDenied|AllAccessDisabled|AccountProblem|InvalidObjectState|InvalidAccessKeyId|SignatureDoesNotMatch|RequestTimeTooSkewed|QuotaExceeded)$/,
    403,
  ],
  [/^NoSuch/, 404],
  [/^(OperationAborted|ConditionalRequestConflict)$/, 409],
  [/^PreconditionFailed$/, 412],
  [/^InternalError$/, 500],
  [/^NotImplemented$/, 501],
  [/^XMinioStorageFull$/, 507],
  [/^(Invalid|Malformed|Entity|KMS\.(?!Throttl)|ExpiredToken|BadDigest|RequestTimeout)/, 400],
];

export function statusOf(error: unknown): number | undefined {
  const { $metadata, $response, name } = error as SdkError;
  const status = $metadata?.httpStatusCode ?? $response?.statusCode;
  return status === 503
    ? STATUS_BY_CODE.find(([codes]) => codes.test(name))?.[1] ?? status
    : status;
}

/** The bucket's region, when S3 names it in a refusal. */
export function regionOf(error: unknown): string | undefined {
  if (![301, 307, 400].includes(statusOf(error) ?? 0)) return undefined;
  return (error as SdkError).$response?.headers?.["x-amz-bucket-region"] ??
    (error as { Region?: string }).Region;
}

export function isMissingKey(error: unknown): boolean {
  return statusOf(error) === 404 && (error as Error).name !== "NoSuchBucket";
}

function isUntrusted(error: unknown): boolean {
  const { code, message } = error as SdkError;
  return !statusOf(error) &&
    /CERT|UNABLE_TO_VERIFY|UnknownIssuer/i.test(`${code} ${message}`.replace(/\S*[./]\S*/g, ""));
}

/** What a proxy answered, if it would not pass the request on. */
function proxyStatusOf(error: unknown): number | undefined {
  const { code, statusCode } = error as SdkError;
  if (code === "ERR_PROXY_TUNNEL") return statusCode ?? 502;
  return statusOf(error) === 407 ? 407 : undefined;
}

const TRANSIENT =
  /RequestTimeout|RequestTimeTooSkewed|IncompleteBody|ConditionalRequestConflict|SlowDown|Throttl/;

/** Whether the same request may succeed if it is sent again. */
export function isTransient(error: unknown): boolean {
  const { name } = error as SdkError;
  if (error instanceof SparkifyError || name === "CredentialsProviderError") return false;
  if (isUntrusted(error) || (proxyStatusOf(error) ?? 500) < 500) return false;
  const status = statusOf(error);
  // No status, or a 2xx: the connection broke, stalled, or was cut within the body.
  if (status === undefined || status < 300) return true;
  return (status >= 500 && ![501, 507].includes(status)) || [408, 409, 429].includes(status) ||
    TRANSIENT.test(name);
}

/** Whether the store asks for fewer requests. */
export function isThrottling(error: unknown): boolean {
  const status = statusOf(error);
  return status === 503 || status === 429 ||
    (status !== undefined && /SlowDown|Throttl/.test((error as SdkError).name));
}

function hasSsoEnded({ message }: SdkError): boolean {
  return /sso/i.test(message) && /expired|invalid|login/.test(message);
}

/** Whether the SDK found no credentials, in a way that a source which did not answer would cause. */
export function isCredentialsOutage(error: unknown): boolean {
  return (error as SdkError).name === "CredentialsProviderError" && !isUntrusted(error) &&
    !hasSsoEnded(error as SdkError);
}

const KEYS_REFUSED = "the credentials were refused. Check the keys, or renew the token";
const KMS_BUSY = "KMS kept asking for fewer requests. Turn on the bucket's S3 Bucket Key";
const FULL = "the store is full, or over its quota. Free some space and run again";

/** The explanations of refusals that apply to every object, by the name of the error. */
const GENERAL_REFUSALS = new Map(Object.entries({
  InvalidAccessKeyId: KEYS_REFUSED,
  SignatureDoesNotMatch: KEYS_REFUSED,
  InvalidToken: KEYS_REFUSED,
  ExpiredToken: KEYS_REFUSED,
  RequestTimeTooSkewed: "this machine's clock is too far from the server's. Set the clock",
  AllAccessDisabled: "all access to the bucket is disabled. Check its name, or ask its provider",
  AccountProblem: "the account is blocked. Ask its provider",
  PermanentRedirect: "the bucket is at another address. Check --region and --endpoint",
  AuthorizationHeaderMalformed: "the server expects another region. Give it with --region",
  ThrottlingException: KMS_BUSY,
  "KMS.ThrottlingException": KMS_BUSY,
  SlowDown: "the server kept asking for fewer requests. Run again later",
  QuotaExceeded: FULL,
  XMinioStorageFull: FULL,
}));

const PERMISSIONS: Record<Action, string> = {
  list: "s3:ListBucket",
  read: "s3:GetObject",
  load: "s3:GetObject and s3:ListBucket", // without the second, a missing object is a 403 too
  write: "s3:PutObject",
  remove: "s3:DeleteObject",
};

/**
 * Explains a 403. It has several possible causes, so the message names those that fit the options.
 */
function whyDenied(
  action: Action,
  bucket: string,
  { message }: SdkError,
  access: S3Options,
): string {
  if (access.anonymous) return "access is denied to unsigned requests. Leave out --anonymous";
  const needed = /\b(kms|sts):[A-Z][A-Za-z]+/.exec(message)?.[0] ??
    (isDirectoryBucket(bucket) && "s3express:CreateSession");
  if (needed) {
    const where = needed.startsWith("kms") ? " on the KMS key, and in the key's own policy" : "";
    return `access is denied. Allow ${needed} in the IAM policy${where}`;
  }
  if (/object lock|WORM/i.test(message)) {
    return "Object Lock protects it. Wait until its retention ends, or use a bucket without it";
  }
  const permission = PERMISSIONS[action];
  const hint = deniedHint(action, access);
  return `access is denied. Check that the credentials' IAM policy allows ${permission}${hint}`;
}

/** Returns the end of the message for a 403, which names an option that may be missing or wrong. */
function deniedHint(action: Action, access: S3Options): string {
  if (action === "write") {
    return access.sse || access.sseKmsKeyId
      ? ", and that --sse and --sse-kms-key-id are what the bucket's policy demands"
      : ". If the bucket's policy demands encryption, add --sse or --sse-kms-key-id";
  }
  if (action === "remove" || access.requestPayer) return "";
  return ". For a Requester Pays bucket, add --request-payer requester";
}

function whyNoAnswer(error: SdkError): string {
  if (error.name === "TimeoutError" && !error.code) {
    return "the server did not answer in time. Check the network, or raise --timeout";
  }
  if (error.code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return "the server's certificate is for another name. Check --endpoint";
  }
  if (isUntrusted(error)) {
    return "the server's certificate is not trusted. " +
      "Name its authority's PEM file with --ca-bundle or AWS_CA_BUNDLE";
  }
  const cause = messageOf(error).split("\n")[0].replace(/\/\/\S*@/g, "//") || error.code;
  return `the connection failed (${cause}). Check the network, HTTPS_PROXY and --endpoint`;
}

/** A server's own message may quote the request's signature or token, so it is never shown. */
function explain(action: Action, url: string, error: SdkError, access: S3Options): string {
  const { name, message } = error;
  const bucket = url.split("/")[2];
  if (name === "NoSuchBucket") {
    return `the bucket ${bucket} does not exist. Check its name, or create it`;
  }
  if (name === "CredentialsProviderError" && !isUntrusted(error)) {
    if (hasSsoEnded(error)) return "the SSO session has ended. Run aws sso login";
    return error instanceof RenewalError
      ? "the AWS credentials have expired, and their source gave no new ones. Run again"
      : "no AWS credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, " +
        "choose a --profile, or put keys in dl.cfg. For public input, add --anonymous";
  }
  const known = GENERAL_REFUSALS.get(name);
  if (known) return known.replace(". ", ` (${name}). `);
  if (/^KMS\./.test(name)) {
    const advice = action === "write"
      ? "Check --sse-kms-key-id, and that the key is enabled and in the bucket's region"
      : "Enable the key that the object was written with";
    return `the KMS key cannot be used (${name}). ${advice}`;
  }
  const proxy = proxyStatusOf(error);
  if (proxy) {
    return `the proxy answered ${proxy}. Check the address, user and password in HTTPS_PROXY, ` +
      "or name the host in NO_PROXY";
  }
  const status = statusOf(error) ?? 0;
  if (status < 300) return whyNoAnswer(error);
  if (status === 403) return whyDenied(action, bucket, error, access);
  if (status === 507) return FULL;
  if (/encrypt|kms/i.test(message)) {
    return action === "write"
      ? `the store refuses this encryption (${name}). Check --sse and --sse-kms-key-id`
      : "it is encrypted with a customer's own key (SSE-C). Copy it with SSE-S3 or SSE-KMS";
  }
  const advice = status >= 500 && status !== 501
    ? "Run again later"
    : "Check that --endpoint and --region name an S3 server";
  return `the server answered ${status} (${name}). ${advice}`;
}

/**
 * Turns the refusal of one object into an error about that file. A failure of the connection or of
 * the credentials is returned as it is.
 */
export function objectError(url: string, error: unknown, access: S3Options): unknown {
  const { name, message } = error as SdkError;
  if (name === "InvalidObjectState") return new FileArchivedError(url);
  const status = statusOf(error);
  const refused = status === 403 || (status === 400 && /encrypt|kms/i.test(name + message));
  const affectsAllObjects = GENERAL_REFUSALS.has(name) || /\b(s3express|sts):/.test(message);
  if (!refused || affectsAllObjects) return error;
  return new FileUnreadableError(url, explain("read", url, error as SdkError, access));
}

/** Turns the SDK's error into one that names the cause and what to do. */
export function s3Error(action: Action, url: string, error: unknown, access: S3Options): Error {
  if (error instanceof SparkifyError) return error;
  if ((error as SdkError).name === "InvalidObjectState") return new FileArchivedError(url);
  const mayPass = isTransient(error) || error instanceof RenewalError;
  return new (mayPass ? TransientError : SparkifyError)(
    `Cannot ${action} ${url}: ${explain(action, url, error as SdkError, access)}.`,
  );
}
