/** The main thread's side of a worker thread. It sends tasks there, and receives their outcomes. */
import type { ActiveRun } from "../../lake/writing/active_run.ts";
import type { Job } from "../../lake/writing/context.ts";
import { unwrapOutcome } from "../../lake/writing/task.ts";
import { codeOf } from "../../mapping/adapter_code.ts";
import { messageOf } from "../../support/errors.ts";
import { startThread, type Thread } from "../../support/thread.ts";
import { addRequests } from "./request_counts.ts";
import type { TaskWorker } from "./task_worker.ts";
import type { WorkerCommand, WorkerReply } from "./worker_main.ts";

interface PendingCall extends PromiseWithResolvers<unknown> {
  onBytes?(bytes: number): void;
}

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
  const pending = new Map<number, PendingCall>();
  let nextId = 0;
  let failure: Error | undefined;

  function send(command: WorkerCommand): void {
    thread.port.postMessage(command);
  }

  /** Sends a command, and returns the result that the thread replies with. */
  function call(
    command: WorkerCommand & { id: number },
    onBytes?: PendingCall["onBytes"],
  ): Promise<unknown> {
    if (failure) return Promise.reject(failure);
    const result = Promise.withResolvers();
    pending.set(command.id, { ...result, onBytes });
    send(command);
    return result.promise;
  }

  function sendCredentials(): void {
    credentialSource().then(
      (credentials) => send({ type: "credentials", credentials }),
      (error: unknown) => send({ type: "no credentials", cause: messageOf(error) }),
    );
  }

  thread.port.onmessage = ({ data: reply }: MessageEvent<WorkerReply>) => {
    if (reply.type === "needs credentials") return sendCredentials();
    if (reply.type === "notice") return notice(reply.message);
    const { resolve, reject, onBytes } = pending.get(reply.id)!;
    if (reply.type === "progress") return onBytes?.(reply.bytes);
    pending.delete(reply.id);
    addRequests(requests, reply.requests);
    Promise.try(unwrapOutcome, reply.outcome).then(resolve, reject);
  };
  thread.ended.then(({ message }) => {
    failure = new Error(`A worker thread failed: ${message}`);
    for (const { reject } of pending.values()) reject(failure);
  });

  send({ type: "start", job, s3, adapterCode: codeOf(job.options.adapter) });
  return {
    run: (task, onBytes) => call({ type: "run", id: nextId++, task }, onBytes),
    stop: () => send({ type: "stop" }),
    async close() {
      // If the thread has failed, its tasks have already reported that.
      await call({ type: "close", id: nextId++ }).catch(() => {});
      thread.terminate();
    },
  };
}
