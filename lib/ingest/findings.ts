/** What reading has shown, beyond rows and rejects, and how it is told to the user. */
import { count, printable } from "../base/text.ts";
import type { FieldMapping } from "../input/field_mapping.ts";
import type { InputSchema } from "../input/input_schema.ts";
import { Vocabulary } from "./decode/key_vocabulary.ts";

const NOTES = {
  windows1252: "Text that is not UTF-8 was read as Windows-1252",
  surrogate: "Half of a surrogate pair was read as U+FFFD",
  seconds: "ts was read as epoch seconds",
  microseconds: "ts was read as epoch microseconds",
  nanoseconds: "ts was read as epoch nanoseconds",
  wrapped: "Records were taken out of wrappers",
  prefixed: "Text before the JSON of a line was passed over",
  pageless: "Some events have no page",
  strange: "Some records were counted as other, as they do not look like",
  late: "Some plays are later than their file's own time, so a clock is wrong. They were kept",
  unfinished: "A last record is still being written, and is left for the next run",
};

/** Something to tell of a file that could be read, but only by an assumption. */
export type Note = keyof typeof NOTES | "control";

export interface Findings {
  /** Records by the decoder that read them. */
  paths: { fast: number; careful: number };
  /** Keys that the source is not known to have, and how many records had each. */
  extraKeys: Record<string, number>;
  /** Hidden members of archives. */
  skipped: number;
  /** Whether some event had the page of a play. */
  plays: boolean;
  /** Those of the wanted keys that some record has. */
  keys: string[];
  /** The first few pages of events that are not plays. */
  pages: string[];
  /** The first few paths at which wrappers held records. */
  wrappers: string[];
  /** The first and last file that each note is about, and how many there are. */
  notes: Partial<Record<Note, { first: string; last: string; files: number }>>;
}

const MOST_EXTRA_KEYS = 100;
const MOST_LISTED = 20;
const MOST_CHARACTERS = 100;

const shortened = (text: string): string => text.slice(0, MOST_CHARACTERS).toWellFormed();

/** Whether a list of users' texts has this one, or has no room for it. */
export function isListed(list: string[], text: string): boolean {
  return list.length >= MOST_LISTED || list.includes(shortened(text));
}

export function addListed(list: string[], text: string): void {
  if (!isListed(list, text)) list.push(shortened(text));
}

export function listed(texts: string[]): string {
  return texts.map(printable).join(", ") + (texts.length < MOST_LISTED ? "" : " and maybe more");
}

export function addExtraKey({ extraKeys }: Findings, key: string, records: number): void {
  const name = shortened(key);
  if (Object.hasOwn(extraKeys, name)) extraKeys[name] += records;
  else if (Object.keys(extraKeys).length < MOST_EXTRA_KEYS) {
    // Assignment would not do for `__proto__`.
    const property = { value: records, enumerable: true, writable: true, configurable: true };
    Object.defineProperty(extraKeys, name, property);
  }
}

export function addNote({ notes }: Findings, note: Note, file: string): void {
  const seen = notes[note] ??= { first: file, last: file, files: 1 };
  if (seen.last !== file) seen.files++;
  seen.last = file;
}

/** Joins findings, given in the order of their files, so that a file in ranges counts once. */
export function mergeFindings(list: readonly Findings[]): Findings {
  const all: Findings = {
    paths: { fast: 0, careful: 0 },
    extraKeys: {},
    skipped: 0,
    plays: list.some(({ plays }) => plays),
    keys: [...new Set(list.flatMap(({ keys }) => keys))],
    pages: [],
    wrappers: [],
    notes: {},
  };
  for (const one of list) {
    all.paths.fast += one.paths.fast;
    all.paths.careful += one.paths.careful;
    all.skipped += one.skipped;
    for (const [key, records] of Object.entries(one.extraKeys)) addExtraKey(all, key, records);
    for (const page of one.pages) addListed(all.pages, page);
    for (const path of one.wrappers) addListed(all.wrappers, path);
    for (const note of Object.keys(one.notes) as Note[]) {
      const { first, last, files } = one.notes[note]!;
      addNote(all, note, first);
      all.notes[note]!.files += files - 1;
      all.notes[note]!.last = last;
    }
  }
  return all;
}

function notesOf(
  kind: InputSchema,
  vocabulary: Vocabulary,
  { notes, wrappers }: Findings,
): string[] {
  // Beside wrappers, a shipper's own records are to be expected.
  const control = notes.wrapped ? undefined : notes.control;
  const told: Findings["notes"] = {
    [vocabulary.page < 0 ? "strange" : "pageless"]: control,
    ...notes,
  };
  const texts = {
    ...NOTES,
    strange: `${NOTES.strange} ${kind.noun}s`,
    wrapped: NOTES.wrapped + (wrappers.length ? `, at ${listed(wrappers)}` : ""),
  };
  return (Object.keys(NOTES) as (keyof typeof NOTES)[]).filter((note) => told[note]).map((note) => {
    const { first, files } = told[note]!;
    return `${texts[note]}: ${first}${files > 1 ? ` and ${count(files - 1, "other file")}` : ""}`;
  });
}

/** What to tell the user of all that a run read of one input. */
export function noticesOf(kind: InputSchema, dialect: FieldMapping, findings: Findings): string[] {
  const vocabulary = new Vocabulary(kind, dialect);
  const notices = notesOf(kind, vocabulary, findings);
  const { plays, pages, keys } = findings;
  if (!plays && pages.length) {
    notices.push(
      `No event is a play: none has the page ${printable(dialect.playPage ?? kind.only!.value)}. ` +
        `The pages seen are ${listed(pages)}. If one of them is a play, name it with --play-page.`,
    );
  }
  // Other events need not have a play's keys.
  const hadRows = vocabulary.page < 0 ? keys.length > 0 : plays;
  const missing = vocabulary.columns.filter(({ key }) => hadRows && !keys.includes(key));
  if (missing.length) {
    const names = missing.map(({ key, path }) => printable(path ?? key)).join(", ");
    notices.push(
      `No ${kind.noun} that was read has the key${missing.length > 1 ? "s" : ""} ${names}. ` +
        "If the records have another name for one, give it with --field KEY=PATH.",
    );
  }
  return notices;
}
