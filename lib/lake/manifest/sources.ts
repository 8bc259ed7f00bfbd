/**
 * A source is one reading of one input file. The manifest records every source, so that a run can
 * see which files are new, changed or missing, and each row of the state names its source.
 */
import { hash } from "node:crypto";
import { DEFAULT_MAPPING, type FieldMapping, mappingFor } from "../../mapping/field_mapping.ts";
import { type InputSchema, LOG_INPUT, SONG_INPUT } from "../../mapping/input_schema.ts";
import { sum } from "../../support/text.ts";
import { dayOfGroup, GROUPS } from "../layout.ts";
import type { FileCounts } from "../record_counts.ts";
import { unloadedShards, type WithLists } from "./shards.ts";

export type InputName = "songs" | "logs";
export const INPUT_NAMES: InputName[] = ["songs", "logs"];
export const INPUT_SCHEMAS: Record<InputName, InputSchema> = { songs: SONG_INPUT, logs: LOG_INPUT };

/** One reading of an input file. */
export interface Source extends FileCounts {
  version: string;
  size?: number;
  /** A hash of its content, while its version alone may not show a change. */
  digest?: string;
  /** The run that read it. It may be unknown. */
  run?: string;
  /** A hash of the field mapping that it was read with. See `mappingHash`. */
  dialect?: string;
  /** The days that its events fall on. */
  days?: string[];
  /** The name, after `rejects/`, of the group that holds its rejects. */
  rejectsIn?: string;
  /** It is read again even if it has not changed, as its state may lack some of its rows. */
  reread?: boolean;
  /** Set if the state has its plays but not its other events. */
  playsOnly?: true;
}

/** A source whose file no longer has its rows, so that the state is their only copy. */
export interface KeptSource extends Source {
  location: string;
  /** Its name below the input's folder. */
  name: string;
  /** What it has in each of its groups of state. */
  held: Record<string, Holding>;
  /** Of a catalog file, the serial of the version that first kept it, once its rows say so too. */
  keptAt?: number;
  /** No manifest knew of it: its rows came from stray state or from a published table. */
  recovered?: boolean;
}

export interface Input {
  root: string;
  /** The glob that found its files, if one did. */
  glob?: string;
  /** Set if it is the sample that comes with sparkify. */
  sample?: true;
  /** The keys that its files have had, so that a new file which lacks one can be named. */
  keys?: string[];
  /** The files that are there, by location. */
  files: Record<string, Source>;
  /** By the id in their rows. */
  kept: Record<string, KeptSource>;
  /** The files that are skipped, by location, each with why it cannot be read. */
  bad: Record<string, string>;
}

/** What the rows of a source have in their `source` column. A reused name gets a new one. */
export function sourceId(location: string, { run }: { run?: string }): string {
  return run ? `${run} ${location}` : location;
}

export function locationOfId(id: string): string {
  return id.replace(/^\d{8}T\d{9}Z-\w{8} /, "");
}

/** A file's name below a folder, or else its last name. */
export function nameBelow(root: string, location: string): string {
  const below = location.startsWith(root) && /^[\\/]/.test(location.slice(root.length));
  return below && root ? location.slice(root.length + 1) : location.replace(/^.*[\\/]/s, "");
}

export function allSources({ files, kept }: Input): Source[] {
  return [...Object.values(files), ...Object.values(kept)];
}

/** Whether an input has any sources, loaded or not. */
export function hasSources(
  manifest: WithLists & { inputs: Record<InputName, Input> },
  name: InputName,
): boolean {
  return allSources(manifest.inputs[name]).length > 0 || !hasAllSources(manifest, name);
}

/** Whether every source of an input is loaded. */
export function hasAllSources(manifest: WithLists, name: InputName): boolean {
  return !unloadedShards(manifest, name).length && !unloadedShards(manifest, `kept-${name}`).length;
}

/** How many kept sources of an input have rows that no present file has. */
export function countVanished(
  manifest: WithLists & { inputs: Record<InputName, Input> },
  name: InputName,
): number {
  const loaded = Object.values(manifest.inputs[name].kept);
  return loaded.filter((source) => countHeld(source, "onlyHere")).length +
    sum(unloadedShards(manifest, `kept-${name}`).map(({ vanished }) => vanished!));
}

/** Counts of a kept source's rows. For the catalog, a record counts as an event and as a play. */
export interface Holding {
  /** Its distinct events. */
  rows: number;
  /** Those that no present input file has. */
  onlyHere: number;
  /** Those of the latter that are plays. */
  playsOnlyHere: number;
}

/** Adds up one of the counts of a kept source over all its groups. */
export function countHeld({ held }: Pick<KeptSource, "held">, which: keyof Holding): number {
  return sum(Object.values(held).map((holding) => holding[which]));
}

/** The name of the source that a group's rows get if they are recovered from the tables. */
export function salvageName(group: string): string {
  return `recovered/${dayOfGroup(group) ?? group}`;
}

/** Whether a source's rows came from the published tables, and not from an input file. */
export function isSalvaged({ recovered, location }: KeptSource): boolean {
  return !!recovered && /^recovered\/[^/]+$/.test(location);
}

/** All the rows that a file gave the state: its events of every page, or its catalog records. */
export function rowsStored(counts: FileCounts): number {
  return rowsRead(counts) + (counts.otherEvents ?? 0);
}

export function rejectedIn(files: readonly Pick<FileCounts, "rejected">[]): number {
  return sum(files.flatMap((counts) => Object.values(counts.rejected ?? {})));
}

export function badFilesOf(inputs: Record<InputName, Input>): { file: string; reason: string }[] {
  return INPUT_NAMES.flatMap((name) =>
    Object.entries(inputs[name].bad).map(([file, reason]) => ({ file, reason }))
  );
}

/** The plays or catalog records that a file gave. */
export function rowsRead(counts: FileCounts): number {
  return counts.records - counts.other - rejectedIn([counts]);
}

/** The groups of state that a present source has rows in. */
export function groupsOfSource(name: InputName, { days = [] }: Source): string[] {
  return name === "songs" ? [GROUPS.catalog] : days.map(GROUPS.logs);
}

export function inputOfGroup(group: string): InputName {
  return group === GROUPS.catalog ? "songs" : "logs";
}

/**
 * A hash that differs for mappings that read an input differently. A mapping that drops every unread
 * key has the hash that it had before the state kept any, and the default one then has none.
 */
export function mappingHash(name: InputName, mapping: FieldMapping): string | undefined {
  const { fields, playPage, keptFields, adapter: id, droppedFields = [] } = mappingFor(
    INPUT_SCHEMAS[name],
    mapping,
  );
  const dropped = droppedFields.includes("*") ? undefined : droppedFields;
  const text = JSON.stringify({
    fields,
    playPage,
    keptFields,
    adapter: id?.sha256 ?? id?.name,
    dropped,
  });
  return text === JSON.stringify(DEFAULT_MAPPING) ? undefined : hash("sha256", text).slice(0, 12);
}

/** Returns `NAME@RUN`, which is unique even if several kept sources had the same file name. */
export function fullName({ name, run }: KeptSource): string {
  return `${name}@${run ?? "earlier"}`;
}

/** The days whose other events the lake may lack, as it kept only plays when it read them. */
export function playsOnlyDays(logs: Input): string[] {
  const days = allSources(logs).flatMap(({ playsOnly, days }) => playsOnly ? days ?? [] : []);
  return [...new Set(days)].sort();
}
