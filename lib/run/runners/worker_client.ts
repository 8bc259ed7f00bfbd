/** The main thread's side of a worker thread. It sends tasks there, and receives their outcomes. */
import type { ActiveRun } from "../../lake/writing/active_run.ts";
import type { Job } from "../../lake/writing/context.ts";
import { unwrapOutcome } from "../../lake/writing/task.ts";
import { codeOf } from "../../mapping/adapter_code.ts";
import { startThread, type Thread } from "../../support/thread.ts";
import { addRequests } from "./request_counts.ts";
import type { TaskWorker } from "./task_worker.ts";
import type { WorkerCallbacks, WorkerFunctions } from "./worker_main.ts";

export function startWorkerThread(): Thread {
  return startThread(new URL("./worker_main.ts", import.meta.url));
}

/**
 * Returns a worker that runs its tasks in `thread`. Its stores count their requests, get their
 * credentials and give their notices through this thread's `access`. Closing it ends the thread.
 */
export function workerIn(
  thread: Thread,
  job: Job,
  { requests, credentialSource, notice, ...s3 }: ActiveRun["access"],
): TaskWorker {
  const progressListeners = new Map<number, (bytes: number) => void>();
  let nextId = 0;
  const callbacks: WorkerCallbacks = {
    credentialSource,
    notice,
    onBytes: (id, bytes) => progressListeners.get(id)?.(bytes),
  };
  const worker = thread.connect<WorkerFunctions>(callbacks);
  worker.start.asEvent(job, s3, codeOf(job.options.adapter));
  return {
    async run(task, onBytes) {
      const id = nextId++;
      progressListeners.set(id, onBytes);
      const reply = await worker.run(id, task).catch(({ message }: Error) => {
        throw new Error(`A worker thread failed: ${message}`);
      });
      progressListeners.delete(id);
      addRequests(requests, reply.requests);
      return unwrapOutcome(reply.outcome);
    },
    stop: () => worker.stop.asEvent(),
    async close() {
      // If the thread has failed, its tasks have already reported that.
      addRequests(requests, await worker.close().catch(() => ({})));
      thread.terminate();
    },
  };
}
