/**
 * The careful decoder accepts any JSON value, valid or broken. Each song or event in it becomes a
 * row, or is rejected with a reason. An event that is not a play is also counted as other, and is
 * never rejected for its values. These rules are the reference that the fast decoder must agree
 * with.
 */
import { Buffer, isUtf8 } from "node:buffer";
import { normalizeKey } from "../../mapping/input_schema.ts";
import { addExample, addExtraKey, type Note } from "../findings.ts";
import type { BatchBuilder } from "./batch_builder.ts";
import { hasUpdateOrDelete } from "./change_feed.ts";
import { withoutDropped } from "./dropped_keys.ts";
import type { FieldLookup } from "./field_lookup.ts";
import type { JsonNode } from "./json_node.ts";
import { countLines } from "./json_scanner.ts";
import { claimsOf, leftoversOf } from "./leftovers.ts";
import type { Members } from "./members.ts";
import { type RecordValues, type RejectCause, tokenOf, valuesOf } from "./record_values.ts";
import type { SplitCounter } from "./split_counter.ts";
import { ambiguityError, type SearchResult } from "./wrappers.ts";

/** A well-formed multi-byte UTF-8 sequence, in text that has one character per byte. */
const UTF8_SEQUENCE =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}/;
const UNDEFINED_IN_1252 = /[\x81\x8d\x8f\x90\x9d]/;

/**
 * Whether text that is not UTF-8, given with one character per byte, can be Windows-1252. Text that
 * is only partly UTF-8 is damaged, and no other encoding would repair it.
 */
export function isWindows1252(raw: string): boolean {
  return !UTF8_SEQUENCE.test(raw) && !UNDEFINED_IN_1252.test(raw);
}

export const BROKEN: RejectCause = { reason: "broken_json", detail: "not valid JSON" };
export const NOT_AN_OBJECT: RejectCause = { reason: "not_an_object", detail: "not a JSON object" };
const UNREADABLE: RejectCause = {
  reason: "bad_encoding",
  detail: "a payload in base64 that is damaged, or is packed with neither gzip nor zlib",
};
export const BAD_ENCODING: RejectCause = {
  reason: "bad_encoding",
  detail: "neither UTF-8 nor Windows-1252",
};

/**
 * Whether an object is a control record: a log shipper's or a logger's own, and no event or song.
 */
export function isControlRecord(
  { distinctiveKeys, hasMarker }: Members,
  lookup: FieldLookup,
): boolean {
  if (lookup.pageIndex >= 0) return !hasMarker && distinctiveKeys < 2;
  const minKeys = lookup.schema.only ? 2 : 1;
  return distinctiveKeys < minKeys;
}

/** Returns the notes on what surrounds a record: a wrapper, or a logger's prefix. */
export function wrappingNotes(record: JsonNode): Note[] {
  const notes: Note[] = record.path || record.parent ? ["wrapped"] : [];
  for (let node: JsonNode | undefined = record; node; node = node.parent) {
    if (node.prefix !== undefined) notes.push("prefixed");
  }
  return notes;
}

/** Returns why a play or a song is rejected, if it is. */
function rejectCauseOf(
  { row, causes }: RecordValues,
  lookup: FieldLookup,
): RejectCause | undefined {
  for (const { columnIndex, lenient, required, name } of lookup.columns) {
    if (causes[columnIndex] && !lenient) return causes[columnIndex];
    if (required && row[columnIndex] === null) {
      return { reason: required, detail: `${name} is missing` };
    }
  }
}

/** Returns why a value that is not a whole object is rejected. */
function whyUnusable({ broken, encoding }: JsonNode): RejectCause {
  if (encoding === "unreadable") return UNREADABLE;
  return broken ? BROKEN : NOT_AN_OBJECT;
}

/** The text that is stored of a rejected value: all of it, but for the keys that are dropped. */
function rejectText({ node, members }: SearchResult, lookup: FieldLookup): string {
  let { dropped } = lookup;
  if (dropped.includes("*")) dropped = members?.extraKeys.map(normalizeKey) ?? [];
  const bytes = Buffer.from(node.bytes);
  const pruned = members && withoutDropped(node, dropped);
  return pruned ?? bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");
}

/** Adds the wanted keys that a record has to the findings. */
export function noteKeys(
  { values }: Members,
  { wanted }: FieldLookup,
  counter: SplitCounter,
): void {
  const { keys } = counter.findings;
  for (const [index] of values) {
    if (!keys.includes(wanted[index].key)) keys.push(wanted[index].key);
    counter.hasColumn[wanted[index].columnIndex] = true;
  }
}

/** Adds an event's page to the findings, and returns whether the event is a play. */
export function notePage(page: string | null, lookup: FieldLookup, counter: SplitCounter): boolean {
  const isPlay = page !== null && lookup.isPlay(page);
  if (isPlay) counter.findings.plays = true;
  else if (page === null) counter.note("pageless");
  else addExample(counter.findings.pages, page);
  if (!isPlay && page !== null && lookup.isPlay(page.trim())) counter.note("paddedPage");
  return isPlay;
}

export class CarefulDecoder {
  constructor(private readonly lookup: FieldLookup, private readonly rows: BatchBuilder) {}

  /**
   * Decodes the records found in a value that starts on `line`. Returns whether none was rejected.
   */
  decode(
    value: JsonNode,
    all: SearchResult,
    line: number,
    position: number,
    counter: SplitCounter,
  ): boolean {
    let countedTo = value.start;
    let noRejects = true;
    const isChange = hasUpdateOrDelete(value);
    if (isChange) counter.note("changes");
    const lineOf = ({ offset }: JsonNode): number => {
      line += countLines(value.text.bytes, countedTo, offset);
      countedTo = offset;
      return line;
    };
    const visit = (found: SearchResult): void => {
      const { node, members, items, ambiguousPaths } = found;
      if (ambiguousPaths) throw ambiguityError(ambiguousPaths, lineOf(node), this.lookup);
      if (items) return items.forEach(visit);
      counter.records++;
      counter.findings.paths.careful++;
      const cause = members
        ? this.#decodeRecord(node, members, position, counter, isChange)
        : whyUnusable(node);
      if (!cause) return;
      noRejects = false;
      counter.reject({ line: lineOf(node), ...cause, text: rejectText(found, this.lookup) });
    };
    visit(all);
    return noRejects;
  }

  /** Counts the record and appends its row, if it has one, or else returns why it is rejected. */
  #decodeRecord(
    record: JsonNode,
    members: Members,
    position: number,
    counter: SplitCounter,
    isChange: boolean,
  ): RejectCause | undefined {
    const { lookup, rows } = this;
    const { columns, pageIndex, markerIndex, timeIndex } = lookup;
    const { findings } = counter;
    const utf8 = isUtf8(record.bytes);
    if (!utf8) {
      const raw = record.text.bytes.toString("latin1", record.start, record.end);
      if (!isWindows1252(raw)) return BAD_ENCODING;
      counter.note("windows1252");
    }
    if (isControlRecord(members, lookup)) {
      counter.note("control");
      // A delete need not hold a record, so a file of nothing else is not a bad one.
      if (!isChange) counter.addUnrecognized(record);
      counter.other++;
      return;
    }
    for (const note of wrappingNotes(record)) counter.note(note);
    if (record.path) addExample(findings.wrappers, record.path);
    for (const key of members.extraKeys) addExtraKey(findings, key, 1);
    noteKeys(members, lookup, counter);

    const values = valuesOf(members.values, lookup, (member) => tokenOf(member, utf8));
    const { row, causes, notes, isColumnar } = values;
    const hasRecordKeys = pageIndex < 0 && members.distinctiveKeys > 1 && !isColumnar;
    if (row[markerIndex] !== null || hasRecordKeys) counter.sawRecord = true;
    else counter.addUnrecognized(record);
    if (causes[pageIndex]) return causes[pageIndex];
    if (pageIndex < 0 || notePage(row[pageIndex] as string | null, lookup, counter)) {
      const cause = rejectCauseOf(values, lookup);
      if (cause) return cause;
      counter.hasRows = true;
      if (timeIndex >= 0 && row[timeIndex] as number > counter.lateAfter) notes.push("late");
    } else {
      counter.other++;
      if (causes[timeIndex] || row[timeIndex] === null) return void counter.note("timeless");
      counter.otherEvents++;
    }
    for (const note of notes) counter.note(note);
    rows.fields.forEach((field, index) => {
      if (causes[index]) counter.addUnfit(columns[index]);
      field.set(rows.count, causes[index] ? null : row[index]);
    });
    this.#setLeftovers(record, members, values, counter);
    rows.commit(position);
  }

  #setLeftovers(
    record: JsonNode,
    members: Members,
    { shortfalls, empty }: RecordValues,
    { dialect }: SplitCounter,
  ): void {
    const { lookup, rows } = this;
    const isAllRead = !lookup.paths.length && members.values.length === record.open().length;
    if (isAllRead && !shortfalls.length) return;
    const claims = claimsOf(members, lookup);
    const isEmpty = (n: number): boolean => empty.has(claims[n].index);
    rows.setLeftovers(leftoversOf(record, claims, lookup.dropped, isEmpty, shortfalls, dialect));
  }
}
