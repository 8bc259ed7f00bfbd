/**
 * The `erase` operation. It records the users in the list of erased ids, and then runs a build that
 * reads no input, in which they are removed from the state and so from the tables.
 */
import { UsageError } from "../base/errors.ts";
import { count } from "../base/text.ts";
import { DEFAULT_SETUP, type Setup, startRun, underLock } from "../execution/active_run.ts";
import type { RunOptions } from "../execution/run_options.ts";
import { loadErasedUsers, userHash } from "../lake/erased.ts";
import { requireManifest, totals } from "../lake/manifest.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { execute } from "../pipeline/execute.ts";
import { loadLake, refuseForeign } from "../pipeline/load_lake.ts";
import { planFor } from "../pipeline/plan_run.ts";
import { threadsFor } from "../runners/threads.ts";

export interface EraseOptions extends RunOptions {
  /** A `user_id`, or several. */
  user: string | string[];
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
  };
  /** Where they may still be. */
  unreached: string[];
}

/** {@linkcode erase} with another set-up. */
export async function runErase(
  location: string,
  options: EraseOptions,
  setup: Partial<Setup>,
): Promise<EraseResult> {
  const users = [options.user ?? []].flat().map(String);
  if (!users.length || users.includes("")) throw new UsageError("Name the user: --user ID.");
  const activeRun = await startRun("erase", location, options, { ...DEFAULT_SETUP, ...setup });
  const { lake, id: run } = activeRun;
  await requireManifest(lake);
  activeRun.lakeExists = true;
  return underLock(activeRun, async (lock) => {
    const current = await loadLake(lake);
    const { manifest } = current;
    refuseForeign(
      activeRun,
      current,
      "They may hold the user. Move them away, and run erase again.",
    );
    if (current.recovery) activeRun.notice(current.recovery);
    const erased = await loadErasedUsers(lake, current, { more: users.map(userHash), save: true });
    const plan = planFor(current, { run, lake: lake.locate(""), erased }, activeRun.sizes);
    const { result, built: { scrubbing }, reports } = await execute(
      activeRun,
      lock,
      current,
      plan,
      threadsFor(activeRun, plan),
    );

    const { rejects = 0, replaced = {}, unreadable = [] } = scrubbing ?? {};
    const gone = totals(manifest).tables.users.rows - result.tables.users.rows;
    const added = erased.length - manifest.erased.length;
    if (gone < added) {
      activeRun.notice(
        `The lake had no play of ${count(added - gone, "user")} named. Check the id.`,
      );
    }
    const { root } = manifest.inputs.logs;
    return {
      ...result,
      erasure: { users: gone, rejects, files: Object.keys(replaced).length, reports },
      unreached: [
        `the raw logs${root ? ` in ${root}` : ""}, though every later run drops their events`,
        "backups and copies of the lake, and reports or query results made from it",
        ...lake.local ? [] : ["earlier versions of objects, if the bucket is versioned"],
        ...unreadable.map((key) => `${lake.locate(key)}, which cannot be read`),
      ],
    };
  });
}

/**
 * Removes a user from the tables, the state, the rejects, the run reports and every retained
 * version. Every later run drops their events too. It cannot be undone.
 */
export function erase(lake: string, options: EraseOptions): Promise<EraseResult> {
  return runErase(lake, options, {});
}
