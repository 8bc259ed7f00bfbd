/**
 * Loads a lake for a run that is about to write to it. If the manifest is lost, damaged or out of
 * date, it falls back on the newest copy, or on an empty manifest that the build fills from the
 * state.
 */
import { settleAll } from "../base/concurrency.ts";
import type { Entry, Store } from "../storage/store.ts";
import { MANIFEST_COPY } from "./history.ts";
import { type Inventory, listLake, takeInventory } from "./inventory.ts";
import { dayOfKey, groupOfState, isNamedLikeOurs, MANIFEST, RUN_FILE } from "./layout.ts";
import { emptyManifest, type Manifest, parseManifest } from "./manifest.ts";

export interface CurrentLake extends Inventory {
  /** The newest manifest that can be read, or an empty one. */
  manifest: Manifest;
  /** The version of the manifest's file in the store, or null if there is none. */
  version: string | null;
  /** If `manifest` is not what that file holds, why and what it is instead. */
  recovery?: string;
  /** Files of plays or songs that are newer than `manifest`, and may be their only copy. */
  orphans: string[];
}

async function newestCopy(
  store: Store,
  entries: Entry[],
  after: number,
): Promise<[key: string, Manifest] | undefined> {
  const keys = entries.map(({ key }) => key).filter((key) =>
    Number(MANIFEST_COPY.exec(key)?.[1]) > after
  );
  for (const key of keys.sort().reverse()) {
    const loaded = await store.load(key);
    const manifest = loaded && parseManifest(loaded.bytes, store);
    if (manifest) return [key, manifest];
  }
}

export async function loadPlainLake(store: Store): Promise<CurrentLake> {
  const [loaded, entries] = await settleAll([store.load(MANIFEST), listLake(store)]);
  const own = loaded && parseManifest(loaded.bytes, store);
  const copy = await newestCopy(store, entries, own?.serial ?? -1);
  const manifest = copy?.[1] ?? own ?? emptyManifest();
  const current = {
    ...takeInventory(entries, manifest),
    manifest,
    version: loaded?.version ?? null,
  };
  const orphans = current.unaccounted
    .filter((key) => groupOfState(key) && RUN_FILE.exec(key)![1] > (manifest.run ?? ""));

  const wasLake = loaded || orphans.length || current.foreign.some(dayOfKey);
  if (!copy && (own ? !own.recovering : !wasLake)) return { ...current, orphans };
  // Any table file may be of a later version than the one recovered.
  const ours = [...current.present.keys()].filter(isNamedLikeOurs);
  const stale = copy ? "is older than its last copy" : "is from a recovery that was cut short";
  const fault = own ? stale : loaded ? "is damaged" : "is missing";
  const source = copy ? store.locate(copy[0]) : "its state and its tables";
  return {
    ...current,
    manifest: { ...manifest, recovering: true },
    orphans,
    foreign: current.foreign.filter((key) => !isNamedLikeOurs(key)),
    suspect: new Set([...current.suspect, ...ours]),
    recovery: `${store.locate(MANIFEST)} ${fault}, so the lake is recovered from ${source}.` +
      (copy ? "" : " Give its remembered options again, if it had any. Plays that were corrected" +
        " or dropped lately may be back, as vanished input."),
  };
}
