/** What a task can reach while it runs: the run's settings, the stores and scratch space. */
import { removePath } from "../../support/busy_files.ts";
import { unlessAbsent } from "../../support/missing_files.ts";
import type { Access } from "../../support/storage/access.ts";
import type { openStore } from "../../support/storage/location.ts";
import { openSpool, type Spool } from "../../support/storage/spool.ts";
import type { Store } from "../../support/storage/store.ts";
import type { LakeOptions } from "../manifest/manifest.ts";

/** The settings that all tasks of one run share. They are plain JSON, and hold no secrets. */
export interface Job {
  /** The run's id. */
  run: string;
  /** The lake's location. */
  lake: string;
  /** The folder in the lake that tasks write below. */
  staging: string;
  options: LakeOptions;
  /** Hashes of the users whose events are dropped. */
  erased: string[];
}

/** The part of the context that lasts from task to task in one thread or process. */
export interface WorkerContext {
  job: Job;
  lake: Store;
  openInput(location: string): Promise<Store>;
  spool: Spool;
  signal: AbortSignal;
  /** Scratch space that outlasts a task, where `spool` is that task's own. */
  lastingSpool: Spool;
  /** Where the files that many tasks need can be read, by their keys. */
  checkedPaths: Map<string, Promise<string>>;
  /** How many more bytes of small files may be returned in memory. It is 0 if results must be JSON. */
  memoryBudget: { bytes: number };
}

export interface TaskContext extends WorkerContext {
  /** The folder that this task stages files in. No other task writes the same keys there. */
  folder: string;
  /** Reports that this many more bytes of input have been read. */
  onBytes(bytes: number): void;
}

export type Opener = typeof openStore;

/** Opens the stores and the scratch folder of a worker. */
export async function openWorkerContext(
  job: Job,
  open: Opener,
  access: Access & { signal: AbortSignal },
  memoryBudget: number,
): Promise<WorkerContext> {
  const inputs = new Map<string, Promise<Store>>();
  const lake = await open(job.lake, { ...access, anonymous: false });
  const spool = openSpool();
  return {
    job,
    lake,
    openInput: (location) => inputs.getOrInsertComputed(location, () => open(location, access)),
    spool,
    lastingSpool: spool,
    signal: access.signal,
    checkedPaths: new Map(),
    memoryBudget: { bytes: memoryBudget },
  };
}

/** A view of a worker's scratch folder for one task. Disposing of it removes that task's files. */
export function taskSpool(spool: Spool): Spool {
  const paths: string[] = [];
  return {
    folder: spool.folder,
    next(suffix) {
      paths.push(spool.next(suffix));
      return paths.at(-1)!;
    },
    [Symbol.dispose]() {
      for (const path of paths) unlessAbsent(() => removePath(path));
    },
  };
}
