/**
 * Runs a store's requests. It tries one again after a passing fault, waits out throttling, and
 * follows a redirect to the bucket's real region.
 */
import { HeadBucketCommand, type S3Client } from "@aws-sdk/client-s3";
import { clockAt } from "../clock.ts";
import type { Access, S3Options } from "./access.ts";
import { credentialSourceFor, endpointOf, makeClient } from "./s3_client.ts";
import { type Action, isThrottling, isTransient, regionOf, s3Error } from "./s3_errors.ts";
import { Throttle } from "./s3_throttle.ts";

/** For a passing fault other than throttling. The pauses between them add up to about 6 seconds. */
const MAX_ATTEMPTS = 8;
const THROTTLING_BUDGET_MINUTES = 10;
const THROTTLING_BUDGET_MS = THROTTLING_BUDGET_MINUTES * 60_000;
/** Shorter throttling is not worth the operator's attention. */
const NOTICE_AFTER_MS = 5000;

export type SendOptions = { abortSignal?: AbortSignal };

/**
 * Runs a request and the reading of its reply, and retries both after a transient failure.
 * `exchange` must not make a call of its own, which might wait for its turn for ever.
 */
export type Call = <T>(
  action: Action,
  url: string,
  exchange: (client: S3Client, options: SendOptions) => Promise<T>,
) => Promise<T>;

export interface Connection {
  call: Call;
  /** A call that does not queue behind the others. A lease must be renewed however busy its run is. */
  urgentCall: Call;
  client(): S3Client;
  /** See `Store.guardWrites`. */
  guardWrites(guard?: () => Promise<void>): void;
}

function throttlingNotice(url: string): string {
  return `The bucket ${url.split("/")[2]} is throttling requests, so fewer are sent at once and ` +
    "this takes longer. S3 does that while it scales up for a new load. A request is given up " +
    `after ${THROTTLING_BUDGET_MINUTES} minutes.`;
}

/** Creates a client, and returns the functions through which a store makes all its requests. */
export async function connect(given: Access): Promise<Connection> {
  const access = { ...given };
  if (!access.credentials && !access.anonymous) {
    access.credentialSource ??= await credentialSourceFor(access);
  }
  const { signal } = access;
  const clock = clockAt(access.clockRate);
  let client = await makeClient(access, access.region);
  // S3 limits reads and writes separately.
  const [reads, writes, urgent] = [new Throttle(), new Throttle(), new Throttle()];
  let guard: (() => Promise<void>) | undefined;
  let hasNoticed = false;
  /** Once one request has used up the budget, the others and the clean-up do not each wait again. */
  let gaveUpAt = -Infinity;

  function mayWaitLonger(started: number): boolean {
    const now = clock.now();
    if (now - started > THROTTLING_BUDGET_MS) gaveUpAt = now;
    return now - gaveUpAt > THROTTLING_BUDGET_MS && !signal?.aborted && !access.isInHurry?.();
  }

  async function run<T>(
    throttle: Throttle,
    action: Action,
    url: string,
    exchange: (client: S3Client, options: SendOptions) => Promise<T>,
  ): Promise<T> {
    const stop = throttle === reads ? signal : undefined;
    const started = clock.now();
    for (let faults = 0;;) {
      using permit = await throttle.permit();
      stop?.throwIfAborted();
      const used = client;
      try {
        if (throttle === writes && guard) {
          await used.config.credentials(); // renewing them may take minutes, too
          await guard();
        }
        const result = await exchange(used, { abortSignal: stop });
        permit.succeeded();
        return result;
      } catch (error) {
        stop?.throwIfAborted();
        if (isThrottling(error)) {
          if (!mayWaitLonger(started)) throw s3Error(action, url, error, access);
          const { pauseMs, sinceMs } = permit.throttled(clock.now());
          if (sinceMs >= NOTICE_AFTER_MS && !hasNoticed) {
            hasNoticed = true;
            access.notice?.(throttlingNotice(url));
          }
          await clock.sleep(pauseMs, signal);
          continue;
        }
        const region = regionOf(error);
        const moved = region !== undefined && region !== await used.config.region();
        if (++faults === MAX_ATTEMPTS || !(moved || isTransient(error))) {
          throw s3Error(action, url, error, access);
        }
        // The SDK's own `followRegionRedirects` would be redirected anew at every request.
        if (!moved) await clock.sleep(50 * 2 ** (faults - 1) * (0.5 + Math.random()), stop);
        else if (used === client) client = await makeClient(access, region);
      }
    }
  }

  return {
    call: (action, ...rest) =>
      run(action === "write" || action === "remove" ? writes : reads, action, ...rest),
    urgentCall: (...request) => run(urgent, ...request),
    client: () => client,
    guardWrites: (given) => void (guard = given),
  };
}

/**
 * Returns the options with the region, endpoint and keys filled in, for a process that has no
 * `~/.aws`, such as a Spark executor.
 */
export async function resolveAccess(
  url: string,
  access: S3Options,
): Promise<S3Options & { expires?: Date }> {
  const { call } = await connect(access);
  return await call("read", url, async (client, options) => {
    const Bucket = url.split("/")[2];
    await client.send(new HeadBucketCommand({ Bucket }), options).catch((error: unknown) => {
      // A policy limited to a prefix refuses this request, but only after any redirect.
      if (regionOf(error) || isTransient(error)) throw error;
    });
    const { profile: _profile, ...given } = access;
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
