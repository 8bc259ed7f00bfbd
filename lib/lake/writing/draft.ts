/**
 * The draft is the next version of the lake while a build is still working on it. It starts as the
 * current manifest, and readers see nothing of it until it is published.
 *
 * A step of the build reads the draft, requests tasks, and returns its `Changes`. It cannot alter the
 * draft, except by loading more of the manifest. `run/open_draft.ts` applies the changes.
 */
import { dayOfGroup, isDerived } from "../layout.ts";
import type { Contents, DayStats } from "../manifest/manifest.ts";
import type { Part } from "../manifest/parts.ts";
import type { Input, InputName } from "../manifest/sources.ts";
import type { StagedFile } from "./staging.ts";
import type { TaskRequester } from "./task.ts";

/** Files by the name of their group. */
export type Groups = Record<string, StagedFile[]>;

export interface Draft extends TaskRequester {
  /**
   * The files of each group. Until the last steps of the build, each day has groups of its own, as
   * `slices.ts` explains, and the files in `fresh` are not among them.
   */
  readonly groups: Readonly<Groups>;
  /** The state files that this run has made from its input. */
  readonly fresh: Readonly<Groups>;
  readonly days: Readonly<Contents["days"]>;
  readonly inputs: Readonly<Record<InputName, Readonly<Input>>>;
  readonly lists: Contents["lists"];
  /** The groups of state whose rows are no longer those that the tables were built from. */
  readonly changed: ReadonlySet<string>;
  /** The groups in which to count again the rows of kept sources, whose input files have gone. */
  readonly recount: ReadonlySet<string>;
  /** The keys of the lake's files that are known to be damaged. */
  readonly damaged: ReadonlySet<string>;
  readonly orderedLosses: readonly OrderedLoss[];
  readonly notices: readonly string[];
  /** Makes sure that the draft and the plan's manifest have a part of the long lists. */
  load(part: Part): Promise<void>;
}

/** Rows that a step was told to remove or change. The audit allows no other loss. */
export type OrderedLoss =
  /**
   * Events, or catalog records, that were dropped or erased. With `areOnlyChanged`, a changed file has
   * given them other values. They may then merge with other rows, but are no reason to lose a value.
   */
  | ({ of: "events"; day: string } | { of: "songs" }) & { rows: number; areOnlyChanged?: boolean }
  /** Catalog records that may have moved their song to another artist. */
  | { of: "artists"; rows: number }
  /**
   * A catalog file was dropped, so the plays of the songs that have left lose their match. If the
   * operator has chosen this very `source`, so may those of all its songs.
   */
  | { of: "matches"; source?: string };

/** The new files of some groups. Null removes a group. */
export type GroupChanges = Record<string, StagedFile[] | null>;

/** What a step has changed. */
export interface Changes {
  /** Groups of state that now have other rows, so that what is derived from them is rebuilt. */
  state?: Groups;
  /** State files that have been made from the input. */
  fresh?: Groups;
  /** Derived groups, rejects, and groups of state that have the same rows in other files. */
  groups?: GroupChanges;
  /** Null removes a day. */
  days?: Record<string, DayStats | null>;
  /** Each field that is given replaces the input's. */
  inputs?: Partial<Record<InputName, Partial<Input>>>;
  recount?: string[];
  orderedLosses?: OrderedLoss[];
  notices?: string[];
}

/** The loss of this many rows of a group of state. */
export function lossIn(group: string, rows: number): OrderedLoss {
  const day = dayOfGroup(group);
  return day ? { of: "events", day, rows } : { of: "songs", rows };
}

/** Removes the derived groups that `which` selects, or all of them, so that they are rebuilt. */
export function withoutDerived(
  { groups }: Draft,
  which: (group: string) => boolean = () => true,
): GroupChanges {
  const chosen = Object.keys(groups).filter((group) => isDerived(group) && which(group));
  return Object.fromEntries(chosen.map((group) => [group, null]));
}

/** The old and the fresh files of a group. */
export function filesOf(draft: Draft, group: string): { old: StagedFile[]; fresh: StagedFile[] } {
  return { old: draft.groups[group] ?? [], fresh: draft.fresh[group] ?? [] };
}

/** The same files as one list. */
export function allFilesOf(draft: Draft, group: string): StagedFile[] {
  return Object.values(filesOf(draft, group)).flat();
}

/** The days that have events, or had them. */
export function allDays({ groups, fresh }: Draft): string[] {
  const names = [...Object.keys(groups), ...Object.keys(fresh)];
  return [...new Set(names.flatMap((group) => dayOfGroup(group) ?? []))].sort();
}
