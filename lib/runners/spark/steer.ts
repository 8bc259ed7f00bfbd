/**
 * A script cannot wait for us, so one task steers each of its rounds: it replays the build on the
 * outcomes so far, and gives the packs that come next. It is safe to run twice, like any task.
 */
import { SparkifyError } from "../../base/errors.ts";
import { encodeJson } from "../../base/json.ts";
import { printable } from "../../base/text.ts";
import type { Plan } from "../../execution/plan.ts";
import { build } from "../../pipeline/build.ts";
import { planAhead } from "../../pipeline/plan_run.ts";
import type { S3Options } from "../../storage/location.ts";
import type { Store } from "../../storage/store.ts";
import { attemptPack } from "./attempt.ts";
import {
  DONE,
  listDone,
  loadDone,
  loadJson,
  notShared,
  packCount,
  packed,
  postRound,
  roundsFolder,
} from "./packs.ts";
import { inRounds } from "./rounds.ts";
import {
  END,
  type End,
  PASSED,
  PLAN,
  replaying,
  runFolders,
  scriptFolder,
  type ScriptTicket,
  type Step,
} from "./script_output.ts";

interface Turn {
  step: Step;
  /** When Spark started, in milliseconds. */
  began: string;
  cores: number;
}

/** A script lists the lake and the input when it is run, so that it can be run again. */
async function makePlan(
  lake: Store,
  s3: S3Options,
  { id, options, sizes }: ScriptTicket,
  folder: string,
): Promise<void> {
  const keys = (await lake.list(scriptFolder(id))).map(({ key }) => key);
  for (const other of runFolders(id, keys)) if (other < folder) await lake.removeFolder(other);
  const plan = await planAhead({ ...options, s3 }, { sizes });
  plan.job.staging = folder;
  await lake.swap(`${folder}/${PLAN}`, encodeJson(plan), null);
}

/** Gives the keys of the next packs, or else what the finished build has taken. */
async function advance(
  lake: Store,
  s3: S3Options,
  plan: Plan,
  { step, cores }: Turn,
): Promise<{ packs: string[] } | { done: string[]; files: Record<string, number> }> {
  const keys = await listDone(lake, roundsFolder(plan.job));
  const done = await loadDone(lake, keys);
  const posted = Promise.withResolvers<string[]>();
  const rounds = inRounds(async (tasks, tell) => {
    const count = step === "last" ? 1 : packCount(tasks, cores, plan.sizes.packMs);
    const round = await postRound(lake, plan.job, packed(tasks, count));
    if (count > 1) {
      rounds.close();
      return posted.resolve(Array.from({ length: count }, (_, n) => `${round}/${n}`));
    }
    // A lone pack would gain nothing from a statement.
    await attemptPack(lake, s3, `${round}/0`);
    keys.push(`${round}/0${DONE}`);
    done.push(...await loadDone(lake, keys.slice(-1)));
    tell(done.at(-1)!.outcomes);
  });
  const building = build(plan, replaying(done, rounds), () => {}).then(() => undefined);
  const packs = await Promise.race([posted.promise, building]).finally(() => rounds.close());
  if (packs) return { packs };
  const attempts = new Set(done.map(({ attempt }) => attempt));
  const depth = plan.job.staging.split("/").length + 2;
  const staged = (await lake.list(plan.job.staging))
    .filter(({ key }) => attempts.has(key.split("/", depth).join("/")));
  return { done: keys, files: Object.fromEntries(staged.map(({ key, size }) => [key, size])) };
}

/** Gives the keys of the next packs. The last step does all that is left, and says how it went. */
export async function steer(
  lake: Store,
  s3: S3Options,
  ticket: ScriptTicket,
  turn: Turn,
): Promise<string[]> {
  const folder = `${scriptFolder(ticket.id)}/${turn.began}`;
  const [planKey, endKey] = [PLAN, END].map((name) => `${folder}/${name}`);
  if (!await lake.stat(endKey)) {
    if (turn.step !== "first" && !await lake.stat(planKey)) {
      // If an erasure took the plan, then what was under way may have the user.
      await lake.removeFolder(folder);
      throw notShared(lake, planKey);
    }
    let next;
    try {
      if (turn.step === "first") await makePlan(lake, s3, ticket, folder);
      next = await advance(lake, s3, (await loadJson<Plan>(lake, planKey))!, turn);
    } catch (error) {
      if (!(error instanceof SparkifyError)) throw error;
      next = { error: error.message };
    }
    if ("packs" in next) return next.packs;
    await lake.swap(endKey, encodeJson({ ...next, version: ticket.version } satisfies End), null);
  }
  if (turn.step !== "last") return [];
  const end = (await loadJson<End>(lake, endKey))!;
  return "error" in end ? end.error.split("\n").map(printable) : [PASSED];
}
