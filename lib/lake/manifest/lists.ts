/** Says where each of a manifest's long lists is in memory, and what its shards record of it. */
import { byKey } from "../../support/storage/store.ts";
import { archiveReadingOf } from "../archives.ts";
import { dayOfGroup } from "../layout.ts";
import { consecutiveDays } from "./key_ranges.ts";
import { type Contents, type LakeFile, type Manifest, rowsIn } from "./manifest.ts";
import { listingHash, type ListName, type ShardSummary } from "./shards.ts";
import { countHeld, type InputName, type KeptSource, mappingHash, type Source } from "./sources.ts";

export type ListEntry<Value = unknown> = [key: string, Value];

interface List<Value> {
  entries(holder: Contents): ListEntry<Value>[];
  /** Adds the entries that the holder lacks. */
  add(holder: Contents, entries: ListEntry<Value>[]): void;
  /** Takes all entries out of a shallow copy of a manifest. */
  clear(copy: Contents): void;
  summarize?(entries: ListEntry<Value>[], manifest: Manifest): ShardSummary;
}

function recordList<Value>(
  recordOf: (holder: Contents) => Record<string, Value>,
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

export const ALL_LISTS: Record<ListName, List<unknown>> = {
  "song-files": SONG_FILES,
  "songs": presentList("songs"),
  "logs": presentList("logs"),
  "kept-songs": keptList("songs"),
  "kept-logs": keptList("logs"),
  "groups": recordList(({ groups }) => groups, (copy) => void (copy.groups = {})),
  "days": recordList(({ days }) => days, (copy) => void (copy.days = {})),
};
