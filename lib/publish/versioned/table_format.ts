/**
 * A table format, such as Delta, keeps a dataset as a versioned table: a folder of data files, and
 * a log that says which of them make up each version. This is what a format must provide, and it
 * is only the log. The rest of this folder writes the data files, orders the commits, and expires
 * and erases versions, in the same way for every format.
 */
import type { FileMetaData } from "hyparquet";
import type { Dataset } from "../../lake/dataset.ts";
import type { Manifest } from "../../lake/manifest/manifest.ts";
import type { ColumnType } from "../../support/columns/batch.ts";
import type { Entry, Store } from "../../support/storage/store.ts";

/** It also names the format's folder, its option, and its versions in the manifest. */
export type FormatName = "delta";

export interface TableFormat {
  name: FormatName;
  /** Its name in messages. */
  title: string;
  /** Reads the log of the table in `folder`. `present` has every file in there, by key. */
  readLog(store: Store, folder: string, present: Map<string, Entry>): Promise<TableLog>;
  /** What the log is to say of a data file's values. Without `content`, it only counts the rows. */
  encodeStatistics(rows: number, content?: FileContent): string;
  /** It may throw if the text is malformed. */
  decodeStatistics(text: string): Statistics;
}

/** A table's log. Its fields are a snapshot of the table as it was read, even after a commit. */
export interface TableLog {
  /** It is -1 before the first commit. */
  version: number;
  files: LoggedFile[];
  /** Whether sparkify has ever committed to it. */
  hasOwnCommit: boolean;
  /** Why no commit may be added to it. It is absent if the log is healthy. */
  fault?: string;
  /** Whether a file in the table's folder is a part of the log, or was meant to become one. */
  owns(key: string): boolean;
  /** Whether it needs a commit even if its data files stay as they are. */
  needsCommit(definition: TableDefinition): boolean;
  /** Writes the next version atomically. It returns false if another writer was first. */
  commit(difference: Difference, author: Author): Promise<boolean>;
  /**
   * Keeps only the versions that were current at or after `since`, or with `Infinity` the newest.
   * Returns the keys of the data files that those versions need.
   */
  expire(since: number): Promise<Set<string>>;
  /**
   * Removes a log that has only its newest version left, and these data files. Whatever a crash
   * leaves of them must still be recognisable as sparkify's.
   */
  remove(dataFiles: string[]): Promise<void>;
  /** Returns what is wrong with the log's own files. */
  check(): Promise<LogFault[]>;
  /** Whether the table is sound with the columns and properties that it has. */
  fits(definition: TableDefinition): boolean;
}

/** `retain` is the number of days for which an earlier version is kept. */
export type TableDefinition = Pick<Dataset, "columns" | "partitionBy"> & { retain: number };

/** What a log records of a data file. Another writer's file has no `source` and no `sha256`. */
export interface LoggedFile {
  key: string;
  bytes: number;
  sha256: string;
  /** Identifies the content of the plain files that it was made from. */
  source: string;
  /** As {@linkcode TableFormat.encodeStatistics} returns them. */
  stats: string;
  partition: Record<string, string>;
}

/** What one commit changes. */
export interface Difference {
  definition: TableDefinition;
  added: LoggedFile[];
  /** The keys of the data files that leave the table. */
  removed: string[];
  /** It is false if the commit only replaces damaged files with the same rows. */
  changesRows: boolean;
}

export type Author = Pick<Manifest, "run" | "command">;

/** The footer of a data file, whose timestamps are in microseconds, and its columns' types. */
export interface FileContent {
  footer: FileMetaData;
  types: Record<string, ColumnType>;
}

/** What a log claims of a data file. Numbers are decimal text, and times are as in ISO 8601. */
export interface Statistics {
  rows: string;
  nulls: Record<string, string>;
  bounds?: { lowest: Record<string, string>; highest: Record<string, string> };
}

/** A fault as `verify` reports it. One that no run can repair has the format's name as its kind. */
export interface LogFault {
  kind: "missing" | "unreadable" | FormatName;
  file: string;
  detail: string;
}

export function foreignCommitFault(version: number): string {
  return `another writer has committed version ${version}`;
}
