/**
 * Reads one version of a lake, without its lock. A run replaces the files of tables and models in
 * place, so what was read is checked against the manifest or the record of models: a copy from S3
 * as it arrives, and a file on disk afterwards.
 */
import { setTimeout as delay } from "node:timers/promises";
import { mapConcurrent } from "../support/concurrency.ts";
import { SparkifyError } from "../support/errors.ts";
import { append, openSpool, type Spool } from "../support/storage/spool.ts";
import type { Store } from "../support/storage/store.ts";
import type { Table } from "../tables/schema.ts";
import { loadChecked } from "./checked_file.ts";
import { readableTables } from "./dataset.ts";
import { CATALOG_FILES, LOCK, MANIFEST } from "./layout.ts";
import { requireManifest } from "./manifest/load_manifest.ts";
import { emptyManifest, type LakeFile, type Manifest } from "./manifest/manifest.ts";
import { loadModelRecord, modelOfKey, MODELS, NO_MODELS } from "./model_record.ts";

export interface LakeReader {
  store: Store;
  manifest: Manifest;
  tables: Record<string, Table>;
  spool: Spool;
  /** Where these files are on this machine. From S3, each is fetched once. */
  paths(files: LakeFile[]): Promise<string[]>;
}

/** A run has replaced a file that was being read, or is about to. */
class LakeChangedError extends SparkifyError {}

/** A reader starts again this many times, and waits this long in all for runs to publish. */
const MAX_ATTEMPTS = 20;
const MAX_WAIT_MS = 60_000;
const POLL_MS = 100;

/** The manifest of a lake that a run has completed. */
export async function committedManifest(store: Store): Promise<Manifest> {
  const manifest = await requireManifest(store);
  if (manifest.run !== null) return manifest;
  throw new SparkifyError(
    `The first run on ${store.locate("")} has not finished. Wait for it, or run etl again.`,
  );
}

/** What the lake says now of files that it listed earlier. */
interface Listing {
  hasChanged(file: LakeFile): boolean;
  /** The command that would finish the run that is publishing beside this file, if one is. */
  remedyFor(file: LakeFile): string | undefined;
}

/** Loads the manifest, the record of models or both, as these files need. */
async function currentListing(
  store: Store,
  files: LakeFile[],
  loadManifest = (): Promise<Manifest> => requireManifest(store),
): Promise<Listing> {
  const isOfModel = ({ key }: LakeFile): boolean => !!modelOfKey(key);
  const manifest = files.every(isOfModel) ? emptyManifest() : await loadManifest();
  const { models, pending = [] } = files.some(isOfModel) ? await loadModelRecord(store) : NO_MODELS;
  const listed = [Object.values(manifest.groups), Object.values(models).map(({ files }) => files)];
  const sums = new Map(listed.flat(2).map(({ key, sha256 }) => [key, sha256]));
  for (const key of manifest.pending ?? []) sums.delete(key);
  const isModelPending = ({ key }: LakeFile): boolean => pending.includes(modelOfKey(key)!);
  return {
    hasChanged: (file) => sums.get(file.key) !== file.sha256 || isModelPending(file),
    remedyFor(file) {
      if (isModelPending(file)) return "etl --models DIR";
      return manifest.pending && !isOfModel(file) ? "etl" : undefined;
    },
  };
}

/** Whether all of these files are still in place. */
export async function areUnchanged(store: Store, files: LakeFile[]): Promise<boolean> {
  return !files.some((await currentListing(store, files)).hasChanged);
}

/** A file's content, if it is still what it was listed as. */
export async function loadUnchanged(store: Store, file: LakeFile): Promise<Uint8Array> {
  const { bytes, damage } = await loadChecked(store, file);
  if (bytes) return bytes;
  const listing = await currentListing(store, [file]);
  const path = store.locate(file.key);
  if (!listing.hasChanged(file)) {
    const state = damage === "missing" ? "missing" : "damaged";
    throw new SparkifyError(`${path} is ${state}. Run verify, which says how to repair it.`);
  }
  const remedy = listing.remedyFor(file);
  const advice = remedy
    ? `Try again when the run has finished. If it was interrupted, run ${remedy}.`
    : "Try again. A program must call openLake again.";
  throw new LakeChangedError(`The lake changed while it was being read, at ${path}. ${advice}`);
}

/**
 * Returns a reader, which adds to `inPlace` the files that it gives out unchecked. Only the run
 * that holds the lock can ignore those, as the lake cannot change under it.
 */
export function readerOf(
  store: Store,
  manifest: Manifest,
  spool: Spool,
  inPlace = new Set<LakeFile>(),
): LakeReader {
  const copies = new Map<string, string>();
  async function pathOf(file: LakeFile): Promise<string> {
    if (store.local) {
      inPlace.add(file);
      return store.locate(file.key);
    }
    if (!copies.has(file.key)) {
      const path = spool.next(".parquet");
      append(path, await loadUnchanged(store, file));
      copies.set(file.key, path);
    }
    return copies.get(file.key)!;
  }
  // A file is in memory until its sum is checked, so fewer are fetched at once than S3 allows.
  const paths = (files: LakeFile[]): Promise<string[]> =>
    mapConcurrent(files, files.some(({ bytes }) => bytes > 1 << 20) ? 16 : 128, pathOf);
  return { store, manifest, tables: readableTables(manifest), spool, paths };
}

/** The folders that SQL may read in place. From S3, it is given copies instead. */
export function foldersForSql({ store, tables }: LakeReader): string[] {
  return store.local ? [...Object.keys(tables), CATALOG_FILES, MODELS].map(store.locate) : [];
}

/** Returns what `work` makes of the lake's current version, or fails if that changed under it. */
async function readOnce<T>(
  store: Store,
  work: (reading: LakeReader) => Promise<T>,
): Promise<T> {
  // A large manifest takes longer to parse than most queries take to run, so it is parsed once.
  const stamp = async (): Promise<unknown> => store.local && (await store.stat(MANIFEST))?.version;
  const before = await stamp();
  const manifest = await committedManifest(store);
  const manifestNow = async (): Promise<Manifest> =>
    await stamp() === before ? manifest : requireManifest(store);

  const inPlace = new Set<LakeFile>();
  async function confirm(failed: boolean): Promise<void> {
    const { hasChanged } = await currentListing(store, [...inPlace], manifestNow);
    for (const file of inPlace) {
      const resized = failed && (await store.stat(file.key))?.size !== file.bytes;
      if (resized || hasChanged(file)) await loadUnchanged(store, file);
    }
  }
  using spool = openSpool();
  const reader = readerOf(store, manifest, spool, inPlace);
  const result = await work(reader).catch(async (error: unknown) => {
    await confirm(true); // a file that has gone is the better explanation
    throw error;
  });
  await confirm(false);
  return result;
}

async function isPublishing(store: Store): Promise<boolean> {
  const [{ pending }, record] = await Promise.all([requireManifest(store), loadModelRecord(store)]);
  return !!pending || !!record.pending?.length;
}

/** Waits until no run is publishing. Returns false if one has stopped half-way, or takes too long. */
async function publishEnds(store: Store, deadline: number): Promise<boolean> {
  for (let pause = POLL_MS; await isPublishing(store); pause *= 1.5) {
    if (!await store.stat(LOCK)) return !await isPublishing(store);
    if (Date.now() + pause > deadline) return false;
    await delay(pause);
  }
  return true;
}

/**
 * Returns what `work` makes of one version of the lake. If a run publishes meanwhile, `work` is called
 * again with the next version, so it must change nothing.
 */
export async function readLake<T>(
  store: Store,
  work: (reading: LakeReader) => Promise<T>,
): Promise<T> {
  for (let attempt = 1, deadline = 0;; attempt++) {
    try {
      return await readOnce(store, work);
    } catch (error) {
      deadline ||= Date.now() + MAX_WAIT_MS;
      const mayPass = error instanceof LakeChangedError && attempt < MAX_ATTEMPTS;
      if (!mayPass || !await publishEnds(store, deadline)) throw error;
    }
  }
}
