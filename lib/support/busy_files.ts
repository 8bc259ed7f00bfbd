/**
 * Renames and removes files that another program may have open. Windows refuses both for as long as
 * a virus scanner, the search indexer or a reader has the file, which is usually a moment.
 */
import { messageOf } from "./errors.ts";

const PATIENCE_MS = 5000;
const LONGEST_PAUSE_MS = 250;

/**
 * Windows' messages are translated, so this goes by its codes: 5 is "access denied", 32 and 33 are
 * sharing and lock violations, and 145 is a folder that still holds a file which is being deleted.
 * On other systems 5 is an I/O error, and no rename or removal gives the rest.
 */
function isBusy(error: unknown): boolean {
  const code = Number(/\(os error (\d+)\)/.exec(messageOf(error))?.[1]);
  return code === 5 ? error instanceof Deno.errors.PermissionDenied : [32, 33, 145].includes(code);
}

/** The pauses block the thread, as many callers clean up in code that cannot await. */
function retryWhileBusy(work: () => void): void {
  for (let waited = 0;;) {
    try {
      return work();
    } catch (error) {
      if (!isBusy(error) || waited >= PATIENCE_MS) throw error;
    }
    const pause = Math.min(waited + 1, LONGEST_PAUSE_MS);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause);
    waited += pause;
  }
}

export function renamePath(from: string, to: string): void {
  retryWhileBusy(() => Deno.renameSync(from, to));
}

export function removePath(path: string, options?: Deno.RemoveOptions): void {
  retryWhileBusy(() => Deno.removeSync(path, options));
}
