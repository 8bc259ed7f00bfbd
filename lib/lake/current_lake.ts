/**
 * Loads a lake for a run that is about to write to it. If the manifest is lost, damaged or out of
 * date, it falls back on the newest copy, or on an empty manifest that the build fills from the
 * state.
 */
import { settleAll } from "../support/concurrency.ts";
import { decodeJson, encodeJson } from "../support/json.ts";
import type { Entry, LoadedFile, Store } from "../support/storage/store.ts";
import { copyKey, MANIFEST_COPY } from "./history.ts";
import { type Inventory, listLake, takeInventory } from "./inventory.ts";
import {
  dateOfKey,
  groupOfState,
  isNamedLikeOurs,
  LAKE_FOLDERS,
  MANIFEST,
  OPTIONS,
  RUN_FILE,
  tableOf,
} from "./layout.ts";
import { parseManifest } from "./manifest/load_manifest.ts";
import { emptyManifest, type LakeOptions, type Manifest } from "./manifest/manifest.ts";
import { DamagedListError, hasLongLists, type Part } from "./manifest/parts.ts";
import { checkSongFiles } from "./manifest/song_files_check.ts";

export interface CurrentLake extends Inventory {
  /** The newest manifest that can be read, or an empty one. */
  manifest: Manifest;
  /** The version of the manifest's file in the store, or null if there is none. */
  version: string | null;
  /** If `manifest` is not what that file holds, why and what it is instead. */
  recovery?: string;
  /** State files that are newer than `manifest`, and may be their only copy. */
  orphans: string[];
  /** Set if no manifest is left, nor any copy of the options. */
  optionsLost?: boolean;
}

/** Returns the manifest in a file, unless that or one of its other files is damaged. */
async function usableManifest(
  store: Store,
  loaded: Pick<LoadedFile, "bytes"> | undefined,
  parts: Part[] = ["everything"],
): Promise<Manifest | undefined> {
  try {
    return loaded && await parseManifest(loaded.bytes, store, parts);
  } catch (error) {
    if (!(error instanceof DamagedListError)) throw error;
  }
}

function serialOfCopy({ key }: Pick<Entry, "key">): number {
  return Number(MANIFEST_COPY.exec(key)?.[1] ?? -1);
}

async function newestCopy(
  store: Store,
  entries: Entry[],
  after: number,
): Promise<[key: string, Manifest] | undefined> {
  const keys = entries.filter((entry) => serialOfCopy(entry) > after).map(({ key }) => key);
  for (const key of keys.sort().reverse()) {
    const manifest = await usableManifest(store, await store.load(key));
    if (manifest) return [key, manifest];
  }
}

/**
 * Returns the version that a stopped run was publishing, if that run came far enough to have shown
 * any of it to readers. Its state is whole, so the next run builds on it and nothing is taken back.
 */
async function halfPublished(store: Store, own: Manifest): Promise<Manifest | undefined> {
  const { publisher, serial, pending } = own;
  const loaded = publisher && await store.load(copyKey({ serial: serial + 1, run: publisher.run }));
  const next = await usableManifest(store, loaded);
  return next && { ...next, publisher, pending: pending?.filter(tableOf) };
}

/** Returns the options from their own file, as those of an otherwise empty manifest. */
async function manifestFromOptions(store: Store): Promise<Manifest | undefined> {
  const loaded = await store.load(OPTIONS);
  const options = loaded && decodeJson<LakeOptions>(loaded.bytes);
  return options && usableManifest(store, { bytes: encodeJson({ ...emptyManifest(), options }) });
}

/** Returns a lake without its long lists, provided that it is just as its manifest says. */
async function loadIfSound(
  store: Store,
  loaded: LoadedFile | undefined,
): Promise<CurrentLake | undefined> {
  const manifest = await usableManifest(store, loaded, []);
  if (!manifest || !hasLongLists(manifest)) return undefined;
  if (manifest.pending || manifest.recovering) return undefined;
  const checkingSongs = checkSongFiles(store, manifest);
  const [songs = { isIntact: true, litter: [] }, entries] = await settleAll([
    checkingSongs,
    listLake(store, LAKE_FOLDERS.filter((folder) => !checkingSongs || folder !== "songs")),
  ]);
  if (entries.some((entry) => serialOfCopy(entry) > manifest.serial)) return undefined;
  const inventory = takeInventory(entries, manifest);
  const isAmiss = !songs.isIntact || inventory.suspect.size || inventory.foreign.length ||
    orphansOf(inventory, manifest).length;
  if (isAmiss) return undefined;
  const litter = inventory.litter.concat(songs.litter);
  return { ...inventory, litter, manifest, orphans: [], version: loaded!.version };
}

function orphansOf({ unaccounted }: Inventory, { run }: Manifest): string[] {
  return unaccounted.filter((key) => groupOfState(key) && RUN_FILE.exec(key)![1] > (run ?? ""));
}

/**
 * Loads the manifest and the listing of a lake. Its Delta tables are left to the caller. With
 * `lazily`, so are the long lists, unless the lake needs repair.
 */
export async function loadPlainLake(store: Store, lazily: boolean): Promise<CurrentLake> {
  const loaded = await store.load(MANIFEST);
  const sound = lazily && await loadIfSound(store, loaded);
  if (sound) return sound;

  const [stored, entries] = await settleAll([usableManifest(store, loaded), listLake(store)]);
  const resumed = stored && await halfPublished(store, stored);
  const own = resumed ?? stored;
  const copy = await newestCopy(store, entries, own?.serial ?? -1);
  const known = copy?.[1] ?? own ?? await manifestFromOptions(store);
  const manifest = known ?? emptyManifest();
  const inventory = takeInventory(entries, manifest);
  const orphans = orphansOf(inventory, manifest);
  const current = { ...inventory, manifest, orphans, version: loaded?.version ?? null };

  if (resumed && !copy) {
    const recovery =
      `The ${resumed.command} run ${resumed.run} was cut short while it published. This run completes it.`;
    return { ...current, recovery };
  }
  const hasSoundManifest = own && !own.recovering && !copy;
  const isNewLake = !loaded && !copy && !orphans.length && !current.foreign.some(dateOfKey);
  if (hasSoundManifest || isNewLake) return current;

  // Any table file may be of a later version than the one recovered.
  const ours = [...current.present.keys()].filter(isNamedLikeOurs).filter(tableOf);
  let fault = loaded ? "is damaged" : "is missing";
  if (own) fault = copy ? "is older than its last copy" : "is from a recovery that was cut short";
  // The next version must come after every copy, even one that cannot be used.
  const serial = entries.reduce((max, one) => Math.max(max, serialOfCopy(one)), manifest.serial);
  const source = copy ? store.locate(copy[0]) : "its state and its tables";
  const sentences = [
    `${store.locate(MANIFEST)} ${fault}, so the lake is recovered from ${source}.`,
  ];
  if (!known) sentences.push("Give its remembered options again, if it had any.");
  if (!copy || manifest.serial < serial) {
    sentences.push("Events that were corrected or dropped lately may be back, as vanished input.");
  }
  return {
    ...current,
    manifest: { ...manifest, serial, recovering: true },
    foreign: current.foreign.filter((key) => !isNamedLikeOurs(key)),
    suspect: new Set([...current.suspect, ...ours]),
    recovery: sentences.join(" "),
    optionsLost: !known,
  };
}
