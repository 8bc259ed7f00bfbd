/**
 * The list of the keys that the state has in `extra`, and that no column shows. It has the days of
 * each, so that a run can bring it up to date from the days that have changed.
 *
 * Keys can be users' data. So the list is a file of its own, which an erasure can take out of earlier
 * versions, and not a part of the manifest.
 */
import { type FieldMapping, mappingFlags } from "../mapping/field_mapping.ts";
import { decodeJson } from "../support/json.ts";
import type { Store } from "../support/storage/store.ts";
import { count, firstFew, printable, shellWord } from "../support/text.ts";
import { loadChecked } from "./checked_file.ts";
import { GROUPS } from "./layout.ts";
import type { KeyRange } from "./manifest/key_ranges.ts";
import type { Manifest } from "./manifest/manifest.ts";
import { INPUT_NAMES, type InputName } from "./manifest/sources.ts";

/** For each input, the paths in sorted order, each with its days. Those of the catalog have none. */
export type KeyList = Record<InputName, [path: string, days: KeyRange[]][]>;

/** A path that the state no longer has on these days, or for the catalog no longer has at all. */
export interface LostKey {
  input: InputName;
  path: string;
  days: string[];
}

/** A key that the lake keeps, and that no column shows. */
export interface UnreadKey {
  input: InputName;
  /** Keys joined by dots. A `*` at the end stands for keys that are ids, or too many to list. */
  path: string;
  /** The first and the last day on which an event has it. Both are null for the catalog. */
  first: string | null;
  last: string | null;
}

function describeKeys(list: KeyList): UnreadKey[] {
  return INPUT_NAMES.toReversed().flatMap((input) =>
    list[input].map(([path, days]) => (
      { input, path, first: days[0]?.[0] ?? null, last: days.at(-1)?.[1] ?? null }
    ))
  );
}

/** Returns `undefined` if the list's file is damaged. */
export async function loadUnreadKeys(
  store: Store,
  { groups }: Manifest,
): Promise<UnreadKey[] | undefined> {
  const [file] = groups[GROUPS.unreadKeys] ?? [];
  if (!file) return [];
  const { bytes } = await loadChecked(store, file);
  return bytes && describeKeys(decodeJson<KeyList>(bytes)!);
}

const KEPT = "The lake keeps";
const MAX_KEYS_NAMED = 50;

/** A list that is given replaces the one that the lake remembers, so advice must repeat that. */
export function flagsAdding(flag: string, remembered: string[] = [], added: string[]): string {
  return [...remembered, ...added].map((path) => `${flag} ${shellWord(path)}`).join(" ");
}

/** The notice that names the keys of one input which have appeared in this run. */
export function newKeysNotice(input: InputName, paths: string[], mapping: FieldMapping): string {
  const { keepField, keepSongField, dropField } = mappingFlags(mapping);
  const example = paths.map((path) => path.replace(/\.\*$/, "")).find((path) =>
    /^[a-z][^*:]*$/i.test(path) && !path.split(".").includes("") && printable(path) === path
  );
  const path = [example ?? "PATH"];
  const keeping = input === "logs"
    ? flagsAdding("--keep-field", keepField, path)
    : flagsAdding("--keep-song-field", keepSongField, path);
  return `${KEPT} ${count(paths.length, "new key")} of the ${
    input === "logs" ? "logs" : "catalog"
  } that no column shows:\n` +
    `${firstFew(paths.map(printable), paths.length, MAX_KEYS_NAMED)}\n` +
    `To make a column of a key, for every day that has it, give ${keeping}. ` +
    `To keep a key out of the lake, give ${flagsAdding("--drop-field", dropField, path)}.`;
}

/** How the audit begins to name lost keys. */
export const WOULD_LOSE_KEYS = "The lake would lose";

/** Cuts a message off before it names any unread key. */
export function withoutKeyNames(message: string): string {
  return message.replace(new RegExp(`^((?:${KEPT}|${WOULD_LOSE_KEYS}) .*):\\n[^]*`, "m"), "$1.");
}
