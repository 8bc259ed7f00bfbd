/**
 * The columnar decoder fills a batch from a format that stores its records by columns, and makes
 * neither an object nor a line of JSON for a row. Like the fast decoder, it never rejects. It stops
 * before the first row with anything in doubt, and leaves that to the careful decoder.
 */
import type { FieldType } from "../../mapping/input_schema.ts";
import { addExtraKey, type Note } from "../findings.ts";
import {
  type SourceColumn,
  type SourceColumns,
  toJsonLine,
  valueAt,
  type ValueColumn,
} from "../formats/records.ts";
import { MAX_NESTING_DEPTH } from "../limits.ts";
import type { BatchBuilder, ColumnBuilder } from "./batch_builder.ts";
import { noteKeys, notePage } from "./careful.ts";
import { ColumnLayout, flattened, type RowLayout, shapeOf } from "./column_layout.ts";
import type { FieldLookup, WantedField } from "./field_lookup.ts";
import { joinPieces, type Shortfalls } from "./leftovers.ts";
import type { SplitCounter } from "./split_counter.ts";
import { EARLIEST, TOO_LATE } from "./timestamps.ts";
import { convert, INVALID, isEmptyToken, isHashed, type Value } from "./values.ts";

const MAX_CACHED_VALUES = 50_000;
const MAX_CACHED_LENGTH = 1000;

type SourceValues = ValueColumn["values"];

/** Whether the value rules would give this number back as it is. */
function fitsAsItIs(number: number, type: FieldType): boolean {
  if (type === "double") return Number.isFinite(number);
  if (!Number.isSafeInteger(number)) return false;
  if (type === "int32") return (number | 0) === number;
  if (type === "time" || type === "anyTime") return number >= EARLIEST && number < TOO_LATE;
  return type === "int64" || type === "id";
}

/** Gives each value that the value rules would leave as the same number, and NaN for the others. */
function numbersThatFit({ values, time }: ValueColumn, type: FieldType): Float64Array {
  const isTime = type === "time" || type === "anyTime";
  let numbers: Float64Array;
  if (values instanceof Float64Array) numbers = values.slice();
  else if (time && isTime) numbers = time.toEpochMs(values as BigInt64Array);
  else {
    numbers = new Float64Array(values.length);
    for (let n = 0; n < numbers.length; n++) {
      const value = values[n];
      numbers[n] = typeof value === "number" ? value : NaN;
    }
  }
  for (let n = 0; n < numbers.length; n++) {
    numbers[n] = fitsAsItIs(numbers[n], type) ? numbers[n] + 0 : NaN; // adding 0 turns -0 into 0
  }
  return numbers;
}

/** Sets rows from `row` on while their numbers are known, and returns the row where it stopped. */
function copyKnown(
  known: Float64Array,
  indexes: Int32Array,
  builder: ColumnBuilder,
  first: number,
  row: number,
  end: number,
): number {
  for (; row < end; row++) {
    const index = indexes[row];
    if (index < 0 || Number.isNaN(known[index])) break;
    builder.setNumber(first + row, known[index]);
  }
  return row;
}

/** Whether the value rules would give this back as it is, as text. */
function isTextAsItIs(cell: unknown, type: FieldType): cell is string {
  const isText = type === "text" || type === "anyText";
  return isText && typeof cell === "string" && cell !== "" && cell.isWellFormed();
}

function tokenAt(column: SourceColumn, row: number): string {
  return toJsonLine(valueAt(column, row) ?? null);
}

function nestsDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels <= 0 || Object.values(value).some((inner) => nestsDeeperThan(levels - 1, inner));
}

function anyNestsDeeperThan(levels: number, values: SourceValues): boolean {
  if (ArrayBuffer.isView(values)) return false;
  for (let n = 0; n < values.length; n++) {
    if (typeof values[n] === "object" && nestsDeeperThan(levels, values[n])) return true;
  }
  return false;
}

export class ColumnarDecoder {
  /** The shape of the columns that `#layout` was made for. */
  #shape?: string;
  #layout?: ColumnLayout;
  /** Whether each dictionary or page that has been seen has a value that may nest too deep. */
  #isDeep = new WeakMap<SourceValues, boolean>();
  /**
   * For each column of the batch, the number that each value of a dictionary or page became, by its
   * index. It is NaN until that is known.
   */
  #byIndex: WeakMap<SourceValues, Float64Array>[];
  /** For each column of the batch, what values became. A text became a code in its dictionary. */
  #converted: Map<unknown, Value>[];
  /** The text of each code in the dictionary of pages. */
  #pages = new Map<number, string>();
  /** For each assumption that had to be made, the first row that needed it. */
  #notes = new Map<Note, number>();
  /** By row, the columns that do not have their value whole. */
  #shortfalls = new Map<number, Shortfalls>();

  constructor(private readonly lookup: FieldLookup, private readonly rows: BatchBuilder) {
    this.#converted = lookup.columns.map(() => new Map());
    this.#byIndex = lookup.columns.map(() => new WeakMap());
  }

  /** Decodes the first rows, and returns how many that were. */
  decode({ columns, rows: all }: SourceColumns, counter: SplitCounter): number {
    if (this.#mayNestTooDeep(columns, MAX_NESTING_DEPTH - 2)) return 0;
    const shape = shapeOf(columns);
    if (shape !== this.#shape) this.#layout = ColumnLayout.of(columns, this.lookup);
    this.#shape = shape;
    if (!this.#layout) return 0;
    const flat = flattened(columns);
    const layouts = this.#layout.scan(columns, all);
    const first = this.rows.count;
    this.rows.reserve(all);
    this.#notes.clear();
    this.#shortfalls.clear();
    let count = layouts.length;
    for (const field of this.lookup.columns) {
      const sources = this.#layout.sources[field.columnIndex].map((n) => flat[n] as ValueColumn);
      count = this.#fill(field, sources, count);
    }
    if (count) this.#commit(layouts.slice(0, count), flat, counter);
    this.rows.abandon(first + all);
    return count;
  }

  /** Forgets the codes of the dictionaries, which the batch builder has cleared. */
  endBatch(): void {
    for (const cache of [...this.#converted, this.#pages]) cache.clear();
    this.#byIndex = this.#byIndex.map(() => new WeakMap());
  }

  #mayNestTooDeep(columns: SourceColumn[], levels: number): boolean {
    return columns.some((column) => {
      if ("fields" in column) return levels <= 0 || this.#mayNestTooDeep(column.fields, levels - 1);
      const check = (values: SourceValues): boolean => anyNestsDeeperThan(levels, values);
      return this.#isDeep.getOrInsertComputed(column.values, check);
    });
  }

  /** Fills one column of `count` rows, and returns how many come before the first in doubt. */
  #fill(field: WantedField, sources: ValueColumn[], count: number): number {
    const builder = this.rows.fields[field.columnIndex];
    const first = this.rows.count;
    const isNeeded = !!field.required || field.columnIndex === this.lookup.markerIndex;
    const known = sources.map((source) =>
      this.#byIndex[field.columnIndex]
        .getOrInsertComputed(source.values, () => numbersThatFit(source, field.type))
    );
    for (let row = 0; row < count; row++) {
      if (known.length) row = copyKnown(known[0], sources[0].indexes, builder, first, row, count);
      if (row === count) break;
      let value: Value | typeof INVALID = null;
      for (let n = 0; value === null && n < sources.length; n++) {
        value = this.#cell(field, sources[n], known[n], row);
        if (value === null && field.hasFallback && !isEmptyToken(tokenAt(sources[n], row))) {
          return row;
        }
        const isId = field.type === "id" && typeof value === "bigint";
        if (isId && isHashed(tokenAt(sources[n], row), value as bigint)) {
          this.#shortfalls.getOrInsert(row, [])[field.columnIndex] = "hashed";
        }
      }
      if (value === INVALID || (value === null && isNeeded)) return row;
      builder.set(first + row, value);
    }
    return count;
  }

  #cell(
    field: WantedField,
    { values, indexes, time }: ValueColumn,
    known: Float64Array,
    row: number,
  ): Value | typeof INVALID {
    const index = indexes[row];
    if (index < 0) return null;
    if (!Number.isNaN(known[index])) return known[index];
    const cell = time ? time.toText(values[index] as bigint) : values[index];
    if (cell === null) return null;
    // An object may be like {"$numberLong": "7"}, and `undefined` is a key that the record lacks.
    if (typeof cell === "object" || cell === undefined) return INVALID;
    const cache = this.#converted[field.columnIndex];
    let value: Value | typeof INVALID | undefined = cache.get(cell);
    if (value === undefined) {
      const notes: Note[] = [];
      value = this.#convert(field, cell, notes);
      if (value === INVALID) return INVALID;
      for (const note of notes) this.#notes.set(note, Math.min(row, this.#notes.get(note) ?? row));
      // A value with a note is not cached, so that the note is made for every file that has it.
      if (notes.length) return value;
      if (cache.size >= MAX_CACHED_VALUES) cache.clear();
      if (typeof cell !== "string" || cell.length <= MAX_CACHED_LENGTH) cache.set(cell, value);
    }
    if (typeof value === "number") known[index] = value;
    return value;
  }

  /** Applies the value rules. A text becomes its code in the column's dictionary. */
  #convert(field: WantedField, cell: unknown, notes: Note[]): Value | typeof INVALID {
    const { type, columnIndex } = field;
    const value = isTextAsItIs(cell, type) ? cell : convert(toJsonLine(cell), type, notes);
    if (typeof value !== "string") return value;
    const code = this.rows.fields[columnIndex].dictionary.addText(value);
    if (columnIndex === this.lookup.pageIndex) this.#pages.set(code, value);
    return code;
  }

  /** Commits the rows that have been filled, with their counts and notes. */
  #commit(layouts: RowLayout[], columns: SourceColumn[], counter: SplitCounter): void {
    const { lookup, rows } = this;
    const { pageIndex, timeIndex } = lookup;
    const isPlayByCode = new Map<number, boolean>();
    const judge = (code: number): boolean => notePage(this.#pages.get(code)!, lookup, counter);
    let plays = 0;
    let isLate = false;
    const count = layouts.length;
    let n = 0;
    const textOf = (column: number): string => tokenAt(columns[column], n);
    const isEmpty = (claim: number): boolean => isEmptyToken(textOf(layouts[n].claimed[claim]));
    for (; n < count; n++) {
      if (layouts[n] !== layouts[n - 1]) noteKeys(layouts[n].members, lookup, counter);
      const own = this.#shortfalls.size ? this.#shortfalls.get(n) : undefined;
      const { extra, readFrom } = layouts[n].leftovers.textsOf(isEmpty, own);
      if (extra.length || readFrom.length) {
        rows.setLeftovers({
          extra: joinPieces(extra, textOf),
          readFrom: joinPieces(readFrom, textOf),
        });
      }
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
    for (const key of layouts[0].members.extraKeys) addExtraKey(counter.findings, key, count);
    for (const [note, row] of this.#notes) if (row < count) counter.note(note);
    if (isLate) counter.note("late");
  }
}
