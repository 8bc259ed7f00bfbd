/**
 * Reads CSV and TSV as records, one for each row, with the header's names as their keys.
 * `csv_header.ts` finds the header, `csv_rows.ts` cuts the rows, and `csv_values.ts` reads the cells.
 */
import type { Buffer } from "node:buffer";
import type { RejectReason } from "../../mapping/input_schema.ts";
import { count } from "../../support/text.ts";
import type { FieldLookup } from "../decode/field_lookup.ts";
import type { SplitCounter } from "../decode/split_counter.ts";
import { formatExamples } from "../findings.ts";
import type { Chunks } from "../unpack/byte_reader.ts";
import { fieldOfColumn, filledCells, findHeader, type Header } from "./csv_header.ts";
import { type Row, RowParser } from "./csv_rows.ts";
import { Ambiguous, BadCellError, type CellReader, CellReaders } from "./csv_values.ts";
import type { Records, SourceRecord } from "./records.ts";

/** How many characters after an ambiguous value are searched for one that explains it. */
const LOOK_AHEAD = 8 << 20;
const BATCH_RECORDS = 2000;
const TOTAL = /^(?:(?:grand |sub)?totals?|sum):?$/i;

export interface CsvOptions {
  lookup: FieldLookup;
  /** Whether the file may end within a row that is still being written. */
  growing: boolean;
  counter: SplitCounter;
  /** An archive is judged as a whole, so a member that is some other table must show as rejects. */
  isMember?: boolean;
}

interface Column {
  index: number;
  key: string;
  read?: CellReader;
}

function rejectOf({ line, text }: Row, reason: RejectReason, detail: string): SourceRecord {
  return { line, reason, detail, text };
}

/** Whether a row is a spreadsheet's sums: a label, and no other text. */
function isTotal(row: Row): boolean {
  const [label, ...others] = filledCells(row);
  return TOTAL.test(label) && others.every((cell) => !/\p{L}/u.test(cell));
}

class CsvReader {
  #readers: CellReaders;
  #columns: Column[] = [];
  #names = new Set<string>();
  /** The indexes of the columns that hold numbers. */
  #numeric: number[] = [];
  /** A record with every key. Copying it is much faster than adding the keys one by one. */
  #blank: Record<string, unknown> = {};
  /** How many cells there are up to the last named column, and how many a row may have. */
  #width = { named: 0, most: 0 };
  /** The ambiguous values that wait for a later one, in the order of the file. */
  #waiting: { record: Record<string, unknown>; key: string; value: Ambiguous }[] = [];

  constructor(private readonly header: Header, private readonly options: CsvOptions) {
    this.#readers = new CellReaders(header.separator, (note) => options.counter.note(note));
    this.#useHeader(header.row.cells);
    // Some programs end each row but the header with a separator.
    if (header.usualWidth === header.row.cells.length + 1) this.#width.most++;
  }

  async *records(chunks: Chunks): Records {
    const parser = new RowParser(this.header.separator, (cells) => this.#fits(cells));
    let held: SourceRecord[] = [];
    let heldCharacters = 0;
    const { lookup, counter } = this.options;
    for await (const rows of parser.rowsOf(chunks)) {
      for (const row of rows) {
        const record = this.#recordOf(row);
        if (!record) continue;
        held.push(record);
        heldCharacters += row.text.length;
      }
      if (this.#resolve()) {
        // What an adapter makes of the cells is no longer CSV.
        if (!lookup.anyKeys) counter.dialect = this.#readers.dialect();
        for (let at = 0; at < held.length; at += BATCH_RECORDS) {
          yield held.slice(at, at + BATCH_RECORDS);
        }
        held = [];
        heldCharacters = 0;
      } else if (heldCharacters > LOOK_AHEAD) break;
    }
    if (this.#waiting.length) throw this.#waiting[0].value.error();
    this.#readers.finish();
    counter.dialect = undefined;
  }

  /** Fills in the ambiguous values that can now be read, and returns whether that is all. */
  #resolve(): boolean {
    const open = this.#waiting.findIndex(({ record, key, value }) =>
      (record[key] = value.resolve()) === undefined
    );
    this.#waiting.splice(0, open < 0 ? Infinity : open);
    return open < 0;
  }

  #useHeader(cells: string[]): void {
    const { lookup } = this.options;
    const names = cells.map((cell) => cell.trim());
    const padded = cells.some((cell) => /^ | $/.test(cell));
    const keys = new Set<string>();
    this.#names = new Set(names.filter(Boolean));
    this.#numeric = [];
    this.#columns = names.flatMap((name, index) => {
      if (!name) return [];
      // Keys that differ by a `_` are one key, so the rule for a repeated JSON key applies.
      let key = name;
      while (keys.has(key)) key += "_";
      keys.add(key);
      // An adapter gets each cell as the text that it is.
      const field = lookup.anyKeys ? undefined : fieldOfColumn(name, lookup);
      if (field && !/text/i.test(field.type)) this.#numeric.push(index);
      return [{ index, key, read: field && this.#readers.readerFor(name, field, padded) }];
    });
    this.#blank = Object.fromEntries([...keys].map((key) => [key, null]));
    this.#width = { named: names.findLastIndex(Boolean) + 1, most: names.length };
  }

  #fits(cells: string[]): boolean {
    const { named, most } = this.#width;
    if (cells.length === named) return true;
    return cells.length > named && cells.length <= most && !cells.slice(named).join("").trim();
  }

  /** Whether a row is the header of another file that was joined to this one. */
  #isHeader({ cells }: Row): boolean {
    // Nearly every row is ruled out here, by its first number or time.
    for (const cell of cells) {
      const code = cell.charCodeAt(0);
      if (code >= 0x30 && code <= 0x39 && !this.#names.has(cell)) return false;
    }
    const names = new Set(cells.map((cell) => cell.trim())).intersection(this.#names);
    return names.size > this.#names.size / 2;
  }

  /** A title is passed over, but a row of data must not vanish because it stands too high. */
  #aboveHeader(row: Row): SourceRecord | undefined {
    const filled = filledCells(row);
    if (this.#fits(row.cells) && filled.length > 2 && filled.some((cell) => /^\d/.test(cell))) {
      return rejectOf(row, "broken_csv", "the row is above the header");
    }
    if (filled.length && !/^"?sep=/i.test(row.text)) this.options.counter.note("titled");
  }

  #recordOf(row: Row): SourceRecord | undefined {
    const { line, cells, fault } = row;
    if (line <= this.header.row.line) {
      return line < this.header.row.line ? this.#aboveHeader(row) : undefined;
    }
    const first = cells[0].trim();
    if (!first && !filledCells(row).length) return undefined;
    if (row.text === "```") return undefined; // the end of a table that was copied from Markdown
    if (this.#isHeader(row)) return void this.#useHeader(cells);
    if (this.options.isMember && !this.options.lookup.anyKeys && this.header.known < 2) {
      const names = formatExamples([...this.#names].slice(0, 10));
      return rejectOf(
        row,
        "broken_csv",
        `its columns are ${names}. Name them with --field KEY=COLUMN`,
      );
    }
    const isCut = fault || cells.length < this.#width.named;
    if (isCut && row.lacksLineEnd && this.options.growing) {
      this.options.counter.note("unfinished");
      this.options.counter.unfinished = true;
      return undefined;
    }
    if (fault === "encoding") {
      return rejectOf(row, "bad_encoding", "neither UTF-8 nor Windows-1252");
    }
    if (fault) return rejectOf(row, "broken_csv", "a quote is not closed, or is followed by text");
    if (!this.#fits(cells)) {
      const detail = `the row has ${
        count(cells.length, "cell")
      }, and the header has ${this.#width.named}`;
      return rejectOf(row, "broken_csv", detail);
    }
    if ((!first || TOTAL.test(first)) && isTotal(row)) {
      return rejectOf(row, "broken_csv", "the row is a total, and not a record");
    }
    if (row.isWindows1252) this.options.counter.note("windows1252");
    const waiting = this.#waiting.length;
    try {
      return { line, value: this.#valuesOf(row) };
    } catch (error) {
      if (!(error instanceof BadCellError)) throw error;
      this.#waiting.length = waiting;
      return rejectOf(row, "bad_value", error.message);
    }
  }

  #valuesOf({ cells, line }: Row): Record<string, unknown> {
    const record = { ...this.#blank };
    for (const index of this.#numeric) this.#readers.learnNull(cells[index]);
    for (const { index, key, read } of this.#columns) {
      const value = record[key] = read ? read(cells[index], line) : cells[index];
      if (value instanceof Ambiguous) this.#waiting.push({ record, key, value });
    }
    return record;
  }
}

/**
 * Returns the records of a text, or `undefined` if it is not CSV, and then `chunks` is untouched.
 * `head` is the first `SNIFF_BYTES` of `chunks`.
 */
export function csvRecords(head: Buffer, chunks: Chunks, options: CsvOptions): Records | undefined {
  const header = findHeader(head, options.lookup, options.isMember);
  return header && new CsvReader(header, options).records(chunks);
}
