/**
 * Reads one version of a lake's models, without its lock. It works as `reading.ts` does for the
 * other tables, but checks the files against the record of models.
 */
import { isDeepStrictEqual } from "node:util";
import { decodeJson } from "../support/json.ts";
import type { Spool } from "../support/storage/spool.ts";
import type { Store } from "../support/storage/store.ts";
import { CATALOG_FILES } from "./layout.ts";
import type { LakeFile, Manifest } from "./manifest/manifest.ts";
import {
  loadModelRecord,
  type Model,
  MODEL_RECORD,
  modelOfKey,
  type ModelRecord,
  MODELS,
} from "./model_record.ts";
import {
  fileFetcher,
  type LakeReader,
  loadListed,
  loadUnchanged,
  readableTables,
} from "./reading.ts";

export interface ModelReader {
  record: ModelRecord;
  /** Where these files of models are on this machine. */
  paths: LakeReader["paths"];
}

/** Returns a test for the files that `record` no longer lists with the same hash. */
function changedIn({ models, pending }: ModelRecord): (file: LakeFile) => boolean {
  const settled = Object.entries(models).filter(([name]) => !pending?.includes(name));
  const sums = new Map(settled.flatMap(([, { files }]) => files).map((f) => [f.key, f.sha256]));
  return ({ key, sha256 }) => sums.get(key) !== sha256;
}

/** Whether every file of these models is still in place. */
export async function areModelsUnchanged(store: Store, models: Model[]): Promise<boolean> {
  if (!models.length) return true;
  return !models.flatMap(({ files }) => files).some(changedIn(await loadModelRecord(store)));
}

/** Whether the lake has a record that `loadModelRecord` could not read, and took as empty. */
export async function isRecordDamaged(store: Store, loaded: ModelRecord): Promise<boolean> {
  if (Object.keys(loaded.models).length || loaded.pending) return false;
  const stored = await store.load(MODEL_RECORD);
  return !!stored && !isDeepStrictEqual(decodeJson(stored.bytes), await loadModelRecord(store));
}

/** The content of a file of a table or a model, if it is still what it was listed as. */
export function loadTableOrModelFile(store: Store, file: LakeFile): Promise<Uint8Array> {
  const name = modelOfKey(file.key);
  if (!name) return loadUnchanged(store, file);
  return loadListed(store, file, async () => {
    const now = await loadModelRecord(store);
    const remedy = now.pending?.includes(name) ? "etl --models DIR" : undefined;
    return { isChanged: changedIn(now)(file), remedy };
  });
}

/** Returns what `work` makes of the lake's current models, or fails if those changed under it. */
export async function readModels<T>(
  { store, spool }: LakeReader,
  work: (reader: ModelReader) => Promise<T>,
): Promise<T> {
  const record = await loadModelRecord(store);
  const { paths, confirmed } = fileFetcher(store, spool, loadTableOrModelFile);
  return confirmed(work({ record, paths }), async () => changedIn(await loadModelRecord(store)));
}

/** A reader for the run that holds the lock, under which the lake cannot change. */
export function readerOf(store: Store, manifest: Manifest, spool: Spool): LakeReader {
  const { paths } = fileFetcher(store, spool, loadTableOrModelFile);
  return { store, manifest, tables: readableTables(manifest), spool, paths };
}

/** The folders that SQL may read in place. From S3, it is given copies instead. */
export function foldersForSql({ store, tables }: LakeReader): string[] {
  return store.local ? [...Object.keys(tables), CATALOG_FILES, MODELS].map(store.locate) : [];
}
