/**
 * Gathers a build's tasks into rounds, because Spark runs one statement at a time. A round is all
 * the tasks that the build requests before it has to wait for one of them.
 */
import { setImmediate } from "node:timers/promises";
import { type Runner, type TaskOutcome, unwrapOutcome } from "../../../lake/writing/task.ts";
import { type RequestedTask, taskId } from "./task_batches.ts";

/** Passes the outcomes of some tasks, by id, to the build. */
export type ReportOutcomes = (outcomes: Record<string, TaskOutcome>) => void;

/** Runs a round's tasks. It may report some outcomes while other tasks are still running. */
export type RunRound = (tasks: RequestedTask[], report: ReportOutcomes) => Promise<void>;

/** Returns a runner that runs one round at a time. If a round fails, so does every later task. */
export function inRounds(runRound: RunRound): Runner {
  /** The tasks that have no outcome yet, by id. */
  const unfinished = new Map<string, PromiseWithResolvers<unknown>>();
  const nextRound: RequestedTask[] = [];
  let lastRound = Promise.resolve();
  let closed = false;
  let failure: { error: unknown } | undefined;

  function report(outcomes: Record<string, TaskOutcome>): void {
    for (const [id, outcome] of Object.entries(outcomes)) {
      unfinished.get(id)?.resolve(Promise.try(unwrapOutcome, outcome));
      unfinished.delete(id);
    }
  }

  async function runNextRound(): Promise<void> {
    // Let the build request everything that it can.
    await setImmediate();
    const tasks = nextRound.splice(0);
    if (closed) return;
    try {
      if (!failure) await runRound(tasks, report);
    } catch (error) {
      failure = { error };
    }
    if (!failure || closed) return;
    for (const { reject } of unfinished.values()) reject(failure.error);
  }

  return {
    run(task, { cost, onBytes }) {
      const id = taskId(task);
      if (!unfinished.has(id)) {
        unfinished.set(id, Promise.withResolvers());
        nextRound.push({ id, task, cost });
        if (nextRound.length === 1) {
          lastRound = lastRound.then(runNextRound);
          onBytes?.(0); // This shows the progress line while Spark starts.
        }
      }
      return unfinished.get(id)!.promise;
    },
    close() {
      closed = true;
      return lastRound;
    },
  };
}
