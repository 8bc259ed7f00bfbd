/**
 * The program of a worker thread. It runs the tasks that the main thread sends it, and replies with
 * their progress and outcomes.
 */
import type { Job } from "../../lake/writing/context.ts";
import { failedOutcome, type Task, type TaskOutcome } from "../../lake/writing/task.ts";
import { provideCode } from "../../mapping/adapter_code.ts";
import { type Credentials, RenewalError } from "../../support/storage/access.ts";
import { openStore, type RequestCounts, type S3Options } from "../../support/storage/location.ts";
import { serve } from "../../support/thread.ts";
import { inThreadWorker, type TaskWorker } from "./task_worker.ts";

export type WorkerFunctions = typeof functions;

/** What the main thread does for a worker. */
export interface WorkerCallbacks {
  /** The main thread has found credentials before any task starts. */
  credentialSource(): Promise<Credentials>;
  notice(message: string): void;
  /** Is told how many more bytes of input the task with this id has read. */
  onBytes(id: number, bytes: number): void;
}

/** Progress is reported in steps, as a message for each small file would cost more than the file. */
const PROGRESS_STEP_BYTES = 1 << 20;

const requests: RequestCounts = {};
let worker: TaskWorker;

/** Returns the counts of the S3 requests since the previous call. */
function takeRequests(): RequestCounts {
  const counts = { ...requests };
  for (const kind of Object.keys(requests)) delete requests[kind];
  return counts;
}

function credentialSource(): Promise<Credentials> {
  return mainThread.credentialSource().catch(({ message }: Error) => {
    throw new RenewalError(message);
  });
}

function progressReporter(id: number): (bytes: number) => void {
  let unreported = 0;
  return (bytes) => {
    unreported += bytes;
    if (unreported < PROGRESS_STEP_BYTES) return;
    mainThread.onBytes(id, unreported);
    unreported = 0;
  };
}

const functions = {
  start(job: Job, s3: S3Options, adapterCode?: string): void {
    if (adapterCode) provideCode(adapterCode);
    const { notice } = mainThread;
    worker = inThreadWorker(job, openStore, { ...s3, requests, credentialSource, notice });
  },
  async run(id: number, task: Task): Promise<{ outcome: TaskOutcome; requests: RequestCounts }> {
    const work = worker.run(task, progressReporter(id));
    const outcome = await work.then((result) => ({ result }), failedOutcome);
    return { outcome, requests: takeRequests() };
  },
  stop: (): void => worker.stop(),
  close: (): Promise<RequestCounts> => worker.close().then(takeRequests),
};

const mainThread = serve<WorkerCallbacks>(functions);
