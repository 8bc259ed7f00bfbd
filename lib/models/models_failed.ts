/** How a run reports that its tables were published, but some of its models were not. */
import type { EtlResult } from "../lake/run_reports.ts";
import type { ActiveRun } from "../lake/writing/active_run.ts";
import { SparkifyError } from "../support/errors.ts";

/** A model or a check failed. The built-in tables were published all the same, as `result` says. */
export class ModelsFailedError extends SparkifyError {
  constructor(message: string, readonly result: EtlResult) {
    super(message);
  }
}

/** Returns a run's result, unless one of its models or checks failed. */
export function unlessModelsFailed<Result extends EtlResult>(
  { modelErrors }: ActiveRun,
  result: Result,
): Result {
  if (!modelErrors?.length) return result;
  const ending = result.status === "dry-run" ? [] : [
    "The built-in tables are up to date. The models concerned stay at their last good version, if they have one.",
  ];
  throw new ModelsFailedError([...modelErrors, ...ending].join("\n"), result);
}
