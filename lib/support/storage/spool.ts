/**
 * The spool is a run's scratch folder in the system's temporary directory. It is removed when the
 * run ends, or by a later run if this one was killed.
 */
import { tmpdir } from "node:os";
import { join } from "node:path";
import { removePath } from "../busy_files.ts";
import { unlessAbsent } from "../missing_files.ts";
import { diskError } from "./disk.ts";

const PREFIX = "sparkify-spool-";

/** A run's private scratch folder. It holds a file lock, which shows that the run is alive. */
export interface Spool extends Disposable {
  readonly folder: string;
  /** The path for a new scratch file. */
  next(suffix: string): string;
}

/** Removes the folders of runs that have died. */
function removeAbandonedSpools(): void {
  for (const { name, isDirectory } of Deno.readDirSync(tmpdir())) {
    if (!isDirectory || !name.startsWith(PREFIX)) continue;
    try {
      {
        using owner = Deno.openSync(join(tmpdir(), name, "owner"), { write: true });
        // The file is written after it is locked, so an empty one belongs to a run that is
        // starting.
        if (!owner.statSync().size || !owner.tryLockSync(true)) continue;
      }
      Deno.removeSync(join(tmpdir(), name), { recursive: true });
    } catch {
      // It is another user's, or another run is removing it too.
    }
  }
}

/** Creates a spool, after removing those that dead runs have left. */
export function openSpool(name: string = crypto.randomUUID()): Spool {
  const folder = join(tmpdir(), PREFIX + name);
  try {
    removeAbandonedSpools();
    Deno.mkdirSync(folder, { mode: 0o700 });
    const owner = Deno.openSync(join(folder, "owner"), { write: true, createNew: true });
    owner.lockSync(true);
    owner.writeSync(new TextEncoder().encode(`${Deno.pid}\n`));
    let files = 0;
    return {
      folder,
      next: (suffix) => join(folder, `${files++}${suffix}`),
      [Symbol.dispose]() {
        owner.close();
        unlessAbsent(() => removePath(folder, { recursive: true }));
      },
    };
  } catch (error) {
    throw diskError("make the scratch folder", folder, error);
  }
}

/** Appends to a scratch file. */
export function append(path: string, bytes: Uint8Array): void {
  try {
    Deno.writeFileSync(path, bytes, { append: true });
  } catch (error) {
    throw diskError("write", path, error);
  }
}
