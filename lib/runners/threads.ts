/** Runs tasks on this machine: in the caller's thread while there is little to do, then in workers. */
import { availableParallelism, totalmem } from "node:os";
import process from "node:process";
import { setImmediate } from "node:timers";
import { sum } from "../base/text.ts";
import type { ActiveRun } from "../execution/active_run.ts";
import type { Job, Opener } from "../execution/context.ts";
import type { Plan } from "../execution/plan.ts";
import { type Runner, type Task, type TaskHints, unwrapOutcome } from "../execution/task.ts";
import { isS3, type RequestCounts, type S3Options } from "../storage/location.ts";
import { type Hand, ownHand } from "./thread_hand.ts";
import type { Order, Reply } from "./worker.ts";

/** What a worker may come to need, with room to spare. */
const BYTES_PER_WORKER = 768 << 20;

export interface ThreadOptions {
  job: Job;
  open: Opener;
  s3: S3Options;
  requests: RequestCounts;
  /** The cost of waiting tasks from which workers are worth their start. */
  workersFrom: number;
  /** Workers to use before others are started. Those that it takes, it ends. */
  spares: Worker[];
  /** Whether tasks wait for the network, so that a thread should have several under way. */
  remote: boolean;
}

interface Waiting extends PromiseWithResolvers<unknown> {
  task: Task;
  hints: TaskHints;
}

function newWorker(): Worker {
  return new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
}

/** Workers that load their code while a run is still being planned. */
export function spareWorkers(): Worker[] {
  return Array.from({ length: Math.min(mostWorkers(), 4) }, newWorker);
}

function workerHand({ job, s3, requests, spares }: ThreadOptions): Hand {
  const worker = spares.pop() ?? newWorker();
  const tell = (order: Order): void => worker.postMessage(order);
  const open = new Map<
    number,
    PromiseWithResolvers<unknown> & { onBytes?: TaskHints["onBytes"] }
  >();
  let [asked, broken]: [number, Error?] = [0];
  function ask(
    order: { task: Task } | { close: true },
    onBytes?: TaskHints["onBytes"],
  ): Promise<unknown> {
    if (broken) return Promise.reject(broken);
    const { promise } = open.getOrInsert(++asked, { ...Promise.withResolvers(), onBytes });
    tell({ id: asked, ...order });
    return promise;
  }
  worker.onmessage = ({ data: reply }: MessageEvent<Reply>) => {
    const { resolve, reject, onBytes } = open.get(reply.id)!;
    if ("bytes" in reply) return onBytes?.(reply.bytes);
    open.delete(reply.id);
    for (const [kind, sent] of Object.entries(reply.requests)) {
      requests[kind] = (requests[kind] ?? 0) + sent;
    }
    Promise.try(unwrapOutcome, reply.outcome).then(resolve, reject);
  };
  worker.onerror = (event) => {
    event.preventDefault();
    broken = new Error(`A worker thread failed: ${event.message}`);
    for (const { reject } of open.values()) reject(broken);
  };
  tell({ job, s3 });
  return {
    perform: (task, onBytes) => ask({ task }, onBytes),
    stop: () => tell({ stop: true }),
    close: () => ask({ close: true }).then(() => {}, () => {}).finally(() => worker.terminate()),
  };
}

function mostWorkers(): number {
  const memory = Math.min(totalmem(), process.constrainedMemory?.() || Infinity);
  return Math.max(1, Math.min(availableParallelism(), Math.floor(memory / BYTES_PER_WORKER)));
}

function threadRunner(options: ThreadOptions): Runner {
  const { job, open, s3, requests } = options;
  const own = ownHand(job, open, { ...s3, requests });
  const slots = options.remote ? 3 : 1;
  const busy = new Map<Hand, number>([[own, 0]]);
  const running = new Set<Promise<unknown>>();
  let [asked, queue, workers, closed] = [[] as Waiting[], [] as Waiting[], 0, false];

  function start(hand: Hand, { task, hints, resolve, reject }: Waiting): void {
    busy.set(hand, busy.get(hand)! + 1);
    const work = hand.perform(task, hints.onBytes ?? (() => {})).then(resolve, reject).then(() => {
      running.delete(work);
      busy.set(hand, busy.get(hand)! - 1);
      setImmediate(dispatch);
    });
    running.add(work);
  }

  function dispatch(): void {
    if (closed) return;
    // Tasks of a later stage go first, as more may be waiting for them.
    [queue, asked] = [asked.length ? asked.concat(queue) : queue, []];
    if (
      workers || options.spares.length ||
      sum(queue.map(({ hints }) => hints.cost)) >= options.workersFrom
    ) {
      const wanted = Math.min(mostWorkers(), queue.length + running.size);
      for (; workers < wanted; workers++) busy.set(workerHand(options), 0);
    }
    const hands = [...busy.keys()].filter((hand) => !workers || hand !== own);
    while (queue.length) {
      const hand = hands.reduce((a, b) => busy.get(b)! < busy.get(a)! ? b : a);
      if (busy.get(hand)! >= slots) return;
      start(hand, queue.shift()!);
    }
  }

  return {
    run(task, hints) {
      const waiting = { task, hints, ...Promise.withResolvers() };
      if (asked.push(waiting) === 1) setImmediate(dispatch);
      return waiting.promise;
    },
    async close() {
      closed = true;
      if (running.size) { for (const hand of busy.keys()) hand.stop(); }
      await Promise.all(running);
      await Promise.all([...busy.keys()].map((hand) => hand.close()));
    },
  };
}

export function threadsFor(
  { open, options, requests, workersFrom, spares }: ActiveRun,
  plan: Plan,
): Runner {
  const places = [plan.job.lake, ...Object.values(plan.inputs ?? {}).map(({ root }) => root)];
  const s3 = options.s3 ?? {};
  return threadRunner({
    job: plan.job,
    open,
    s3,
    requests,
    workersFrom,
    spares,
    remote: places.some(isS3),
  });
}
