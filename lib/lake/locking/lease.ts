/**
 * Locks a lake on S3, which has no file locks. A lease is an object that names its holder and an
 * expiry time. It is written with a conditional PUT and renewed while the run lives, so another run
 * can take the lake once it has expired.
 */
import { SparkifyError } from "../../support/errors.ts";
import { decodeJson, encodeJson } from "../../support/json.ts";
import type { Store } from "../../support/storage/store.ts";
import { LOCK } from "../layout.ts";
import {
  createLivenessFile,
  type Holder,
  holderFor,
  isKnownDead,
  type Lock,
  lockedError,
  type LockOptions,
  removeLivenessFile,
} from "./lock_holder.ts";

const MAX_RENEWALS = 3;

async function currentHolder(store: Store): Promise<{ holder?: Holder; version: string | null }> {
  const found = await store.load(LOCK);
  return { holder: found && decodeJson(found.bytes), version: found?.version ?? null };
}

/** Takes the lake by conditional PUT, and renews its hold until it is released or lost. */
async function acquire(store: Store, options: LockOptions): Promise<Lock> {
  const { run, leaseSeconds: seconds = 60 } = options;
  const thisRun = holderFor(run);
  let { holder, version } = await currentHolder(store);
  if (holder && Date.parse(holder.expires!) > Date.now() && !isKnownDead(holder.run)) {
    throw lockedError(store, holder);
  }

  let writes = 0;
  let safeUntil = 0;
  async function write(expected: string | null, durationMs = seconds * 1000): Promise<boolean> {
    const now = Date.now();
    // `writes` keeps each content, and so each ETag, different from the last.
    const record = {
      ...thisRun,
      expires: new Date(now + durationMs).toISOString(),
      writes: writes++,
    };
    const written = await store.swap(LOCK, encodeJson(record), expected, { urgent: true });
    if (written) {
      version = written;
      safeUntil = now + durationMs / 2;
    }
    return written !== undefined;
  }

  if (!await write(version)) throw lockedError(store, (await currentHolder(store)).holder);
  if (holder && isKnownDead(holder.run)) removeLivenessFile(holder.run);
  // Both of these writes must be refused, as the lease exists and has another ETag.
  const honoursConditions = !await write(null) && !await write(`"${"0".repeat(32)}"`);
  if (!honoursConditions) {
    options.notice(
      "This store ignores conditional writes, so runs that start together are not kept apart.",
    );
  }

  let lost = false;
  async function extend(durationMs?: number): Promise<void> {
    const isStillOurs = async (): Promise<boolean> => {
      ({ holder, version } = await currentHolder(store));
      return holder?.run === run;
    };
    // A renewal that seemed to fail may have been stored, and changed the version. So after a
    // refusal, read the lease and try again if it is still ours.
    lost ||= !(honoursConditions && await write(version, durationMs)) &&
      !(await isStillOurs() && await write(version, durationMs));
  }
  /** A renewal that was throttled for long holds an expiry that is near, or has passed. */
  async function extendUntilSafe(): Promise<void> {
    let renewals = 0;
    do await extend(); while (!lost && Date.now() > safeUntil && ++renewals < MAX_RENEWALS);
  }
  let renewing: Promise<void> | undefined;
  const renew = (): Promise<void> =>
    renewing ??= extendUntilSafe().finally(() => renewing = undefined);
  const timer = setInterval(() => renew().catch(() => {}), seconds * 1000 / 4);

  async function confirm(fresh?: boolean): Promise<void> {
    if (fresh) await renewing?.catch(() => {});
    if (fresh || Date.now() > safeUntil) await renew();
    if (lost) {
      throw new SparkifyError(
        `This run lost its lease on ${store.locate("")} to another run, and did not commit.`,
      );
    }
    if (Date.now() > safeUntil + seconds * 1000 / 2) {
      throw new SparkifyError(
        `The store is too slow to renew the lease on ${store.locate("")} before it ends. ` +
          "Run again, with a longer --lease.",
      );
    }
  }

  return {
    confirm,
    async guarding(work) {
      store.guardWrites?.(confirm);
      try {
        return await work();
      } finally {
        store.guardWrites?.();
      }
    },
    async release() {
      clearInterval(timer);
      await renewing?.catch(() => {});
      // The lease is marked as expired, not deleted. A delete has no condition, so it could remove
      // the lease of a later run.
      await extend(-seconds * 1000);
    },
  };
}

/**
 * Takes the lease. If this run dies, the next run on this machine need not wait for it to expire.
 */
export async function takeLease(store: Store, options: LockOptions): Promise<Lock> {
  const livenessFile = createLivenessFile(options.run);
  const end = (): void => {
    livenessFile.close();
    removeLivenessFile(options.run);
  };
  const { confirm, guarding, release } = await acquire(store, options).catch((error: unknown) => {
    end();
    throw error;
  });
  let released: Promise<void> | undefined;
  return {
    confirm,
    guarding,
    release: () =>
      released ??= release().then(end, (error: unknown) => {
        livenessFile.close(); // the lease still stands, so keep the proof that its run is over
        throw error;
      }),
  };
}
