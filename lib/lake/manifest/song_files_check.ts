/**
 * Checks the `songs` folder against the pages of the list `song-files`, without loading them. In
 * the default layout it has a folder for each year and artist, and listing it is the longest step
 * of a night. So on disk, threads each list a range of a large one, while the caller lists the input.
 */
import { availableParallelism } from "node:os";
import { settleAll } from "../../support/concurrency.ts";
import { diskError } from "../../support/storage/disk.ts";
import type { KeyBounds } from "../../support/storage/disk_read.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import { startThread } from "../../support/thread.ts";
import { isLitter } from "../layout.ts";
import { compareWithPages, type Page } from "./shards.ts";

export interface SongFilesCheck {
  /** Whether the folder has just the files of the pages, each with its size, apart from litter. */
  isIntact: boolean;
  /** The keys of the files without rows that other tools have left in it. */
  litter: string[];
}

/** Some consecutive pages, and the keys that they cover. */
export interface CheckRequest extends KeyBounds {
  lake: string;
  pages: Page[];
}

/** Fewer pages of files are listed in about the time that a thread takes to start. */
const PAGES_PER_THREAD = 2;
const MAX_THREADS = 4;

/** Compares some consecutive pages with a listing of the keys that they cover. */
export function compareSongFiles(pages: Page[], entries: Entry[]): SongFilesCheck {
  const { litter = [], files = [] } = Object.groupBy(
    entries,
    ({ key }) => isLitter(key) ? "litter" : "files",
  );
  const { changed } = compareWithPages(pages, files, ({ key, size }) => [key, size]);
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

/** Makes the check, in threads if that is worthwhile. None of the pages may be loaded. */
export async function checkSongFiles(store: Store, pages: Page[]): Promise<SongFilesCheck> {
  const worthwhile = Math.floor(pages.length / PAGES_PER_THREAD);
  const length = Math.min(worthwhile, availableParallelism(), MAX_THREADS);
  if (!store.local || length < 2) return compareSongFiles(pages, await store.list("songs"));
  const at = (n: number): number => Math.floor(pages.length * n / length);
  const checks = await settleAll(Array.from({ length }, (_, n) =>
    checkInThread(store, {
      lake: store.locate(""),
      pages: pages.slice(at(n), at(n + 1)),
      // The first page also covers the keys before its smallest.
      from: n ? pages[at(n)].first : undefined,
      before: pages.at(at(n + 1))?.first,
    })));
  return {
    isIntact: checks.every(({ isIntact }) => isIntact),
    litter: checks.flatMap(({ litter }) => litter),
  };
}
