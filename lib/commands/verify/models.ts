/**
 * Checks a lake's models against their record: each has exactly the recorded files, rows and
 * columns, and its key is unique and not null. A model that is merely out of date is no fault.
 */
import { isDeepStrictEqual } from "node:util";
import { isLitter } from "../../lake/layout.ts";
import { type LakeFile, type Manifest, rowsIn } from "../../lake/manifest/manifest.ts";
import {
  isRecordDamaged,
  loadModelRecord,
  type Model,
  MODEL_RECORD,
  modelOfKey,
  type ModelRecord,
  MODELS,
} from "../../lake/model_record.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import { count } from "../../support/text.ts";
import { hashValue } from "./column_values.ts";
import { type Fault, Inspection } from "./inspection.ts";
import { KeySet } from "./key_set.ts";
import { MAX_KEYS } from "./keys_across.ts";
import { readModelKeys } from "./model_batches.ts";
import { UnreadableFileError } from "./parquet_batches.ts";

class ModelInspection extends Inspection {
  protected override listedIn: string = MODEL_RECORD;

  constructor(
    store: Store,
    manifest: Manifest,
    entries: Entry[],
    readonly record: ModelRecord,
    private onlyRecent: boolean,
  ) {
    super(store, manifest, new Map(entries.map((entry) => [entry.key, entry])), onlyRecent);
  }

  /** A recent model is one that the last changing run built, or a later run. */
  override shouldRead(key: string): boolean {
    const { run } = this.record.models[modelOfKey(key)!];
    return !this.onlyRecent || run >= (this.manifest.run ?? "");
  }
}

/** Keys are divided by their hash into buckets that fit in memory, with one pass for each. */
async function checkModel(inspection: Inspection, model: Model, maxKeys: number): Promise<void> {
  const buckets = model.key.length ? Math.max(1, Math.ceil(rowsIn(model.files) / maxKeys)) : 1;
  // A file that is not read, or cannot be, leaves this map, and so is reported only once.
  const badKeys = new Map<LakeFile, number>(model.files.map((file) => [file, 0]));
  for (let bucket = 0; bucket < buckets; bucket++) {
    const seen = new KeySet();
    const isBad = (key: string | null): boolean =>
      key === null ? bucket === 0 : hashValue(key) % buckets === bucket && !seen.add(key);
    for await (const [file, bytes] of inspection.readFiles([...badKeys.keys()])) {
      if (!bytes) {
        badKeys.delete(file);
        continue;
      }
      try {
        for (const keys of readModelKeys(bytes, model, file.rows)) {
          badKeys.set(file, badKeys.get(file)! + keys.filter(isBad).length);
        }
      } catch (error) {
        if (!(error instanceof UnreadableFileError)) throw error;
        inspection.report("unreadable", file.key, error.message);
        badKeys.delete(file);
      }
    }
  }
  for (const [{ key }, rows] of badKeys) {
    const detail = `${count(rows, "row")} with a null or repeated ${model.key.join(", ")}`;
    if (rows) inspection.report("key", key, detail);
  }
}

/** Other files below `models` may be anyone's, unless they are in the folder of a model. */
function reportStrays(inspection: ModelInspection): void {
  const { models, pending } = inspection.record;
  const listed = new Set(Object.values(models).flatMap(({ files }) => files.map(({ key }) => key)));
  for (const key of inspection.present.keys()) {
    if (listed.has(key) || isLitter(key) || pending?.includes(modelOfKey(key)!)) continue;
    const [, folder, inner] = key.split("/");
    if (modelOfKey(key) || (inner && Object.hasOwn(models, folder))) {
      inspection.report("stray", key, `${MODEL_RECORD} does not list it`);
    }
  }
}

/** Returns the faults, how many files the record lists, and how many of them were to be read. */
export async function checkModels(
  store: Store,
  manifest: Manifest,
  recent: boolean,
  maxKeys = MAX_KEYS,
): Promise<{ faults: Fault[]; files: number; read: number }> {
  const record = await loadModelRecord(store);
  const inspection = new ModelInspection(store, manifest, await store.list(MODELS), record, recent);
  const { models, pending = [] } = record;
  if (await isRecordDamaged(store, record)) {
    inspection.report("unreadable", MODEL_RECORD, "no model can be checked or read without it");
  } else {
    reportStrays(inspection);
  }
  if (pending.length) {
    const detail = `a run is publishing ${pending.join(", ")}, or stopped while it was`;
    inspection.report("unfinished", MODEL_RECORD, detail);
  }
  for (const [name, model] of Object.entries(models)) {
    if (!pending.includes(name)) await checkModel(inspection, model, maxKeys);
  }
  let { faults } = inspection;
  if (faults.length && !isDeepStrictEqual(await loadModelRecord(store), record)) {
    const detail = "a run changed it during the check";
    faults = [{ kind: "unfinished", file: MODEL_RECORD, detail }];
  }
  const files = Object.values(models).flatMap(({ files }) => files);
  const read = files.filter(({ key }) => inspection.shouldRead(key));
  return { faults, files: files.length, read: read.length };
}
