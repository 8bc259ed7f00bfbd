import { SparkifyError } from "../base/errors.ts";
import { decodeJson, encodeJson } from "../base/json.ts";
import type { Store } from "../storage/store.ts";
import { LOCK } from "./layout.ts";
import {
  forgetPulse,
  heldBy,
  type Holder,
  holderFor,
  isKnownDead,
  type Lock,
  type LockOptions,
  startPulse,
} from "./lock_holder.ts";

async function currentHolder(store: Store): Promise<{ holder?: Holder; version: string | null }> {
  const found = await store.load(LOCK);
  return { holder: found && decodeJson(found.bytes), version: found?.version ?? null };
}

/** Takes the lake by conditional PUT, and renews its hold until it is released or lost. */
async function hold(store: Store, options: LockOptions): Promise<Lock> {
  const { run, leaseSeconds: seconds = 60 } = options;
  const me = holderFor(run);
  let { holder, version } = await currentHolder(store);
  if (holder && Date.parse(holder.expires!) > Date.now() && !isKnownDead(holder.run)) {
    throw heldBy(store, holder);
  }

  let writes = 0;
  let safeUntil = 0;
  async function write(expected: string | null, lasts = seconds * 1000): Promise<boolean> {
    const now = Date.now();
    // `writes` keeps each content, and so each ETag, different from the last.
    const record = { ...me, expires: new Date(now + lasts).toISOString(), writes: writes++ };
    const written = await store.swap(LOCK, encodeJson(record), expected);
    if (written) [version, safeUntil] = [written, now + lasts / 2];
    return written !== undefined;
  }

  if (!await write(version)) throw heldBy(store, (await currentHolder(store)).holder);
  if (holder && isKnownDead(holder.run)) forgetPulse(holder.run);
  const honoured = !await write(null) && !await write(`"${"0".repeat(32)}"`);
  if (!honoured) {
    options.notice(
      "This store ignores conditional writes, so runs that start together are not kept apart.",
    );
  }

  let lost = false;
  async function extend(lasts?: number): Promise<void> {
    const mine = async (): Promise<boolean> => {
      ({ holder, version } = await currentHolder(store));
      return holder?.run === run;
    };
    // A renewal that seemed to fail may have landed, so a refusal is checked before it is believed.
    lost ||= !(honoured && await write(version, lasts)) &&
      !(await mine() && await write(version, lasts));
  }
  let renewing: Promise<void> | undefined;
  const renew = (): Promise<void> => renewing ??= extend().finally(() => renewing = undefined);
  const timer = setInterval(() => renew().catch(() => {}), seconds * 1000 / 4);

  return {
    async confirm(fresh) {
      if (fresh) await renewing?.catch(() => {});
      if (fresh || Date.now() > safeUntil) await renew();
      if (lost) {
        throw new SparkifyError(
          `This run lost its lease on ${store.locate("")} to another run, and did not commit.`,
        );
      }
    },
    async release() {
      clearInterval(timer);
      await renewing?.catch(() => {});
      // Expired in place: a delete has no condition, so it could take away a successor's lease.
      await extend(-seconds * 1000);
    },
  };
}

/** A lease that the next run on this machine need not wait out, should this one die. */
export async function lease(store: Store, options: LockOptions): Promise<Lock> {
  const pulse = startPulse(options.run);
  const end = (): void => {
    pulse.close();
    forgetPulse(options.run);
  };
  const { confirm, release } = await hold(store, options).catch((error: unknown) => {
    end();
    throw error;
  });
  let released: Promise<void> | undefined;
  return {
    confirm,
    release: () =>
      released ??= release().then(end, (error: unknown) => {
        pulse.close(); // the lease still stands, so the proof that its run is over stays too
        throw error;
      }),
  };
}
