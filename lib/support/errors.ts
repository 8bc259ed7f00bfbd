/** The errors that users see. A command prints their message, and any other error is a bug. */

/** A failure that the user can act on. Its message names the cause and what to do. */
export class SparkifyError extends Error {
  override name = "SparkifyError";
}

/** The request itself is wrong: a bad option, or locations that cannot go together. */
export class UsageError extends SparkifyError {
  override name = "UsageError";
}

/** Another run holds the lake. */
export class LockedError extends SparkifyError {
  override name = "LockedError";
}

/**
 * A failure that may pass by itself, such as a server that did not answer, so the same work is worth
 * trying again later. It keeps its parent's `name`, as users need not tell the two apart.
 */
export class TransientError extends SparkifyError {}

/** The error for a built table that fails one of the checks that come before a publish. */
export function failedCheck(what: string): SparkifyError {
  return new SparkifyError(`A check failed before publishing: ${what}.`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
