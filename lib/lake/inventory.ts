/** Compares the files that are in a lake's folders with those that its manifest lists. */
import { settleAll } from "../support/concurrency.ts";
import type { Entry, Store } from "../support/storage/store.ts";
import { accountedFor } from "./history.ts";
import { isLitter, LAKE_FOLDERS, RUN_FILE, tableOf } from "./layout.ts";
import { type Manifest, ownedFiles, tableFiles } from "./manifest/manifest.ts";

export interface Inventory {
  /**
   * Every file in the table folders and `_meta/`, except those in `litter`. It also lacks the files
   * of `songs` if they were checked without loading their list. See `presentTableKeys`.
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

/** If the entries have the files of `songs`, the manifest must have loaded those too. */
export function takeInventory(entries: Entry[], manifest: Manifest): Inventory {
  const present = new Map<string, Entry>();
  const litter = [];
  for (const entry of entries) {
    if (!isLitter(entry.key)) present.set(entry.key, entry);
    else if (!entry.key.endsWith("/")) litter.push(entry.key);
  }
  const suspect = new Set(manifest.pending?.filter(tableOf));
  const known = accountedFor(manifest);
  for (const { key, bytes } of [...tableFiles(manifest), ...ownedFiles(manifest)]) {
    known.add(key);
    if (present.get(key)?.size !== bytes) suspect.add(key);
  }
  const unknown = [...present.keys().filter((key) => !known.has(key))];
  const unaccounted = unknown.filter((key) => RUN_FILE.test(key));
  return { present, litter, foreign: unknown.filter(tableOf), unaccounted, suspect };
}
