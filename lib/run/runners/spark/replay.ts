/**
 * Resumes a build in a new process. A build requests the same tasks whenever it gets the same
 * results, so running it again on stored results brings it to where it had stopped.
 */
import { type Runner, type TaskOutcome, unwrapOutcome } from "../../../lake/writing/task.ts";
import type { BatchResult } from "./batch_files.ts";
import { taskId } from "./task_batches.ts";

/** Answers tasks from `results`, which are oldest first, and passes other tasks to `runner`. */
export function replaying(results: BatchResult[], runner: Runner): Runner {
  // If a task ran twice, its first outcome counts, because later tasks were made from that one.
  const stored = new Map<string, TaskOutcome>(
    results.toReversed().flatMap(({ outcomes }) => Object.entries(outcomes)),
  );
  return {
    run(task, hints) {
      const outcome = stored.get(taskId(task));
      return outcome ? Promise.try(unwrapOutcome, outcome) : runner.run(task, hints);
    },
    close: () => runner.close(),
  };
}
