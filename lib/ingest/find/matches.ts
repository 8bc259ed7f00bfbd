/** Lists the files that a glob takes, without looking into folders that it cannot. */
import { join } from "node:path";
import { mapConcurrent } from "../../base/concurrency.ts";
import { entryOf } from "../../storage/disk_read.ts";
import { realLocation } from "../../storage/location.ts";
import { byKey, type Entry, type Store } from "../../storage/store.ts";
import type { Glob } from "./pattern.ts";

export type Open = (location: string) => Promise<Store>;

export const FOLLOW = { followLinks: true };

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Whatever has this name on disk. A dangling link is an entry that says so when it is read. */
export function onDisk(store: Store, key: string): Entry | undefined {
  const path = store.locate(key);
  const info = attempt(() => Deno.statSync(path)) ?? attempt(() => Deno.lstatSync(path));
  return info && !info.isDirectory ? entryOf(key, info) : undefined;
}

/** Whether a folder has this very name in it. On S3, only folders are asked about. */
export async function hasChild(store: Store, name: string): Promise<boolean> {
  if (store.local) return !!attempt(() => Deno.lstatSync(store.locate(name)));
  return (await store.children()).includes(`${name}/`);
}

export async function listMatches(store: Store, glob: Glob, open: Open): Promise<Entry[]> {
  // A dangling link may have stood for a folder of matches.
  const wanted = (key: string): boolean =>
    glob.takes(key) ||
    (store.local && glob.enters(key) && !attempt(() => Deno.statSync(store.locate(key))));

  async function below(prefix: string): Promise<Entry[]> {
    const all = (): Promise<Entry[]> => store.list(prefix.slice(0, -1), FOLLOW);
    if (prefix && (!store.local || glob.isDeep || glob.takes(prefix))) return all();
    const names = await (prefix ? await open(store.locate(prefix)) : store).children();
    const keys = names.map((name) => prefix + name);
    const files = keys.filter((key) => !key.endsWith("/") && wanted(key));
    // On S3 only a listing describes many objects at once.
    if (files.length && !store.local) return all();
    const folders = keys.filter((key) => key.endsWith("/") && glob.enters(key.slice(0, -1)));
    const here = files.flatMap((key) => onDisk(store, key) ?? []).map((entry) => {
      const real = realLocation(store.locate(entry.key));
      return real === join(realRoot, entry.key) ? entry : { ...entry, real };
    });
    return here.concat((await mapConcurrent(folders, 8, below)).flat());
  }

  const realRoot = realLocation(store.locate(""));
  return (await below("")).filter(({ key }) => wanted(key)).sort(byKey);
}
