/** Who holds a lake, and whether they are still alive. */
import { hash } from "node:crypto";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { LockedError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { diskError } from "../storage/disk.ts";
import type { Store } from "../storage/store.ts";

export interface LockOptions {
  run: string;
  /** How long a lease on S3 lasts without renewal. The default is 60. */
  leaseSeconds?: number;
  notice(message: string): void;
}

export interface Lock {
  /** Throws unless the lock is held. With `fresh`, asks the store rather than the clock. */
  confirm(fresh?: boolean): Promise<void>;
  release(): Promise<void>;
}

export interface Holder {
  run: string;
  host: string;
  pid: number;
  since: string;
  /** When a lease runs out, unless it is renewed. */
  expires?: string;
}

export function holderFor(run: string): Holder {
  return { run, host: hostname(), pid: Deno.pid, since: new Date().toISOString() };
}

export function heldBy(store: Store, holder: Holder | undefined): LockedError {
  const who = holder
    ? `run ${holder.run} (process ${holder.pid} on ${holder.host}, since ${holder.since})`
    : "another run";
  const until = holder?.expires
    ? ` If that run has died, its lease ends at ${holder.expires}.`
    : "";
  return new LockedError(
    printable(`The lake at ${store.locate("")} is held by ${who}. Try again later.${until}`),
  );
}

function pulseOf(run: string): string {
  return join(tmpdir(), `sparkify-pulse-${hash("sha256", String(run)).slice(0, 32)}`);
}

/**
 * Shows this machine that a run is alive, by an empty file that stays locked until it is closed or
 * the process dies. Only the run itself or its successor on the same lake removes the file, so
 * the proof of a death is still there when it is wanted. A process id would not do: containers
 * share host names and ids.
 */
export function startPulse(run: string): Deno.FsFile {
  try {
    const file = Deno.openSync(pulseOf(run), { write: true, createNew: true });
    file.lockSync(true);
    return file;
  } catch (error) {
    throw diskError("write", pulseOf(run), error);
  }
}

export function isKnownDead(run: string): boolean {
  try {
    using file = Deno.openSync(pulseOf(run));
    return file.tryLockSync(false);
  } catch {
    return false; // it ran on another machine
  }
}

export function forgetPulse(run: string): void {
  try {
    Deno.removeSync(pulseOf(run));
  } catch {
    // It is on another machine, or another user's.
  }
}
