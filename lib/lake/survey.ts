/** Compares what a lake's folders hold with what its manifest says. */
import { settle } from "../base/concurrency.ts";
import type { Entry, Store } from "../storage/store.ts";
import { TABLE_NAMES } from "../tables/schema.ts";
import { META, tableOf } from "./layout.ts";
import type { Manifest } from "./manifest.ts";

export interface Survey {
  /** Every file in the table folders and `_meta/`. */
  present: Map<string, Entry>;
  /** Files in the table folders that sparkify did not write. */
  foreign: string[];
  /** Listed files that are missing, have the wrong size, or were caught in an unfinished publish. */
  suspect: Set<string>;
}

export async function listLake(store: Store): Promise<Entry[]> {
  const folders = await settle([...TABLE_NAMES, META].map((folder) => store.list(folder)));
  return folders.flat().filter(({ key }) => !key.endsWith("/"));
}

export function survey(entries: Entry[], manifest: Manifest): Survey {
  const present = new Map(entries.map((entry) => [entry.key, entry]));
  const listed = Object.values(manifest.groups).flat();
  const suspect = new Set(manifest.pending);
  for (const { key, bytes } of listed) if (present.get(key)?.size !== bytes) suspect.add(key);
  const known = new Set(listed.map(({ key }) => key));
  const foreign = [...present.keys()]
    .filter((key) => tableOf(key) && !known.has(key) && !suspect.has(key));
  return { present, foreign, suspect };
}
