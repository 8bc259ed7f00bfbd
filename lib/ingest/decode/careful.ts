/** The careful decoder: takes any value at all, and gives a row or a reason for each record. */
import { Buffer, isUtf8 } from "node:buffer";
import type { RejectReason } from "../../input/input_schema.ts";
import { addExtraKey, addListed, type Note } from "../findings.ts";
import type { Account } from "./account.ts";
import { countLines } from "./json_scanner.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import type { Members } from "./members.ts";
import type { Part } from "./parts.ts";
import type { Rows } from "./rows.ts";
import { untyped } from "./typed_values.ts";
import { convert, EXPECTED, UNFIT, type Value } from "./values.ts";
import { ambiguous, type Found } from "./wrappers.ts";

/** A well-formed multi-byte UTF-8 sequence, in text that has one character per byte. */
const UTF8_SEQUENCE =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}/;
const UNDEFINED_IN_1252 = /[\x81\x8d\x8f\x90\x9d]/;
const windows1252 = new TextDecoder("windows-1252");

interface Fault {
  reason: RejectReason;
  detail: string;
}

const BROKEN: Fault = { reason: "broken_json", detail: "not valid JSON" };
const NOT_AN_OBJECT: Fault = { reason: "not_an_object", detail: "not a JSON object" };
const BAD_ENCODING: Fault = { reason: "bad_encoding", detail: "neither UTF-8 nor Windows-1252" };

/** Whether an object is a shipper's or a logger's own, and none of the service's records. */
export function isControl({ telling, hasMarker }: Members, { page, kind }: Vocabulary): boolean {
  return page >= 0 ? !hasMarker && telling < 2 : telling < (kind.only ? 2 : 1);
}

/** What is to be told of the way to a record. */
export function notesOnWay(record: Part): Note[] {
  const notes: Note[] = record.path || record.parent ? ["wrapped"] : [];
  for (let part: Part | undefined = record; part; part = part.parent) {
    if (part.prefix !== undefined) notes.push("prefixed");
  }
  return notes;
}

export class CarefulDecoder {
  constructor(private readonly vocabulary: Vocabulary, private readonly rows: Rows) {}

  /** Takes what was found in a value that starts on `line`. Says whether it had no reject. */
  decode(value: Part, all: Found, line: number, position: number, account: Account): boolean {
    let [counted, sound] = [value.start, true];
    const lineOf = ({ offset }: Part): number => {
      line += countLines(value.text.bytes, counted, offset);
      counted = offset;
      return line;
    };
    const take = (found: Found): void => {
      const { part, members, items, rivals } = found;
      if (rivals) throw ambiguous(rivals, lineOf(part), this.vocabulary);
      if (items) return items.forEach(take);
      account.records++;
      account.findings.paths.careful++;
      const unusable = part.broken ? BROKEN : NOT_AN_OBJECT;
      const fault = members ? this.#record(part, members, position, account) : unusable;
      if (!fault) return;
      sound = false;
      const bytes = Buffer.from(part.bytes);
      const text = bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");
      account.reject({ line: lineOf(part), ...fault, text });
    };
    take(all);
    return sound;
  }

  #record(record: Part, members: Members, position: number, account: Account): Fault | undefined {
    const { vocabulary, rows } = this;
    const { wanted, columns, page, marker } = vocabulary;
    const { findings } = account;
    const utf8 = isUtf8(record.bytes);
    if (!utf8) {
      // Part UTF-8 and part not is damage, which no other encoding would mend.
      const raw = record.text.bytes.toString("latin1", record.start, record.end);
      if (UTF8_SEQUENCE.test(raw) || UNDEFINED_IN_1252.test(raw)) return BAD_ENCODING;
      account.note("windows1252");
    }
    if (isControl(members, vocabulary)) {
      account.note("control");
      account.strange(record);
      return void account.other++;
    }
    for (const note of notesOnWay(record)) account.note(note);
    if (record.path) addListed(findings.wrappers, record.path);
    for (const key of members.extraKeys) addExtraKey(findings, key, 1);

    const row: Value[] = new Array(wanted.length).fill(null);
    const faults: Fault[] = [];
    const notes: Note[] = [];
    let isTable = false;
    for (const [index, member] of members.values) {
      const { type, key, path } = wanted[index];
      if (!findings.keys.includes(key)) findings.keys.push(key);
      const inner = untyped(member);
      const token = typeof inner === "string"
        ? inner
        : utf8
        ? inner.text.bytes.toString("utf8", inner.start, inner.end)
        : windows1252.decode(inner.bytes);
      const value = convert(token, type, notes);
      if (value === null) continue;
      if (value !== UNFIT && (row[index] ?? value) === value) {
        row[index] = value;
        continue;
      }
      isTable ||= index === marker && /^[[{]/.test(token);
      const name = path ?? member.key;
      faults[index] = {
        reason: type === "time" ? "bad_ts" : "bad_value",
        detail: value === UNFIT
          ? `${name} is ${token.slice(0, 40).toWellFormed()}, which is not ${EXPECTED[type]}`
          : `${name} is given twice, with different values`,
      };
    }

    if (row[marker] !== null || (page < 0 && members.telling > 1 && !isTable)) {
      account.familiar = true;
    } else account.strange(record);
    if (page >= 0) {
      // No table holds the other events, so their values are not judged.
      if (faults[page]) return faults[page];
      const name = row[page] as string | null;
      if (name === null) account.note("pageless");
      else if (vocabulary.isPlay(name)) findings.plays = true;
      else addListed(findings.pages, name);
      if (name === null || !vocabulary.isPlay(name)) return void account.other++;
    }
    for (let index = 0; index < columns.length; index++) {
      if (faults[index]) return faults[index];
      const { required, key, path } = columns[index];
      if (required && row[index] === null) {
        return { reason: required, detail: `${path ?? key} is missing` };
      }
    }
    if (vocabulary.time >= 0 && row[vocabulary.time] as number > account.lateFrom) {
      notes.push("late");
    }
    for (const note of notes) account.note(note);
    rows.fields.forEach((field, index) => field.set(rows.count, row[index]));
    rows.commit(position);
  }
}
