/**
 * The program of a worker thread. It runs the tasks that the main thread sends it, and replies with
 * their progress and outcomes.
 */
import type { Job } from "../../lake/writing/context.ts";
import { failedOutcome, type Task, type TaskOutcome } from "../../lake/writing/task.ts";
import { provideCode } from "../../mapping/adapter_code.ts";
import { type Credentials, RenewalError } from "../../support/storage/access.ts";
import { openStore, type RequestCounts, type S3Options } from "../../support/storage/location.ts";
import { portToParent } from "../../support/thread.ts";
import { inThreadWorker, type TaskWorker } from "./task_worker.ts";

/** A message from the main thread. One that has an `id` is answered with an outcome. */
export type WorkerCommand =
  | { type: "start"; job: Job; s3: S3Options; adapterCode?: string }
  | { type: "run"; id: number; task: Task }
  | { type: "credentials"; credentials: Credentials }
  | { type: "no credentials"; cause: string }
  | { type: "stop" }
  | { type: "close"; id: number };

export type WorkerReply =
  | { type: "needs credentials" }
  | { type: "notice"; message: string }
  | { type: "progress"; id: number; bytes: number }
  /** `requests` counts the S3 requests since the previous outcome. */
  | { type: "outcome"; id: number; outcome: TaskOutcome; requests: RequestCounts };

/** Progress is reported in steps, as a message for each small file would cost more than the file. */
const PROGRESS_STEP_BYTES = 1 << 20;

const port = portToParent();
const requests: RequestCounts = {};
let worker: TaskWorker;
let awaitedCredentials: PromiseWithResolvers<Credentials> | undefined;

function reply(message: WorkerReply): void {
  port.postMessage(message);
}

async function replyWithOutcome(id: number, work: Promise<unknown>): Promise<void> {
  const outcome = await work.then((result) => ({ result }), failedOutcome);
  reply({ type: "outcome", id, outcome, requests });
  for (const kind of Object.keys(requests)) delete requests[kind];
}

/** Asks the main thread, which has found credentials before any task starts. */
function credentialSource(): Promise<Credentials> {
  if (!awaitedCredentials) reply({ type: "needs credentials" });
  awaitedCredentials ??= Promise.withResolvers();
  return awaitedCredentials.promise.finally(() => awaitedCredentials = undefined);
}

function notice(message: string): void {
  reply({ type: "notice", message });
}

function progressReporter(id: number): (bytes: number) => void {
  let unreported = 0;
  return (bytes) => {
    unreported += bytes;
    if (unreported < PROGRESS_STEP_BYTES) return;
    reply({ type: "progress", id, bytes: unreported });
    unreported = 0;
  };
}

port.onmessage = ({ data: command }: MessageEvent<WorkerCommand>) => {
  switch (command.type) {
    case "start":
      if (command.adapterCode) provideCode(command.adapterCode);
      worker = inThreadWorker(command.job, openStore, {
        ...command.s3,
        requests,
        credentialSource,
        notice,
      });
      break;
    case "run":
      replyWithOutcome(command.id, worker.run(command.task, progressReporter(command.id)));
      break;
    case "credentials":
      awaitedCredentials?.resolve(command.credentials);
      break;
    case "no credentials":
      awaitedCredentials?.reject(new RenewalError(command.cause));
      break;
    case "stop":
      worker.stop();
      break;
    case "close":
      replyWithOutcome(command.id, worker.close());
      break;
  }
};
