/**
 * Executes a plan from start to end: it builds the next version, publishes it if anything has
 * changed, and removes what is no longer needed.
 */
import { isDeepStrictEqual } from "node:util";
import { scrubReports } from "../ingest/erasure/scrub_reports.ts";
import { erasedPredicate, isErasureUnfinished } from "../lake/erased.ts";
import { removeExpired, removeLeftovers } from "../lake/history.ts";
import { META, SPARK_OUTPUT } from "../lake/layout.ts";
import type { Lock } from "../lake/locking/lock_holder.ts";
import type { Manifest, Publisher } from "../lake/manifest/manifest.ts";
import type { InputName } from "../lake/manifest/sources.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { type ActiveRun, cleanUp, logStart, withLakeStatus } from "../lake/writing/active_run.ts";
import type { Plan } from "../lake/writing/plan.ts";
import type { Runner } from "../lake/writing/task.ts";
import {
  forecastModels,
  type ModelsUpdate,
  removeAllModels,
  updateModels,
} from "../models/update_models.ts";
import type { DeltaSync } from "../publish/delta/sync.ts";
import { changesNothing, nextVersion } from "../publish/next_version.ts";
import { type Publication, publish, saveManifestCopy } from "../publish/publish.ts";
import { tableList } from "../tables/all_tables.ts";
import { build, type BuildResult } from "./build.ts";
import type { LoadedLake } from "./load_lake.ts";
import { resultOf } from "./result.ts";

const ERASURE_PENDING =
  "The tables are as they were, but an erasure is recorded, and the next etl or erase completes it. To call it off, run erase --lift ID.";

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
      build(plan, runner, (p) => onProgress?.(p), activeRun.notice),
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
  return (await import("../publish/delta/sync.ts")).openDeltaSync(
    activeRun,
    current,
    current.delta,
  );
}

/** Shows what a plan would do. It takes no lock and writes nothing. */
export async function dryRun(
  activeRun: ActiveRun,
  current: LoadedLake,
  plan: Plan,
  runner: Runner,
): Promise<Execution> {
  await openDelta(activeRun, current);
  const built = await buildUnlessStopped(activeRun, plan, runner);
  const { manifest } = current;
  const result = resultOf(activeRun, built, manifest, "dry-run");
  const hasNew = (name: InputName): boolean => {
    const { changes, vanished } = built.inputs[name];
    return changes.new + changes.changed > 0 || vanished.some(({ fate }) => fate === "dropped");
  };
  const changesAll = hasNew("songs") || activeRun.command !== "etl" ||
    plan.job.options.repairText !== manifest.options.repairText || !isDeepStrictEqual(
      tableList(plan.job.options).map(({ columns }) => columns),
      tableList(manifest.options).map(({ columns }) => columns),
    );
  const mayChange = tableList(plan.job.options)
    .filter(({ from }) =>
      changesAll || (from !== "catalog" && (hasNew("logs") || built.planned.length))
    );
  const { full } = plan.rules;
  const models = await forecastModels(activeRun, manifest, mayChange.map(({ name }) => name), {
    full,
    erasing: plan.erasing,
  });
  return { result: withModels(activeRun, result, models), built, manifest, reports: 0 };
}

function withModels(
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
  const built = await buildUnlessStopped(activeRun, plan, runner).catch(async (error: unknown) => {
    await clearStaging();
    throw withLakeStatus(
      error,
      isErasureUnfinished(current.manifest, job.erased)
        ? ERASURE_PENDING
        : "The lake is unchanged.",
    );
  });
  const version = nextVersion(current, built, activeRun);
  // An erasure that finds nobody, as with a mistyped id, must not cost the Delta tables' history.
  const foundUser = erasing && (
    built.scrubbing!.found.length > 0 || !!current.manifest.publisher?.erasing ||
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
  if (built.pending.tasks) await clearStaging();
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
  const result = resultOf(activeRun, built, manifest, changes ? "updated" : "unchanged", files);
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
