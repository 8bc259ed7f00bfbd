/**
 * Reads one version of a lake, without its lock. A run replaces table files in place, so what was
 * read is checked against the manifest: a copy from S3 as it arrives, a file on disk afterwards.
 */
import { hash } from "node:crypto";
import { mapConcurrent } from "../base/concurrency.ts";
import { SparkifyError } from "../base/errors.ts";
import { append, openSpool, type Spool } from "../storage/spool.ts";
import type { Store } from "../storage/store.ts";
import { tablesFor } from "../tables/all_tables.ts";
import type { Table } from "../tables/schema.ts";
import { GROUPS, MANIFEST } from "./layout.ts";
import { requireManifest } from "./load_manifest.ts";
import { isBuilt, type LakeFile, type Manifest, tableFiles } from "./manifest.ts";

export interface LakeReader {
  store: Store;
  manifest: Manifest;
  tables: Record<string, Table>;
  spool: Spool;
  /** Where these files are on this machine. From S3, each is fetched once. */
  paths(files: LakeFile[]): Promise<string[]>;
}

/** The manifest of a lake that a run has completed. */
export async function committedManifest(store: Store): Promise<Manifest> {
  const manifest = await requireManifest(store);
  if (manifest.run !== null) return manifest;
  throw new SparkifyError(
    `The first run on ${store.locate("")} has not finished. Wait for it, or run etl again.`,
  );
}

/** What a reader is told about a table that is newer than the lake's last run. */
export function notBuiltMessage({ name }: Table): string {
  return `This lake has no table ${name} yet. Run etl, which builds it.`;
}

/**
 * The tables as readers have them. `songs` is read from the copy of its rows, if the lake has that,
 * as its own files may be hundreds of thousands. The copy has no partitions.
 */
export function readableTables({ options, groups }: Manifest): Record<string, Table> {
  const tables = tablesFor(options);
  if (groups[GROUPS.rows("songs")]) tables.songs = { ...tables.songs, partitionBy: [] };
  return tables;
}

/** The files of a readable table that have rows. Those that are named for their day are in time order. */
export function filesWithRows(manifest: Manifest, table: Table): LakeFile[] {
  const nameOf = ({ key }: LakeFile): string => key.slice(key.lastIndexOf("/"));
  if (!isBuilt(manifest, table)) throw new SparkifyError(notBuiltMessage(table));
  const copy = table.name === "songs" && manifest.groups[GROUPS.rows(table.name)];
  if (copy) return copy.toSorted((a, b) => a.keys![0]! < b.keys![0]! ? -1 : 1);
  return tableFiles(manifest, table.name).filter(({ rows }) => rows)
    .sort((a, b) => nameOf(a) < nameOf(b) ? -1 : nameOf(a) > nameOf(b) ? 1 : 0);
}

/** Returns a test for the files that `manifest` no longer lists with the same hash. */
function changedIn(manifest: Manifest): (file: LakeFile) => boolean {
  const sums = new Map(Object.values(manifest.groups).flat().map((f) => [f.key, f.sha256]));
  for (const key of manifest.pending ?? []) sums.delete(key);
  return ({ key, sha256 }) => sums.get(key) !== sha256;
}

/** Whether every file that a reader of a manifest needs is still in place. */
export async function isUnchanged(store: Store, manifest: Manifest): Promise<boolean> {
  const files = Object.values(readableTables(manifest))
    .flatMap((table) => isBuilt(manifest, table) ? filesWithRows(manifest, table) : []);
  return !files.some(changedIn(await requireManifest(store)));
}

/** A file's content, if it is still what its manifest said. */
export async function loadUnchanged(store: Store, file: LakeFile): Promise<Uint8Array> {
  const bytes = (await store.load(file.key))?.bytes;
  if (bytes && hash("sha256", bytes) === file.sha256) return bytes;
  const now = await requireManifest(store);
  const path = store.locate(file.key);
  if (!changedIn(now)(file)) {
    throw new SparkifyError(
      `${path} is ${bytes ? "damaged" : "missing"}. Run verify, which says how to repair it.`,
    );
  }
  const advice = now.pending
    ? "Try again when the run has finished. If it was interrupted, run etl."
    : "Try again. A program must call openLake again.";
  throw new SparkifyError(`The lake changed while it was being read, at ${path}. ${advice}`);
}

/** Returns what `work` makes of the lake's current version, or fails if that changed under it. */
export async function readLake<T>(
  store: Store,
  work: (reading: LakeReader) => Promise<T>,
): Promise<T> {
  // A large manifest takes longer to parse than most queries take to run, so it is parsed once.
  const stamp = async (): Promise<unknown> => store.local && (await store.stat(MANIFEST))?.version;
  const before = await stamp();
  const manifest = await committedManifest(store);
  using spool = openSpool();
  const copies = new Map<string, string>();
  const inPlace = new Set<LakeFile>();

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

  async function confirm(failed: boolean): Promise<void> {
    const now = await stamp() === before ? manifest : await requireManifest(store);
    const isChanged = now !== manifest || now.pending ? changedIn(now) : () => false;
    for (const file of inPlace) {
      const resized = failed && (await store.stat(file.key))?.size !== file.bytes;
      if (resized || isChanged(file)) await loadUnchanged(store, file);
    }
  }

  const result = await work({
    store,
    manifest,
    tables: readableTables(manifest),
    spool,
    // A file is in memory until its sum is checked, so fewer are fetched at once than S3 allows.
    paths: (files) =>
      mapConcurrent(files, files.some(({ bytes }) => bytes > 1 << 20) ? 16 : 128, pathOf),
  }).catch(async (error: unknown) => {
    await confirm(true); // a file that has gone is the better explanation
    throw error;
  });
  await confirm(false);
  return result;
}

/** A reader for the run that holds the lock, under which the lake cannot change. */
export function readerOf(store: Store, manifest: Manifest, spool: Spool): LakeReader {
  const copies = new Map<string, Promise<string>>();
  async function copyOf(file: LakeFile): Promise<string> {
    const path = spool.next(".parquet");
    append(path, await loadUnchanged(store, file));
    return path;
  }
  const pathOf = (file: LakeFile): string | Promise<string> =>
    store.local ? store.locate(file.key) : copies.getOrInsertComputed(file.key, () => copyOf(file));
  return {
    store,
    manifest,
    tables: readableTables(manifest),
    spool,
    paths: (files) => mapConcurrent(files, 16, async (file) => await pathOf(file)),
  };
}
