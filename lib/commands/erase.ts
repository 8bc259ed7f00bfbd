/**
 * The `erase` operation. It records the users in the list of erased ids, and then runs a build that
 * reads no input, in which they are removed from the state and so from the tables.
 */
import { loadErasedUsers, saveErasedUsers, userHash } from "../lake/erased.ts";
import { DELTA, isLitter, LAKE_FOLDERS } from "../lake/layout.ts";
import type { Lock } from "../lake/locking/lock_holder.ts";
import { requireManifest } from "../lake/manifest/load_manifest.ts";
import type { Manifest } from "../lake/manifest/manifest.ts";
import { modelOfKey, MODELS } from "../lake/model_record.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { loadUnreadKeys } from "../lake/unread_keys.ts";
import {
  type ActiveRun,
  DEFAULT_SETUP,
  logStart,
  type Setup,
  startRun,
  underLock,
} from "../lake/writing/active_run.ts";
import type { RunOptions } from "../lake/writing/run_options.ts";
import { unlessModelsFailed } from "../models/models_failed.ts";
import { dryRun } from "../run/dry_run.ts";
import { execute } from "../run/execute.ts";
import { loadLake } from "../run/load_lake.ts";
import { planFor } from "../run/plan_run.ts";
import { refuseForeign } from "../run/refusals.ts";
import { threadsFor } from "../run/runners/threads.ts";
import { UsageError } from "../support/errors.ts";
import { count } from "../support/text.ts";

export interface EraseOptions extends RunOptions {
  /** A `user_id` to erase, or several. */
  user?: string | string[];
  /** In place of `user`: ids whose events are to be let in again. What was erased stays erased. */
  lift?: string | string[];
  /** Count what would leave, and change nothing. */
  dryRun?: boolean;
}

/** `removed` is the users' plays. Their ids are not in it, as it is also the run's report. */
export interface EraseResult extends EtlResult {
  erasure: {
    /** Rows of `users`. */
    users: number;
    /** Rejected records that named them. */
    rejects: number;
    /** Files of the state and the rejects, in this and earlier versions, that had them. */
    files: number;
    /** Run reports that might have quoted them. */
    reports: number;
    /** Rejected records that lost their text, because it cannot be told whose they are. */
    blanked: number;
    /** The ids that were not erased before, and that no file of the lake has. */
    notFound: number;
    /** The ids that `lift` took off the list of erased users. */
    lifted: number;
  };
  /** Where they may still be. */
  unreached: string[];
}

function hashesOf(flag: string, ids: string | string[] = []): string[] {
  const texts = [ids].flat().map(String);
  if (texts.includes("")) throw new UsageError(`Name the user: ${flag} ID.`);
  return [...new Set(texts)].map(userHash);
}

async function unreachedBy(
  { lake }: ActiveRun,
  manifest: Manifest,
  unreadable: string[],
): Promise<string[]> {
  const { root } = manifest.inputs.logs;
  const hasUnreadKeys = (await loadUnreadKeys(lake, manifest))?.some(({ input }) =>
    input === "logs"
  );
  const beside = (await lake.children()).map((name) => name.replace(/\/$/, ""))
    .filter((name) => ![...LAKE_FOLDERS, DELTA, MODELS].includes(name));
  const amongModels = (await lake.list(MODELS)).map(({ key }) => key).filter((key) =>
    !modelOfKey(key)
  );
  const others = [...beside, ...amongModels].filter((name) => !isLitter(`/${name}`));
  return [
    `the raw logs${root ? ` in ${root}` : ""}, though every later run drops their events`,
    "backups and copies of the lake, and reports or query results made from it",
    ...hasUnreadKeys
      ? [
        "events that have the id only in a key that status lists as unread. " +
        "If there are any, add that path of userId to --field, run etl, and erase again",
      ]
      : [],
    ...lake.local ? [] : ["earlier versions of objects, if the bucket is versioned"],
    ...others.map((name) => `${lake.locate(name)}, which sparkify did not write and leaves alone`),
    ...unreadable.map((key) => `${lake.locate(key)}, which cannot be read`),
  ];
}

/** Erases or lifts these users. Without the lock, it is a dry run. */
async function changeErased(
  activeRun: ActiveRun,
  users: string[],
  lifts: string[],
  lock?: Lock,
): Promise<EraseResult> {
  const { lake, id: run } = activeRun;
  const current = await loadLake(lake);
  const { manifest } = current;
  await refuseForeign(activeRun, current);
  if (current.recovery) activeRun.notice(current.recovery);
  const before = await loadErasedUsers(lake, current);
  const erased = [...new Set([...before, ...users])].filter((hash) => !lifts.includes(hash)).sort();
  const plan = planFor(current, { run, lake: lake.locate(""), erased }, activeRun.sizes);
  plan.erasing ||= users.length > 0;

  // The list gains its users before anything else happens, and loses them after all else.
  if (lock && users.length) await saveErasedUsers(lake, erased);
  const runner = threadsFor(activeRun, plan);
  const { result, built: { erasure }, reports } = lock
    ? await execute(activeRun, lock, current, plan, runner)
    : await dryRun(activeRun, current, plan, runner);
  const lifted = lifts.filter((hash) => before.includes(hash)).length;
  if (lock && lifted) await saveErasedUsers(lake, erased);

  const { found, unreadable } = erasure;
  const notFound =
    users.filter((hash) => !manifest.erased.includes(hash) && !found.includes(hash)).length;
  if (notFound) {
    activeRun.notice(
      `Found nobody for ${notFound} of the ${
        count(users.length, "id")
      } named. Check the id, and repeat --user for each of several. ` +
        `Later events with that id ${
          lock ? "are" : "would be"
        } dropped too, until you run erase --lift ID.`,
    );
  }
  if (lifted < lifts.length) {
    activeRun.notice(`${count(lifts.length - lifted, "id")} given to --lift had not been erased.`);
  }
  return {
    ...result,
    erasure: {
      users: erasure.users,
      rejects: erasure.rejects,
      files: erasure.files.length,
      reports,
      blanked: erasure.blanked,
      notFound,
      lifted,
    },
    unreached: users.length
      ? await unreachedBy(activeRun, await requireManifest(lake), unreadable)
      : [],
  };
}

/** {@linkcode erase} with another set-up. */
export async function runErase(
  location: string,
  options: EraseOptions,
  setup: Partial<Setup>,
): Promise<EraseResult> {
  const users = hashesOf("--user", options.user);
  const lifts = hashesOf("--lift", options.lift);
  if (!users.length && !lifts.length) throw new UsageError("Name the user: --user ID.");
  if (users.length && lifts.length) throw new UsageError("Give --user or --lift, not both.");
  const activeRun = await startRun("erase", location, options, { ...DEFAULT_SETUP, ...setup });
  await requireManifest(activeRun.lake);
  const result = options.dryRun
    ? await changeErased(activeRun, users, lifts)
    : await underLock(activeRun, async (lock) => {
      await logStart(activeRun);
      return changeErased(activeRun, users, lifts, lock);
    });
  return unlessModelsFailed(activeRun, result);
}

/**
 * Removes a user from the tables, the state, the rejects, the run reports and every retained
 * version. Every later run drops their events too. It cannot be undone.
 */
export function erase(lake: string, options: EraseOptions): Promise<EraseResult> {
  return runErase(lake, options, {});
}
