/** The types that describe how many records an input file had, and which were rejected and why. */
import type { RejectReason } from "../mapping/input_schema.ts";
import type { ArchiveReading } from "./archives.ts";

/** A record that could not be used. */
export interface Reject {
  file: string;
  line: number;
  reason: RejectReason;
  /** What is wrong, in words. */
  detail: string;
  /** The record as it was written. */
  text: string;
}

/** What one file held. */
export interface FileCounts {
  /** All its records: the rows, the other records and the rejects. */
  records: number;
  /** Events that are not plays, and a log shipper's own records. */
  other: number;
  /** Those of `other` that are events with a usable time, and so became rows as the plays did. */
  otherEvents?: number;
  rejected?: Partial<Record<RejectReason, number>>;
  /** Its last record is not whole yet, and was left unread. */
  unfinished?: boolean;
  /** Set if it is an archive. */
  archive?: ArchiveReading;
}
