/**
 * The `rollback` operation. It returns a lake to an earlier version by publishing that version's
 * state as the next one, so it is as safe to interrupt as any run.
 */
import type { CurrentLake } from "../lake/current_lake.ts";
import { isErasureUnfinished, loadErasedUsers } from "../lake/erased.ts";
import { restorable, versionLine, type VersionNote, versionsOf } from "../lake/history.ts";
import {
  dateOfGroup,
  dateOfKey,
  dayOfGroup,
  isDerived,
  isRejects,
  retiredKey,
  tableOf,
} from "../lake/layout.ts";
import type { Lock } from "../lake/locking/lock_holder.ts";
import { parseManifest, requireManifest } from "../lake/manifest/load_manifest.ts";
import {
  type LakeFile,
  type Manifest,
  metaFiles,
  type Version,
} from "../lake/manifest/manifest.ts";
import { DamagedListError } from "../lake/manifest/parts.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import {
  type ActiveRun,
  DEFAULT_SETUP,
  logStart,
  type Setup,
  startRun,
  underLock,
} from "../lake/writing/active_run.ts";
import type { RunOptions } from "../lake/writing/run_options.ts";
import { groupsByDay } from "../lake/writing/slices.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { unlessModelsFailed } from "../models/models_failed.ts";
import { intactTableFiles } from "../publish/next_version.ts";
import { dryRun } from "../run/dry_run.ts";
import { execute } from "../run/execute.ts";
import { withFormerUserIds } from "../run/lake_options.ts";
import { loadLake } from "../run/load_lake.ts";
import { planFor } from "../run/plan_run.ts";
import { refuseForeign } from "../run/refusals.ts";
import { threadsFor } from "../run/runners/threads.ts";
import { SparkifyError, UsageError } from "../support/errors.ts";
import { count, firstFew } from "../support/text.ts";
import { forecast } from "./rollback_forecast.ts";

export interface RollbackOptions extends RunOptions {
  /** The run that made the version to return to. By default, the one before the last change. */
  to?: string;
  /** Count what would leave, and change nothing. */
  dryRun?: boolean;
}

export interface RollbackResult extends EtlResult {
  /** The run whose version the lake now has again. */
  to: string;
  /** What it can return to now, newest first. */
  versions: VersionNote[];
  /** What the next `etl` will do, if the input is as it was. */
  next: string[];
}

function choose({ manifest, present }: CurrentLake, to?: string): Version {
  const versions = restorable(manifest, (key) => present.has(key));
  const chosen = to === undefined
    ? versions.find((version) => version === manifest.history.at(-1))
    : versions.find(({ run }) => run === to);
  if (chosen) return chosen;
  const fault = to === manifest.run
    ? `The lake is already at run ${to}.`
    : `The lake has no ${to ? `version from run ${to}` : "version before this one"} to return to.`;
  const list = versions.length
    ? `It can return to these, with --to RUN:\n${
      firstFew(versions.map(versionLine), undefined, 50)
    }`
    : `Earlier versions are kept for ${count(manifest.options.retain, "day")}, as --retain says.`;
  throw new (to ? UsageError : SparkifyError)(`${fault} ${list}`);
}

/** An earlier manifest, with the files that later erasures left, and only those that are there. */
function restored(
  current: CurrentLake,
  version: Version,
  old: Manifest,
): [Manifest, scrubbed: string[]] {
  const { manifest, present } = current;
  const erasures = manifest.history.slice(manifest.history.indexOf(version));
  const successor = (file: LakeFile | null): LakeFile | null =>
    erasures.reduce(
      (one, { scrubbed = {} }) => one && one.key in scrubbed ? scrubbed[one.key] : one,
      file,
    );
  const intact = intactTableFiles(current);
  const located = (file: LakeFile): StagedFile | undefined => {
    if (tableOf(file.key)) return intact.get(file.key) === file.sha256 ? file : undefined;
    const at = [file.key, retiredKey(file.key)].find((at) => present.get(at)?.size === file.bytes);
    return at === undefined ? undefined : at === file.key ? file : { ...file, stagedAt: at };
  };
  const [groups, days, scrubbed]: [Manifest["groups"], Manifest["days"], string[]] = [
    {},
    { ...old.days },
    [],
  ];
  for (const [group, listed] of Object.entries(old.groups)) {
    const files = listed.map(successor);
    const there = files.map((file) => file && located(file));
    if (isDerived(group) && !there.every(Boolean)) continue;
    // State that is not there stays listed, for the build to find that it is missing.
    const wanted = isRejects(group) ? there : there.map((file, n) => file ?? files[n]);
    groups[group] = wanted.filter((file) => !!file);
    if (files.every((file, n) => file === listed[n]) || !dateOfGroup(group)) continue;
    for (const ofDay of Object.keys(groupsByDay({ [group]: listed }))) {
      scrubbed.push(ofDay);
      // A day that has lost all its rows needs a group too, or its tables would not be rebuilt.
      groups[ofDay] ??= [];
      delete days[dayOfGroup(ofDay)!];
    }
  }
  const { erased, history, options: { retain, delta, missingInput, formerUserIds } } = manifest;
  const options = withFormerUserIds(
    { ...old.options, retain, delta, missingInput, formerUserIds },
    manifest.options,
    erased,
  );
  return [{ ...old, groups, days, erased, history, options }, scrubbed];
}

/** Loads the lake, and refuses one that an `etl` run must repair first. */
async function loadIntactLake(activeRun: ActiveRun): Promise<CurrentLake> {
  const current = await loadLake(activeRun.lake);
  const erased = await loadErasedUsers(activeRun.lake, current);
  // A file that is not as the manifest lists it may have rows that no version has.
  const { manifest, present, suspect, orphans } = current;
  const isDoubtful = [...suspect].some((key) =>
    dateOfKey(key) && present.has(key) && !manifest.pending?.includes(key)
  );
  const unfinished = manifest.recovering || orphans.length || isDoubtful
    ? "The lake needs recovering first."
    : isErasureUnfinished(manifest, erased) && "An erasure is unfinished.";
  if (unfinished) throw new SparkifyError(`${unfinished} Run etl, and then rollback.`);
  await refuseForeign(activeRun, current);
  return current;
}

/** Plans and executes a rollback. Without the lock, it is a dry run. */
async function returnToVersion(
  activeRun: ActiveRun,
  to: string | undefined,
  lock?: Lock,
): Promise<RollbackResult> {
  const { lake, id: run } = activeRun;
  const current = await loadIntactLake(activeRun);
  // Repeating a rollback that was cut short must complete it, and not undo it.
  const version = choose(current, to ?? current.manifest.publisher?.returnsTo);
  if (lock) await logStart(activeRun);
  const loaded = await lake.load(version.copy);
  const old = loaded && await parseManifest(loaded.bytes, lake, ["everything"]).catch((error) => {
    // Its own advice is for a file of the current version. No run can recover an earlier one's.
    if (!(error instanceof DamagedListError)) throw error;
    throw new SparkifyError(
      `Cannot return to run ${version.run}: ${error.key} is ${error.fault}. ` +
        "Put it back from a backup, or choose another version.",
    );
  });
  if (!old) throw new SparkifyError(`Cannot read ${lake.locate(version.copy)}: it is damaged.`);
  const [base, recount] = restored(current, version, old);
  const job = { run, lake: lake.locate(""), options: base.options, erased: base.erased };
  const plan = { ...planFor(current, job, activeRun.sizes), base, recount };
  plan.leaving = Object.fromEntries(
    Object.entries(current.manifest.groups).filter(([group]) => dateOfGroup(group)),
  );
  // The derived groups of `base` have been checked. Of its state, a file may be lost or cut.
  const isLost = ({ key, stagedAt = key, bytes }: StagedFile): boolean =>
    current.present.get(stagedAt)?.size !== bytes;
  plan.lake.suspect = [...metaFiles(base), ...Object.values(plan.leaving).flat()].filter(isLost)
    .map(({ key }) => key);

  const runner = threadsFor(activeRun, plan);
  const { result, manifest } = lock
    ? await execute(activeRun, lock, current, plan, runner)
    : await dryRun(activeRun, current, plan, runner);
  return {
    ...result,
    versions: await versionsOf(lake, manifest),
    to: version.run!,
    next: forecast(current.manifest, base, result),
  };
}

/** {@linkcode rollback} with another set-up. */
export async function runRollback(
  location: string,
  options: RollbackOptions,
  setup: Partial<Setup>,
): Promise<RollbackResult> {
  const activeRun = await startRun("rollback", location, options, { ...DEFAULT_SETUP, ...setup });
  await requireManifest(activeRun.lake);
  const result = options.dryRun
    ? await returnToVersion(activeRun, options.to)
    : await underLock(activeRun, (lock) => returnToVersion(activeRun, options.to, lock));
  return unlessModelsFailed(activeRun, result);
}

/**
 * Returns a lake to an earlier version, which {@linkcode status} lists. It publishes like any run,
 * so it is safe to kill, and can itself be rolled back.
 */
export function rollback(lake: string, options: RollbackOptions = {}): Promise<RollbackResult> {
  return runRollback(lake, options, {});
}
