/**
 * Reads one version of a lake, without its lock. A run replaces table files in place, so what was
 * read is checked against the manifest: a copy from S3 as it arrives, a file on disk afterwards.
 */
import { mapConcurrent } from "../support/concurrency.ts";
import { SparkifyError } from "../support/errors.ts";
import { append, openSpool, type Spool } from "../support/storage/spool.ts";
import type { Store } from "../support/storage/store.ts";
import { tablesFor } from "../tables/all_tables.ts";
import type { Table } from "../tables/schema.ts";
import { loadChecked } from "./checked_file.ts";
import { GROUPS, MANIFEST } from "./layout.ts";
import { requireManifest } from "./manifest/load_manifest.ts";
import { isBuilt, type LakeFile, type Manifest, tableFiles } from "./manifest/manifest.ts";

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

/**
 * A file's content, if it is still what it was listed as. If not, `explain` says whether a run has
 * changed it, and gives the command that would finish that run if it is still publishing.
 */
export async function loadListed(
  store: Store,
  file: LakeFile,
  explain: () => Promise<{ isChanged: boolean; remedy?: string }>,
): Promise<Uint8Array> {
  const { bytes, damage } = await loadChecked(store, file);
  if (bytes) return bytes;
  const { isChanged, remedy } = await explain();
  const path = store.locate(file.key);
  if (!isChanged) {
    throw new SparkifyError(
      `${path} is ${
        damage === "missing" ? "missing" : "damaged"
      }. Run verify, which says how to repair it.`,
    );
  }
  const advice = remedy
    ? `Try again when the run has finished. If it was interrupted, run ${remedy}.`
    : "Try again. A program must call openLake again.";
  throw new SparkifyError(`The lake changed while it was being read, at ${path}. ${advice}`);
}

/** A file's content, if it is still what its manifest said. */
export function loadUnchanged(store: Store, file: LakeFile): Promise<Uint8Array> {
  return loadListed(store, file, async () => {
    const now = await requireManifest(store);
    return { isChanged: changedIn(now)(file), remedy: now.pending && "etl" };
  });
}

interface FileFetcher extends Pick<LakeReader, "paths"> {
  /** Awaits `work`, and fails if a file that it read in place has changed, as `changes` tells. */
  confirmed<T>(work: Promise<T>, changes: () => Promise<(file: LakeFile) => boolean>): Promise<T>;
}

/** Gives a reader paths for files. `load` must fail for a file that is not as it was listed. */
export function fileFetcher(store: Store, spool: Spool, load: typeof loadUnchanged): FileFetcher {
  const copies = new Map<string, string>();
  const inPlace = new Set<LakeFile>();

  async function pathOf(file: LakeFile): Promise<string> {
    if (store.local) {
      inPlace.add(file);
      return store.locate(file.key);
    }
    if (!copies.has(file.key)) {
      const path = spool.next(".parquet");
      append(path, await load(store, file));
      copies.set(file.key, path);
    }
    return copies.get(file.key)!;
  }

  return {
    // A file is in memory until its sum is checked, so fewer are fetched at once than S3 allows.
    paths: (files) =>
      mapConcurrent(files, files.some(({ bytes }) => bytes > 1 << 20) ? 16 : 128, pathOf),
    async confirmed(work, changes) {
      async function confirm(failed: boolean): Promise<void> {
        if (!inPlace.size) return;
        const isChanged = await changes();
        for (const file of inPlace) {
          const resized = failed && (await store.stat(file.key))?.size !== file.bytes;
          if (resized || isChanged(file)) await load(store, file);
        }
      }
      const result = await work.catch(async (error: unknown) => {
        await confirm(true); // a file that has gone is the better explanation
        throw error;
      });
      await confirm(false);
      return result;
    },
  };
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
  const { paths, confirmed } = fileFetcher(store, spool, loadUnchanged);
  const reader = { store, manifest, tables: readableTables(manifest), spool, paths };
  return await confirmed(work(reader), async () => {
    const now = await stamp() === before ? manifest : await requireManifest(store);
    return now !== manifest || now.pending ? changedIn(now) : () => false;
  });
}
