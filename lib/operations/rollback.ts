/**
 * The `rollback` operation. It returns a lake to an earlier version by publishing that version's
 * state as the next one, so it is as safe to interrupt as any run.
 */
import { SparkifyError, UsageError } from "../base/errors.ts";
import { count, firstFew } from "../base/text.ts";
import {
  type ActiveRun,
  DEFAULT_SETUP,
  type Setup,
  startRun,
  underLock,
} from "../execution/active_run.ts";
import type { RunOptions } from "../execution/run_options.ts";
import type { StagedFile } from "../execution/staging.ts";
import type { CurrentLake } from "../lake/current_lake.ts";
import { loadErasedUsers } from "../lake/erased.ts";
import { restorable, versionLine, type VersionNote, versionsOf } from "../lake/history.ts";
import { dayOfGroup, isDerived, isRejects, retiredKey, tableOf } from "../lake/layout.ts";
import {
  type LakeFile,
  type Manifest,
  metaFiles,
  optionFlags,
  parseManifest,
  requireManifest,
  type Version,
} from "../lake/manifest.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { INPUT_NAMES } from "../lake/sources.ts";
import { execute } from "../pipeline/execute.ts";
import { loadLake, refuseForeign } from "../pipeline/load_lake.ts";
import { planFor } from "../pipeline/plan_run.ts";
import { intactTableFiles } from "../publish/next_version.ts";
import { threadsFor } from "../runners/threads.ts";

export interface RollbackOptions extends RunOptions {
  /** The run that made the version to return to. By default, the one before the last change. */
  to?: string;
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
    if (files.every((file, n) => file === listed[n]) || !dayOfGroup(group)) continue;
    scrubbed.push(group);
    delete days[dayOfGroup(group)!];
  }
  const { erased, history, options: { retain, delta } } = manifest;
  const options = { ...old.options, retain, delta };
  return [{ ...old, groups, days, erased, history, options }, scrubbed];
}

function forecast(left: Manifest, back: Manifest, removed: number): string[] {
  const again = INPUT_NAMES.flatMap((name) =>
    Object.entries(left.inputs[name].files)
      .filter(([file, { version }]) => back.inputs[name].files[file]?.version !== version)
      .map(([file]) => file)
  );
  const gone = INPUT_NAMES.flatMap((name) => {
    const [{ files, kept }, was] = [back.inputs[name], left.inputs[name]];
    const wasKept = new Set(Object.values(was.kept).map(({ location }) => location));
    return [
      ...Object.keys(files).filter((file) => !was.files[file] && !wasKept.has(file)),
      ...Object.keys(kept).filter((id) => !was.kept[id]).map((id) => kept[id].location),
    ];
  });
  const [before, now] = [optionFlags(left.options), optionFlags(back.options)];
  const flags = Object.keys(now).filter((flag) => before[flag] !== now[flag]);
  const lines = [];
  if (removed) {
    lines.push(
      `The lake had ${
        count(removed, "play")
      } more. Any whose log is gone are now only in version ` +
        `${left.run}, which is kept for ${
          count(back.options.retain, "day")
        }. To keep those, return ` +
        "to it, and remove just the bad input's rows with --exclude and --drop-input.",
    );
  }
  if (again.length) {
    lines.push(
      `If these files are still there, the next etl reads them and undoes this rollback:\n` +
        `${firstFew(again)}\nMend or remove those that are bad first, or leave them out with ` +
        "--exclude, and with --missing-input keep if they gave rows before.",
    );
  }
  if (gone.length) {
    lines.push(
      `The lake again knows of input that was gone:\n${firstFew(gone)}\nThe next etl keeps ` +
        "its rows under --missing-input keep, and removes them again under drop or --drop-input.",
    );
  }
  if (flags.length) {
    const listed = flags.map((flag) => `--${flag} ${now[flag]}`).join(", ");
    lines.push(`The lake is back at ${listed}. The next etl changes that if its options differ.`);
  }
  return lines.length ? lines : ["The next etl will find the same input as this version had."];
}

/** Loads the lake, and refuses one that an `etl` run must repair first. */
async function loadIntactLake(activeRun: ActiveRun): Promise<CurrentLake> {
  const current = await loadLake(activeRun.lake);
  const erased = await loadErasedUsers(activeRun.lake, current, { save: true });
  const unfinished = current.manifest.recovering || current.orphans.length
    ? "The lake needs recovering first."
    : erased.length > current.manifest.erased.length && "An erasure is unfinished.";
  if (unfinished) throw new SparkifyError(`${unfinished} Run etl, and then rollback.`);
  refuseForeign(activeRun, current, "Move them away, and run rollback again.");
  return current;
}

/** {@linkcode rollback} with another set-up. */
export async function runRollback(
  location: string,
  options: RollbackOptions,
  setup: Partial<Setup>,
): Promise<RollbackResult> {
  const activeRun = await startRun("rollback", location, options, { ...DEFAULT_SETUP, ...setup });
  const { lake, id: run } = activeRun;
  await requireManifest(lake);
  return underLock(activeRun, async (lock) => {
    const current = await loadIntactLake(activeRun);
    const version = choose(current, options.to);
    activeRun.lakeExists = true;
    const loaded = await lake.load(version.copy);
    const old = loaded && parseManifest(loaded.bytes, lake);
    if (!old) {
      throw new SparkifyError(`Cannot read ${lake.locate(version.copy)}: it is damaged.`);
    }
    const [base, recount] = restored(current, version, old);
    const job = { run, lake: lake.locate(""), options: base.options, erased: base.erased };
    const plan = { ...planFor(current, job, activeRun.sizes), base, recount };
    plan.leaving = Object.fromEntries(
      Object.entries(current.manifest.groups).filter(([group]) => dayOfGroup(group)),
    );
    // The derived groups of `base` have been checked. Of its state, a file may be lost or cut.
    const isLost = ({ key, stagedAt = key, bytes }: StagedFile): boolean =>
      current.present.get(stagedAt)?.size !== bytes;
    plan.lake.suspect = [...metaFiles(base), ...Object.values(plan.leaving).flat()].filter(isLost)
      .map(({ key }) => key);
    const { result, manifest } = await execute(
      activeRun,
      lock,
      current,
      plan,
      threadsFor(activeRun, plan),
    );
    const versions = await versionsOf(lake, manifest);
    return {
      ...result,
      versions,
      to: version.run!,
      next: forecast(current.manifest, manifest, result.removed),
    };
  });
}

/**
 * Returns a lake to an earlier version, which {@linkcode status} lists. It publishes like any run,
 * so it is safe to kill, and can itself be rolled back.
 */
export function rollback(lake: string, options: RollbackOptions = {}): Promise<RollbackResult> {
  return runRollback(lake, options, {});
}
