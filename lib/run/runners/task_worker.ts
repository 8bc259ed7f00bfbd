/**
 * A worker runs a build's tasks in one thread, and keeps their open stores and caches between
 * tasks. This module has the interface, and the worker that runs tasks in the calling thread.
 */
import {
  type Job,
  type Opener,
  openWorkerContext,
  type WorkerContext,
} from "../../lake/writing/context.ts";
import type { Task } from "../../lake/writing/task.ts";
import type { Access } from "../../support/storage/location.ts";
import { runTask } from "./all_tasks.ts";

/** How many tasks a worker runs at once when they spend time waiting for S3. */
export const REMOTE_TASKS_PER_WORKER = 3;

/** How many bytes of small files a worker's tasks may return in memory instead of staging them. */
const MEMORY_BUDGET_BYTES = 64 << 20;

export interface TaskWorker {
  /** Runs a task. `onBytes` is called with each further amount of input that it has read. */
  run(task: Task, onBytes: (bytes: number) => void): Promise<unknown>;
  /** Makes the running tasks end early. */
  stop(): void;
  /** Releases the worker's resources. Call it only when no task is running. */
  close(): Promise<void>;
}

export function inThreadWorker(job: Job, open: Opener, access: Access): TaskWorker {
  const stopping = new AbortController();
  const { signal } = stopping;
  let context: Promise<WorkerContext> | undefined;
  return {
    async run(task, onBytes) {
      context ??= openWorkerContext(job, open, { ...access, signal }, MEMORY_BUDGET_BYTES);
      return runTask({ ...await context, folder: `${job.staging}/${task.pass}`, onBytes }, task);
    },
    stop: () => stopping.abort(),
    async close() {
      // If the context could not be opened, the task that needed it has reported that.
      const opened = await context?.catch(() => undefined);
      opened?.spool[Symbol.dispose]();
    },
  };
}
