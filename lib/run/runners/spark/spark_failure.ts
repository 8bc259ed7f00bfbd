/** Turns the log of a failed Spark statement into a short error, with no stack trace or secret. */
import { SparkifyError } from "../../../support/errors.ts";

/** Our program on an executor starts each line of an error with this, to mark it in Spark's log. */
export const MESSAGE_PREFIX = "sparkify says: ";

const CAUSE = /^(\[[A-Z_.]+\]|Caused by|Error|Invalid|Unrecognized|Exception|\S+Exception)/;
const EXCEPTION_NAME = /^(Caused by: )?[\w.]+Exception: /;
const KILLED = /exited with status 137|exit code:? 137|memory limits/i;

const MEMORY_HINT =
  "\nA task was killed, most often for memory. Each core of an executor needs 1 GiB outside " +
  "Java's heap: raise spark.executor.memoryOverhead.";

/** Returns our own message from an executor if the log has one, and otherwise Spark's causes. */
export function failureIn(log: string[], secrets: string[]): SparkifyError {
  const lines = log.map((line) =>
    secrets.reduce((redacted, secret) => redacted.replaceAll(secret, "***"), line)
  );
  // Spark repeats the last attempt's cause when it gives up. Earlier causes may have passed.
  const aborted = Math.max(0, lines.findIndex((line) => line.includes("; aborting job")));
  const ours = lines.slice(aborted).flatMap((line) => line.split(MESSAGE_PREFIX)[1] ?? []);
  if (ours.length) return new SparkifyError([...new Set(ours)].slice(-20).join("\n"));

  const causes = lines.filter((line) => CAUSE.test(line))
    .map((line) => line.replace(EXCEPTION_NAME, "").slice(0, 600));
  const shown = [...new Set(causes.length ? causes : lines.slice(-5))].slice(-4);
  const hint = KILLED.test(lines.join()) ? MEMORY_HINT : "";
  return new SparkifyError(`Spark failed:\n${shown.map((line) => `  ${line}`).join("\n")}${hint}`);
}
