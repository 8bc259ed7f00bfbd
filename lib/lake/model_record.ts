/**
 * A model is a table of the user's own, in `models/NAME`. `_meta/models.json` records each model's
 * files, and fingerprints of the code and the inputs that they were built from. It holds no code.
 *
 * It stands beside the manifest and not in it, because models are built after the other tables
 * have been published, and are no part of a version. A model is out of date whenever its recorded
 * inputs are not those that the manifest has now.
 */
import { hash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { decodeJson } from "../support/json.ts";
import type { Store } from "../support/storage/store.ts";
import { type Dataset, readableDataset, readableTables } from "./dataset.ts";
import { META } from "./layout.ts";
import { daysOf, type LakeFile, type Manifest } from "./manifest/manifest.ts";

/** Has a folder for each model. Files there that are not named like ours may be anyone's. */
export const MODELS = "models";
export const MODEL_RECORD = `${META}/models.json`;

export const MODEL_NAME = /^[a-z][a-z0-9_]{0,99}$/;
const MODEL_FILE =
  /^models\/([a-z][a-z0-9_]*)\/part-(\d{5}|\d{4}-\d\d(-\d\d(-\d{5})?)?)\.snappy\.parquet$/;

/** What a model or a check was last run on. */
export interface Fingerprints {
  /** A hash of its file, and of the local files that it imports. */
  code: string;
  /** For each table and model that it reads, a hash of the files, unless it is given those by day. */
  reads: Record<string, string | null>;
}

export interface Model extends Fingerprints {
  /** The name of its file in the folder of models. */
  source: string;
  /** The run that last built any of it. */
  run: string;
  /** Each with its type as Spark and Athena name it, such as `bigint` or `array<string>`. */
  columns: [name: string, type: string][];
  key: string[];
  /** The column that says which day a row belongs to, if it is built by day. */
  byDay?: string;
  /** With `byDay`, a hash of each day's inputs. */
  days?: Record<string, string>;
  /** Every file has all columns, and timestamps in microseconds. With no rows there is one file. */
  files: LakeFile[];
}

export interface ModelRecord {
  models: Record<string, Model>;
  /** A hash of the path of the folder that they came from last. */
  folder?: string;
  /** Set while a run publishes: the models whose files it may have written or removed. */
  pending?: string[];
}

export const NO_MODELS: ModelRecord = { models: {} };

/** The key of a model's file, which is named for a month or a day, or else has a number. */
export function modelKey(name: string, part: string | number): string {
  return `${MODELS}/${name}/part-${String(part).padStart(5, "0")}.snappy.parquet`;
}

/** The model that a file belongs to, if it is named like one of ours. */
export function modelOfKey(key: string): string | undefined {
  return MODEL_FILE.exec(key)?.[1];
}

function isWellFormed({ models }: ModelRecord): boolean {
  return Object.entries(models).every(([name, { files, columns, reads, key }]) =>
    MODEL_NAME.test(name) && columns.length && reads && key &&
    files.every((file) => modelOfKey(file.key) === name)
  );
}

/** A record that is missing or damaged counts as empty, so that the models are built again. */
export async function loadModelRecord(store: Store): Promise<ModelRecord> {
  const loaded = await store.load(MODEL_RECORD);
  const record = loaded && decodeJson<ModelRecord>(loaded.bytes);
  try {
    if (record && isWellFormed(record)) return record;
  } catch {
    // It is not shaped like a record.
  }
  return NO_MODELS;
}

/** Whether the lake has a record that `loadModelRecord` could not read, and took as empty. */
export async function isRecordDamaged(store: Store, loaded: ModelRecord): Promise<boolean> {
  if (Object.keys(loaded.models).length || loaded.pending) return false;
  const stored = await store.load(MODEL_RECORD);
  return !!stored && !isDeepStrictEqual(decodeJson(stored.bytes), await loadModelRecord(store));
}

/** A model has no partitions, even if it is built by day. */
export function modelDataset(name: string, model: Model): Dataset {
  return {
    name,
    folder: `${MODELS}/${name}`,
    isModel: true,
    summary: `The model in ${model.source}.`,
    columns: new Map(model.columns),
    descriptions: new Map(),
    key: model.key,
    partitionBy: [],
    timeColumn: model.byDay,
    isDaily: !!model.byDay,
    files: model.files,
  };
}

export function modelDatasets({ models }: ModelRecord): Dataset[] {
  return Object.entries(models).map(([name, model]) => modelDataset(name, model));
}

/** The table or the model of this name, as a model reads it. */
export function findDataset(
  manifest: Manifest,
  models: Record<string, Model>,
  name: string,
): Dataset | undefined {
  const tables = readableTables(manifest);
  if (Object.hasOwn(tables, name)) return readableDataset(manifest, tables[name]);
  return Object.hasOwn(models, name) ? modelDataset(name, models[name]) : undefined;
}

function hashOf(hashes: string[]): string {
  return hash("sha256", hashes.join()).slice(0, 16);
}

/** The fingerprints of these tables and models as they are now. */
export function inputFingerprints(
  manifest: Manifest,
  models: Record<string, Model>,
  names: string[],
  byDay: boolean,
): Pick<Model, "reads" | "days"> {
  const reads: Model["reads"] = {};
  const hashesByDay = new Map<string, string[]>();
  for (const name of names.toSorted()) {
    const input = findDataset(manifest, models, name);
    const files = input?.files.filter(({ rows }) => rows) ?? [];
    if (byDay && input?.isDaily) {
      reads[name] = null;
      for (const [day, own] of files.flatMap(daysOf)) {
        hashesByDay.getOrInsert(day, []).push(own.hash!);
      }
    } else {
      reads[name] = input ? hashOf(files.map(({ sha256 }) => sha256)) : "gone";
    }
  }
  if (!byDay) return { reads };
  const days = [...hashesByDay.keys()].sort().map((day) => [day, hashOf(hashesByDay.get(day)!)]);
  return { reads, days: Object.fromEntries(days) };
}

/** What has changed since a model or check was run: whole tables and models, and days of facts. */
export function changedInputs(
  manifest: Manifest,
  models: Record<string, Model>,
  was: Fingerprints & Pick<Model, "days">,
): { names: string[]; days: string[] } {
  const now = inputFingerprints(manifest, models, Object.keys(was.reads), !!was.days);
  const days = new Set([...Object.keys(was.days ?? {}), ...Object.keys(now.days ?? {})]);
  return {
    names: Object.keys(was.reads).filter((name) => was.reads[name] !== now.reads[name]),
    days: [...days].filter((day) => was.days![day] !== now.days![day]).sort(),
  };
}

/** The models that were not built from the lake's tables as they are now. */
export function outOfDateModels(manifest: Manifest, { models, pending }: ModelRecord): string[] {
  const known = new Map<string, boolean>();
  function isOutOfDate(name: string): boolean {
    if (!Object.hasOwn(models, name)) return false;
    if (known.has(name)) return known.get(name)!;
    known.set(name, true);
    const { names, days } = changedInputs(manifest, models, models[name]);
    const result = !!pending?.includes(name) || names.length + days.length > 0 ||
      Object.keys(models[name].reads).some(isOutOfDate);
    known.set(name, result);
    return result;
  }
  return Object.keys(models).filter(isOutOfDate);
}
