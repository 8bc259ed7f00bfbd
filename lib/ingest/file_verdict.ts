/**
 * Combines the outcomes of a file's input splits into one verdict: the file's counts, or why it
 * cannot be used, or that its byte ranges did not line up and it must be read again.
 */
import type { FileCounts } from "../lake/record_counts.ts";
import type { FieldMapping } from "../mapping/field_mapping.ts";
import type { InputSchema, RejectReason } from "../mapping/input_schema.ts";
import { FieldLookup } from "./decode/field_lookup.ts";
import { addExample, formatExamples } from "./findings.ts";
import type { FileFailure, SplitOutcome } from "./input_split.ts";

export type FileVerdict =
  | { failure: FileFailure }
  /** The file must be read again, as one split. */
  | { misaligned: true }
  /** `linesBefore` has, for each split, what to add to the line numbers of its rejects. */
  | { counts: FileCounts; linesBefore: number[] };

/** Returns the flags to try for a file whose objects have these keys, and are not records. */
function adviceFor(lookup: FieldLookup, keys: string[]): string {
  const { wanted, markerIndex, pageIndex, schema } = lookup;
  const { key, name } = wanted[markerIndex];
  const knownKeys = keys.map((seen) => wanted[lookup.indexOf(seen.split(".").at(-1)!)])
    .filter((field) => field && !field.lenient);
  const lacks = `None has a value for ${name}.`;
  const field = `--field ${key}=PATH`;
  if (pageIndex >= 0 && knownKeys.length > 1) {
    return `${lacks} If every event is a play, give --play-page '*'. ` +
      `If another key tells the plays, give ${field} and --play-page VALUE.`;
  }
  const pages = pageIndex >= 0 ? ", and the page of a play with --play-page, or '*' for all" : "";
  return `${lacks} If these are ${schema.noun}s, name their keys or columns with --field KEY=PATH, ` +
    `as in ${field}${pages}. In JSON, each ${schema.noun} must be an object of its own.`;
}

function noRecordsFailure(
  schema: InputSchema,
  mapping: FieldMapping,
  file: string,
  seen: string[],
): FileFailure {
  const keys: string[] = [];
  for (const key of seen) addExample(keys, key);
  const have = keys.length ? `their keys are ${formatExamples(keys)}` : "they have no keys";
  return {
    cause: "bad",
    message: `Cannot read ${file}: it holds no ${schema.noun} records, as ${have}. ` +
      adviceFor(new FieldLookup(schema, mapping), keys),
  };
}

function sumCounts(outcomes: readonly SplitOutcome[]): FileCounts {
  const counts: FileCounts = { records: 0, other: 0 };
  for (const { records, other, otherEvents, rejected = {}, unfinished, archive } of outcomes) {
    counts.records += records;
    counts.other += other;
    if (otherEvents) counts.otherEvents = (counts.otherEvents ?? 0) + otherEvents;
    for (const [reason, count] of Object.entries(rejected) as [RejectReason, number][]) {
      (counts.rejected ??= {})[reason] = (counts.rejected[reason] ?? 0) + count;
    }
    if (unfinished) counts.unfinished = true;
    if (archive) counts.archive = archive;
  }
  return counts;
}

/** `outcomes` are those of all the file's splits, in order. */
export function judgeFile(
  schema: InputSchema,
  mapping: FieldMapping,
  file: string,
  outcomes: readonly SplitOutcome[],
): FileVerdict {
  const linesBefore: number[] = [];
  let offset = 0;
  let lines = 0;
  for (const { failure, misaligned, span } of outcomes) {
    if (failure) return { failure };
    if (misaligned || (span && span.from !== offset)) return { misaligned: true };
    linesBefore.push(lines);
    offset = span?.to ?? offset;
    lines += span?.lines ?? 0;
  }
  if (outcomes.some((one) => one.unrecognizedKeys) && !outcomes.some((one) => one.sawRecord)) {
    const keys = outcomes.flatMap(({ unrecognizedKeys }) => unrecognizedKeys ?? []);
    const failure = noRecordsFailure(schema, mapping, file, keys);
    if (outcomes.some(({ isCsv }) => isCsv)) failure.tableRows = sumCounts(outcomes).records;
    return { failure };
  }
  return { counts: sumCounts(outcomes), linesBefore };
}
