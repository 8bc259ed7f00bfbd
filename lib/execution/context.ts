/** All that a task can reach, and how it puts files out of readers' sight and gets them back. */
import type { LakeOptions } from "../lake/manifest.ts";
import type { Access } from "../storage/access.ts";
import type { openStore } from "../storage/location.ts";
import { openSpool, type Spool } from "../storage/spool.ts";
import type { Store } from "../storage/store.ts";

/** What the tasks of one run share. It is plain JSON, and has no secrets. */
export interface Job {
  run: string;
  lake: string;
  /** The folder in the lake that tasks write below. */
  staging: string;
  options: LakeOptions;
  /** Hashes of the users whose events are dropped. */
  erased: string[];
}

/** What lasts from task to task in one thread or process. */
export interface WorkerContext {
  job: Job;
  lake: Store;
  openInput(location: string): Promise<Store>;
  spool: Spool;
  signal: AbortSignal;
  /** For what many tasks need, by the key of its file. */
  cache: Map<string, unknown>;
  /** How many more bytes of small files may travel in results. None, if those must be JSON. */
  memoryBudget: { bytes: number };
}

export interface TaskContext extends WorkerContext {
  /** Where this task's files wait. No other writer has the same keys there at the same time. */
  folder: string;
  onBytes(bytes: number): void;
}

export type Opener = typeof openStore;

/** Opens what tasks need. `room` is how many bytes of small files they may keep in memory. */
export async function openWorkerContext(
  job: Job,
  open: Opener,
  access: Access & { signal: AbortSignal },
  room: number,
): Promise<WorkerContext> {
  const inputs = new Map<string, Promise<Store>>();
  return {
    job,
    lake: await open(job.lake, { ...access, anonymous: false }),
    openInput: (location) => inputs.getOrInsertComputed(location, () => open(location, access)),
    spool: openSpool(),
    signal: access.signal,
    cache: new Map(),
    memoryBudget: { bytes: room },
  };
}
