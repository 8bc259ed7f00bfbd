/**
 * A manifest is loaded without its longest lists: the files of `songs`, and the sources. Code that
 * needs some of those names the part that it needs, and this module finds the shards that have it.
 */
import { mapConcurrent, settleAll } from "../../support/concurrency.ts";
import { SparkifyError } from "../../support/errors.ts";
import { decodeJson } from "../../support/json.ts";
import type { Store } from "../../support/storage/store.ts";
import { type Damage, loadChecked } from "../checked_file.ts";
import { isSafeKey } from "../layout.ts";
import { inRanges } from "./key_ranges.ts";
import { ALL_LISTS, type ListEntry } from "./lists.ts";
import type { Contents, LakeFile } from "./manifest.ts";
import { LIST_NAMES, type ListName, type Shard, shardOf, unloadedShards } from "./shards.ts";
import type { InputName } from "./sources.ts";

/** Loading a part may load more than it names. */
export type Part =
  | "everything"
  /** The files of a table, or only those with these keys. */
  | { filesOf: string; keys?: string[] }
  /** The files that an input has, or only those that are to be read again. */
  | { sourcesOf: InputName; toReread?: true }
  /** The kept sources of an input, or only those with rows on these days. */
  | { keptOf: InputName; days?: string[] };

/** A file of the manifest is missing, or is not what `manifest.json` records. */
export class DamagedListError extends SparkifyError {
  constructor(store: Store, readonly key: string, readonly fault: Damage) {
    super(
      `Cannot read ${store.locate(key)}, which is part of the manifest: it is ${fault}. ` +
        "Run etl --full, which recovers it.",
    );
  }
}

/** Returns the entries of some shards. A build has tasks do that, and other code a store. */
export type ListReader = (shards: Shard[]) => Promise<ListEntry[]>;

/** The reader throws a `DamagedListError` for a file that cannot be used. */
export function listsIn(store: Store): ListReader {
  async function read(shard: Shard): Promise<ListEntry[]> {
    const { bytes, damage = "altered" } = await loadChecked(store, shard);
    const entries = bytes && decodeJson<ListEntry<Partial<LakeFile>>[]>(bytes);
    if (entries?.every(([, { key = "" }]) => isSafeKey(key))) return entries;
    throw new DamagedListError(store, shard.key, damage);
  }
  return async (shards) =>
    (await mapConcurrent(shards, Math.min(store.concurrency, 16), read)).flat();
}

/**
 * Loads those shards of a list that `wanted` selects, or all. Several `holders` are a manifest and
 * the drafts that are based on it, which share its shards.
 */
export async function loadShards(
  read: ListReader,
  holders: Contents[],
  name: ListName,
  wanted: (shard: Shard) => boolean = () => true,
): Promise<void> {
  const shards = unloadedShards(holders[0], name).filter(wanted);
  if (!shards.length) return;
  const entries = await read(shards);
  for (const holder of holders) ALL_LISTS[name].add(holder, entries);
  for (const shard of shards) shard.loaded = true;
}

/** Loads the shards of a list that cover these keys. */
export function loadCovering(
  read: ListReader,
  holders: Contents[],
  name: ListName,
  keys: string[],
): Promise<void> {
  const covering = new Set(keys.map((key) => shardOf(holders[0].lists?.[name], key)));
  return loadShards(read, holders, name, (shard) => covering.has(shard));
}

/** Whether a manifest has lists that are so long that they are stored apart from it. */
export function hasLongLists({ lists }: Contents): boolean {
  return lists !== undefined;
}

/** Adds a part to a manifest, and to the drafts that are based on it. */
export async function loadPart(read: ListReader, holders: Contents[], part: Part): Promise<void> {
  if (part === "everything") {
    await settleAll(LIST_NAMES.map((name) => loadShards(read, holders, name)));
  } else if ("sourcesOf" in part) {
    const { sourcesOf, toReread } = part;
    await loadShards(read, holders, sourcesOf, ({ listing }) => !toReread || !listing);
  } else if ("keptOf" in part) {
    const hasDay = ({ days }: Shard): boolean =>
      part.days?.some((day) => inRanges(days!, day)) ?? true;
    await loadShards(read, holders, `kept-${part.keptOf}`, hasDay);
  } else if (part.filesOf === "songs") {
    await (part.keys
      ? loadCovering(read, holders, "song-files", part.keys)
      : loadShards(read, holders, "song-files"));
  }
}
