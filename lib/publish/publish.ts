/**
 * The commit protocol. Plain Parquet folders cannot switch all files at once, so the manifest is
 * the one record of what the lake is, and each step leaves something that the next run can repair.
 *
 * 1. Intent: the old manifest is written again, with `pending` naming the files to change.
 * 2. New state and new shards of the lists move in, and are flushed.
 *    Table files are not flushed, as they can be rebuilt.
 * 3. The new manifest is written to `_meta/versions`. From here on, the version is history.
 * 4. Each table file is replaced atomically: dimensions first, so that a new fact finds its rows.
 * 5. Stale table files are removed: facts first.
 * 6. Commit: the new manifest replaces the old.
 *
 * After a crash before step 3, readers have seen nothing new, and the next run builds on the old
 * manifest. After a later crash it builds on the new one, so that what readers may have seen is
 * never taken back. Either way it does not trust the pending files, and builds them again. State
 * files are never changed in place, and old ones are removed only by `removeExpired`, after the
 * commit.
 *
 * Steps 1 and 6 are conditional writes. So a writer that has lost its lease cannot commit once its
 * successor has begun to publish.
 */
import type { CurrentLake } from "../lake/current_lake.ts";
import { copyKey } from "../lake/history.ts";
import { saveIfChanged } from "../lake/json_files.ts";
import { MANIFEST, OPTIONS, tableOf } from "../lake/layout.ts";
import type { Lock } from "../lake/locking/lock_holder.ts";
import { type Manifest, type Publisher, tableFiles } from "../lake/manifest/manifest.ts";
import { encodeManifest } from "../lake/manifest/save_manifest.ts";
import { presentTableKeys } from "../lake/manifest/song_files_check.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { SparkifyError } from "../support/errors.ts";
import type { Store } from "../support/storage/store.ts";
import { dependencyLayers } from "../tables/all_tables.ts";

/** By the key that it will have: a file's bytes, or the key that it is staged at. */
export type Arrivals = Map<string, Uint8Array | string>;

export interface Publication {
  current: CurrentLake;
  next: Manifest;
  publisher: Publisher;
  arrivals: Arrivals;
  /** Other files to remove. */
  unwanted: string[];
  onFile(done: number, total: number): void;
  /** For what must be done between steps 5 and 6. */
  beforeCommit?(): Promise<void>;
}

type Arrival = [key: string, from: Uint8Array | string];

/**
 * Moves in each folder that is new to the lake and was staged whole in one place, which is far
 * faster than moving its files. Returns the files that are left.
 */
async function moveFolders(store: Store, folder: string, files: Arrival[]): Promise<Arrival[]> {
  const [key, from] = files[0];
  const prefix = typeof from === "string" && from.slice(0, -key.length);
  const isWhole = prefix && files.every(([key, from]) => from === prefix + key);
  if (isWhole && await store.promoteFolder(prefix + folder, folder)) return [];
  const left = [];
  const below = Map.groupBy(
    files,
    ([key]) => key.slice(0, key.indexOf("/", folder.length + 1) + 1),
  );
  for (const [inner, own] of below) {
    left.push(inner ? await moveFolders(store, inner.slice(0, -1), own) : own);
  }
  return left.flat();
}

async function place(store: Store, lock: Lock, [key, from]: Arrival): Promise<void> {
  await lock.confirm();
  await (typeof from === "string" ? store.promote(from, key) : store.put(key, from));
}

async function remove(store: Store, lock: Lock, keys: string[]): Promise<void> {
  if (keys.length) await lock.confirm(true);
  await store.remove(keys);
}

/** Steps 4 and 5, for any datasets. `layers` has their folders, with dimensions before facts. */
export async function replaceFiles(
  store: Store,
  lock: Lock,
  { layers, arrivals, stale }: { layers: string[][]; arrivals: Arrivals; stale: string[] },
  onPlaced: (done: number) => void = () => {},
): Promise<void> {
  let done = 0;
  for (const layer of layers) {
    let single: Arrival[] = [];
    for (const folder of layer) {
      const files = [...arrivals.entries().filter(([key]) => key.startsWith(`${folder}/`))];
      const left = files.length && store.local ? await moveFolders(store, folder, files) : files;
      if (left.length < files.length) onPlaced(done += files.length - left.length);
      single = single.concat(left);
    }
    await mapConcurrent(single, store.concurrency, async (file) => {
      await place(store, lock, file);
      onPlaced(++done);
    });
  }
  for (const layer of layers.toReversed()) {
    const isInLayer = (key: string): boolean => layer.some((one) => key.startsWith(`${one}/`));
    await remove(store, lock, stale.filter(isInLayer));
  }
}

/** Hadoop refuses a file whose checksum, beside it, is of the file that was there before. */
function staleChecksums({ litter }: CurrentLake, changed: Set<string>): string[] {
  return litter.filter((key) => changed.has(key.replace(/\/\.([^/]+)\.crc$/, "/$1")));
}

/** Writes the copy of a manifest in `_meta/versions`, unless it has one. */
export async function saveManifestCopy(
  store: Store,
  present: CurrentLake["present"],
  manifest: Manifest,
): Promise<void> {
  const key = copyKey(manifest);
  if (!manifest.run || present.has(key)) return;
  await store.swap(
    key,
    encodeManifest({
      ...manifest,
      pending: undefined,
      publisher: undefined,
      recovering: undefined,
    }),
    null,
  );
}

export async function publish(
  store: Store,
  lock: Lock,
  { current, next, publisher, arrivals, unwanted, onFile, beforeCommit }: Publication,
): Promise<{ written: number; deleted: number }> {
  const wanted = new Set(tableFiles(next).map(({ key }) => key));
  const stale = presentTableKeys(current.present.keys(), current.suspect, current.manifest)
    .filter((key) => !wanted.has(key));
  const state = [...arrivals].filter(([key]) => !tableOf(key));
  const total = arrivals.size - state.length;

  let { version } = current;
  async function writeManifest(manifest: Manifest): Promise<void> {
    await lock.confirm(true);
    const written = await store.swap(MANIFEST, encodeManifest(manifest), version);
    if (!written) {
      throw new SparkifyError(`Another run changed ${store.locate(MANIFEST)} under this one.`);
    }
    version = written;
  }

  // A run that is killed from here on must leave its successor all that this one knew.
  const changing = [...arrivals.keys()].filter((key) => tableOf(key) || !current.present.has(key));
  const pending = new Set([...current.manifest.pending ?? [], ...changing, ...stale]);
  await writeManifest({ ...current.manifest, pending: [...pending], publisher });

  await mapConcurrent(state, store.concurrency, (file) => place(store, lock, file));
  await store.flush(state.map(([key]) => key));
  await remove(store, lock, unwanted);
  await lock.confirm(true);
  await saveManifestCopy(store, current.present, next);
  await saveIfChanged(store, OPTIONS, next.options);

  // What is no Parquet file may be a link, or stand where a folder must go.
  const others = stale.filter((key) => !key.endsWith(".parquet"));
  await remove(store, lock, [...others, ...staleChecksums(current, pending)]);
  const layers = dependencyLayers(next.options).map((layer) => layer.map(({ name }) => name));
  const staleRows = stale.filter((key) => key.endsWith(".parquet"));
  await replaceFiles(
    store,
    lock,
    { layers, arrivals, stale: staleRows },
    (done) => onFile(done, total),
  );

  await beforeCommit?.();
  await writeManifest(next);
  return { written: total, deleted: stale.length };
}
