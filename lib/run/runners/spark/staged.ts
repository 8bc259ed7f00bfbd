/**
 * The entry point for `--staged`. It publishes the files that an emitted Spark script has staged.
 * The script held no lock, so this first checks that the lake and the input are as it saw them.
 */
import { locationOf } from "../../../ingest/read_files.ts";
import type { CurrentLake } from "../../../lake/current_lake.ts";
import type { Lock } from "../../../lake/locking/lock_holder.ts";
import { allFiles } from "../../../lake/manifest/input_listing.ts";
import { encodeManifest } from "../../../lake/manifest/save_manifest.ts";
import { INPUT_NAMES } from "../../../lake/manifest/sources.ts";
import type { EtlResult } from "../../../lake/run_reports.ts";
import { type ActiveRun, cleanUp } from "../../../lake/writing/active_run.ts";
import type { Plan } from "../../../lake/writing/plan.ts";
import { SparkifyError } from "../../../support/errors.ts";
import type { Store } from "../../../support/storage/store.ts";
import { count, firstFew } from "../../../support/text.ts";
import { execute } from "../../execute.ts";
import { addRequests } from "../request_counts.ts";
import { threadsFor } from "../threads.ts";
import { loadJson, loadResults } from "./batch_files.ts";
import { replaying } from "./replay.ts";
import { codeVersion } from "./runtime.ts";
import {
  type BuildEnd,
  END_FILE,
  type FinishedBuild,
  PLAN_FILE,
  runFolders,
  scriptFolder,
} from "./script_output.ts";

const RUN_AGAIN = "Run the script again.";

function differ(a: Plan, b: Plan, part: (plan: Plan) => unknown): boolean {
  return JSON.stringify(part(a)) !== JSON.stringify(part(b));
}

/** The parts of a plan that describe the lake. The script's own files change `present`. */
function lakeState({ base, job, delta, lake: { present: _, ...faults } }: Plan): unknown {
  return [String(encodeManifest(base)), job.erased, delta, faults];
}

/** The parts of a plan that the user chose. */
function userChoices({ job, rules, inputs }: Plan): unknown {
  const locations = INPUT_NAMES.map((name) => [inputs![name].root, inputs![name].glob]);
  return [job.options, rules.missingInput, rules.dropInput, locations];
}

/** The version of each input file, by its location. */
function inputVersions({ inputs }: Plan): Map<string, string> {
  return new Map(
    Object.values(inputs!).flatMap((input) =>
      allFiles(input).map((entry) => [locationOf(input, entry), entry.version] as const)
    ),
  );
}

/** Returns the input files that are new since the script ran. Throws if any changed or is gone. */
function newInputFiles(scriptPlan: Plan, currentPlan: Plan): string[] {
  const seen = inputVersions(scriptPlan);
  const present = inputVersions(currentPlan);
  const changed = [...seen.keys()].filter((file) => present.get(file) !== seen.get(file));
  if (!changed.length) return [...present.keys()].filter((file) => !seen.has(file));
  const files = count(changed.length, "file");
  throw new SparkifyError(
    `Spark read another version of ${files}:\n${firstFew(changed)}\n${RUN_AGAIN}`,
  );
}

/** Loads the plan and the outcome of the script's latest run. Throws unless that run succeeded. */
async function loadFinishedBuild(
  lake: Store,
  current: CurrentLake,
  id: string,
): Promise<{ scriptPlan: Plan; end: FinishedBuild }> {
  const folder = runFolders(id, current.present.keys()).at(-1);
  const end = folder && await loadJson<BuildEnd>(lake, `${folder}/${END_FILE}`);
  if (end && "error" in end) throw new SparkifyError(`${end.error}\nThe lake is unchanged.`);
  const scriptPlan = end && await loadJson<Plan>(lake, `${folder}/${PLAN_FILE}`);
  if (!end || !scriptPlan) {
    throw new SparkifyError(
      `${lake.locate(scriptFolder(id))} holds no finished build. Run the script to its end first.`,
    );
  }
  if (end.version !== codeVersion()) {
    throw new SparkifyError(
      `The script ${id} was made by another version of sparkify. Use that one, or emit it anew.`,
    );
  }
  return { scriptPlan, end };
}

/** Publishes the output of the script `id`. `currentPlan` is the plan that a new run would have. */
export async function publishStaged(
  activeRun: ActiveRun,
  lock: Lock,
  current: CurrentLake,
  currentPlan: Plan,
  id: string,
): Promise<EtlResult> {
  const { lake } = activeRun;
  const { scriptPlan, end } = await loadFinishedBuild(lake, current, id);
  if (differ(scriptPlan, currentPlan, lakeState)) {
    throw new SparkifyError(`The lake has changed since the script ${id} began. ${RUN_AGAIN}`);
  }
  if (differ(scriptPlan, currentPlan, userChoices)) {
    throw new SparkifyError(
      `The script ${id} was made for other inputs or options. Give the same ones, or emit it anew.`,
    );
  }
  const late = newInputFiles(scriptPlan, currentPlan);
  const lost = Object.keys(end.files).find((key) =>
    current.present.get(key)?.size !== end.files[key]
  );
  if (lost) {
    throw new SparkifyError(
      `Spark wrote ${lake.locate(lost)}, but it is missing or has another size. ${RUN_AGAIN}`,
    );
  }
  if (late.length) {
    activeRun.notice(`Left for the next run, as they came after Spark began:\n${firstFew(late)}`);
  }

  // This run uses its own staging folder, so that the script's output survives if it fails.
  const plan = {
    ...scriptPlan,
    job: { ...scriptPlan.job, staging: currentPlan.job.staging },
    rules: { ...scriptPlan.rules, maxRejects: currentPlan.rules.maxRejects },
  };
  const results = await loadResults(lake, end.done);
  for (const { requests } of results) addRequests(activeRun.requests, requests);
  const runner = replaying(results, threadsFor(activeRun, plan));
  const { result } = await execute(
    activeRun,
    lock,
    { ...current, manifest: plan.base },
    plan,
    runner,
  );
  await cleanUp(activeRun, "remove Spark's output", lake.removeFolder(scriptFolder(id)));
  return result;
}
