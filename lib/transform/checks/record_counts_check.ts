/**
 * Checks that every input record is accounted for. The decoder counts the records that it reads,
 * and the tables count the rows that they get, so a loss between the two shows as a difference.
 */
import { type InputName, rejectedIn } from "../../lake/manifest/sources.ts";
import type { FileCounts } from "../../lake/record_counts.ts";
import type { RecordCounts } from "../../lake/run_reports.ts";
import { failedCheck } from "../../support/errors.ts";
import { sum } from "../../support/text.ts";

/** What the tables found of the rows that a run read. */
export interface FreshRows {
  /** The plays or songs that are new to the lake, and those that repeat another. */
  kept: number;
  duplicates: number;
  /** The events that are not plays, repeats included. */
  otherEvents?: number;
}

/** Returns where the records of one input went, or throws if the counts do not add up. */
export function checkRecordCounts(
  name: InputName,
  files: FileCounts[],
  { kept, duplicates, otherEvents = 0 }: FreshRows,
): RecordCounts {
  const read = sum(files.map(({ records }) => records));
  const other = sum(files.map(({ other }) => other));
  const rejected = rejectedIn(files);
  const othersRead = sum(files.map((file) => file.otherEvents ?? 0));
  if (othersRead !== otherEvents) {
    throw failedCheck(
      `${othersRead} events that are not plays were read, but the state has ${otherEvents}`,
    );
  }
  if (read === kept + other + duplicates + rejected) {
    return { read, kept, other, duplicates, rejected };
  }
  throw failedCheck(
    `${read} records of ${name} were read, but ${kept} kept, ${other} other events, ` +
      `${duplicates} duplicates and ${rejected} rejected do not add up to that`,
  );
}
