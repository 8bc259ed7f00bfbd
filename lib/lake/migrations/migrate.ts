/**
 * Brings the manifest of an earlier format up to date, in memory. No file has to change for that,
 * so readers open such a lake as it is, and the first run that writes commits the new format.
 *
 * Only this folder knows how the earlier formats differ from today's.
 */
import type { Table } from "../../tables/schema.ts";
import { GROUPS } from "../layout.ts";
import {
  DEFAULT_OPTIONS,
  emptyManifest,
  FORMAT,
  isBuilt,
  type LakeOptions,
  type Manifest,
  rowsIn,
} from "../manifest/manifest.ts";
import { allSources, INPUT_NAMES, rowsRead } from "../manifest/sources.ts";

/** Format 2 added versions, kept sources and the song index, which the next run builds. */
function fromFormat1({ run, options, inputs, days, groups: old, pending }: Manifest): Manifest {
  const manifest = { ...emptyManifest(), format: 2, run, pending };
  const { "last-plays": lastPlays, ...groups } = old;
  manifest.groups = { ...groups, ...lastPlays && { [GROUPS.lastPlays("users")]: lastPlays } };
  manifest.options = { ...DEFAULT_OPTIONS, ...options };
  for (const name of INPUT_NAMES) {
    Object.assign(manifest.inputs[name], inputs[name]);
    // More forms of input can be read now, so a file that gave nothing, or rejects, may give more.
    for (const source of Object.values(inputs[name].files)) {
      if (source.rejected || !rowsRead(source)) source.reread = true;
    }
  }
  for (const [day, stats] of Object.entries(days)) {
    manifest.days[day] = { ...stats, plays: rowsIn(groups[`plays/${day}`]) - stats.duplicates };
    manifest.groups[`songplays/${day}`] ??= [];
  }
  if (run) manifest.groups.songs ??= [];
  // A table with no rows had no file, and so no group that would show it as built.
  for (const table of run && !Object.keys(days).length ? ["songplays", "time", "users"] : []) {
    if (!isBuilt(manifest, { name: table })) manifest.groups[GROUPS.noRows(table)] = [];
  }
  return manifest;
}

function renameGroups<Old, New>(
  byGroup: Record<string, Old>,
  convert: (old: Old) => New,
): Record<string, New> {
  const renamed = (group: string): string => group.replace(/^plays\//, GROUPS.logs(""));
  return Object.fromEntries(
    Object.entries(byGroup).map(([group, old]) => [renamed(group), convert(old)]),
  );
}

/**
 * Format 3 keeps every event, where format 2 kept only the plays. The logs that still exist are
 * read again for their other events, and the next run builds `events` for every day. That
 * builds the day's other tables too, and so adds the converted type to their timestamps.
 */
function fromFormat2(old: Manifest): Manifest {
  const manifest = { ...old, format: 3, migratedFrom: 2 };
  manifest.groups = renameGroups(old.groups, (files) => files);
  const [playPage] = [old.options.playPage ?? []].flat();
  if (playPage) manifest.options = { ...old.options, formerPlayPage: playPage };
  for (const name of INPUT_NAMES) {
    for (const source of Object.values(old.inputs[name].kept)) {
      const counts = source.held as unknown as Record<string, number>;
      source.held = renameGroups(counts, (rows) => ({ rows, onlyHere: rows, playsOnlyHere: rows }));
    }
  }
  for (const source of allSources(old.inputs.logs)) source.playsOnly = true;
  for (const source of Object.values(old.inputs.logs.files)) source.reread = true;
  return manifest;
}

/**
 * Format 4 has one file for a quiet month, where format 3 had one for each day. Every run merges
 * the days' files of such months, in the tables and in the state, and needs no input for that.
 *
 * It also keeps the keys that no column reads. That gives every mapping a new hash, so the files that
 * still exist are read again, once no shard claims that its files need no look.
 */
function fromFormat3(old: Manifest): Manifest {
  for (const shard of INPUT_NAMES.flatMap((name) => old.lists?.[name] ?? [])) delete shard.listing;
  return { ...old, format: 4, migratedFrom: old.migratedFrom ?? 3 };
}

export function migrate(manifest: Manifest): Manifest {
  if (manifest.format === 1) manifest = fromFormat1(manifest);
  if (manifest.format === 2) manifest = fromFormat2(manifest);
  if (manifest.format === 3) manifest = fromFormat3(manifest);
  return manifest;
}

/** Whether a manifest is stored in an earlier format, so that even an idle run must commit. */
export function needsMigration({ migratedFrom }: Manifest): boolean {
  return migratedFrom !== undefined;
}

/** What the operator must know of a run that commits the new format. */
export function migrationNotices(manifest: Manifest, { droppedFields }: LakeOptions): string[] {
  if (!needsMigration(manifest) || droppedFields?.includes("*")) return [];
  return [
    "This run upgrades the lake to format 4, in which the state also keeps the keys that no column " +
    "reads. So it can hold more personal data than before. To keep a key out, give etl " +
    "--drop-field PATH, or --drop-field '*' for all of them.",
  ];
}

function isBeforeFormat3({ migratedFrom = FORMAT }: Manifest): boolean {
  return migratedFrom < 3;
}

/** Whether a lake should have a table already. Formats 1 and 2 had none that came from events. */
export function isInFormat(manifest: Manifest, { from }: Table): boolean {
  return !isBeforeFormat3(manifest) || from !== "events";
}

/**
 * The files of an unfinished publish that can hold no rows which the manifest lacks. A run of
 * format 1 or 2 may have shown files to readers before it recorded their version anywhere.
 */
export function harmlessPendingFiles(manifest: Manifest): string[] {
  return isBeforeFormat3(manifest) ? [] : manifest.pending ?? [];
}
