/** Helpers for file system calls on a path that may not exist. */

/** Whether an error means that the path, or one of the folders that lead to it, does not exist. */
export function isAbsent(error: unknown): boolean {
  return error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory;
}

/** Returns the result of a file system call, or `undefined` if its path does not exist. */
export function unlessAbsent<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!isAbsent(error)) throw error;
  }
}
