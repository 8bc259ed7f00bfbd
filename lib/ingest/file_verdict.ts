/** Judges a file by the outcomes of its pieces. */
import type { FieldMapping } from "../input/field_mapping.ts";
import type { InputSchema, RejectReason } from "../input/input_schema.ts";
import type { FileCounts } from "../input/record_counts.ts";
import { Vocabulary } from "./decode/key_vocabulary.ts";
import { addListed, listed } from "./findings.ts";
import type { FileFailure, SplitOutcome } from "./input_split.ts";

export type FileVerdict =
  | { failure: FileFailure }
  /** The file must be read again, as one piece. */
  | { misaligned: true }
  /** `linesBefore` has, for each piece, what to add to the lines of its rejects. */
  | { counts: FileCounts; linesBefore: number[] };

function adviceFor(vocabulary: Vocabulary, keys: string[]): string {
  const { wanted, marker, page, kind } = vocabulary;
  const { key, path } = wanted[marker];
  const ours = keys.filter((seen) => vocabulary.indexOf(seen.split(".").at(-1)!) >= 0);
  const lacks = `None has a value for ${path ?? key}.`;
  const field = `--field ${key}=PATH`;
  if (page >= 0 && ours.length > 1) {
    return `${lacks} If every event is a play, give --play-page '*'. ` +
      `If another key tells the plays, give ${field} and --play-page VALUE.`;
  }
  return `${lacks} Each ${kind.noun} must be a JSON object of its own. ` +
    `If these are, name their keys with --field KEY=PATH, as in ${field}` +
    (page >= 0 ? ", and the page of a play with --play-page." : ".");
}

function strangeFile(
  kind: InputSchema,
  dialect: FieldMapping,
  file: string,
  seen: string[],
): FileFailure {
  const keys: string[] = [];
  for (const key of seen) addListed(keys, key);
  const have = keys.length ? `their keys are ${listed(keys)}` : "they have no keys";
  return {
    cause: "bad",
    message: `Cannot read ${file}: it holds no ${kind.noun} records, as ${have}. ` +
      adviceFor(new Vocabulary(kind, dialect), keys),
  };
}

function tallyOf(outcomes: readonly SplitOutcome[]): FileCounts {
  const tally: FileCounts = { records: 0, other: 0 };
  for (const { records, other, rejected = {}, unfinished } of outcomes) {
    tally.records += records;
    tally.other += other;
    for (const [reason, count] of Object.entries(rejected) as [RejectReason, number][]) {
      (tally.rejected ??= {})[reason] = (tally.rejected[reason] ?? 0) + count;
    }
    if (unfinished) tally.unfinished = true;
  }
  return tally;
}

/** `outcomes` are those of all the file's pieces, in order. */
export function judgeFile(
  kind: InputSchema,
  dialect: FieldMapping,
  file: string,
  outcomes: readonly SplitOutcome[],
): FileVerdict {
  const linesBefore: number[] = [];
  let [offset, lines] = [0, 0];
  for (const { failure, misaligned, span } of outcomes) {
    if (failure) return { failure };
    if (misaligned || (span && span.from !== offset)) return { misaligned: true };
    linesBefore.push(lines);
    offset = span?.to ?? offset;
    lines += span?.lines ?? 0;
  }
  if (outcomes.some((one) => one.unrecognizedKeys) && !outcomes.some((one) => one.sawRecord)) {
    const keys = outcomes.flatMap(({ unrecognizedKeys }) => unrecognizedKeys ?? []);
    return { failure: strangeFile(kind, dialect, file, keys) };
  }
  return { counts: tallyOf(outcomes), linesBefore };
}
