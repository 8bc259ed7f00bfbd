/**
 * A model is a table of the user's own, in `models/NAME`. `_meta/models.json` records each model's
 * files, and fingerprints of the code and the inputs that they were built from. It holds no code.
 *
 * It stands beside the manifest and not in it, because models are built after the other tables
 * have been published, and are no part of a version. A model is out of date whenever its recorded
 * inputs are not those that the manifest has now.
 */
import { hash } from "node:crypto";
import { decodeJson } from "../support/json.ts";
import type { Store } from "../support/storage/store.ts";
import { tablesFor } from "../tables/all_tables.ts";
import { isDayTable, type Table } from "../tables/schema.ts";
import { dayOfKey, META } from "./layout.ts";
import type { LakeFile, Manifest } from "./manifest/manifest.ts";
import { filesWithRows } from "./reading.ts";

/** Has a folder for each model. Files there that are not named like ours may be anyone's. */
export const MODELS = "models";
export const MODEL_RECORD = `${META}/models.json`;

export const MODEL_NAME = /^[a-z][a-z0-9_]{0,99}$/;
const MODEL_FILE =
  /^models\/([a-z][a-z0-9_]*)\/part-(\d{5}|\d{4}-\d\d-\d\d(-\d{5})?)\.snappy\.parquet$/;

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
  /** The checks that have passed. */
  checks: Record<string, Fingerprints>;
  /** A hash of the path of the folder that they came from last. */
  folder?: string;
  /** Set while a run publishes: the models whose files it may have written or removed. */
  pending?: string[];
}

/** The key of a model's file. With a `day`, `part` is left out for its first file. */
export function modelKey(name: string, part: number, day?: string): string {
  const number = String(part).padStart(5, "0");
  const suffix = day ? day + (part ? `-${number}` : "") : number;
  return `${MODELS}/${name}/part-${suffix}.snappy.parquet`;
}

/** The model that a file belongs to, if it is named like one of ours. */
export function modelOfKey(key: string): string | undefined {
  return MODEL_FILE.exec(key)?.[1];
}

function isWellFormed({ models, checks }: ModelRecord): boolean {
  return !!checks &&
    Object.entries(models).every(([name, { files, columns, reads, key }]) =>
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
  return { models: {}, checks: {} };
}

/** The files of a table or a model that have rows, and whether each of them is of one day. */
export function inputFiles(
  manifest: Manifest,
  models: Record<string, Model>,
  name: string,
): { files: LakeFile[]; isDaily: boolean } | undefined {
  const tables: Record<string, Table> = tablesFor(manifest.options);
  if (Object.hasOwn(tables, name)) {
    return { files: filesWithRows(manifest, tables[name]), isDaily: isDayTable(tables[name]) };
  }
  if (!Object.hasOwn(models, name)) return undefined;
  return { files: models[name].files.filter(({ rows }) => rows), isDaily: !!models[name].byDay };
}

function hashOf(files: LakeFile[]): string {
  return hash("sha256", files.map(({ sha256 }) => sha256).join()).slice(0, 16);
}

/** The fingerprints of these tables and models as they are now. */
export function inputFingerprints(
  manifest: Manifest,
  models: Record<string, Model>,
  names: string[],
  byDay: boolean,
): Pick<Model, "reads" | "days"> {
  const reads: Model["reads"] = {};
  const daily: LakeFile[][] = [];
  for (const name of names.toSorted()) {
    const input = inputFiles(manifest, models, name);
    if (byDay && input?.isDaily) daily.push(input.files);
    reads[name] = byDay && input?.isDaily ? null : input ? hashOf(input.files) : "gone";
  }
  if (!byDay) return { reads };
  const days = [...Map.groupBy(daily.flat(), ({ key }) => dayOfKey(key)!)].sort(([a], [b]) =>
    a < b ? -1 : 1
  );
  return { reads, days: Object.fromEntries(days.map(([day, files]) => [day, hashOf(files)])) };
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
