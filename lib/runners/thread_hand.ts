/** Performs tasks in the thread that it is made in. */
import {
  type Job,
  type Opener,
  openWorkerContext,
  type WorkerContext,
} from "../execution/context.ts";
import type { Task } from "../execution/task.ts";
import type { Access } from "../storage/location.ts";
import { runTask } from "./all_tasks.ts";

const ROOM_BYTES = 64 << 20;

export interface Hand {
  perform(task: Task, onBytes: (bytes: number) => void): Promise<unknown>;
  /** Makes the tasks under way end early. */
  stop(): void;
  /** To be called when no task is under way. */
  close(): Promise<void>;
}

export function ownHand(job: Job, open: Opener, access: Access): Hand {
  const stopping = new AbortController();
  let bench: Promise<WorkerContext> | undefined;
  return {
    async perform(task, onBytes) {
      bench ??= openWorkerContext(job, open, { ...access, signal: stopping.signal }, ROOM_BYTES);
      return runTask({ ...await bench, folder: `${job.staging}/${task.pass}`, onBytes }, task);
    },
    stop: () => stopping.abort(),
    close: async () => (await bench?.catch(() => {}))?.spool[Symbol.dispose](),
  };
}
