/** Lets only one run write to a lake at a time, by a file lock on disk and by a lease on S3. */
import { dirname } from "node:path";
import { removePath } from "../../support/busy_files.ts";
import { decodeJson, encodeJson } from "../../support/json.ts";
import { unlessAbsent } from "../../support/missing_files.ts";
import { diskError, pruneFolders } from "../../support/storage/disk.ts";
import type { Store } from "../../support/storage/store.ts";
import { LOCK } from "../layout.ts";
import { takeLease } from "./lease.ts";
import { type Holder, holderFor, type Lock, lockedError, type LockOptions } from "./lock_holder.ts";

export type { Lock };

/** Takes the lake for one run, or throws a `LockedError` that names its holder. */
export async function takeLock(store: Store, options: LockOptions): Promise<Lock> {
  return store.local ? lockOnDisk(store, options.run) : await takeLease(store, options);
}

/** Locks the lake's lock file. The operating system releases the lock if the process dies. */
function lockOnDisk(store: Store, run: string): Lock {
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
        throw lockedError(store, readHolder(path));
      }
      // The last holder removes the file, and may have done so after it was opened here.
      if (unlessAbsent(() => Deno.statSync(path))?.ino !== file.statSync().ino) {
        file.close();
        continue;
      }
      const release = (): Promise<void> => {
        unlessAbsent(() => removePath(path));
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
      return { confirm: () => Promise.resolve(), guarding: (work) => work(), release };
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
