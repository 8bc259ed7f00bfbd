/** Compares the files that are in a lake's folders with those that its manifest lists. */
import { settleAll } from "../base/concurrency.ts";
import type { Entry, Store } from "../storage/store.ts";
import { accountedFor } from "./history.ts";
import { isLitter, LAKE_FOLDERS, RUN_FILE, tableOf } from "./layout.ts";
import { allPages, changedPages, isUnloaded, type ListingLine } from "./list_pages.ts";
import type { Manifest } from "./manifest.ts";

export interface Inventory {
  /** Every file in the table folders and `_meta/`, except those in `litter`. */
  present: Map<string, Entry>;
  /** Files without rows that other tools leave behind, such as `_SUCCESS`. */
  litter: string[];
  /** Files in the table folders that the manifest does not know of. */
  foreign: string[];
  /** State and reject files that it does not know of. */
  unaccounted: string[];
  /**
   * Listed files that are missing, have the wrong size, or were caught in an unfinished publish.
   * A page that is not loaded is here if any of its table files is.
   */
  suspect: Set<string>;
}

export async function listLake(store: Store): Promise<Entry[]> {
  return (await settleAll(LAKE_FOLDERS.map((folder) => store.list(folder)))).flat();
}

/** Whether a key is that of a table's file which the manifest in memory lacks. */
export function isUnloadedFile(manifest: Manifest, key: string): boolean {
  return key.startsWith("songs/") && isUnloaded(manifest, "song-files", key);
}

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
  const songFiles = present.values().filter(({ key }) => tableOf(key) === "songs")
    .map(({ key, size }): ListingLine => [key, size]);
  for (const { key } of changedPages(manifest, "song-files", songFiles)) suspect.add(key);
  const unknown = [
    ...present.keys().filter((key) => !known.has(key) && !isUnloadedFile(manifest, key)),
  ];
  const unaccounted = unknown.filter((key) => RUN_FILE.test(key));
  return { present, litter, foreign: unknown.filter(tableOf), unaccounted, suspect };
}
