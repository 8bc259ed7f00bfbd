import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { SparkifyError } from "../base/errors.ts";
import { sum } from "../base/text.ts";
import type { FileTally } from "../extract/tally.ts";
import type { Store } from "../storage/store.ts";
import { CHOICES, TABLE_NAMES, type TableName, type TableOptions } from "../tables/schema.ts";
import { MANIFEST, tableOf } from "./layout.ts";

export const FORMAT = 1;

export interface LakeFile {
  key: string;
  bytes: number;
  rows: number;
  sha256: string;
}

/** An input file whose records are in the lake. */
export interface Source extends Omit<FileTally, "source"> {
  version: string;
  /** The days that its plays fall on. */
  days?: string[];
  /** The run whose reject files hold its rejects. */
  rejectsIn?: string;
}

export interface Manifest {
  format: number;
  /** The run that last changed the lake. Null until the first has committed. */
  run: string | null;
  options: TableOptions;
  inputs: Record<"songs" | "logs", { root: string; files: Record<string, Source> }>;
  /** For each day with plays, how many matched a song and how many events were repeats. */
  days: Record<string, { matched: number; duplicates: number }>;
  /**
   * Every file, in the groups that are rebuilt together. Tables: `songs`, `artists`, `users`,
   * `songplays/DAY`, `time/DAY`. State: `catalog`, `last-plays`, `plays/DAY`. And `rejects/RUN`.
   */
  groups: Record<string, LakeFile[]>;
  /** Set while a run publishes: the table files that it may have written or removed. */
  pending?: string[];
}

export class UnreadableManifest extends SparkifyError {}

export function emptyManifest(options: TableOptions): Manifest {
  const inputs = { songs: { root: "", files: {} }, logs: { root: "", files: {} } };
  return { format: FORMAT, run: null, options, inputs, days: {}, groups: {} };
}

export function describeFile(key: string, bytes: Uint8Array, rows: number): LakeFile {
  return { key, bytes: bytes.length, rows, sha256: hash("sha256", bytes) };
}

export function encodeJson(value: unknown, indent?: number): Uint8Array {
  return Buffer.from(JSON.stringify(value, null, indent) + "\n");
}

export function decodeJson<T>(bytes: Uint8Array): T | undefined {
  try {
    return JSON.parse(new TextDecoder().decode(bytes)) ?? undefined;
  } catch {
    return undefined;
  }
}

function isWellFormed(manifest: Manifest): boolean {
  const inside = (key: string): boolean => !/(^|\/)\.\.(\/|$)|\\/.test(key);
  try {
    return manifest.format === FORMAT && !!manifest.days &&
      !!manifest.inputs.songs.files && !!manifest.inputs.logs.files &&
      Object.entries(CHOICES).every(([name, values]) =>
        values.some((value) => value === manifest.options[name as keyof TableOptions])
      ) &&
      Object.values(manifest.groups).every((files) => files.every(({ key }) => inside(key)));
  } catch {
    return false;
  }
}

export function parseManifest(bytes: Uint8Array, store: Store): Manifest {
  const manifest = decodeJson<Manifest>(bytes);
  if (Number(manifest?.format) > FORMAT) {
    throw new SparkifyError(
      `The lake at ${store.locate("")} has format version ${Number(manifest?.format)}, and this ` +
        `sparkify reads up to ${FORMAT}. Use a newer sparkify.`,
    );
  }
  if (manifest && isWellFormed(manifest)) return manifest;
  throw new UnreadableManifest(
    `Cannot read ${store.locate(MANIFEST)}: it is damaged, or not a sparkify manifest. ` +
      "To rebuild the lake from its input, run etl --full --overwrite.",
  );
}

/** The manifest of a lake that must exist. */
export async function requireManifest(store: Store): Promise<Manifest> {
  const loaded = await store.load(MANIFEST);
  if (loaded) return parseManifest(loaded.bytes, store);
  throw new SparkifyError(
    `There is no lake at ${store.locate("")}: ${MANIFEST} is missing. Check --lake, or run etl.`,
  );
}

/** The files of one table, or of all five. */
export function tableFiles(manifest: Manifest, table?: TableName): LakeFile[] {
  return Object.entries(manifest.groups).flatMap(([group, files]) =>
    (table ? tableOf(group) === table : tableOf(group)) ? files : []
  );
}

export function rowsIn(files: readonly LakeFile[] = []): number {
  return sum(files.map((file) => file.rows));
}

/** The row counts, and how many plays matched a song. */
export function totals(
  manifest: Manifest,
): { tables: Record<TableName, { rows: number }>; plays: number; matched: number } {
  const tables = TABLE_NAMES.map((name) => [name, { rows: rowsIn(tableFiles(manifest, name)) }]);
  const days = Object.entries(manifest.days);
  return {
    tables: Object.fromEntries(tables),
    plays: sum(
      days.map(([day, stats]) => rowsIn(manifest.groups[`plays/${day}`]) - stats.duplicates),
    ),
    matched: sum(days.map(([, stats]) => stats.matched)),
  };
}
