/**
 * Counts the records of one input split as the decoders read them, passes its rejects on, and
 * collects the notes about its file.
 */
import type { Reject } from "../../lake/record_counts.ts";
import { addFileKeys } from "../file_keys.ts";
import { addExample, addNote, addUnfit, type Findings, type Note } from "../findings.ts";
import type { SplitOutcome } from "../input_split.ts";
import type { WantedField } from "./field_lookup.ts";
import type { JsonNode } from "./json_node.ts";

/**
 * How much later than its file a play may be without a warning. Clocks differ, and the modification
 * time of an upload is the time at which it started.
 */
const CLOCK_SLACK_MS = 3_600_000;

/** `{"Records": [], "count": 0}` means that nothing was logged, and not that the file is wrong. */
function isEmptyBatch(object: JsonNode): boolean {
  const members = object.open();
  return members.some(({ isArray }) => isArray) &&
    members.every((member) => !member.isString && !member.isObject && !member.open().length);
}

/** Adds the dotted paths of a value's keys to `into`, as examples for an error message. */
function listKeys(node: JsonNode, into: string[], above = ""): void {
  for (const member of node.open().slice(0, 50)) {
    const path = above && member.key ? `${above}.${member.key}` : above || member.key;
    if (member.children?.some((child) => child.isObject || child.key)) listKeys(member, into, path);
    else if (path) addExample(into, path);
  }
}

export class SplitCounter {
  records = 0;
  other = 0;
  otherEvents = 0;
  /** Whether the last record was left unread, because it is still being written. */
  unfinished = false;
  /** Whether some object so far has been recognized as an event or a song. */
  sawRecord = false;
  /** A play after this time is later than its file was modified, so some clock is wrong. */
  readonly lateAfter: number;
  /** While the decoder reads lines that were made from other records, the line of each in the file. */
  sourceLines?: number[];
  /** The position of the next such line. */
  position = 0;
  archive?: SplitOutcome["archive"];
  /** Whether it counts a byte range, and so sees only a part of its file. */
  isRange = false;
  /** By the index of a column, whether some record of `file` has its key. */
  hasColumn: boolean[] = [];
  /** Whether `file` has given a play or a song. */
  hasRows = false;
  /** Whether some text so far has been read as CSV. */
  isCsv = false;
  /** While the records come from CSV, its dialect, as `CellReaders` gives it. */
  dialect?: string;
  #file: string;
  #rejected?: SplitOutcome["rejected"];
  #unrecognizedKeys?: string[];

  constructor(
    file: string,
    modified: number,
    readonly findings: Findings,
    private readonly onReject: (reject: Reject) => void,
  ) {
    this.#file = file;
    // A store or an archiver that keeps no times reports 1970 or 1980.
    this.lateAfter = modified > Date.UTC(2000, 0, 1) ? modified + CLOCK_SLACK_MS : Infinity;
  }

  /** The file that is being read. It changes with each member of an archive. */
  get file(): string {
    return this.#file;
  }

  set file(name: string) {
    this.#reportKeys();
    this.#file = name;
  }

  /** Adds the keys of `file` to the findings, once all its records have been counted. */
  #reportKeys(): void {
    const { file, hasRows, findings: { fileKeys } } = this;
    const columns: number[] = [];
    this.hasColumn.forEach((_, index) => columns.push(index));
    if (!this.isRange) addFileKeys(fileKeys, { file, columns, hasRows });
    else if (columns.length) fileKeys.ranges.push({ file, columns, hasRows });
    this.hasColumn = [];
    this.hasRows = false;
  }

  note(note: Note): void {
    addNote(this.findings, note, this.file);
  }

  /** Counts a value that does not fit its column, and was read as null. */
  addUnfit({ key, hidden }: WantedField): void {
    if (!hidden) addUnfit(this.findings, key, 1, this.file);
  }

  reject(reject: Omit<Reject, "file">): void {
    const rejected = this.#rejected ??= {};
    rejected[reject.reason] = (rejected[reject.reason] ?? 0) + 1;
    const line = this.sourceLines?.[reject.line - 1] ?? reject.line;
    this.onReject({ file: this.file, ...reject, line });
  }

  /**
   * Remembers the keys of an object that does not look like a record. If the file turns out to have
   * no record at all, the error message lists them.
   */
  addUnrecognized(object: JsonNode): void {
    if (!this.sawRecord && !isEmptyBatch(object)) listKeys(object, this.#unrecognizedKeys ??= []);
  }

  outcome(): SplitOutcome {
    this.#reportKeys();
    const outcome: SplitOutcome = { records: this.records, other: this.other };
    if (this.otherEvents) outcome.otherEvents = this.otherEvents;
    if (this.#rejected) outcome.rejected = this.#rejected;
    if (this.unfinished) outcome.unfinished = true;
    if (this.isCsv && !this.sawRecord) outcome.isCsv = true;
    if (this.archive) outcome.archive = this.archive;
    if (this.#unrecognizedKeys && !this.sawRecord) {
      outcome.unrecognizedKeys = this.#unrecognizedKeys;
    }
    return outcome;
  }
}
