/**
 * Fills the columns of a batch from the values that the kernel has matched. The kernel converts the
 * common cells itself: plain digits, and strings that it has seen before. It defers the others to
 * this module, which applies `convert` to them, as the careful decoder does to every value.
 */
import type { FieldType } from "../../mapping/input_schema.ts";
import type { Note } from "../findings.ts";
import type { Kernel } from "../kernel/kernel.ts";
import * as layout from "../kernel/memory_map.ts";
import type { BatchBuilder, ColumnBuilder } from "./batch_builder.ts";
import type { WantedField } from "./field_lookup.ts";
import { BACKSLASH, OPEN_OBJECT, QUOTE, unquote } from "./json_scanner.ts";
import type { Shortfalls } from "./leftovers.ts";
import { EARLIEST, TOO_LATE } from "./timestamps.ts";
import { convert, INVALID, isHashed, type Value } from "./values.ts";

const {
  COLUMN,
  DEFERRED,
  DEFERRED_BYTES,
  DEFERRED_END,
  DEFERRED_ROW,
  DEFERRED_START,
  DEFERRED_TOKEN,
  TOKEN_CODE,
} = layout;

/** Converts the JSON value at these addresses in the kernel's memory. */
export function valueAt(
  { bytes }: Kernel,
  start: number,
  end: number,
  type: FieldType,
  notes: Note[],
): Value | typeof INVALID {
  if (bytes[start] === OPEN_OBJECT) return INVALID; // it may be like {"$numberLong": "7"}
  const token = bytes.toString("utf8", start, end);
  return convert(bytes[start] === BACKSLASH ? unquote(`"${token}"`) : token, type, notes);
}

/** Whether a row of the run is a play or a song, and not one of the other events. */
export function isPlayRow({ words }: Kernel, row: number): boolean {
  return words[(layout.ROW_PAGES >> 2) + row] === layout.PLAY;
}

export class ColumnFiller {
  /** For each assumption that had to be made, the first row of the run that needed it. */
  readonly notes: Map<Note, number> = new Map();
  /** The cells of the run that are null because their values do not fit. */
  readonly unfit: [row: number, field: WantedField][] = [];
  /** By row of the run, the columns that do not have their value whole. */
  readonly shortfalls: Map<number, Shortfalls> = new Map();
  #cellNotes: Note[] = [];

  constructor(
    private readonly kernel: Kernel,
    private readonly fields: readonly WantedField[],
    private readonly rows: BatchBuilder,
  ) {}

  /**
   * Fills `count` uncommitted rows. Returns how many come before the first that must be left to the
   * careful decoder.
   */
  fill(count: number): number {
    if (this.notes.size) this.notes.clear();
    if (this.shortfalls.size) this.shortfalls.clear();
    this.unfit.length = 0;
    for (let index = 0; index < this.fields.length && count; index++) {
      count = this.#fillColumn(index, count);
    }
    return count;
  }

  /** Has the kernel convert one column. Returns how many cells it deferred. */
  #convertInKernel(index: number, count: number): number {
    const { calls } = this.kernel;
    const { length } = this.fields;
    const { type } = this.fields[index];
    if (type === "text" || type === "anyText") return calls.textColumn(index, length, count);
    if (type === "double") return calls.doubleColumn(index, length, count);
    if (type === "int32") return calls.integerColumn(index, length, count, 4, 0, 2 ** 31);
    if (type === "boolean") return calls.integerColumn(index, length, count, 4, 0, 2);
    if (type === "int64" || type === "id") {
      return calls.integerColumn(index, length, count, 8, 0, Infinity);
    }
    return calls.integerColumn(index, length, count, 8, EARLIEST, TOO_LATE);
  }

  #fillColumn(index: number, count: number): number {
    const { bytes, words } = this.kernel;
    const field = this.fields[index];
    const { type, required, lenient, hasFallback } = field;
    const column = this.rows.fields[index];
    const first = this.rows.count;
    const deferredEnd = DEFERRED + this.#convertInKernel(index, count) * DEFERRED_BYTES;
    column.copy(first, words, COLUMN >> 2, count);
    for (let deferred = DEFERRED; deferred < deferredEnd; deferred += DEFERRED_BYTES) {
      const row = words[deferred + DEFERRED_ROW >> 2];
      const start = words[deferred + DEFERRED_START >> 2];
      const end = words[deferred + DEFERRED_END >> 2];
      let value: Value | typeof INVALID = null;
      if (start && column.type === "string") {
        value = this.#codeOf(column, type, start, end, words[deferred + DEFERRED_TOKEN >> 2]) ||
          null;
      } else if (start) value = valueAt(this.kernel, start, end, type, this.#cellNotes);
      while (this.#cellNotes.length) {
        const note = this.#cellNotes.pop()!;
        this.notes.set(note, Math.min(row, this.notes.get(note) ?? row));
      }
      if (value === INVALID) {
        const mayBeNull = lenient || (!required && !isPlayRow(this.kernel, row));
        if (!mayBeNull || bytes[start] === OPEN_OBJECT) return row;
        this.unfit.push([row, field]);
        this.shortfalls.getOrInsert(row, [])[index] = "unfit";
        value = null;
      } else if (value === null) {
        // The kernel goes on to a fallback only after a plain null or an empty string.
        if (required || (start && hasFallback)) return row;
      } else if (type === "id" && isHashed(bytes.toString("latin1", start, end), value)) {
        this.shortfalls.getOrInsert(row, [])[index] = "hashed";
      }
      column.set(first + row, value);
    }
    return count;
  }

  /**
   * Returns the dictionary code of a string cell, which is 0 for null, and caches it in the token.
   */
  #codeOf(
    { dictionary }: ColumnBuilder,
    type: FieldType,
    start: number,
    end: number,
    token: number,
  ): number | typeof INVALID {
    const { bytes, words } = this.kernel;
    const codeIndex = token + TOKEN_CODE >> 2;
    if (token && words[codeIndex] !== layout.UNKNOWN) return words[codeIndex];
    // In JSON that is itself inside a string, a quote is the two bytes \".
    let quoteLength = 0;
    if (bytes[start] === QUOTE) quoteLength = 1;
    else if (bytes[start] === BACKSLASH) quoteLength = 2;
    let code = quoteLength
      ? dictionary.addUnescaped(bytes, start + quoteLength, end - quoteLength)
      : -1;
    if (code < 0) {
      const value = valueAt(this.kernel, start, end, type, this.#cellNotes);
      if (value === INVALID) return INVALID;
      code = value === null ? 0 : dictionary.addText(value as string);
    }
    // A value with a note is not cached, so that the note is made for every file that has it.
    if (token && !this.#cellNotes.length) words[codeIndex] = code;
    return code;
  }
}
