/**
 * Checks the `songs` folder against the pages of the list `song-files`, without loading them. In
 * the default layout that folder has a folder for each year and artist, and listing it is the longest
 * step of a night. So on disk a large one is listed in a thread, while the caller lists the input.
 */
import { startThread } from "../base/thread.ts";
import type { Store } from "../storage/store.ts";
import { isLitter } from "./layout.ts";
import { compareWithPages, type Page } from "./list_pages.ts";

export interface SongFilesCheck {
  /** Whether the folder has just the files of the pages, each with its size, apart from litter. */
  isIntact: boolean;
  /** The keys of the files without rows that other tools have left in it. */
  litter: string[];
}

export interface CheckRequest {
  lake: string;
  pages: Page[];
}

/** Fewer pages of files are listed in about the time that a thread takes to start. */
const PAGES_FOR_THREAD = 4;

/** Makes the check in the calling thread. */
export async function compareSongFiles(store: Store, pages: Page[]): Promise<SongFilesCheck> {
  const { litter = [], files = [] } = Object.groupBy(
    await store.list("songs"),
    ({ key }) => isLitter(key) ? "litter" : "files",
  );
  const { changed } = compareWithPages(pages, files, ({ key, size }) => [key, size]);
  return {
    isIntact: !changed.length,
    litter: litter.map(({ key }) => key).filter((key) => !key.endsWith("/")),
  };
}

/** Makes the check, in a thread if that is worthwhile. None of the pages may be loaded. */
export async function checkSongFiles(store: Store, pages: Page[]): Promise<SongFilesCheck> {
  if (!store.local || pages.length < PAGES_FOR_THREAD) return compareSongFiles(store, pages);
  const thread = startThread(new URL("./song_files_thread.ts", import.meta.url));
  const replied = new Promise<SongFilesCheck>((resolve) => {
    thread.port.onmessage = ({ data }) => resolve(data);
  });
  thread.port.postMessage({ lake: store.locate(""), pages } satisfies CheckRequest);
  const outcome = await Promise.race([replied, thread.ended]);
  thread.terminate();
  // An error loses its class between threads, so a check that failed is repeated here.
  return outcome instanceof Error ? compareSongFiles(store, pages) : outcome;
}
