/** Compares the files that are in a lake's folders with those that its manifest lists. */
import { settleAll } from "../support/concurrency.ts";
import type { Entry, Store } from "../support/storage/store.ts";
import { accountedFor } from "./history.ts";
import { isLitter, LAKE_FOLDERS, RUN_FILE, tableOf } from "./layout.ts";
import type { Manifest } from "./manifest/manifest.ts";
import { allPages, isUnloaded } from "./manifest/shards.ts";

export interface Inventory {
  /**
   * Every file in the table folders and `_meta/`, except those in `litter`. It also lacks the files
   * of `songs` if they were checked without loading their list. See `withSongFiles`.
   */
  present: Map<string, Entry>;
  /** Files without rows that other tools leave behind, such as `_SUCCESS`. */
  litter: string[];
  /** Files in the table folders that the manifest does not know of. */
  foreign: string[];
  /** State and reject files that it does not know of. */
  unaccounted: string[];
  /** Listed files that are missing, have the wrong size, or were caught in an unfinished publish. */
  suspect: Set<string>;
}

export async function listLake(store: Store, folders: string[] = LAKE_FOLDERS): Promise<Entry[]> {
  return (await settleAll(folders.map((folder) => store.list(folder)))).flat();
}

/** Adds to the `present` keys those of the intact files of `songs` whose pages were loaded since. */
export function withSongFiles(
  present: Iterable<string>,
  suspect: ReadonlySet<string>,
  { groups }: Manifest,
): string[] {
  const intact = groups.songs?.map(({ key }) => key).filter((key) => !suspect.has(key)) ?? [];
  return [...new Set([...present, ...intact])];
}

/** Whether a key is that of a table's file which the manifest in memory lacks. */
export function isUnloadedFile(manifest: Manifest, key: string): boolean {
  return key.startsWith("songs/") && isUnloaded(manifest, "song-files", key);
}

/** If the entries have the files of `songs`, the manifest must have its list `song-files` loaded. */
export function takeInventory(entries: Entry[], manifest: Manifest): Inventory {
  const present = new Map<string, Entry>();
  const litter = [];
  for (const entry of entries) {
    if (!isLitter(entry.key)) present.set(entry.key, entry);
    else if (!entry.key.endsWith("/")) litter.push(entry.key);
  }
  const suspect = new Set(manifest.pending?.filter(tableOf));
  const known = accountedFor(manifest);
  for (const files of [...Object.values(manifest.groups), allPages(manifest)]) {
    for (const { key, bytes } of files) {
      known.add(key);
      if (present.get(key)?.size !== bytes) suspect.add(key);
    }
  }
  const unknown = [...present.keys().filter((key) => !known.has(key))];
  const unaccounted = unknown.filter((key) => RUN_FILE.test(key));
  return { present, litter, foreign: unknown.filter(tableOf), unaccounted, suspect };
}
