/** Lists the files that match a glob, without looking into folders where nothing can match. */
import { join } from "node:path";
import { mapConcurrent } from "../../support/concurrency.ts";
import { entryOf } from "../../support/storage/disk_read.ts";
import { realLocation } from "../../support/storage/location.ts";
import { byKey, type Entry, type Store } from "../../support/storage/store.ts";
import type { Glob } from "./pattern.ts";

export type OpenStore = (location: string) => Promise<Store>;

export const FOLLOW_LINKS = { followLinks: true };

function unlessFailed<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/**
 * Describes whatever has this name on disk, unless it is a folder. A dangling link is an entry too,
 * and reading it reports the problem.
 */
export function diskEntry(store: Store, key: string): Entry | undefined {
  const path = store.locate(key);
  const info = unlessFailed(() => Deno.statSync(path)) ?? unlessFailed(() => Deno.lstatSync(path));
  return info && !info.isDirectory ? entryOf(key, info) : undefined;
}

/** Whether the root has a child of exactly this name. On S3, only folders count. */
export async function hasChild(store: Store, name: string): Promise<boolean> {
  if (store.local) return !!unlessFailed(() => Deno.lstatSync(store.locate(name)));
  return (await store.children()).includes(`${name}/`);
}

export async function listMatches(store: Store, glob: Glob, open: OpenStore): Promise<Entry[]> {
  // A dangling link is listed if it may have led to a folder with matching files.
  const wanted = (key: string): boolean =>
    glob.matches(key) ||
    (store.local && glob.mayMatchBelow(key) &&
      !unlessFailed(() => Deno.statSync(store.locate(key))));

  async function listBelow(prefix: string): Promise<Entry[]> {
    const all = (): Promise<Entry[]> => store.list(prefix.slice(0, -1), FOLLOW_LINKS);
    if (prefix && (!store.local || glob.isRecursive || glob.matches(prefix))) return all();
    const names = await (prefix ? await open(store.locate(prefix)) : store).children();
    const keys = names.map((name) => prefix + name);
    const files = keys.filter((key) => !key.endsWith("/") && wanted(key));
    // On S3, list the whole folder: otherwise each file would cost a request.
    if (files.length && !store.local) return all();
    const folders = keys.filter((key) => key.endsWith("/") && glob.mayMatchBelow(key.slice(0, -1)));
    const here = files.flatMap((key) => diskEntry(store, key) ?? []).map((entry) => {
      const real = realLocation(store.locate(entry.key));
      return real === join(realRoot, entry.key) ? entry : { ...entry, real };
    });
    return here.concat((await mapConcurrent(folders, 8, listBelow)).flat());
  }

  const realRoot = realLocation(store.locate(""));
  return (await listBelow("")).filter(({ key }) => wanted(key)).sort(byKey);
}
