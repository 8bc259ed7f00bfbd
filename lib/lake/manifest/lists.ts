/** Moves the entries of a manifest's long lists between memory and their pages. */
import { hash } from "node:crypto";
import { mapConcurrent } from "../../support/concurrency.ts";
import { SparkifyError } from "../../support/errors.ts";
import { decodeJson, encodeJson } from "../../support/json.ts";
import { byKey, type Store } from "../../support/storage/store.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { archiveReadingOf } from "../archives.ts";
import { type Damage, loadChecked } from "../checked_file.ts";
import { dayOfGroup, isSafeKey, LISTS, runKey } from "../layout.ts";
import type { KeyRange } from "./key_ranges.ts";
import { type LakeFile, type Manifest, rowsIn } from "./manifest.ts";
import {
  LIST_NAMES,
  listingHash,
  type ListName,
  type Page,
  pageOf,
  type PageSummary,
  unloadedPages,
} from "./shards.ts";
import { countHeld, type InputName, type KeptSource, mappingHash, type Source } from "./sources.ts";

/** The parts of a manifest, or of a pending version, that the lists are in. */
export type ListHolder = Pick<Manifest, "groups" | "days" | "inputs">;

export type ListEntry<Value = unknown> = [key: string, Value];

interface List<Value> {
  entries(holder: ListHolder): ListEntry<Value>[];
  /** Adds the entries that the holder lacks. */
  add(holder: ListHolder, entries: ListEntry<Value>[]): void;
  /** Takes all entries out of a shallow copy of a manifest. */
  clear(copy: ListHolder): void;
  summarize?(entries: ListEntry<Value>[], manifest: Manifest): PageSummary;
}

/** A page is missing, or is not what the manifest records. */
export class DamagedListError extends SparkifyError {
  constructor(store: Store, readonly key: string, readonly fault: Damage) {
    super(
      `Cannot read ${store.locate(key)}, which is part of the manifest: it is ${fault}. ` +
        "Run etl --full, which recovers it.",
    );
  }
}

function recordList<Value>(
  recordOf: (holder: ListHolder) => Record<string, Value>,
  clear: List<Value>["clear"],
): List<Value> {
  return {
    entries: (holder) => Object.entries(recordOf(holder)),
    add(holder, entries) {
      const record = recordOf(holder);
      for (const [key, value] of entries) record[key] ??= value;
    },
    clear,
  };
}

function sourceList<Part extends "files" | "kept">(name: InputName, part: Part): List<Source> {
  return recordList<Source>(({ inputs }) => inputs[name][part], (copy) => {
    copy.inputs = { ...copy.inputs, [name]: { ...copy.inputs[name], [part]: {} } };
  });
}

function presentList(name: InputName): List<Source> {
  return {
    ...sourceList(name, "files"),
    summarize(entries, { options }) {
      const mapping = mappingHash(name, options);
      // Whether an archive must be read again depends on each run's `--exclude`.
      const needsLook = entries.some(([at, { digest, reread, unfinished, dialect, archive }]) =>
        digest || reread || unfinished || dialect !== mapping || archiveReadingOf(at, { archive })
      );
      if (needsLook) return {};
      return { listing: listingHash(entries.map(([at, { version }]) => [at, version])) };
    },
  };
}

function consecutiveDays(days: Iterable<string>): KeyRange[] {
  const ranges: KeyRange[] = [];
  for (const day of [...new Set(days)].sort()) {
    const last = ranges.at(-1);
    if (last && Date.parse(day) - Date.parse(last[1]) === DAY_MS) last[1] = day;
    else ranges.push([day, day]);
  }
  return ranges;
}

function keptList(name: InputName): List<Source> {
  return {
    ...sourceList(name, "kept"),
    summarize(entries) {
      const sources = entries.map(([, source]) => source as KeptSource);
      const groups = sources.flatMap(({ held }) => Object.keys(held));
      return {
        vanished: sources.filter((source) => countHeld(source, "onlyHere")).length,
        days: consecutiveDays(groups.flatMap((group) => dayOfGroup(group) ?? [])),
      };
    },
  };
}

/** If the group `songs` is absent, the table is being rebuilt, and its old files stay out. */
const SONG_FILES: List<LakeFile> = {
  entries: ({ groups }) => groups.songs?.map((file) => [file.key, file]) ?? [],
  add({ groups }, entries) {
    if (!groups.songs) return;
    const known = new Set(groups.songs.map(({ key }) => key));
    const added = entries.flatMap(([key, file]) => known.has(key) ? [] : file);
    groups.songs = groups.songs.concat(added).sort(byKey);
  },
  clear(copy) {
    copy.groups = { ...copy.groups, songs: [] };
  },
  summarize: (entries) => ({
    listing: listingHash(entries.map(([key, { bytes }]) => [key, bytes])),
    tableRows: rowsIn(entries.map(([, file]) => file)),
  }),
};

const ALL_LISTS: Record<ListName, List<unknown>> = {
  "song-files": SONG_FILES,
  "songs": presentList("songs"),
  "logs": presentList("logs"),
  "kept-songs": keptList("songs"),
  "kept-logs": keptList("logs"),
  "groups": recordList(({ groups }) => groups, (copy) => void (copy.groups = {})),
  "days": recordList(({ days }) => days, (copy) => void (copy.days = {})),
};

/** Returns the entries of these pages, or throws a `DamagedListError`. */
export async function readPages(store: Store, pages: Page[]): Promise<ListEntry[]> {
  const parts = await mapConcurrent(pages, Math.min(store.concurrency, 16), async (page) => {
    const { bytes, damage = "altered" } = await loadChecked(store, page);
    const entries = bytes && decodeJson<ListEntry<Partial<LakeFile>>[]>(bytes);
    if (entries?.every(([, { key = "" }]) => isSafeKey(key))) return entries;
    throw new DamagedListError(store, page.key, damage);
  });
  return parts.flat();
}

/** Gives the holders the entries that `readPages` returned, and marks the pages as loaded. */
export function addEntries(
  holders: ListHolder[],
  name: ListName,
  pages: Page[],
  entries: ListEntry[],
): void {
  for (const holder of holders) ALL_LISTS[name].add(holder, entries);
  for (const page of pages) page.loaded = true;
}

/** Loads some pages of a list into a manifest, or else all that it lacks. */
export async function loadPages(
  store: Store,
  manifest: Manifest,
  name: ListName,
  pages: Page[] = unloadedPages(manifest, name),
): Promise<void> {
  if (pages.length) addEntries([manifest], name, pages, await readPages(store, pages));
}

/** The content of `manifest.json`: all but the entries that are in pages. */
export function encodeManifest(manifest: Manifest): Uint8Array {
  const copy = { ...manifest, lists: manifest.lists && { ...manifest.lists } };
  for (const name of LIST_NAMES.filter((name) => manifest.lists?.[name])) {
    ALL_LISTS[name].clear(copy);
    copy.lists![name] = copy.lists![name]!.map((page) => ({ ...page, loaded: undefined }));
  }
  return encodeJson(copy);
}

/** Cuts entries into pages. A page may grow to twice the usual size before it is cut again. */
function cut(entries: ListEntry[], usual: number): ListEntry[][] {
  const length = Math.max(1, Math.floor(entries.length / usual));
  const at = (n: number): number => Math.floor(entries.length * n / length);
  return entries.length ? Array.from({ length }, (_, n) => entries.slice(at(n), at(n + 1))) : [];
}

/** A list with no more than this share of a page's entries stays in the manifest itself. */
const INLINE_SHARE = 1 / 20;

/**
 * Returns the pages of the next version, and the content of the new ones by key. `base` is the
 * version that it was built on. A page of that must be loaded if any of its entries were to change.
 */
export function paginate(
  next: Manifest,
  base: Manifest,
  pageEntries: number,
): { lists: Manifest["lists"]; contents: Map<string, Uint8Array> } {
  const lists: NonNullable<Manifest["lists"]> = {};
  const contents = new Map<string, Uint8Array>();
  const rest = { ...next };
  for (const name of LIST_NAMES) {
    const list = ALL_LISTS[name];
    const old = base.lists?.[name];
    const entries = list.entries(rest).sort(([a], [b]) => a < b ? -1 : 1);
    if (!old && entries.length <= pageEntries * INLINE_SHARE) continue;

    const byPage = Map.groupBy(entries, ([key]) => pageOf(old, key));
    const pages = (old ?? [undefined]).flatMap((before): Page[] => {
      if (before && !before.loaded) {
        if (byPage.has(before)) throw new Error(`${before.key} changed, but was not loaded.`);
        return [before];
      }
      return cut(byPage.get(before) ?? [], pageEntries).map((part) => {
        const bytes = encodeJson(part);
        const file = { bytes: bytes.length, sha256: hash("sha256", bytes) };
        const isNew = file.sha256 !== before?.sha256;
        const key = isNew ? runKey(LISTS, next.run!, file.sha256, `${name}.json`) : before.key;
        if (isNew) contents.set(key, bytes);
        return { key, ...file, first: part[0][0], ...list.summarize?.(part, next), loaded: true };
      });
    });
    if (!pages.length) continue;
    lists[name] = pages;
    list.clear(rest);
  }
  return { lists: Object.keys(lists).length ? lists : undefined, contents };
}
