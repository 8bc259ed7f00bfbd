/**
 * What the disk lock and the S3 lease share: the record of the run that holds a lake, and a way to
 * find out whether that run has died on this machine.
 */
import { hash } from "node:crypto";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { LockedError } from "../../support/errors.ts";
import { diskError } from "../../support/storage/disk.ts";
import type { Store } from "../../support/storage/store.ts";
import { printable } from "../../support/text.ts";

export interface LockOptions {
  run: string;
  /** How long a lease on S3 lasts without renewal. The default is 60. */
  leaseSeconds?: number;
  notice(message: string): void;
}

export interface Lock {
  /**
   * Throws unless the lock is still held. With `fresh`, it asks the store, and does not rely on the
   * time of the last renewal.
   */
  confirm(fresh?: boolean): Promise<void>;
  /** Does work during which the lock is confirmed before every attempt at a write to the lake. */
  guarding<T>(work: () => Promise<T>): Promise<T>;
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

export function lockedError(store: Store, holder: Holder | undefined): LockedError {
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

function livenessPath(run: string): string {
  return join(tmpdir(), `sparkify-pulse-${hash("sha256", String(run)).slice(0, 32)}`);
}

/**
 * Creates a run's liveness file: an empty file that stays locked until it is closed or the process
 * dies. If it exists and is not locked, the run is dead. Only the run itself or the next run on the
 * same lake removes it, so that this proof is still there when it is needed. A process id would not
 * do, as containers share host names and ids.
 */
export function createLivenessFile(run: string): Deno.FsFile {
  try {
    const file = Deno.openSync(livenessPath(run), { write: true, createNew: true });
    file.lockSync(true);
    return file;
  } catch (error) {
    throw diskError("write", livenessPath(run), error);
  }
}

export function isKnownDead(run: string): boolean {
  try {
    using file = Deno.openSync(livenessPath(run));
    return file.tryLockSync(false);
  } catch {
    return false; // it ran on another machine
  }
}

export function removeLivenessFile(run: string): void {
  try {
    Deno.removeSync(livenessPath(run));
  } catch {
    // It is on another machine, or another user's.
  }
}
