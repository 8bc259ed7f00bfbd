/** What the build asks of reading, and what it gets back. All but the sink is plain JSON. */
import type { Batch } from "../columns/batch.ts";
import type { FileCounts, Reject } from "../input/record_counts.ts";
import type { Spool } from "../storage/spool.ts";
import type { Entry } from "../storage/store.ts";

/** A file to read, or the records of a large one that start within a range of its bytes. */
export interface InputSplit {
  entry: Entry;
  /** What its rows have in their `source` column. */
  source: string;
  range?: { start: number; end: number };
  /** Whether a last record that is cut short may be one that is still being written. */
  growing?: boolean;
  /** Whether the file is an archive of both inputs, as its listing says. */
  shared?: boolean;
}

/** Why a file gave nothing that can be used. */
export interface FileFailure {
  /** `changed`: it is not the file that was listed. `archived`: it must be restored first. */
  cause: "bad" | "changed" | "archived";
  /** One sentence that names the file and the cause, then any advice that is this cause's own. */
  message: string;
}

/**
 * What reading one piece gave. `verdictOf` makes sense of those of a file. A file that fails or is
 * misjoined may have given rows and rejects before that showed, which the caller must drop.
 */
export interface SplitOutcome extends FileCounts {
  failure?: FileFailure;
  /** Set if none of its records looks like an event or a song: the keys that they have. */
  unrecognizedKeys?: string[];
  /** Set if it has objects that look like an event or a song, and is a range. */
  sawRecord?: boolean;
  /** The bytes that a range came to stand for, and how many lines end in them. */
  span?: { from: number; to: number; lines: number };
  /** The range could not be read just as one pass over the file would read it. */
  misaligned?: boolean;
}

export interface RowSink {
  spool: Spool;
  /**
   * Takes rows in the order of their pieces and records. The columns are the kind's fields, then
   * for events one for each kept field, named by its `column`; then `source`, and `position`, an
   * int64 that grows with a record's place in its file. The batch is valid until this returns.
   */
  onRows(batch: Batch): Promise<void> | void;
  /** Within a range, `line` counts from the range's start. */
  onReject(reject: Reject, piece: number): void;
  /** Stored bytes that have been read. */
  onBytes?(bytes: number): void;
  signal?: AbortSignal;
}
