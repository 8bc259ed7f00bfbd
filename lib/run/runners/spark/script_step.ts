/**
 * Runs the scheduler for an emitted Spark script. A script has no `sparkify` process beside it, so
 * each of its statements begins with a step on one executor. The step replays the build on the
 * results so far, and returns the keys of the task batches that the rest of the statement must
 * run. Like any Spark task, a step is safe to run twice.
 */
import type { Plan } from "../../../lake/writing/plan.ts";
import { SparkifyError } from "../../../support/errors.ts";
import { encodeJson } from "../../../support/json.ts";
import type { S3Options } from "../../../support/storage/location.ts";
import type { Store } from "../../../support/storage/store.ts";
import { printable } from "../../../support/text.ts";
import { build } from "../../build.ts";
import { planAhead } from "../../plan_run.ts";
import { attemptBatch } from "./attempt.ts";
import {
  type BatchResult,
  listResults,
  loadJson,
  loadResults,
  missingOnExecutor,
  roundsFolder,
} from "./batch_files.ts";
import type { ScriptBuild } from "./executor_config.ts";
import { replaying } from "./replay.ts";
import { createScheduler, type Submitter } from "./scheduler.ts";
import {
  type BuildEnd,
  END_FILE,
  type FinishedBuild,
  PLAN_FILE,
  runFolders,
  scriptFolder,
} from "./script_output.ts";
import { READY_MESSAGE, type StepPosition } from "./statements.ts";
import { asTransient } from "./transient_faults.ts";

export interface Step {
  position: StepPosition;
  /** When the Spark application started, in milliseconds. It identifies this run of the script. */
  startTime: string;
  cores: number;
}

/** Removes what earlier runs of the script have left. */
async function removeEarlierRuns(lake: Store, id: string, folder: string): Promise<void> {
  const keys = (await lake.list(scriptFolder(id))).map(({ key }) => key);
  for (const other of runFolders(id, keys)) {
    if (other < folder) await lake.removeFolder(other);
  }
}

/** The plan is made when the script is run, not when it is emitted, so that it can be run again. */
async function savePlan(
  lake: Store,
  s3: S3Options,
  { options, sizes }: ScriptBuild,
  folder: string,
): Promise<void> {
  const plan = await planAhead({ ...options, s3 }, { sizes });
  plan.job.staging = folder;
  await lake.swap(`${folder}/${PLAN_FILE}`, encodeJson(plan), null);
}

/** Returns the size of each file that these results' attempts staged, by its key. */
async function stagedFileSizes(
  lake: Store,
  staging: string,
  results: BatchResult[],
): Promise<Record<string, number>> {
  const attempts = new Set(results.map(({ attempt }) => attempt));
  const depth = `${staging}/attempts/ATTEMPT`.split("/").length;
  const staged = (await lake.list(staging))
    .filter(({ key }) => attempts.has(key.split("/", depth).join("/")));
  return Object.fromEntries(staged.map(({ key, size }) => [key, size]));
}

/** Continues the build until it has finished, or has a round that Spark must run. */
async function resumeBuild(
  lake: Store,
  s3: S3Options,
  plan: Plan,
  step: Step,
): Promise<FinishedBuild | { batchKeys: string[] }> {
  const deferred = Promise.withResolvers<string[]>();
  const submitter: Submitter = {
    cores: () => Promise.resolve(step.cores),
    // No statement follows the last step, so it must run all remaining tasks itself.
    maxBatches: step.position === "last" ? 1 : undefined,
    async submit({ batchKeys }) {
      if (batchKeys.length > 1) {
        deferred.resolve(batchKeys);
        return "deferred";
      }
      // A single batch runs here, as it would gain nothing from one of the script's few statements.
      await attemptBatch(lake, s3, batchKeys[0]);
      return "finished";
    },
  };

  const resultKeys = await listResults(lake, roundsFolder(plan.job));
  const results = await loadResults(lake, resultKeys);
  const scheduler = createScheduler(lake, plan, submitter, (result, key) => {
    results.push(result);
    resultKeys.push(key);
  });
  const finished = build(plan, replaying(results, scheduler), () => {}).then(() => undefined);
  const batchKeys = await Promise.race([deferred.promise, finished]).finally(scheduler.close);
  if (batchKeys) return { batchKeys };
  return { done: resultKeys, files: await stagedFileSizes(lake, plan.job.staging, results) };
}

/**
 * Returns the lines that the step prints. These are the keys of the next task batches, or, in the
 * last step, a message that says how the build ended.
 */
export async function runStep(
  lake: Store,
  s3: S3Options,
  script: ScriptBuild,
  step: Step,
): Promise<string[]> {
  const folder = `${scriptFolder(script.id)}/${step.startTime}`;
  const planKey = `${folder}/${PLAN_FILE}`;
  const endKey = `${folder}/${END_FILE}`;
  if (!await lake.stat(endKey)) {
    if (step.position !== "first" && !await lake.stat(planKey)) {
      // An erasure may have removed the plan. Files staged since could hold the erased user.
      await lake.removeFolder(folder);
      throw missingOnExecutor(lake, planKey);
    }
    let reached;
    try {
      if (step.position === "first") {
        await removeEarlierRuns(lake, script.id, folder);
        await savePlan(lake, s3, script, folder);
      }
      reached = await resumeBuild(lake, s3, (await loadJson<Plan>(lake, planKey))!, step);
    } catch (error) {
      // Spark runs a failed step again, which goes on from the results that are stored.
      const transient = asTransient(error);
      if (transient || !(error instanceof SparkifyError)) throw transient ?? error;
      reached = { error: error.message };
    }
    if ("batchKeys" in reached) return reached.batchKeys;
    const end: BuildEnd = { ...reached, version: script.version };
    await lake.swap(endKey, encodeJson(end), null);
  }
  if (step.position !== "last") return [];
  const end = (await loadJson<BuildEnd>(lake, endKey))!;
  return "error" in end ? end.error.split("\n").map(printable) : [READY_MESSAGE];
}
