/** Keeps count of the records of one piece, for both decoders. */
import type { Reject } from "../../input/record_counts.ts";
import { addListed, addNote, type Findings, type Note } from "../findings.ts";
import type { SplitOutcome } from "../input_split.ts";
import type { Part } from "./parts.ts";

/** Clocks differ, and an upload's time is that of its start. */
const CLOCK_SLACK_MS = 3_600_000;

/** `{"Records": [], "count": 0}` is a quiet night, and no sign of a wrong file. */
function isEmptyBatch(object: Part): boolean {
  const members = object.open();
  return members.some(({ isArray }) => isArray) &&
    members.every((member) => !member.isString && !member.isObject && !member.open().length);
}

function listKeys(part: Part, into: string[], above = ""): void {
  for (const member of part.open().slice(0, 50)) {
    const path = above && member.key ? `${above}.${member.key}` : above || member.key;
    if (member.children?.some((child) => child.isObject || child.key)) listKeys(member, into, path);
    else if (path) addListed(into, path);
  }
}

export class Account {
  records = 0;
  other = 0;
  unfinished = false;
  /** Whether some object has been an event, or a song. */
  familiar = false;
  /** A play after this is later than its file. */
  readonly lateFrom: number;
  #rejected?: SplitOutcome["rejected"];
  #strangeKeys?: string[];

  /** `file` changes with each member of an archive. */
  constructor(
    public file: string,
    modified: number,
    readonly findings: Findings,
    private readonly onReject: (reject: Reject) => void,
  ) {
    // A store or an archiver that keeps no times gives 1970 or 1980.
    this.lateFrom = modified > Date.UTC(2000, 0, 1) ? modified + CLOCK_SLACK_MS : Infinity;
  }

  note(note: Note): void {
    addNote(this.findings, note, this.file);
  }

  reject(reject: Omit<Reject, "file">): void {
    const rejected = this.#rejected ??= {};
    rejected[reject.reason] = (rejected[reject.reason] ?? 0) + 1;
    this.onReject({ file: this.file, ...reject });
  }

  /** Takes an object that does not look like a record, in case that none does. */
  strange(object: Part): void {
    if (!this.familiar && !isEmptyBatch(object)) listKeys(object, this.#strangeKeys ??= []);
  }

  outcome(): SplitOutcome {
    const outcome: SplitOutcome = { records: this.records, other: this.other };
    if (this.#rejected) outcome.rejected = this.#rejected;
    if (this.unfinished) outcome.unfinished = true;
    if (this.#strangeKeys && !this.familiar) outcome.unrecognizedKeys = this.#strangeKeys;
    return outcome;
  }
}
