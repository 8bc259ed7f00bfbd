/**
 * Collects what reading learns about an input besides its rows and rejects, such as unknown keys
 * and assumptions that it made, and turns that into notices for the user.
 */
import type { FieldMapping } from "../mapping/field_mapping.ts";
import { EXPECTED, type InputSchema } from "../mapping/input_schema.ts";
import { count, printable } from "../support/text.ts";
import { FieldLookup } from "./decode/field_lookup.ts";
import { type FileKeys, lackingKeyNotices, mergeFileKeys } from "./file_keys.ts";

const NOTES = {
  windows1252: "Text that is not UTF-8 was read as Windows-1252",
  surrogate: "Half of a surrogate pair was read as U+FFFD",
  seconds: "ts was read as epoch seconds",
  microseconds: "ts was read as epoch microseconds",
  nanoseconds: "ts was read as epoch nanoseconds",
  wrapped: "Records were taken out of wrappers",
  prefixed: "Text before the JSON of a line was passed over",
  titled: "Lines above the header of a CSV file were passed over",
  roundedTimes:
    "Times seem to have lost digits, as when a spreadsheet rounds them to 1.54107E+12, so plays may be hours off or merged. Export ts again, as text",
  noSeconds: "Times have no seconds, as when a spreadsheet saves them, so plays may be merged",
  serialDays: "Numbers such as 43405.5 were read as a spreadsheet's count of days",
  dottedDates: "Dates such as 01.02.2024 were read with the day first",
  shortYears: "In dates such as 13/02/24, the last part was read as the year",
  paddedPage:
    "Some events have spaces around the page of a play, and so are not plays. To count them, give that page with its spaces as another --play-page",
  changes:
    "The updates and deletes of a change feed are not applied. A deleted event stays in the " +
    "lake, and an updated one may be there in its old form, or in both",
  pageless: "Some events have no page",
  timeless: "Some events that are not plays have no usable time, and were left out",
  unrecognized: "Some records were counted as other, as they do not look like",
  late: "Some plays are later than their file's own time, so a clock is wrong. They were kept",
  document: "Documents beside the data in an archive were passed over",
  excluded: "Members of an archive were left out by --exclude",
  unfinished: "A last record is still being written, and is left for the next run",
};

/**
 * Something to report about a file that could be read, usually an assumption that was made.
 * `control` marks a file with a log shipper's own records. It has no text of its own, and is
 * reported as `unrecognized` or `pageless`.
 */
export type Note = keyof typeof NOTES | "control";

export interface Findings {
  /** How many records each decoder read. */
  paths: { fast: number; careful: number };
  /** Keys that the source is not known to have, and how many records had each. */
  extraKeys: Record<string, number>;
  /**
   * For each wanted field's key, how many values did not fit its column and were read as null, and
   * the first file that had one.
   */
  unfit: Record<string, { values: number; file: string }>;
  /** How many hidden members of archives were skipped. */
  skipped: number;
  /** Whether some event had the page of a play. */
  plays: boolean;
  /** The keys of the wanted fields that at least one record has. */
  keys: string[];
  /** Which of those keys each file has. */
  fileKeys: FileKeys;
  /** The first few pages of events that are not plays. */
  pages: string[];
  /** The first few paths at which wrappers held records. */
  wrappers: string[];
  /** The built-in adapter that would read some record which could not be used. */
  fittingAdapter?: string;
  /** The first and last file that each note is about, and how many there are. */
  notes: Partial<Record<Note, { first: string; last: string; files: number }>>;
}

const MAX_EXTRA_KEYS = 100;
const MAX_EXAMPLES = 20;
const MAX_CHARACTERS = 100;

const shortened = (text: string): string => text.slice(0, MAX_CHARACTERS).toWellFormed();

/** Whether `addExample` would leave a list as it is, because it has this text or is full. */
export function hasExampleOrIsFull(list: string[], text: string): boolean {
  return list.length >= MAX_EXAMPLES || list.includes(shortened(text));
}

/** Adds a text from the input to a short list of distinct examples, for a message. */
export function addExample(list: string[], text: string): void {
  if (!hasExampleOrIsFull(list, text)) list.push(shortened(text));
}

export function formatExamples(texts: string[]): string {
  return texts.map(printable).join(", ") + (texts.length < MAX_EXAMPLES ? "" : " and maybe more");
}

export function addExtraKey({ extraKeys }: Findings, key: string, records: number): void {
  const name = shortened(key);
  if (Object.hasOwn(extraKeys, name)) extraKeys[name] += records;
  else if (Object.keys(extraKeys).length < MAX_EXTRA_KEYS) {
    // An assignment would not create a key named `__proto__`.
    const property = { value: records, enumerable: true, writable: true, configurable: true };
    Object.defineProperty(extraKeys, name, property);
  }
}

export function addUnfit({ unfit }: Findings, key: string, values: number, file: string): void {
  (unfit[key] ??= { values: 0, file }).values += values;
}

export function addNote({ notes }: Findings, note: Note, file: string): void {
  const seen = notes[note] ??= { first: file, last: file, files: 1 };
  if (seen.last !== file) seen.files++;
  seen.last = file;
}

/** Merges findings, given in the order of their files, so that a file in ranges counts once. */
export function mergeFindings(list: readonly Findings[]): Findings {
  const all: Findings = {
    paths: { fast: 0, careful: 0 },
    extraKeys: {},
    unfit: {},
    skipped: 0,
    plays: list.some(({ plays }) => plays),
    keys: [...new Set(list.flatMap(({ keys }) => keys))],
    fileKeys: mergeFileKeys(list.map(({ fileKeys }) => fileKeys)),
    pages: [],
    wrappers: [],
    notes: {},
  };
  for (const one of list) {
    all.paths.fast += one.paths.fast;
    all.paths.careful += one.paths.careful;
    all.skipped += one.skipped;
    if (one.fittingAdapter) all.fittingAdapter ??= one.fittingAdapter;
    for (const [key, records] of Object.entries(one.extraKeys)) addExtraKey(all, key, records);
    for (const [key, { values, file }] of Object.entries(one.unfit)) {
      addUnfit(all, key, values, file);
    }
    for (const page of one.pages) addExample(all.pages, page);
    for (const path of one.wrappers) addExample(all.wrappers, path);
    for (const note of Object.keys(one.notes) as Note[]) {
      const { first, last, files } = one.notes[note]!;
      addNote(all, note, first);
      all.notes[note]!.files += files - 1;
      all.notes[note]!.last = last;
    }
  }
  return all;
}

function noteMessages(
  schema: InputSchema,
  lookup: FieldLookup,
  { notes, wrappers }: Findings,
): string[] {
  // Where there are wrappers, a shipper's own records are expected, and are not reported.
  const control = notes.wrapped ? undefined : notes.control;
  const reported: Findings["notes"] = {
    [lookup.pageIndex < 0 ? "unrecognized" : "pageless"]: control,
    ...notes,
  };
  const texts = {
    ...NOTES,
    unrecognized: `${NOTES.unrecognized} ${schema.noun}s`,
    wrapped: NOTES.wrapped + (wrappers.length ? `, at ${formatExamples(wrappers)}` : ""),
  };
  const present = (Object.keys(NOTES) as (keyof typeof NOTES)[]).filter((note) => reported[note]);
  return present.map((note) => {
    const { first, files } = reported[note]!;
    return `${texts[note]}: ${first}${files > 1 ? ` and ${count(files - 1, "other file")}` : ""}`;
  });
}

function unfitMessages({ columns }: FieldLookup, { unfit }: Findings): string[] {
  return columns.filter(({ key }) => unfit[key]).map(({ key, name, type }) => {
    const { values, file } = unfit[key];
    return `${count(values, "value")} of ${printable(name)} could not be read as ${
      EXPECTED[type]
    }, ` +
      `and became null. The first is in ${file}`;
  });
}

/**
 * Returns the notices for the user about everything that a run read of one input. `earlierKeys` are
 * the keys that the files of earlier runs had.
 */
export function noticesOf(
  schema: InputSchema,
  mapping: FieldMapping,
  findings: Findings,
  earlierKeys: string[] = [],
): string[] {
  const lookup = new FieldLookup(schema, mapping);
  const notices = [...noteMessages(schema, lookup, findings), ...unfitMessages(lookup, findings)];
  const { plays, pages, keys } = findings;
  if (!plays && pages.length) {
    const playPage = [mapping.playPage ?? schema.only!.value].flat().map(printable).join(" or ");
    notices.push(
      `No event is a play: none has the page ${playPage}. ` +
        `The pages seen are ${formatExamples(pages)}. ` +
        "If some of them are plays, name each with its own --play-page.",
    );
  }
  // Other events need not have a play's keys.
  const hadRows = lookup.pageIndex < 0 ? keys.length > 0 : plays;
  const gives = schema.only && mapping.adapter?.gives;
  const expected = lookup.columns.filter(({ key, auxiliary, path, hidden }) =>
    hadRows && !hidden && (path !== undefined || (!auxiliary && (!gives || gives.includes(key))))
  );
  const usual = expected.filter(({ key, sparse }) =>
    !sparse && (keys.includes(key) || earlierKeys.includes(key))
  );
  notices.push(...lackingKeyNotices(findings.fileKeys, usual, lookup));
  const missing = expected.filter((field) => !keys.includes(field.key) && !usual.includes(field));
  if (missing.length) {
    const names = missing.map(({ name }) => printable(name)).join(", ");
    notices.push(
      `No ${schema.noun} that was read has the key${missing.length > 1 ? "s" : ""} ${names}. ` +
        "If the records have another name for one, give it with --field KEY=PATH.",
    );
  }
  return notices;
}
