/**
 * The columnar decoder fills a batch from a format that stores its records by columns, and makes
 * neither an object nor a line of JSON for a row. Like the fast decoder, it never rejects. It stops
 * before the first row with anything in doubt, and leaves that to the careful decoder.
 */
import { Buffer } from "node:buffer";
import { type FieldType, normalizeKey } from "../../mapping/input_schema.ts";
import { addExtraKey, type Note } from "../findings.ts";
import { type SourceColumn, type SourceColumns, toJsonLine } from "../formats/records.ts";
import { MAX_NESTING_DEPTH } from "../limits.ts";
import type { BatchBuilder } from "./batch_builder.ts";
import { noteKeys, notePage } from "./careful.ts";
import { isOperation } from "./change_feed.ts";
import type { FieldLookup, WantedField } from "./field_lookup.ts";
import { JsonNode } from "./json_node.ts";
import type { Members } from "./members.ts";
import { PaddedBytes } from "./padded_bytes.ts";
import type { SplitCounter } from "./split_counter.ts";
import { EARLIEST, TOO_LATE } from "./timestamps.ts";
import { convert, INVALID, type Value } from "./values.ts";
import { CERTAIN_RECORD, findRecords } from "./wrappers.ts";

const MAX_CACHED_VALUES = 50_000;

/** Where the records of a file have their fields. */
interface Layout {
  members: Members;
  /** For each column of the batch, the indexes of the file's columns, in order of preference. */
  sources: number[][];
}

/**
 * Applies the rules on keys to a record that has each column's index as its value. There is no
 * layout if values could change the answer, as in a wrapper, a change feed or a nested path.
 */
function layoutOf(columns: SourceColumn[], lookup: FieldLookup): Layout | undefined {
  const sample = Object.fromEntries(columns.map(({ name }, index) => [name, index]));
  const text = PaddedBytes.of(Buffer.from(JSON.stringify(sample)));
  const record = new JsonNode(text, 0, text.length);
  const { confidence, members } = findRecords(record, lookup);
  if (confidence !== CERTAIN_RECORD || !members || record.open().some(isOperation)) return;
  const prefixes = columns.map(({ name }) => `${normalizeKey(name)}.`);
  if (lookup.paths.some(([, path]) => prefixes.some((prefix) => path.startsWith(prefix)))) return;
  const hasKeyTwice = new Set(members.values.map(([index]) => index)).size < members.values.length;
  if (hasKeyTwice) return;
  const sources = lookup.columns.map((): number[] => []);
  for (const [index, { key }] of members.values) {
    sources[lookup.wanted[index].columnIndex].push(sample[key]);
  }
  return { members, sources };
}

/** Whether the value rules would give this number back as it is. */
function fitsAsItIs(number: number, type: FieldType): boolean {
  if (type === "double") return Number.isFinite(number);
  if (!Number.isSafeInteger(number)) return false;
  if (type === "int32") return (number | 0) === number;
  if (type === "time" || type === "anyTime") return number >= EARLIEST && number < TOO_LATE;
  return type === "int64" || type === "id";
}

function nestsDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels <= 0 || Object.values(value).some((inner) => nestsDeeperThan(levels - 1, inner));
}

function mayNestTooDeep({ values }: SourceColumn): boolean {
  for (let row = 0; row < values.length; row++) {
    const value = values[row];
    if (typeof value === "object" && nestsDeeperThan(MAX_NESTING_DEPTH - 2, value)) return true;
  }
  return false;
}

export class ColumnarDecoder {
  /** The columns' names that `#layout` was made for. */
  #names?: string;
  #layout?: Layout;
  /** For each column of the batch, what values became. A text became a code in its dictionary. */
  #converted: Map<unknown, Value>[];
  /** The text of each code in the dictionary of pages. */
  #pages = new Map<number, string>();
  /** For each assumption that had to be made, the first row that needed it. */
  #notes = new Map<Note, number>();

  constructor(private readonly lookup: FieldLookup, private readonly rows: BatchBuilder) {
    this.#converted = lookup.columns.map(() => new Map());
  }

  /** Decodes the first rows, and returns how many that were. */
  decode({ columns, rows: all }: SourceColumns, counter: SplitCounter): number {
    const names = JSON.stringify(columns.map(({ name }) => name));
    if (names !== this.#names) this.#layout = layoutOf(columns, this.lookup);
    this.#names = names;
    if (!this.#layout) return 0;
    if (columns.some(mayNestTooDeep)) return 0;
    const { members, sources } = this.#layout;
    const first = this.rows.count;
    this.rows.reserve(all);
    this.#notes.clear();
    let count = all;
    for (const field of this.lookup.columns) {
      count = this.#fill(field, sources[field.columnIndex].map((index) => columns[index]), count);
    }
    if (count) this.#commit(members, count, counter);
    this.rows.abandon(first + all);
    return count;
  }

  /** Forgets the codes of the dictionaries, which the batch builder has cleared. */
  endBatch(): void {
    for (const cache of [...this.#converted, this.#pages]) cache.clear();
  }

  /** Fills one column of `count` rows, and returns how many come before the first in doubt. */
  #fill(field: WantedField, sources: SourceColumn[], count: number): number {
    const builder = this.rows.fields[field.columnIndex];
    const first = this.rows.count;
    const isNeeded = !!field.required || field.columnIndex === this.lookup.markerIndex;
    const only = sources.length === 1 ? sources[0].values : undefined;
    let value: Value | typeof INVALID = null;
    for (let row = 0; row < count; row++) {
      // The events of a session lie together, so many cells repeat the one above.
      if (only && row && only[row] === only[row - 1]) {
        builder.set(first + row, value as Value);
        continue;
      }
      value = null;
      for (let n = 0; value === null && n < sources.length; n++) {
        value = this.#cell(field, sources[n], row);
      }
      if (value === INVALID || (value === null && isNeeded)) return row;
      builder.set(first + row, value);
    }
    return count;
  }

  #cell(field: WantedField, { values, time }: SourceColumn, row: number): Value | typeof INVALID {
    const { type, columnIndex } = field;
    let value = values[row];
    if (value === null || value === undefined) return null;
    if (time) {
      const ms = time.toEpochMs(value as bigint);
      if ((type === "time" || type === "anyTime") && fitsAsItIs(ms, type)) return ms;
      value = time.toText(value as bigint);
    } else if (typeof value === "number" && fitsAsItIs(value, type)) return value + 0; // not -0
    else if (typeof value === "object") return INVALID; // it may be like {"$numberLong": "7"}
    const known = this.#converted[columnIndex].get(value);
    return known === undefined ? this.#convert(field, value, row) : known;
  }

  #convert({ type, columnIndex }: WantedField, cell: unknown, row: number): Value | typeof INVALID {
    const notes: Note[] = [];
    let value = convert(toJsonLine(cell), type, notes);
    if (value === INVALID) return INVALID;
    if (typeof value === "string") {
      const code = this.rows.fields[columnIndex].dictionary.addText(value);
      if (columnIndex === this.lookup.pageIndex) this.#pages.set(code, value);
      value = code;
    }
    for (const note of notes) this.#notes.set(note, Math.min(row, this.#notes.get(note) ?? row));
    const cache = this.#converted[columnIndex];
    if (cache.size >= MAX_CACHED_VALUES) cache.clear();
    // A value with a note is not cached, so that the note is made for every file that has it.
    const isLong = typeof cell === "string" && cell.length > 1000;
    if (!notes.length && !isLong) cache.set(cell, value);
    return value;
  }

  /** Commits the rows that have been filled, with their counts and notes. */
  #commit(members: Members, count: number, counter: SplitCounter): void {
    const { lookup, rows } = this;
    const { pageIndex, timeIndex } = lookup;
    const isPlayByCode = new Map<number, boolean>();
    const judge = (code: number): boolean => notePage(this.#pages.get(code)!, lookup, counter);
    let plays = 0;
    let isLate = false;
    for (let n = 0; n < count; n++) {
      const isPlay = pageIndex < 0 ||
        isPlayByCode.getOrInsertComputed(rows.fields[pageIndex].words[rows.count], judge);
      if (isPlay) {
        plays++;
        isLate ||= timeIndex >= 0 &&
          rows.fields[timeIndex].getInt64(rows.count) > counter.lateAfter;
      }
      rows.commit(counter.position++);
    }
    counter.records += count;
    counter.other += count - plays;
    counter.otherEvents += count - plays;
    counter.sawRecord = true;
    counter.hasRows ||= plays > 0;
    counter.findings.paths.fast += count;
    noteKeys(members, lookup, counter);
    for (const key of members.extraKeys) addExtraKey(counter.findings, key, count);
    for (const [note, row] of this.#notes) if (row < count) counter.note(note);
    if (isLate) counter.note("late");
  }
}
