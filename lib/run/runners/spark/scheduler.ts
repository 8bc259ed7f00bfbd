/**
 * Schedules a build's tasks on Spark. This header describes the whole Spark engine.
 *
 * Spark is used only to start processes on its executors. Those processes run the same tasks as
 * the default engine's threads, so no rows pass through Spark.
 *
 * Spark runs one SQL statement at a time, so the scheduler works in rounds. A round is all the
 * tasks that the build requests before it has to wait for one of them. For each round:
 *
 * 1. The scheduler divides the tasks into task batches of about equal cost (`task_batches.ts`),
 *    and writes each batch to the lake's staging folder (`batch_files.ts`).
 * 2. A submitter has Spark run a statement with one row for each batch (`statements.ts`). The row
 *    holds the batch's key and the executor config, which says how to reach the lake.
 * 3. Spark pipes each row to `executor.ts`, which it has received in an archive (`runtime.ts`).
 *    That program runs the batch and writes the result beside it (`attempt.ts`).
 * 4. The scheduler reads each result as it appears, and passes the tasks' outcomes to the build.
 *    So progress shows, and a failed task ends the build, without waiting for the whole round.
 *
 * There are two entry points. They differ in who submits the statements and who publishes:
 *
 * - With `--engine spark` (`live.ts`), the scheduler runs in the `sparkify` process. That process
 *   holds the lock, sends each statement to `spark-sql`, and publishes at the end.
 * - With `--emit-sql` (`script.ts`), the statements are written in advance and the user submits
 *   them. No process outlives a statement, so each statement begins with a step that runs the
 *   scheduler on an executor (`script_step.ts`). The step replays the build on the results so far
 *   (`replay.ts`), and prints the keys of the next round's batches. Afterwards `--staged` takes
 *   the lock, replays the build once more, and publishes (`staged.ts`).
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Plan } from "../../../lake/writing/plan.ts";
import type { Runner } from "../../../lake/writing/task.ts";
import type { Store } from "../../../support/storage/store.ts";
import {
  type BatchResult,
  listResults,
  loadResults,
  resultKey,
  type Round,
  writeRound,
} from "./batch_files.ts";
import { inRounds, type ReportOutcomes } from "./rounds.ts";
import { countBatches, type RequestedTask, splitIntoBatches } from "./task_batches.ts";

/** How often to look for a round's results. */
export const POLL_MS = 1000;

/** The part of scheduling that differs between the entry points. */
export interface Submitter {
  /** Returns how many batches Spark can run at once. The round could keep `wanted` cores busy. */
  cores(wanted: number): Promise<number>;
  /** The most batches that a round may have. By default there is no limit. */
  maxBatches?: number;
  /**
   * Has a round's batches run. Returns "finished" once all their results are in the lake, or
   * "deferred" if they will run after this process has ended. The scheduler then stops.
   */
  submit(round: Round): Promise<"finished" | "deferred">;
}

/** Returns a runner that schedules tasks in rounds. It calls `onResult` once for each batch. */
export function createScheduler(
  lake: Store,
  { job, sizes }: Plan,
  submitter: Submitter,
  onResult: (result: BatchResult, key: string) => void,
): Runner {
  async function writeBatches(tasks: RequestedTask[]): Promise<Round> {
    const cores = await submitter.cores(countBatches(tasks, Infinity, sizes.minBatchMs));
    const count = countBatches(tasks, cores, sizes.minBatchMs);
    const batches = splitIntoBatches(tasks, Math.min(count, submitter.maxBatches ?? Infinity));
    return writeRound(lake, job, batches);
  }

  async function runRound(tasks: RequestedTask[], report: ReportOutcomes): Promise<void> {
    const round = await writeBatches(tasks);
    const uncollected = new Set(round.batchKeys.map(resultKey));

    async function collect(keys: string[]): Promise<void> {
      const newKeys = keys.filter((key) => uncollected.has(key));
      const results = await loadResults(lake, newKeys);
      for (const [n, key] of newKeys.entries()) {
        uncollected.delete(key);
        onResult(results[n], key);
        report(results[n].outcomes);
      }
    }

    const submission = submitter.submit(round);
    while (!await settlesWithin(submission, POLL_MS)) {
      await collect(await listResults(lake, round.folder));
    }
    if (await submission === "finished") return collect([...uncollected]);
    // Closing waits for this round to return, so it must not be awaited here.
    void runner.close();
  }

  const runner = inRounds(runRound);
  return runner;
}

function settlesWithin(promise: Promise<unknown>, milliseconds: number): Promise<boolean> {
  const settled = promise.then(() => true, () => true);
  return Promise.race([settled, sleep(milliseconds, false, { ref: false })]);
}
