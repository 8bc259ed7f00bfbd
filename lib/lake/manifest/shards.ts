/**
 * A long list of the manifest is stored in shards: JSON files in `_meta/lists`, each with a range of
 * the list's sorted entries. The manifest describes each shard well enough that most runs need not
 * load it, and a shard is written again only if its entries change.
 *
 * So a manifest in memory may lack entries. Only this folder works with shards: other code names
 * the `Part` of the manifest that it needs.
 */
import { hash } from "node:crypto";
import type { KeyRange } from "./key_ranges.ts";

/**
 * `song-files` has the files of the `songs` table, `songs` and `logs` the input files that are
 * there, and the `kept` lists those that have gone. `groups` and `days` are always loaded.
 */
export const LIST_NAMES = [
  "song-files",
  "songs",
  "logs",
  "kept-songs",
  "kept-logs",
  "groups",
  "days",
] as const;

export type ListName = typeof LIST_NAMES[number];

/** What the manifest says about the entries of a shard. */
export interface ShardSummary {
  /**
   * A hash of how a listing shows the shard's files while none has changed. It is absent if one of
   * them must be looked at in any case.
   */
  listing?: string;
  /** Of `song-files`, the rows of these files. */
  tableRows?: number;
  /** Of kept sources, how many of them have rows that no present file has. */
  vanished?: number;
  /** Of kept logs, the days on which they have rows. */
  days?: KeyRange[];
}

export interface Shard extends ShardSummary {
  key: string;
  bytes: number;
  sha256: string;
  /** Its smallest key. It covers the keys up to the next shard's. */
  first: string;
  /** Set while the manifest in memory has its entries. This is never stored. */
  loaded?: true;
}

/** A manifest, or a draft of one. */
export interface WithLists {
  lists?: Partial<Record<ListName, Shard[]>>;
}

/** Returns the shard that covers a key, unless the list has no shards. */
export function shardOf(shards: readonly Shard[] = [], key: string): Shard | undefined {
  let [low, high] = [0, shards.length];
  while (high - low > 1) {
    const middle = low + high >> 1;
    if (key < shards[middle].first) high = middle;
    else low = middle;
  }
  return shards[low];
}

export function unloadedShards({ lists }: WithLists, name: ListName): Shard[] {
  return lists?.[name]?.filter(({ loaded }) => !loaded) ?? [];
}

/** Whether a key is in a shard that is not loaded. If so, the listing showed it as unchanged. */
export function isUnloaded({ lists }: WithLists, name: ListName, key: string): boolean {
  const shard = shardOf(lists?.[name], key);
  return !!shard && !shard.loaded;
}

export function allShards({ lists }: WithLists): Shard[] {
  return Object.values(lists ?? {}).flat();
}

/** A file's key, and what changes when the file does. */
export type ListingLine = [key: string, version: string | number];

export function listingHash(lines: ListingLine[]): string {
  return hash("sha256", lines.join("\n")).slice(0, 32);
}

export interface ShardComparison<File> {
  /** The unloaded shards whose files are not just those that are listed now. */
  changed: Shard[];
  /** The other unloaded shards, each with its files. */
  unchanged: Map<Shard, File[]>;
  /** The files that are in none of the `unchanged` shards. */
  others: File[];
}

/** Compares a sorted listing with all the shards of a list. */
export function compareWithShards<File>(
  shards: readonly Shard[] = [],
  files: File[],
  lineOf: (file: File) => ListingLine,
): ShardComparison<File> {
  const unchanged = new Map<Shard, File[]>();
  if (shards.every(({ loaded }) => loaded)) return { changed: [], unchanged, others: files };
  const others: File[][] = [];
  let next = 0;
  for (const [n, shard] of shards.entries()) {
    const [start, end] = [next, shards.at(n + 1)?.first];
    const lines: ListingLine[] = [];
    for (; next < files.length; next++) {
      const line = lineOf(files[next]);
      if (end !== undefined && line[0] >= end) break;
      lines.push(line);
    }
    const own = files.slice(start, next);
    if (!shard.loaded && shard.listing === listingHash(lines)) unchanged.set(shard, own);
    else others.push(own);
  }
  const changed = shards.filter((shard) => !shard.loaded && !unchanged.has(shard));
  return { changed, unchanged, others: others.flat() };
}
