/** The program of a worker thread. */
import type { Job } from "../execution/context.ts";
import { failedOutcome, type Task, type TaskOutcome } from "../execution/task.ts";
import { openStore, type RequestCounts, type S3Options } from "../storage/location.ts";
import { type Hand, ownHand } from "./thread_hand.ts";

export type Order =
  | { job: Job; s3: S3Options }
  | { id: number; task: Task }
  | { stop: true }
  | { id: number; close: true };

export type Reply =
  | { id: number; bytes: number }
  /** `requests` are those since the last outcome. */
  | { id: number; outcome: TaskOutcome; requests: RequestCounts };

const port = globalThis as unknown as {
  onmessage(event: MessageEvent<Order>): void;
  postMessage(reply: Reply): void;
};
const requests: RequestCounts = {};
let hand: Hand;

async function answer(id: number, work: Promise<unknown>): Promise<void> {
  const outcome = await work.then((result) => ({ result }), failedOutcome);
  port.postMessage({ id, outcome, requests });
  for (const kind of Object.keys(requests)) delete requests[kind];
}

/** Progress is told in steps, as a message for each small file would cost more than the file. */
function teller(id: number): (bytes: number) => void {
  let untold = 0;
  return (bytes) => {
    if ((untold += bytes) < 1 << 20) return;
    port.postMessage({ id, bytes: untold });
    untold = 0;
  };
}

port.onmessage = ({ data: order }) => {
  if ("job" in order) hand = ownHand(order.job, openStore, { ...order.s3, requests });
  else if ("stop" in order) hand.stop();
  else {answer(
      order.id,
      "task" in order ? hand.perform(order.task, teller(order.id)) : hand.close(),
    );}
};
