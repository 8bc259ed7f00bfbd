/**
 * A task is one unit of a build's work, such as reading some log files or building one day's
 * tables. Its input and its result are plain data, it writes only to the staging folder, and it is
 * safe to run twice. A runner can therefore execute it in any thread or on any machine.
 */
import { messageOf, SparkifyError } from "../../support/errors.ts";
import type { TaskContext } from "./context.ts";
import type { Plan } from "./plan.ts";
import { DamagedFileError } from "./staging.ts";

/** The code of a task. Runners find it by its name, so it must be listed in `all_tasks.ts`. */
export type TaskFunction<Input, Result> = (context: TaskContext, input: Input) => Promise<Result>;

/** What a step of a build has its tasks run by. */
export interface TaskRequester {
  readonly plan: Plan;
  /** Whether tasks may stage files. They may not in a run that holds no lock on the lake. */
  readonly mayStage: boolean;
  /** Has the runner execute a task. `cost` is about how many milliseconds the task takes. */
  run<Input, Result>(
    task: TaskFunction<Input, Result>,
    input: NoInfer<Input>,
    cost?: number,
    onBytes?: (bytes: number) => void,
  ): Promise<Result>;
}

/** A request to run a task, as it travels to another thread or machine. */
export interface Task {
  /** The name of the task's function. */
  name: string;
  input: unknown;
  /** A build starts over when it finds a damaged file. Each pass stages in a folder of its own. */
  pass: number;
}

export interface TaskHints {
  /** About how many milliseconds the task takes. */
  cost: number;
  /** Is called with how many more bytes of input the task has read. */
  onBytes?(bytes: number): void;
}

/** Executes tasks, in threads on this machine or on Spark's executors. */
export interface Runner {
  /** Tasks that are requested together may run together, in any order. */
  run(task: Task, hints: TaskHints): Promise<unknown>;
  /** Abandons the remaining tasks. Once this has resolved, none of them writes any more. */
  close(): Promise<void>;
}

/** A task's result or failure, as it travels back from another thread or machine. */
export type TaskOutcome = { result: unknown } | {
  error: string;
  kind: "damaged" | "expected" | "bug";
};

export function failedOutcome(error: unknown): TaskOutcome {
  if (!(error instanceof SparkifyError)) {
    return { error: (error as Error)?.stack ?? messageOf(error), kind: "bug" };
  }
  return { error: error.message, kind: error instanceof DamagedFileError ? "damaged" : "expected" };
}

/** Returns the result, or throws what the task threw. */
export function unwrapOutcome(outcome: TaskOutcome): unknown {
  if (!("error" in outcome)) return outcome.result;
  throw new { damaged: DamagedFileError, expected: SparkifyError, bug: Error }[outcome.kind](
    outcome.error,
  );
}
