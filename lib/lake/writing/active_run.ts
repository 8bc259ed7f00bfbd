/**
 * A run is one execution of `etl`, `rollback` or `erase`. This module has what they share: the
 * run's id and notices, the lock on the lake, and the report that the run leaves.
 */
import { messageOf, SparkifyError } from "../../support/errors.ts";
import { newRunId, startOfRun } from "../../support/run_id.ts";
import {
  type Access,
  openStore,
  type RequestCounts,
  sharedCredentials,
} from "../../support/storage/location.ts";
import type { Store } from "../../support/storage/store.ts";
import type { Thread } from "../../support/thread.ts";
import { takeLock } from "../locking/lock.ts";
import type { Lock } from "../locking/lock_holder.ts";
import type { CommandName } from "../manifest/manifest.ts";
import { recordStart, saveReport } from "../run_log.ts";
import type { EtlResult, RunReport } from "../run_reports.ts";
import type { Opener } from "./context.ts";
import { DEFAULT_SIZES, type Sizes } from "./plan.ts";
import type { RunOptions } from "./run_options.ts";

/** Internal settings. Users never choose them, but tests do. */
export interface Setup {
  /** Opens the stores of the caller's thread. */
  open: Opener;
  sizes: Sizes;
  /** About how many milliseconds of waiting work it takes for workers to be started. */
  workersFrom: number;
}

export const DEFAULT_SETUP: Setup = { open: openStore, sizes: DEFAULT_SIZES, workersFrom: 400 };

export interface ActiveRun extends Setup {
  id: string;
  command: CommandName;
  engine: EtlResult["engine"];
  options: RunOptions;
  lake: Store;
  requests: RequestCounts;
  /** What every store of the run is opened with. They share one source of credentials. */
  access: Access & Required<Pick<Access, "requests" | "credentialSource" | "notice">>;
  /** Worker threads that were started early, and that no runner has taken yet. */
  spares: Thread[];
  notices: string[];
  notice(message: string): void;
  /** The faults of the run's models. They may quote rows, so they are no part of its report. */
  modelErrors?: string[];
  /** A publish that has begun is finished, even if the run is told to stop. */
  isPublishing?: boolean;
  /** Whether `logStart` has been called, so that the run's end must be reported too. */
  isLogged?: boolean;
  /** When the run before this one began, or this one if none is known. */
  previousStart: number;
  clock(): { started: string; seconds: number };
}

export async function startRun(
  command: CommandName,
  location: string,
  options: RunOptions,
  setup: Setup,
): Promise<ActiveRun> {
  const started = new Date();
  const requests: RequestCounts = {};
  const notices: string[] = [];
  function notice(message: string): void {
    notices.push(message);
    options.onNotice?.(message);
  }
  const access = {
    ...options.s3,
    requests,
    credentialSource: sharedCredentials(options.s3 ?? {}),
    // Each store of each thread meets the same throttling.
    notice: (message: string): void => notices.includes(message) ? undefined : notice(message),
  };
  // The lake's store has no signal, because a stopped run must still read it to clean up.
  const isInHurry = (): boolean => !!options.signal?.aborted && !activeRun.isPublishing;
  const activeRun: ActiveRun = {
    ...setup,
    id: newRunId(),
    command,
    engine: "polars",
    options,
    lake: await setup.open(location, { ...access, anonymous: false, isInHurry }),
    requests,
    access,
    spares: [],
    previousStart: +started,
    notices,
    notice,
    clock: () => ({ started: started.toISOString(), seconds: (Date.now() - +started) / 1000 }),
  };
  return activeRun;
}

/** Awaits clean-up work. The next run would make up for it, so a failure is only a notice. */
export function cleanUp<T>(
  activeRun: ActiveRun,
  what: string,
  work: Promise<T>,
): Promise<T | undefined> {
  return work.catch((error: unknown) =>
    void activeRun.notice(`Could not ${what}. ${messageOf(error)}`)
  );
}

/** Adds a sentence to an error's message that says what state the lake was left in. */
export function withLakeStatus(error: unknown, status: string): unknown {
  if (error instanceof SparkifyError) error.message += `\n${status}`;
  return error;
}

/** Does the work with the lake locked, and leaves a report of how it went. */
export async function underLock<Result extends EtlResult>(
  activeRun: ActiveRun,
  work: (lock: Lock) => Promise<Result>,
): Promise<Result> {
  const { id: run, lake, notice, command, engine } = activeRun;
  const lock = await takeLock(lake, { run, leaseSeconds: activeRun.options.lease, notice });
  const report = (content: RunReport): Promise<void> =>
    cleanUp(activeRun, "save the run's report", saveReport(lake, content));
  try {
    const result = await lock.guarding(() => work(lock));
    await report(result);
    return result;
  } catch (error) {
    if (activeRun.isLogged) {
      const failure = { status: "failed", error: messageOf(error) } as const;
      await report({ run, command, engine, ...activeRun.clock(), ...failure });
    }
    throw error;
  } finally {
    for (const worker of activeRun.spares) worker.terminate();
    await cleanUp(activeRun, "release the lake", lock.release());
  }
}

/**
 * Records the run's start, so that `status` can tell if it never ends. Call it under the lock, as
 * soon as there is known to be a lake: a run that finds none must leave no files behind.
 */
export async function logStart(activeRun: ActiveRun): Promise<void> {
  if (activeRun.isLogged) return;
  activeRun.isLogged = true;
  const { id: run, lake, command, engine } = activeRun;
  const start = { run, command, engine, started: activeRun.clock().started };
  const recording = recordStart(lake, start).then((previous) => {
    if (previous) activeRun.previousStart = startOfRun(previous);
  });
  await cleanUp(activeRun, "record the run's start", recording);
}
