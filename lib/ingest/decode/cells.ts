/**
 * Fills columns from a run that the kernel has matched. What the kernel leaves as odd goes through
 * `convert`, as every value does in the careful decoder.
 */
import type { Field, FieldType } from "../../input/input_schema.ts";
import type { Note } from "../findings.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { BACKSLASH, OPEN_OBJECT, QUOTE, unquote } from "./json_scanner.ts";
import type { ColumnBuilder, Rows } from "./rows.ts";
import { EARLIEST, TOO_LATE } from "./timestamps.ts";
import { convert, UNFIT, type Value } from "./values.ts";
import * as layout from "../kernel/memory_map.ts";

const { COLUMN, ODD, ODD_BYTES, ODD_END, ODD_ROW, ODD_START, ODD_TOKEN, TOKEN_CODE } = layout;

export function valueAt(
  { bytes }: Kernel,
  start: number,
  end: number,
  type: FieldType,
  notes: Note[],
): Value | typeof UNFIT {
  if (bytes[start] === OPEN_OBJECT) return UNFIT; // it may be a typed value
  const token = bytes.toString("utf8", start, end);
  return convert(bytes[start] === BACKSLASH ? unquote(`"${token}"`) : token, type, notes);
}

export class Cells {
  /** For each assumption that had to be made, the first row of the run that needed it. */
  readonly notes: Map<Note, number> = new Map();
  #noted: Note[] = [];

  constructor(
    private readonly kernel: Kernel,
    private readonly fields: readonly Field[],
    private readonly rows: Rows,
  ) {}

  /** Fills rows after the last one, and gives how many come before the first that is unfit. */
  fill(count: number): number {
    if (this.notes.size) this.notes.clear();
    for (let index = 0; index < this.fields.length && count; index++) {
      count = this.#fillColumn(index, count);
    }
    return count;
  }

  #plainCells(index: number, count: number): number {
    const { calls } = this.kernel;
    const { length } = this.fields;
    const { type } = this.fields[index];
    if (type === "text" || type === "anyText") return calls.textColumn(index, length, count);
    if (type === "double") return calls.doubleColumn(index, length, count);
    if (type === "int32") return calls.wholeColumn(index, length, count, 4, 0, 2 ** 31);
    if (type === "int64") return calls.wholeColumn(index, length, count, 8, 0, Infinity);
    return calls.wholeColumn(index, length, count, 8, EARLIEST, TOO_LATE);
  }

  #fillColumn(index: number, count: number): number {
    const { words } = this.kernel;
    const { type, required } = this.fields[index];
    const column = this.rows.fields[index];
    const first = this.rows.count;
    const oddEnd = ODD + this.#plainCells(index, count) * ODD_BYTES;
    column.copy(first, words, COLUMN >> 2, count);
    for (let odd = ODD; odd < oddEnd; odd += ODD_BYTES) {
      const row = words[odd + ODD_ROW >> 2];
      const start = words[odd + ODD_START >> 2];
      const end = words[odd + ODD_END >> 2];
      let value: Value | typeof UNFIT = null;
      if (start && column.type === "string") {
        value = this.#codeOf(column, type, start, end, words[odd + ODD_TOKEN >> 2]) || null;
      } else if (start) value = valueAt(this.kernel, start, end, type, this.#noted);
      while (this.#noted.length) {
        const note = this.#noted.pop()!;
        this.notes.set(note, Math.min(row, this.notes.get(note) ?? row));
      }
      if (value === UNFIT || (value === null && required)) return row;
      column.set(first + row, value);
    }
    return count;
  }

  /** That of null is 0. */
  #codeOf(
    { dictionary }: ColumnBuilder,
    type: FieldType,
    start: number,
    end: number,
    token: number,
  ): number | typeof UNFIT {
    const { bytes, words } = this.kernel;
    const known = token + TOKEN_CODE >> 2;
    if (token && words[known] !== layout.UNKNOWN) return words[known];
    const quote = bytes[start] === QUOTE ? 1 : bytes[start] === BACKSLASH ? 2 : 0;
    let code = quote ? dictionary.addUnescaped(bytes, start + quote, end - quote) : -1;
    if (code < 0) {
      const value = valueAt(this.kernel, start, end, type, this.#noted);
      if (value === UNFIT) return UNFIT;
      code = value === null ? 0 : dictionary.addText(value as string);
    }
    // Each file that has a value with a note must be told of.
    if (token && !this.#noted.length) words[known] = code;
    return code;
  }
}
