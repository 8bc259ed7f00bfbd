/**
 * The default runner, which runs a build's tasks on this machine. While there is little to do, it
 * runs them in the calling thread. Once enough work is waiting, it starts worker threads, as many
 * as the cores and the memory allow, and sends all further tasks to those.
 */
import { availableParallelism, totalmem } from "node:os";
import process from "node:process";
import { setImmediate } from "node:timers";
import type { ActiveRun } from "../../lake/writing/active_run.ts";
import type { Plan } from "../../lake/writing/plan.ts";
import type { Runner, Task, TaskHints } from "../../lake/writing/task.ts";
import { isS3 } from "../../support/storage/location.ts";
import { sum } from "../../support/text.ts";
import type { Thread } from "../../support/thread.ts";
import { inThreadWorker, REMOTE_TASKS_PER_WORKER, type TaskWorker } from "./task_worker.ts";
import { startWorkerThread, workerIn } from "./worker_client.ts";

/** The memory that a worker thread may need, with a margin. */
const BYTES_PER_THREAD = 768 << 20;
const MAX_SPARE_THREADS = 4;

interface QueuedTask extends PromiseWithResolvers<unknown> {
  task: Task;
  hints: TaskHints;
}

/** A worker, and the number of tasks that it is running. */
interface PoolMember {
  worker: TaskWorker;
  load: number;
}

function maxThreads(): number {
  const memory = Math.min(totalmem(), process.constrainedMemory?.() || Infinity);
  return Math.max(1, Math.min(availableParallelism(), Math.floor(memory / BYTES_PER_THREAD)));
}

/** Starts worker threads early, so that they load their code while a run is still being planned. */
export function spareWorkers(): Thread[] {
  return Array.from({ length: Math.min(maxThreads(), MAX_SPARE_THREADS) }, startWorkerThread);
}

function usesS3({ job, inputs }: Plan): boolean {
  return isS3(job.lake) || Object.values(inputs ?? {}).some(({ root }) => isS3(root));
}

/** Returns the runner for a plan. It uses the run's spare threads first, and ends those it takes. */
export function threadsFor(activeRun: ActiveRun, plan: Plan): Runner {
  const { open, access, workersFrom, spares } = activeRun;
  const maxLoad = usesS3(plan) ? REMOTE_TASKS_PER_WORKER : 1;
  const caller: PoolMember = {
    worker: inThreadWorker(plan.job, open, access),
    load: 0,
  };
  const threads: PoolMember[] = [];
  const running = new Set<Promise<void>>();
  /** The tasks that have been requested since the last dispatch. */
  const requested: QueuedTask[] = [];
  let queue: QueuedTask[] = [];
  let closed = false;

  function addThreadsIfWorthwhile(): void {
    const worthwhile = threads.length > 0 || spares.length > 0 ||
      sum(queue.map(({ hints }) => hints.cost)) >= workersFrom;
    if (!worthwhile) return;
    const wanted = Math.min(maxThreads(), queue.length + running.size);
    while (threads.length < wanted) {
      const thread = spares.pop() ?? startWorkerThread();
      threads.push({ worker: workerIn(thread, plan.job, access), load: 0 });
    }
  }

  function start(member: PoolMember, { task, hints, resolve, reject }: QueuedTask): void {
    member.load++;
    const onBytes = hints.onBytes ?? (() => {});
    const work = member.worker.run(task, onBytes).then(resolve, reject).then(() => {
      running.delete(work);
      member.load--;
      setImmediate(dispatch);
    });
    running.add(work);
  }

  function dispatch(): void {
    if (closed) return;
    // Newer tasks go first. They belong to a later stage, so more work may be waiting for them.
    if (requested.length) queue = requested.splice(0).concat(queue);
    addThreadsIfWorthwhile();
    const members = threads.length ? threads : [caller];
    while (queue.length) {
      const leastLoaded = members.reduce((a, b) => b.load < a.load ? b : a);
      if (leastLoaded.load >= maxLoad) return;
      start(leastLoaded, queue.shift()!);
    }
  }

  return {
    run(task, hints) {
      const queued = { task, hints, ...Promise.withResolvers() };
      requested.push(queued);
      if (requested.length === 1) setImmediate(dispatch);
      return queued.promise;
    },
    async close() {
      closed = true;
      const workers = [caller, ...threads].map(({ worker }) => worker);
      if (running.size) workers.forEach((worker) => worker.stop());
      await Promise.all(running);
      await Promise.all(workers.map((worker) => worker.close()));
    },
  };
}
