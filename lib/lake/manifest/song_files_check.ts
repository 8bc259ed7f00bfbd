/**
 * Checks the `songs` folder against the shards of the list `song-files`, without loading them. In
 * the default layout it has a folder for each year and artist, and listing it is the longest step
 * of a night. So on disk, threads each list a range of a large one, while the caller lists the input.
 */
import { availableParallelism } from "node:os";
import { settleAll } from "../../support/concurrency.ts";
import { diskError } from "../../support/storage/disk.ts";
import type { KeyBounds } from "../../support/storage/disk_read.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import { startThread } from "../../support/thread.ts";
import { isLitter, tableOf } from "../layout.ts";
import type { Contents } from "./manifest.ts";
import { compareWithShards, isUnloaded, type Shard } from "./shards.ts";

export interface SongFilesCheck {
  /** Whether the folder has just the files of the shards, each with its size, apart from litter. */
  isIntact: boolean;
  /** The keys of the files without rows that other tools have left in it. */
  litter: string[];
}

/** Some consecutive shards, and the keys that they cover. */
export interface CheckRequest extends KeyBounds {
  lake: string;
  shards: Shard[];
}

/** Fewer shards of files are listed in about the time that a thread takes to start. */
const SHARDS_PER_THREAD = 2;
const MAX_THREADS = 4;

/** Compares some consecutive shards with a listing of the keys that they cover. */
export function compareSongFiles(shards: Shard[], entries: Entry[]): SongFilesCheck {
  const { litter = [], files = [] } = Object.groupBy(
    entries,
    ({ key }) => isLitter(key) ? "litter" : "files",
  );
  const { changed } = compareWithShards(shards, files, ({ key, size }) => [key, size]);
  return {
    isIntact: !changed.length,
    litter: litter.map(({ key }) => key).filter((key) => !key.endsWith("/")),
  };
}

async function checkInThread(store: Store, request: CheckRequest): Promise<SongFilesCheck> {
  const thread = startThread(new URL("./song_files_thread.ts", import.meta.url));
  try {
    return await thread.connect<{ check(request: CheckRequest): SongFilesCheck }>().check(request);
  } catch (error) {
    throw diskError("list", store.locate("songs"), error);
  } finally {
    thread.terminate();
  }
}

/**
 * Makes the check, in threads if that is worthwhile, for a manifest that has not loaded the files of
 * `songs`. If it has them anyway, there is nothing to check here.
 */
export function checkSongFiles(
  store: Store,
  { lists }: Contents,
): Promise<SongFilesCheck> | undefined {
  return lists?.["song-files"] && checkShards(store, lists["song-files"]);
}

async function checkShards(store: Store, shards: Shard[]): Promise<SongFilesCheck> {
  const worthwhile = Math.floor(shards.length / SHARDS_PER_THREAD);
  const length = Math.min(worthwhile, availableParallelism(), MAX_THREADS);
  if (!store.local || length < 2) return compareSongFiles(shards, await store.list("songs"));
  const at = (n: number): number => Math.floor(shards.length * n / length);
  const checks = await settleAll(Array.from({ length }, (_, n) =>
    checkInThread(store, {
      lake: store.locate(""),
      shards: shards.slice(at(n), at(n + 1)),
      // The first shard also covers the keys before its smallest.
      from: n ? shards[at(n)].first : undefined,
      before: shards.at(at(n + 1))?.first,
    })));
  return {
    isIntact: checks.every(({ isIntact }) => isIntact),
    litter: checks.flatMap(({ litter }) => litter),
  };
}

/**
 * The keys of the table files that a lake has, as far as its manifest has loaded them. `listed`
 * lacks those of `songs` if they were only checked, and then they are as the manifest says.
 */
export function presentTableKeys(
  listed: Iterable<string>,
  suspect: ReadonlySet<string>,
  manifest: Contents,
): string[] {
  const songs = manifest.groups.songs?.map(({ key }) => key).filter((key) => !suspect.has(key));
  const isLoaded = (key: string): boolean =>
    tableOf(key) !== "songs" || !isUnloaded(manifest, "song-files", key);
  return [...new Set([...listed, ...songs ?? []])].filter((key) => tableOf(key) && isLoaded(key));
}
