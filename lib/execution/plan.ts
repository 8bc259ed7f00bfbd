/** All that a build is told. It is plain JSON, so that a build can be replayed somewhere else. */
import type { LakeFile, Manifest } from "../lake/manifest.ts";
import type { InputName } from "../lake/sources.ts";
import type { Entry } from "../storage/store.ts";
import type { Job } from "./context.ts";

/** How work is cut into tasks. */
export interface Sizes {
  /** The input that one task reads, at most. A file of over twice this is read in ranges. */
  readBytes: number;
  /** The events that one task builds tables from. A larger day is built in windows. */
  windowRows: number;
  /** A day with more plays than this has several files in each table. */
  playsPerFile: number;
  /** On Spark, the milliseconds of work that are worth a process of their own. */
  packMs?: number;
}

export const DEFAULT_SIZES: Sizes = {
  readBytes: 32 << 20,
  windowRows: 150_000,
  playsPerFile: 2_000_000,
};

/** `least` is allowed whatever the share, as long as something good was read. */
export type RejectLimit = { count: number } | { percent: number; least?: number };

export interface Rules {
  full: boolean;
  dryRun: boolean;
  missingInput: "stop" | "keep" | "drop";
  dropInput: string[];
  badFiles: "stop" | "skip";
  maxRejects: RejectLimit;
}

export interface ListedInput {
  root: string;
  /** What a key follows in its file's location. */
  prefix: string;
  /** The glob that found the files, if one did. */
  glob?: string;
  files: Entry[];
  /** By key, hashes of the files whose versions may not show a change. */
  digests: Record<string, string>;
  skipped: number;
  /** The one file is an archive of both inputs. */
  shared: boolean;
}

export interface Plan {
  job: Job;
  /** When the input was listed, in milliseconds since 1970. */
  now: number;
  sizes: Sizes;
  rules: Rules;
  /** The version to build on. */
  base: Manifest;
  /** Whether the logs are read in another dialect than those of the lake as it is. */
  mappingChanged: boolean;
  /** In a rollback, the groups of the version that is left. */
  leaving?: Manifest["groups"];
  /** Groups of `base` in which what the kept sources hold must be counted again. */
  recount: string[];
  /** What was found in the lake, as keys. */
  lake: Record<"present" | "suspect" | "foreign" | "orphans" | "unaccounted", string[]>;
  /** The data files that the Delta tables have, by what each was made from. */
  delta?: Record<string, LakeFile>;
  /** Absent if no input is to be read. */
  inputs?: Record<InputName, ListedInput>;
}
