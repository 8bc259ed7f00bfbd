/**
 * Decides which failures of a task deserve another attempt. Spark makes that attempt, perhaps on
 * another machine, whenever our process on an executor fails or is killed. So a fault that may pass
 * must end the process, while any other is stored as the task's outcome and is not tried again.
 */
import { messageOf, TransientError } from "../../../support/errors.ts";

/** These are final on a single machine, but a new process or another executor may be spared. */
const EXECUTOR_FAULTS = [
  /the disk is full|no space left on device/i,
  /array buffer allocation failed|cannot allocate memory/i,
  // The run found credentials when it began, so an executor has probably missed one reply.
  /no AWS credentials were found/,
];

/** Returns the error with which to end the process, or undefined if the fault will not pass. */
export function asTransient(error: unknown): TransientError | undefined {
  if (error instanceof TransientError) return error;
  const message = messageOf(error);
  if (!EXECUTOR_FAULTS.some((fault) => fault.test(message))) return undefined;
  return new TransientError(message, { cause: error });
}
