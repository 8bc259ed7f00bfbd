/**
 * The options that say how to reach S3. They are apart from the S3 store, so that code can use them
 * without loading the AWS SDK.
 */

export const SSE_MODES = ["AES256", "aws:kms", "aws:kms:dsse"] as const;

/**
 * How to reach S3. What is left out comes from the standard AWS settings. It is all plain JSON, so
 * that it can be sent to a worker or to another process.
 */
export interface S3Options {
  region?: string;
  /** The URL of an S3-compatible server. Buckets are then addressed by path. */
  endpoint?: string;
  /** A profile in `~/.aws`. */
  profile?: string;
  credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
  /** Send requests unsigned. In a build this applies to the input alone. */
  anonymous?: boolean;
  /** Seconds of silence after which a request is tried again. The default is 60. */
  timeout?: number;
  /** The server-side encryption to ask for on every write. */
  sse?: typeof SSE_MODES[number];
  /** The KMS key to encrypt with. It implies `sse: "aws:kms"`. */
  sseKmsKeyId?: string;
  /** Agree to pay for requests to a Requester Pays bucket. */
  requestPayer?: "requester";
  /** The path of a PEM file with the authorities to trust, in place of the usual ones. */
  caBundle?: string;
}

/** Requests sent to S3 by type, such as GET, retries included. */
export type RequestCounts = Record<string, number>;

export type Credentials = NonNullable<S3Options["credentials"]> & { expiration?: Date };

/** Returns credentials that are valid now. */
export type CredentialSource = () => Promise<Credentials>;

/** Credentials were found earlier in the run, but could not be fetched again. */
export class RenewalError extends Error {
  override name = "CredentialsProviderError";
}

/** Everything that opening a store may need. */
export interface Access extends S3Options {
  requests?: RequestCounts;
  /** Aborts reads and listings. Writes continue, but no longer wait out throttling. */
  signal?: AbortSignal;
  /** While this is true, a throttled request fails instead of waiting. */
  isInHurry?(): boolean;
  /** Used if there are no `credentials`. Without either, the store fetches credentials for itself. */
  credentialSource?: CredentialSource;
  /** Is told, once, why the store is slow. */
  notice?(message: string): void;
  /** How many times faster than real time the pauses between attempts pass. The default is 1. */
  clockRate?: number;
}

/**
 * Whether a bucket is in S3 Express One Zone. Such a bucket lists in no order, and supports neither
 * Content-MD5 nor Requester Pays.
 */
export function isDirectoryBucket(bucket: string): boolean {
  return /--xa?-s3$/.test(bucket);
}
