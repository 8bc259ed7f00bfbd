/**
 * The types with which the pipeline asks for input to be read, and gets the result. All but the
 * sink are plain JSON, so that they can be sent to and from a worker.
 */
import type { FileCounts, Reject } from "../lake/record_counts.ts";
import type { Batch } from "../support/columns/batch.ts";
import type { Spool } from "../support/storage/spool.ts";
import type { Entry } from "../support/storage/store.ts";

/** A file to read, or the records of a large one that start within a range of its bytes. */
export interface InputSplit {
  entry: Entry;
  /** What its rows have in their `source` column. */
  source: string;
  range?: { start: number; end: number };
  /** Whether a last record that is cut short may be one that is still being written. */
  growing?: boolean;
  /** Whether the file is an archive that holds both logs and songs, according to the listing. */
  shared?: boolean;
  /** The patterns of `--exclude`, for the members of an archive. */
  exclude?: string[];
  /** Whether to look for no CSV in it, so that each line of a table is a reject. */
  jsonOnly?: boolean;
}

/** Why nothing in a file can be used. */
export interface FileFailure {
  /** `changed`: it is not the file that was listed. `archived`: it must be restored first. */
  cause: "bad" | "changed" | "archived";
  /** One sentence that names the file and the cause, followed by any advice for that cause. */
  message: string;
  /** The member of an archive in which the fault was found, as `INNER!MEMBER` if it is nested. */
  member?: string;
  /** Set for a CSV table that holds no records: how many rows it is known to have. */
  tableRows?: number;
}

/**
 * The result of reading one input split. `judgeFile` combines those of a file. A file may deliver
 * rows and rejects before it turns out to fail or be misaligned, and the caller must drop those.
 */
export interface SplitOutcome extends FileCounts {
  failure?: FileFailure;
  /** Set if none of its objects looks like an event or a song: some of the keys that they have. */
  unrecognizedKeys?: string[];
  /** For a byte range, whether some object in it looks like an event or a song. */
  sawRecord?: boolean;
  /**
   * For a byte range, the bytes that were really read, from one record boundary to another, and the
   * number of line breaks in them.
   */
  span?: { from: number; to: number; lines: number };
  /** Set if a byte range could not be read exactly as one pass over the file would read it. */
  misaligned?: boolean;
  /** Whether it has CSV, and no record was recognized. */
  isCsv?: boolean;
}

/** Receives the rows and rejects as they are read. */
export interface RowSink {
  /** Temporary files, for an archive that cannot be read as a stream. */
  spool: Spool;
  /**
   * Receives rows in the order of their splits and records. The columns are the input schema's
   * fields; for events, one for each kept field, named by its `column`; then `source`; and
   * `position`, an int64 that grows with a record's place in its file. The batch is valid until
   * this returns.
   */
  onRows(batch: Batch): Promise<void> | void;
  /**
   * `splitIndex` is the split's index in the list. In a byte range, `line` counts from its start.
   */
  onReject(reject: Reject, splitIndex: number): void;
  /** Reports progress, in bytes as they are stored, before decompression. */
  onBytes?(bytes: number): void;
  signal?: AbortSignal;
}
