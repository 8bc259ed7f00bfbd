/** Turns a manifest into the files that store it: `manifest.json`, and the shards of its lists. */
import { hash } from "node:crypto";
import { encodeJson } from "../../support/json.ts";
import type { Store } from "../../support/storage/store.ts";
import { LISTS, runKey } from "../layout.ts";
import { type KeyRange, rangesOf } from "./key_ranges.ts";
import { ALL_LISTS, type ListEntry } from "./lists.ts";
import type { Manifest } from "./manifest.ts";
import { listsIn, loadCovering } from "./parts.ts";
import { LIST_NAMES, type Shard, shardOf, unloadedShards } from "./shards.ts";

/** The content of `manifest.json`: all but the entries that are in shards. */
export function encodeManifest(manifest: Manifest): Uint8Array {
  const copy = { ...manifest, lists: manifest.lists && { ...manifest.lists } };
  for (const name of LIST_NAMES.filter((name) => manifest.lists?.[name])) {
    ALL_LISTS[name].clear(copy);
    copy.lists![name] = copy.lists![name]!.map((shard) => ({ ...shard, loaded: undefined }));
  }
  return encodeJson(copy);
}

/** Cuts entries into shards. A shard may grow to twice the usual size before it is cut again. */
function cut(entries: ListEntry[], usual: number): ListEntry[][] {
  const length = Math.max(1, Math.floor(entries.length / usual));
  const at = (n: number): number => Math.floor(entries.length * n / length);
  return entries.length ? Array.from({ length }, (_, n) => entries.slice(at(n), at(n + 1))) : [];
}

/** A list with no more than this share of a shard's entries stays in the manifest itself. */
const INLINE_SHARE = 1 / 20;

/**
 * Gives the next version the `lists` that it is to be stored in, and returns the content of their
 * new files by key. It shares the others with `base`, the version that it was built on.
 */
export async function splitIntoFiles(
  store: Store,
  next: Manifest,
  base: Manifest,
  shardEntries: number,
): Promise<Map<string, Uint8Array>> {
  const lists: NonNullable<Manifest["lists"]> = {};
  const contents = new Map<string, Uint8Array>();
  // A source that this run has kept may belong in a shard that it had no other reason to load.
  for (const name of ["kept-songs", "kept-logs"] as const) {
    const keys = ALL_LISTS[name].entries(next).map(([key]) => key);
    await loadCovering(listsIn(store), [base, next], name, keys);
  }
  const rest = { ...next };
  for (const name of LIST_NAMES) {
    const list = ALL_LISTS[name];
    const old = base.lists?.[name];
    const entries = list.entries(rest).sort(([a], [b]) => a < b ? -1 : 1);
    if (!old && entries.length <= shardEntries * INLINE_SHARE) continue;

    const byShard = Map.groupBy(entries, ([key]) => shardOf(old, key));
    const shards = (old ?? [undefined]).flatMap((before): Shard[] => {
      if (before && !before.loaded) {
        if (byShard.has(before)) throw new Error(`${before.key} changed, but was not loaded.`);
        return [before];
      }
      return cut(byShard.get(before) ?? [], shardEntries).map((part) => {
        const bytes = encodeJson(part);
        const file = { bytes: bytes.length, sha256: hash("sha256", bytes) };
        const isNew = file.sha256 !== before?.sha256;
        const key = isNew ? runKey(LISTS, next.run!, file.sha256, `${name}.json`) : before.key;
        if (isNew) contents.set(key, bytes);
        return { key, ...file, first: part[0][0], ...list.summarize?.(part, next), loaded: true };
      });
    });
    if (!shards.length) continue;
    lists[name] = shards;
    list.clear(rest);
  }
  next.lists = Object.keys(lists).length ? lists : undefined;
  return contents;
}

/** The value of `wrote` for a manifest whose run has written the files that `isWritten` selects. */
export function writtenRanges(next: Manifest, isWritten: (key: string) => boolean): KeyRange[] {
  // One key of each shard that is not loaded keeps a range from running across its files.
  const keys = Object.values(next.groups).flat().map(({ key }) => key)
    .concat(unloadedShards(next, "song-files").map(({ first }) => first));
  return rangesOf(keys, isWritten);
}
