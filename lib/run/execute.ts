/**
 * Executes a plan from start to end: it builds the next version, publishes it if anything has
 * changed, and removes what is no longer needed.
 */
import { changedSince, loadAlerts } from "../alerts/alerts.ts";
import { scrubReports } from "../ingest/erasure/scrub_reports.ts";
import { erasedPredicate, isErasureUnfinished } from "../lake/erased.ts";
import { removeExpired, removeLeftovers } from "../lake/history.ts";
import { META, SPARK_OUTPUT } from "../lake/layout.ts";
import type { Lock } from "../lake/locking/lock_holder.ts";
import type { Manifest, Publisher } from "../lake/manifest/manifest.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { type ActiveRun, cleanUp, logStart, withLakeStatus } from "../lake/writing/active_run.ts";
import type { Plan } from "../lake/writing/plan.ts";
import type { Progress } from "../lake/writing/run_options.ts";
import type { Runner } from "../lake/writing/task.ts";
import { type ModelsUpdate, removeAllModels, updateModels } from "../models/update_models.ts";
import { changesNothing, type NextVersion, nextVersion } from "../publish/next_version.ts";
import { type Publication, publish, saveManifestCopy } from "../publish/publish.ts";
import type { TableSync } from "../publish/versioned/sync.ts";
import { build, type BuildResult, type BuildSummary } from "./build.ts";
import type { LoadedLake } from "./load_lake.ts";
import { resultOf } from "./result.ts";

const ERASURE_PENDING =
  "The tables are as they were, but an erasure is recorded, and the next etl or erase completes it. To call it off, run erase --lift ID.";

export interface Execution {
  result: EtlResult;
  built: BuildSummary;
  manifest: Manifest;
  /** Run reports that an erasure changed. */
  reports: number;
}

/** Builds until that is done or the caller says stop. After it, no task is under way. */
export async function unlessStopped<Built>(
  { options: { signal } }: ActiveRun,
  runner: Runner,
  building: () => Promise<Built>,
): Promise<Built> {
  const stopped = Promise.withResolvers<never>();
  const stop = (): void => stopped.reject(signal!.reason);
  signal?.addEventListener("abort", stop);
  try {
    signal?.throwIfAborted();
    const built = await Promise.race([stopped.promise, building()]);
    signal?.throwIfAborted();
    return built;
  } finally {
    signal?.removeEventListener("abort", stop);
    await runner.close();
  }
}

export async function openDelta(
  activeRun: ActiveRun,
  current: LoadedLake,
  erasing = false,
): Promise<TableSync | undefined> {
  if (!current.delta && !erasing) return undefined;
  const { openTableSync } = await import("../publish/versioned/sync.ts");
  return openTableSync(activeRun, current, "delta", current.delta);
}

export function withModels(
  activeRun: ActiveRun,
  result: EtlResult,
  { outcomes, errors }: ModelsUpdate,
): EtlResult {
  activeRun.modelErrors = errors;
  return { ...result, ...activeRun.clock(), ...outcomes.length > 0 && { models: outcomes } };
}

async function commit(
  activeRun: ActiveRun,
  lock: Lock,
  publication: Omit<Publication, "onFile">,
): Promise<{ written: number; deleted: number }> {
  const { lake, options } = activeRun;
  const { present, manifest } = publication.current;
  activeRun.isPublishing = true;
  await logStart(activeRun);
  await saveManifestCopy(lake, present, manifest);
  const onFile = (done: number, total: number): void =>
    options.onProgress?.({ step: "publishing", done, total, unit: "files" });
  return publish(lake, lock, { ...publication, onFile }).catch((error: unknown) => {
    const again = activeRun.command === "etl" ? "The next run completes it" : "Run this again";
    throw withLakeStatus(error, `The lake may be partly updated. ${again}.`);
  });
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
  const { erasing, job } = plan;
  const clearStaging = (): Promise<void> =>
    cleanUp(activeRun, "remove this run's staged files", lake.removeFolder(job.staging));
  // An erasure is not done while any file has the user, so then clean-up must succeed.
  const cleanUpOrFail = (what: string, work: Promise<void>): Promise<void> =>
    erasing ? work : cleanUp(activeRun, what, work);

  const deltaSync = await openDelta(activeRun, current, erasing);
  await cleanUpOrFail("remove an earlier run's leftovers", removeLeftovers(lake, current.present));
  async function buildVersion(): Promise<{ built: BuildResult; version: NextVersion }> {
    const onProgress = (progress: Progress): void => activeRun.options.onProgress?.(progress);
    const building = (): Promise<BuildResult> => build(plan, runner, onProgress, activeRun.notice);
    const built = await unlessStopped(activeRun, runner, building);
    return { built, version: await nextVersion(current, built, activeRun) };
  }
  const { built, version } = await buildVersion().catch(async (error: unknown) => {
    await clearStaging();
    throw withLakeStatus(
      error,
      isErasureUnfinished(current.manifest, job.erased)
        ? ERASURE_PENDING
        : "The lake is unchanged.",
    );
  });
  // An erasure that finds nobody, as with a mistyped id, must not cost the Delta tables' history.
  const foundUser = erasing && (
    built.erasure.found.length > 0 || !!current.manifest.publisher?.erasing ||
    await deltaSync!.holdsErasedUser(job.erased)
  );
  const delta = deltaSync?.prepare(lock, built.delta ?? [], version, foundUser);
  const changes = activeRun.command === "rollback" || delta?.changes ||
    !changesNothing(current, version);
  const reports = erasing
    ? await scrubReports(lake, current.present.keys(), erasedPredicate(job.erased))
    : 0;
  // No later run would know that a model still has the user, so the models go before the commit.
  const removedModels = erasing ? await removeAllModels(activeRun, lock) : [];
  const publisher: Publisher = {
    run: activeRun.id,
    ...plan.leaving && { returnsTo: plan.base.run! },
    ...foundUser && { erasing: true },
  };
  const files = changes
    ? await commit(activeRun, lock, { ...version, current, publisher, beforeCommit: delta?.commit })
    : undefined;
  const manifest = changes ? version.next : current.manifest;

  if (!changes) {
    await cleanUp(
      activeRun,
      "copy the manifest",
      saveManifestCopy(lake, current.present, manifest),
    );
  }
  if (built.draft.tasks) await clearStaging();
  if (erasing) await lake.removeFolder(SPARK_OUTPUT);
  const present = new Set(
    [current.present, version.arrivals].flatMap((
      files,
    ) => [...files.keys().filter((key) => key.startsWith(META))]),
  );
  await cleanUpOrFail(
    "remove old state",
    removeExpired(lake, present, manifest, activeRun.previousStart),
  );
  if (delta) await cleanUpOrFail("tidy the Delta tables", delta.cleanUp());
  const looking = loadAlerts(lake, manifest, changedSince(current.manifest, manifest));
  const alerts = await cleanUp(activeRun, "look for alerts", looking);
  const result = resultOf(
    activeRun,
    built,
    manifest,
    changes ? "updated" : "unchanged",
    files,
    alerts,
  );
  const models = await updateModels(activeRun, lock, manifest, plan.rules.full).catch(
    (error: unknown) => {
      throw withLakeStatus(
        error,
        "The built-in tables are up to date, but the models may not be. Run again.",
      );
    },
  );
  const unbuilt = removedModels.filter((name) => !models.outcomes.some((one) => one.name === name));
  for (const name of unbuilt) {
    models.outcomes.push({ name, status: "removed", reason: "it might have held an erased user" });
  }
  if (unbuilt.length) {
    activeRun.notice(
      `The erasure removed these models: ${
        unbuilt.join(", ")
      }. To build them again, run etl --models DIR.`,
    );
  }
  return { result: withModels(activeRun, result, models), built, manifest, reports };
}
