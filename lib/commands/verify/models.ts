/**
 * Checks a lake's models against their record: each has exactly the recorded files, rows and
 * columns, and its key is unique and not null. A model that is merely out of date is no fault.
 */
import { isDeepStrictEqual } from "node:util";
import type { Dataset } from "../../lake/dataset.ts";
import { dateOfKey, isLitter, isMonth, monthOf } from "../../lake/layout.ts";
import type { Manifest } from "../../lake/manifest/manifest.ts";
import {
  isRecordDamaged,
  loadModelRecord,
  MODEL_RECORD,
  modelDatasets,
  modelOfKey,
  type ModelRecord,
  MODELS,
} from "../../lake/model_record.ts";
import type { Store } from "../../support/storage/store.ts";
import { BESIDE_MONTH } from "./day_counts.ts";
import { type Fault, Inspection } from "./inspection.ts";
import { checkKeysAcross } from "./keys_across.ts";
import { readModelKeys } from "./model_batches.ts";

/** Other files below `models` may be anyone's, unless they are in the folder of a model. */
function reportStrays(inspection: Inspection, { models, pending }: ModelRecord): void {
  const listed = new Set(Object.values(models).flatMap(({ files }) => files.map(({ key }) => key)));
  for (const key of inspection.present.keys()) {
    if (listed.has(key) || isLitter(key) || pending?.includes(modelOfKey(key)!)) continue;
    const [, folder, inner] = key.split("/");
    if (modelOfKey(key) || (inner && Object.hasOwn(models, folder))) {
      inspection.report("stray", key, `${MODEL_RECORD} does not list it`);
    }
  }
}

/** A model may have no key by which to find the rows that two of its files share. */
function reportDaysBesideMonths(inspection: Inspection, { files }: Dataset): void {
  const dates = new Set(files.map(({ key }) => dateOfKey(key)));
  for (const { key } of files) {
    const date = dateOfKey(key);
    if (date && !isMonth(date) && dates.has(monthOf(date))) {
      inspection.report("key", key, BESIDE_MONTH);
    }
  }
}

/** Returns the faults, how many files the record lists, and how many of them were to be read. */
export async function checkModels(
  store: Store,
  manifest: Manifest,
  recent: boolean,
  maxKeys?: number,
): Promise<{ faults: Fault[]; files: number; read: number }> {
  const record = await loadModelRecord(store);
  const { models, pending = [] } = record;
  const present = new Map((await store.list(MODELS)).map((entry) => [entry.key, entry]));
  // A recent model is one that the last changing run built, or a later run.
  const shouldRead = (key: string): boolean =>
    !recent || models[modelOfKey(key)!].run >= (manifest.run ?? "");
  const inspection = new Inspection(store, manifest, present, shouldRead, MODEL_RECORD);
  if (await isRecordDamaged(store, record)) {
    inspection.report("unreadable", MODEL_RECORD, "no model can be checked or read without it");
  } else {
    reportStrays(inspection, record);
  }
  if (pending.length) {
    const detail = `a run is publishing ${pending.join(", ")}, or stopped while it was`;
    inspection.report("unfinished", MODEL_RECORD, detail);
  }
  const versioned = manifest.delta && !manifest.pending
    ? await import("./verify_versioned.ts")
    : undefined;
  for (const model of modelDatasets(record).filter(({ name }) => !pending.includes(name))) {
    reportDaysBesideMonths(inspection, model);
    await checkKeysAcross(
      inspection,
      model,
      (file, bytes) => readModelKeys(bytes, model, file),
      maxKeys,
    );
    await versioned?.checkVersionedModel(inspection, "delta", model, recent);
  }
  // Files without a record have been reported above, and their model keeps its table.
  const known = [
    ...Object.keys(models),
    ...pending,
    ...present.keys().map((key) => modelOfKey(key) ?? ""),
  ];
  await versioned?.reportLeftoverTables(inspection, "delta", known);
  let { faults } = inspection;
  if (faults.length && !isDeepStrictEqual(await loadModelRecord(store), record)) {
    const detail = "a run changed it during the check";
    faults = [{ kind: "unfinished", file: MODEL_RECORD, detail }];
  }
  const files = Object.values(models).flatMap(({ files }) => files);
  const read = files.filter(({ key }) => shouldRead(key));
  return { faults, files: files.length, read: read.length };
}
