/** Publishes what a script has built, if the lake and the input are still what it saw. */
import { SparkifyError } from "../../base/errors.ts";
import { count, firstFew } from "../../base/text.ts";
import { type ActiveRun, cleanUp } from "../../execution/active_run.ts";
import type { Plan } from "../../execution/plan.ts";
import { locationOf } from "../../ingest/read_files.ts";
import type { CurrentLake } from "../../lake/current_lake.ts";
import type { Lock } from "../../lake/lock_holder.ts";
import type { EtlResult } from "../../lake/run_reports.ts";
import { INPUT_NAMES } from "../../lake/sources.ts";
import { execute } from "../../pipeline/execute.ts";
import { threadsFor } from "../threads.ts";
import { addRequests, loadDone, loadJson } from "./packs.ts";
import { codeVersion } from "./runtime.ts";
import { END, type End, PLAN, replaying, runFolders, scriptFolder } from "./script_output.ts";

const AGAIN = "Run the script again.";

function differ(a: Plan, b: Plan, part: (plan: Plan) => unknown): boolean {
  return JSON.stringify(part(a)) !== JSON.stringify(part(b));
}

function lakeIn({ base, job, delta, lake: { present: _, ...faults } }: Plan): unknown {
  return [base, job.erased, delta, faults];
}

function requestIn({ job, rules, inputs }: Plan): unknown {
  const places = INPUT_NAMES.map((name) => [inputs![name].root, inputs![name].glob]);
  return [job.options, rules.missingInput, rules.dropInput, places];
}

function versionsIn({ inputs }: Plan): Map<string, string> {
  return new Map(
    Object.values(inputs!).flatMap((input) =>
      input.files.map((entry) => [locationOf(input, entry), entry.version] as const)
    ),
  );
}

/** Refuses files that have changed or gone, and gives those that are new. */
function lateInput(then: Plan, now: Plan): string[] {
  const [seen, present] = [versionsIn(then), versionsIn(now)];
  const changed = [...seen.keys()].filter((file) => present.get(file) !== seen.get(file));
  if (!changed.length) return [...present.keys()].filter((file) => !seen.has(file));
  throw new SparkifyError(
    `Spark read another version of ${count(changed.length, "file")}:\n${
      firstFew(changed)
    }\n${AGAIN}`,
  );
}

/** `now` is the plan that a run would have at this moment. */
export async function publishStaged(
  activeRun: ActiveRun,
  lock: Lock,
  current: CurrentLake,
  now: Plan,
  id: string,
): Promise<EtlResult> {
  const { lake } = activeRun;
  const folder = runFolders(id, current.present.keys()).at(-1);
  const end = folder && await loadJson<End>(lake, `${folder}/${END}`);
  if (end && "error" in end) throw new SparkifyError(`${end.error}\nThe lake is unchanged.`);
  const then = end && await loadJson<Plan>(lake, `${folder}/${PLAN}`);
  if (!end || !then) {
    throw new SparkifyError(
      `${lake.locate(scriptFolder(id))} holds no finished build. Run the script to its end first.`,
    );
  }
  if (end.version !== codeVersion()) {
    throw new SparkifyError(
      `The script ${id} was made by another version of sparkify. Use that one, or emit it anew.`,
    );
  }
  if (differ(then, now, lakeIn)) {
    throw new SparkifyError(`The lake has changed since the script ${id} began. ${AGAIN}`);
  }
  if (differ(then, now, requestIn)) {
    throw new SparkifyError(
      `The script ${id} was made for other inputs or options. Give the same ones, or emit it anew.`,
    );
  }
  const late = lateInput(then, now);
  const lost = Object.keys(end.files).find((key) =>
    current.present.get(key)?.size !== end.files[key]
  );
  if (lost) {
    throw new SparkifyError(
      `Spark wrote ${lake.locate(lost)}, but it is missing or has another size. ${AGAIN}`,
    );
  }
  if (late.length) {
    activeRun.notice(`Left for the next run, as they came after Spark began:\n${firstFew(late)}`);
  }

  // With a staging folder of its own, a run that fails or is stopped leaves the script's output.
  const plan = {
    ...then,
    job: { ...then.job, staging: now.job.staging },
    rules: { ...then.rules, maxRejects: now.rules.maxRejects },
  };
  const done = await loadDone(lake, end.done);
  for (const one of done) addRequests(activeRun.requests, one);
  const runner = replaying(done, threadsFor(activeRun, plan));
  const { result } = await execute(activeRun, lock, current, plan, runner);
  await cleanUp(activeRun, "remove Spark's output", lake.removeFolder(scriptFolder(id)));
  return result;
}
