/**
 * The last step of a run, once the built-in tables are published: it brings the user's models up to
 * date. A model that fails, or that a failed check reads, stays at its last good version.
 */
import { isLitter } from "../lake/layout.ts";
import type { Lock } from "../lake/locking/lock_holder.ts";
import { type Manifest, rowsIn } from "../lake/manifest/manifest.ts";
import {
  loadModelRecord,
  modelOfKey,
  type ModelRecord,
  MODELS,
  NO_MODELS,
  outOfDateModels,
} from "../lake/model_record.ts";
import { readerOf } from "../lake/reading.ts";
import type { ModelOutcome } from "../lake/run_reports.ts";
import type { ActiveRun } from "../lake/writing/active_run.ts";
import { SparkifyError } from "../support/errors.ts";
import { openSpool } from "../support/storage/spool.ts";
import type { Entry } from "../support/storage/store.ts";
import { firstFew } from "../support/text.ts";
import type { ModelBuilder } from "./build_models.ts";
import { findModelFiles, ModelError, type ModelFile, type ModelFolder } from "./model_files.ts";
import { publishModels } from "./publish_models.ts";
import { NOT_AS_PUBLISHED, UNCHANGED, whyStale } from "./staleness.ts";

export interface ModelsUpdate {
  outcomes: ModelOutcome[];
  /** These may quote rows, so they are shown and never stored. */
  errors: string[];
}

function withRows(outcomes: ModelOutcome[], { models }: ModelRecord): ModelOutcome[] {
  return outcomes.map((one) =>
    Object.hasOwn(models, one.name) ? { ...one, rows: rowsIn(models[one.name].files) } : one
  );
}

/** The outcomes of a run that builds no model. */
function asTheyAre(manifest: Manifest, record: ModelRecord): ModelOutcome[] {
  const outOfDate = outOfDateModels(manifest, record);
  const outcomes = Object.keys(record.models).map((name): ModelOutcome =>
    outOfDate.includes(name)
      ? { name, status: "out of date", reason: "build it with etl --models DIR" }
      : { name, status: "up to date", reason: UNCHANGED }
  );
  return withRows(outcomes, record);
}

/** Removes every model, recorded or not, and returns their names. An erasure does this first. */
export async function removeAllModels(activeRun: ActiveRun, lock: Lock): Promise<string[]> {
  const { lake, id: run } = activeRun;
  const [before, present] = await Promise.all([loadModelRecord(lake), lake.list(MODELS)]);
  const found = present.flatMap(({ key }) => modelOfKey(key) ?? []);
  const removed = [...new Set([...Object.keys(before.models), ...before.pending ?? [], ...found])];
  if (removed.length) {
    await publishModels(lake, lock, {
      run,
      before,
      next: NO_MODELS,
      present,
      newFiles: new Map(),
      removed,
    });
  }
  const { syncModelTables } = await import("../publish/versioned/sync_models.ts");
  await syncModelTables(activeRun, lock, "delta", "remove all");
  return removed;
}

function doubtfulModels(record: ModelRecord, present: Entry[], full: boolean): Map<string, string> {
  const sizes = new Map(present.map(({ key, size }) => [key, size]));
  const counts = Map.groupBy(present, ({ key }) => modelOfKey(key));
  const doubtful = new Map<string, string>();
  for (const [name, { files }] of Object.entries(record.models)) {
    const isWhole = counts.get(name)?.length === files.length &&
      files.every(({ key, bytes }) => sizes.get(key) === bytes);
    if (full) doubtful.set(name, "--full was given");
    else if (record.pending?.includes(name)) doubtful.set(name, "its last publish was cut short");
    else if (!isWhole) doubtful.set(name, NOT_AS_PUBLISHED);
  }
  return doubtful;
}

/** A reader of a model's folder would take someone else's files there for rows of the model. */
function withForeignFiles({ lake }: ActiveRun, file: ModelFile, present: Entry[]): ModelFile {
  const foreign = present.map(({ key }) => key)
    .filter((key) =>
      key.startsWith(`${MODELS}/${file.name}/`) && !modelOfKey(key) && !isLitter(key)
    );
  if (!foreign.length) return file;
  const fault = `its folder in the lake has files that sparkify did not write. Move them away:\n${
    firstFew(foreign.map(lake.locate))
  }`;
  return { ...file, fault: file.fault ?? fault };
}

/** The recorded models whose files are gone. */
function goneModels(record: ModelRecord, files: ModelFile[]): string[] {
  const recorded = [...new Set([...Object.keys(record.models), ...record.pending ?? []])];
  return recorded.filter((name) => !files.some((file) => file.name === name));
}

/** Takes back the new models that a failed check reads, and those that were built from them. */
function holdBack({ models, outcomes, failedChecks }: ModelBuilder): void {
  const held = new Map<string, string>();
  const isNew = (name: string): boolean => outcomes.get(name)?.status === "built";
  for (const [check, reads] of failedChecks) {
    for (const name of reads.filter(isNew)) held.set(name, `${check} did not pass`);
  }
  for (const name of held.keys()) {
    for (
      const other of Object.keys(models).filter((one) => isNew(one) && name in models[one].reads)
    ) {
      held.getOrInsert(other, `it reads ${name}, which is held back`);
    }
  }
  for (const [name, reason] of held) {
    delete models[name];
    outcomes.set(name, { status: "held back", reason });
  }
}

/** Returns the files of the run's models, or else the outcome of a run that cannot use any. */
function findFiles(
  { options: { models: folder } }: ActiveRun,
  manifest: Manifest,
  record: ModelRecord,
): ModelFolder | ModelsUpdate {
  if (!folder) return { outcomes: asTheyAre(manifest, record), errors: [] };
  try {
    return findModelFiles(folder, record);
  } catch (error) {
    if (!(error instanceof SparkifyError)) throw error;
    const failure = {
      name: "--models",
      status: "failed",
      reason: "the folder cannot be used",
    } as const;
    return { outcomes: [failure, ...asTheyAre(manifest, record)], errors: [error.message] };
  }
}

async function updatePlainModels(
  activeRun: ActiveRun,
  lock: Lock,
  manifest: Manifest,
  full: boolean,
): Promise<ModelsUpdate> {
  const { lake, id: run, options: { signal } } = activeRun;
  if (activeRun.options.models === "none") {
    const names = await removeAllModels(activeRun, lock);
    return {
      outcomes: names.map((name) => ({
        name,
        status: "removed",
        reason: "--models none was given",
      })),
      errors: [],
    };
  }
  const before = await loadModelRecord(lake);
  const found = findFiles(activeRun, manifest, before);
  if ("outcomes" in found) return found;

  const present = await lake.list(MODELS);
  const files = found.models.map((file) => withForeignFiles(activeRun, file, present));
  using spool = openSpool();
  const { ModelBuilder } = await import("./build_models.ts");
  const builder = new ModelBuilder(readerOf(lake, manifest, spool), before, files, {
    run,
    doubtful: doubtfulModels(before, present, full),
    quietRows: activeRun.sizes.quietMonthEvents,
    signal,
  });
  for (const file of [...files, ...found.checks]) await builder.ensure(file);
  holdBack(builder);

  const removed = goneModels(before, files);
  const staying = Object.entries(before.models).filter(([name]) => !removed.includes(name));
  const next = {
    models: { ...Object.fromEntries(staying), ...builder.models },
    folder: found.folder,
  };
  await publishModels(lake, lock, {
    run,
    before,
    next,
    present,
    newFiles: builder.newFiles,
    removed,
  });
  for (const name of removed) {
    activeRun.notice(`The model ${name} is removed from the lake, as its file is gone.`);
    builder.outcomes.set(name, { status: "removed", reason: "its file is gone" });
  }
  const outcomes = [...builder.outcomes].map(([name, outcome]) => ({ name, ...outcome }));
  return { outcomes: withRows(outcomes, next), errors: builder.errors };
}

/** The caller must hold the lock, and `manifest` must be the one that is published. */
export async function updateModels(
  activeRun: ActiveRun,
  lock: Lock,
  manifest: Manifest,
  full: boolean,
): Promise<ModelsUpdate> {
  const update = await updatePlainModels(activeRun, lock, manifest, full);
  const { delta, retain } = manifest.options;
  if (delta) {
    const { syncModelTables } = await import("../publish/versioned/sync_models.ts");
    await syncModelTables(activeRun, lock, "delta", { retain, full });
  }
  return update;
}

/**
 * What a run would do with the models. It runs none of them. `mayChange` names the tables that the
 * run may change, which cannot be known for certain without reading the input.
 */
export async function forecastModels(
  activeRun: ActiveRun,
  manifest: Manifest,
  mayChange: string[],
  { full, erasing }: { full: boolean; erasing: boolean },
): Promise<ModelsUpdate> {
  const { lake, options: { models: folder } } = activeRun;
  const record = await loadModelRecord(lake);
  const removal = (reason: string) => (name: string): ModelOutcome => ({
    name,
    status: "removed",
    reason,
  });
  if (folder === "none" || (erasing && !folder)) {
    const reason = folder ? "--models none was given" : "it may hold an erased user";
    return { outcomes: Object.keys(record.models).map(removal(reason)), errors: [] };
  }
  const found = findFiles(activeRun, manifest, record);
  if ("outcomes" in found) return found;
  const criteria = {
    doubtful: doubtfulModels(record, await lake.list(MODELS), full),
    quietRows: activeRun.sizes.quietMonthEvents,
  };
  const files = found.models;
  const errors: string[] = [];
  const reasons = new Map<string, string | undefined>();
  function reasonFor(name: string): string | undefined {
    const file = files.find((one) => one.name === name);
    if (!file) return mayChange.includes(name) ? "" : undefined;
    if (reasons.has(name)) return reasons.get(name);
    reasons.set(name, undefined);
    const was = Object.hasOwn(record.models, name) ? record.models[name] : undefined;
    const input = Object.keys(was?.reads ?? {}).find((one) => reasonFor(one) !== undefined);
    const reason = whyStale(manifest, record.models, file, was, criteria)?.reason ??
      (input && `this run may change ${input}`);
    reasons.set(name, reason);
    return reason;
  }
  const outcomes = files.map((file): ModelOutcome => {
    const { name, fault } = file;
    if (fault) {
      const { message, where } = new ModelError(file, undefined, fault);
      errors.push(message);
      return { name, status: "failed", reason: `see ${where}` };
    }
    const reason = reasonFor(name);
    return {
      name,
      status: reason ? "out of date" : "up to date",
      reason: reason ?? UNCHANGED,
    };
  });
  const gone = goneModels(record, files).map(removal("its file is gone"));
  return { outcomes: [...withRows(outcomes, record), ...gone], errors };
}
