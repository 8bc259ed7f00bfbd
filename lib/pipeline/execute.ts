/**
 * Executes a plan from start to end: it builds the next version, publishes it if anything has
 * changed, and removes what is no longer needed.
 */
import type { DeltaSync } from "../delta/sync.ts";
import { scrubReports } from "../erasure/scrub_reports.ts";
import { type ActiveRun, cleanUp, withLakeStatus } from "../execution/active_run.ts";
import type { Plan } from "../execution/plan.ts";
import type { Runner } from "../execution/task.ts";
import { erasedPredicate } from "../lake/erased.ts";
import { removeExpired, removeLeftovers } from "../lake/history.ts";
import { SPARK_OUTPUT } from "../lake/layout.ts";
import type { Lock } from "../lake/lock_holder.ts";
import type { Manifest } from "../lake/manifest.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { changesNothing, type NextVersion, nextVersion } from "../publish/next_version.ts";
import { publish, saveManifestCopy } from "../publish/publish.ts";
import { build, type BuildResult } from "./build.ts";
import type { LoadedLake } from "./load_lake.ts";
import { resultOf } from "./result.ts";

export interface Execution {
  result: EtlResult;
  built: BuildResult;
  manifest: Manifest;
  /** Run reports that an erasure changed. */
  reports: number;
}

/** Builds until that is done or the caller says stop. After it, no task is under way. */
async function buildUnlessStopped(
  activeRun: ActiveRun,
  plan: Plan,
  runner: Runner,
): Promise<BuildResult> {
  const { signal, onProgress } = activeRun.options;
  const stopped = Promise.withResolvers<never>();
  const stop = (): void => stopped.reject(signal!.reason);
  signal?.addEventListener("abort", stop);
  try {
    signal?.throwIfAborted();
    const built = await Promise.race([
      stopped.promise,
      build(plan, runner, (p) => onProgress?.(p)),
    ]);
    signal?.throwIfAborted();
    return built;
  } finally {
    signal?.removeEventListener("abort", stop);
    await runner.close();
  }
}

async function openDelta(
  activeRun: ActiveRun,
  current: LoadedLake,
  erasing = false,
): Promise<DeltaSync | undefined> {
  if (!current.delta && !erasing) return undefined;
  return (await import("../delta/sync.ts")).openDeltaSync(
    activeRun,
    current,
    current.delta,
    erasing,
  );
}

/** Shows what a plan would do. It takes no lock and writes nothing. */
export async function dryRun(
  activeRun: ActiveRun,
  current: LoadedLake,
  plan: Plan,
  runner: Runner,
): Promise<EtlResult> {
  await openDelta(activeRun, current);
  const built = await buildUnlessStopped(activeRun, plan, runner);
  return resultOf(activeRun, built, current.manifest, "dry-run");
}

async function commit(
  activeRun: ActiveRun,
  lock: Lock,
  current: LoadedLake,
  { next, arrivals, unwanted }: NextVersion,
  beforeCommit?: () => Promise<void>,
): Promise<{ written: number; deleted: number }> {
  const { lake, options } = activeRun;
  await saveManifestCopy(lake, current.present, current.manifest);
  const onFile = (done: number, total: number): void =>
    options.onProgress?.({ step: "publishing", done, total, unit: "files" });
  const files = await publish(lake, lock, {
    current,
    next,
    arrivals,
    unwanted,
    onFile,
    beforeCommit,
  })
    .catch((error: unknown) => {
      const again = activeRun.command === "etl" ? "The next run completes it" : "Run this again";
      throw withLakeStatus(error, `The lake may be partly updated. ${again}.`);
    });
  activeRun.lakeExists = true;
  return files;
}

/** Builds and publishes. The caller must hold the lock. */
export async function execute(
  activeRun: ActiveRun,
  lock: Lock,
  current: LoadedLake,
  plan: Plan,
  runner: Runner,
): Promise<Execution> {
  const { lake } = activeRun;
  const clearStaging = (): Promise<void> =>
    cleanUp(activeRun, "remove this run's staged files", lake.removeFolder(plan.job.staging));
  // An erasure is not done while any file has the user, so then clean-up must succeed.
  const erasing = activeRun.command === "erase" || plan.job.erased.length > plan.base.erased.length;
  const cleanUpOrFail = (what: string, work: Promise<void>): Promise<void> =>
    erasing ? work : cleanUp(activeRun, what, work);

  const deltaSync = await openDelta(activeRun, current, erasing);
  await cleanUpOrFail("remove an earlier run's leftovers", removeLeftovers(lake, current.present));
  const built = await buildUnlessStopped(activeRun, plan, runner).catch(async (error: unknown) => {
    await clearStaging();
    throw withLakeStatus(error, "The lake is unchanged.");
  });
  const version = nextVersion(current, built, activeRun);
  const delta = deltaSync?.(lock, built.delta ?? [], version);
  const changes = activeRun.command === "rollback" || delta?.changes ||
    !changesNothing(current, version);
  const reports = built.scrubbing ? await scrubReports(lake, erasedPredicate(plan.job.erased)) : 0;
  const files = changes
    ? await commit(activeRun, lock, current, version, delta?.commit)
    : undefined;
  const manifest = changes ? version.next : current.manifest;

  await cleanUp(activeRun, "copy the manifest", saveManifestCopy(lake, current.present, manifest));
  if (built.pending.tasks) await clearStaging();
  if (erasing) await lake.removeFolder(SPARK_OUTPUT);
  const present = new Set([...current.present.keys(), ...version.arrivals.keys()]);
  await cleanUpOrFail("remove old state", removeExpired(lake, present, manifest));
  if (delta) await cleanUpOrFail("tidy the Delta tables", delta.cleanUp());
  const result = resultOf(activeRun, built, manifest, changes ? "updated" : "unchanged", files);
  return { result, built, manifest, reports };
}
