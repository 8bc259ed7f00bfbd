/**
 * Divides tasks into task batches. A task batch is the tasks that one process on a Spark executor
 * runs. Most tasks are too short to be worth starting a process for.
 */
import { hash } from "node:crypto";
import type { Task } from "../../../lake/writing/task.ts";
import { sum } from "../../../support/text.ts";

/** A batch should take at least as long as its process takes to start. */
const MIN_BATCH_MS = 250;
/** This limits the work that is lost when an executor dies. */
const MAX_BATCH_MS = 10_000;

export interface RequestedTask {
  id: string;
  task: Task;
  /** About how many milliseconds the task takes. */
  cost: number;
}

/** Equal tasks have equal ids, so any process that requests a task can find its stored outcome. */
export function taskId(task: Task): string {
  return hash("sha256", JSON.stringify(task)).slice(0, 32);
}

/**
 * Returns how many batches to make. With enough work this is a multiple of `cores`, so that no
 * core is idle while the last batches run.
 */
export function countBatches(
  tasks: RequestedTask[],
  cores: number,
  minBatchMs = MIN_BATCH_MS,
): number {
  const totalMs = sum(tasks.map(({ cost }) => cost));
  const batchesPerCore = Math.ceil(totalMs / cores / MAX_BATCH_MS) || 1;
  const worthStarting = Math.floor(totalMs / minBatchMs);
  return Math.max(1, Math.min(tasks.length, worthStarting, cores * batchesPerCore));
}

/** Balances the batches by adding each task, costliest first, to the cheapest batch so far. */
export function splitIntoBatches(tasks: RequestedTask[], count: number): RequestedTask[][] {
  const batches = Array.from({ length: count }, () => ({ cost: 0, tasks: [] as RequestedTask[] }));
  for (const task of tasks.toSorted((a, b) => b.cost - a.cost)) {
    const cheapest = batches.reduce((a, b) => b.cost < a.cost ? b : a);
    cheapest.cost += task.cost || 1;
    cheapest.tasks.push(task);
  }
  return batches.map(({ tasks }) => tasks);
}
