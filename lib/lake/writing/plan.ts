/**
 * The plan is everything that a build is given: the options, the manifest to build on, and the
 * listings of the lake and the input. It is plain JSON, so that Spark can replay a build elsewhere.
 */
import type { ListedFiles } from "../manifest/input_listing.ts";
import type { LakeFile, Manifest } from "../manifest/manifest.ts";
import type { InputName } from "../manifest/sources.ts";
import type { Job } from "./context.ts";

/** How work is cut into tasks. */
export interface Sizes {
  /** The input that one task reads, at most. A file of over twice this is read in ranges. */
  readBytes: number;
  /** The events or songs that one task builds tables from. More are built in windows. */
  windowRows: number;
  /** A month with at most this many events is quiet, and is one file in each table. */
  quietMonthEvents: number;
  /** A day with more plays than this has several files in each table. */
  playsPerFile: number;
  /** The usual number of entries in a shard of one of the manifest's lists. */
  shardEntries: number;
  /** A run says so before it writes more files than this for `songs`. */
  manyFiles: number;
  /** On Spark, the milliseconds of work that are worth a process of their own. */
  minBatchMs?: number;
}

export const DEFAULT_SIZES: Sizes = {
  readBytes: 32 << 20,
  windowRows: 150_000,
  quietMonthEvents: 100_000,
  playsPerFile: 2_000_000,
  shardEntries: 2000,
  manyFiles: 50_000,
};

/** With a percentage, `least` records are allowed in any case, provided that some were good. */
export type RejectLimit = { count: number } | { percent: number; least?: number };

export const DEFAULT_REJECT_LIMIT = { percent: 1, least: 10 };

/** What the operator has asked this run to do, beyond the options that the lake records. */
export interface Rules {
  full: boolean;
  acceptLoss: boolean;
  missingInput: "stop" | "keep" | "drop";
  dropInput: string[];
  badFiles: "stop" | "skip";
  maxRejects: RejectLimit;
}

/** The files that one input has now. */
export interface ListedInput extends ListedFiles {
  root: string;
  /** A file's location is this followed by its key. */
  prefix: string;
  /** The glob that found the files, if one did. */
  glob?: string;
  /** Content hashes, by key, of files so new that their version might not show another change. */
  digests: Record<string, string>;
  skipped: number;
  /** The locations of files that earlier runs skipped as bad, and that no longer exist. */
  neverRead: string[];
  /** Set if it is the sample that comes with sparkify. */
  sample?: true;
  /** The one file is an archive of both inputs. */
  shared: boolean;
  /** The patterns of `--exclude`, if any. They are yet to be applied to the members of archives. */
  exclude?: string[];
}

export interface Plan {
  job: Job;
  /** When the input was listed, in milliseconds since 1970. */
  now: number;
  sizes: Sizes;
  rules: Rules;
  /** Whether the erased users must be searched for in every file of the lake. */
  erasing: boolean;
  /** The version to build on. */
  base: Manifest;
  /** Whether this run reads the logs with another field mapping than the lake was built with. */
  mappingChanged: boolean;
  /** The columns of the logs that the next version has from other paths than the published one. */
  remapped: string[];
  /** In a rollback, the groups of the version that is being replaced. */
  leaving?: Manifest["groups"];
  /** The groups of `base` in which the rows of kept sources must be counted again. */
  recount: string[];
  /** The keys of the files in the lake, sorted into the classes that `CurrentLake` describes. */
  lake: Record<"present" | "suspect" | "foreign" | "orphans", string[]>;
  /** The data files that the Delta tables have, by what each was made from. */
  delta?: Record<string, LakeFile>;
  /** Absent if no input is to be read. */
  inputs?: Record<InputName, ListedInput>;
}
