/** One writer at a time: a file lock on disk, and a renewed lease on S3. */
import { hostname } from "node:os";
import { dirname } from "node:path";
import { LockedError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { diskError, pruneFolders, unlessAbsent } from "../storage/disk.ts";
import type { Store } from "../storage/store.ts";
import { LOCK } from "./layout.ts";
import { decodeJson, encodeJson } from "./manifest.ts";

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

/** The operating system frees this lock when its process dies. */
export function lockOnDisk(store: Store, run: string): Lock {
  const path = store.locate(LOCK);
  let existing = store.locate("");
  try {
    while (!unlessAbsent(() => Deno.statSync(existing))) existing = dirname(existing);
    for (;;) {
      Deno.mkdirSync(dirname(path), { recursive: true });
      const file = unlessAbsent(() => Deno.openSync(path, { write: true, create: true }));
      if (!file) continue;
      if (!file.tryLockSync(true)) {
        file.close();
        throw heldBy(store, readHolder(path));
      }
      // The last holder removes the file, and may have done so after it was opened here.
      if (unlessAbsent(() => Deno.statSync(path))?.ino !== file.statSync().ino) {
        file.close();
        continue;
      }
      const release = (): Promise<void> => {
        unlessAbsent(() => Deno.removeSync(path));
        file.close();
        pruneFolders(dirname(path), existing);
        return Promise.resolve();
      };
      try {
        file.truncateSync();
        file.writeSync(encodeJson(holderFor(run)));
      } catch (error) {
        release();
        throw error;
      }
      return { confirm: () => Promise.resolve(), release };
    }
  } catch (error) {
    throw diskError("write", path, error);
  }
}

function readHolder(path: string): Holder | undefined {
  try {
    return decodeJson(Deno.readFileSync(path));
  } catch {
    return undefined; // Windows does not let a locked file be read
  }
}
