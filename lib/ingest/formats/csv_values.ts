/**
 * Turns the cells of a CSV file into the values that JSON would have, going by the type of the
 * field that each column fills. A cell that is not understood is passed on as it is, so that the
 * usual value rules judge it.
 *
 * `1.234` and `01/02/2024` have two readings. The file's other values must show which convention it
 * follows. If they do not, or if they contradict each other, the file is refused.
 */
import { printable } from "../../support/text.ts";
import type { WantedField } from "../decode/field_lookup.ts";
import type { Note } from "../findings.ts";
import { UndecodableError } from "../limits.ts";
import {
  ALWAYS,
  COMMA,
  dateReadings,
  DAY_FIRST,
  fromSerialDay,
  MONTH_FIRST,
  numberReadings,
  POINT,
  type Readings,
} from "./csv_spellings.ts";

/** The keys whose values are prose, in which spaces and words such as `None` mean themselves. */
const FREE_TEXT =
  /^(?:song|artist|title|artist_name|(?:artist_)?location|userAgent|(?:first|last)Name)$/;
const NO_NUMBER = /^(?:|#?n\/a|n\.a\.|na|nan|nat|<na>|null|\(null\)|nil|none|\\n|[-–—])$/i;
const NO_CODE = /^(?:#N\/A|[nN]\/[aA]|NA|NaN|NULL|null|\\N)$/;
/** An id or keyword that needs no closer look, as nearly all are. */
const PLAIN_CODE = /^(?!NA$|NaN$|NULL$|null$)\w+(?: \w+)*$/;
const WHOLE = /^(?:0|-?[1-9]\d{0,14})$/;
/** A decimal that cannot be a whole number with a point between its thousands. */
const DECIMAL = /^-?\d{1,9}\.(?:\d\d?|\d{4,20})$/;
const ISO_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?$/;
/** How a spreadsheet shows a number of 12 digits or more, having dropped most of them. */
const ROUNDED = /^\d(?:[.,]\d{1,8})?E\+(?:1[1-9]|[2-9]\d)$/i;

/** A cell whose meaning is not known until more of the file has been read. */
export class Ambiguous {
  constructor(
    readonly cell: Cell,
    private readonly readings: Readings,
    private readonly choose: () => string | undefined,
    private readonly finish: (reading: string) => unknown,
  ) {}

  /** Returns its value, or `undefined` if the file has not shown its convention yet. */
  resolve(): unknown {
    const convention = this.choose();
    return convention && this.finish(this.readings[convention]);
  }

  error(): UndecodableError {
    const [one, other] = Object.entries(this.readings).map(([convention, reading]) =>
      `${reading.replace(/T.*/, "")} with ${convention}`
    );
    return new UndecodableError(
      `${describe(this.cell)} is ambiguous: it is ${one}, and ${other}. ` +
        `The values near it do not show which. ${adviceFor(DAY_FIRST in this.readings)}`,
    );
  }
}

/** Thrown for a cell that makes its row a bad record. */
export class BadCellError extends Error {}

interface Cell {
  column: string;
  text: string;
  line: number;
}

function describe({ column, text, line }: Cell): string {
  return `${printable(text)} in the column ${printable(column)} on line ${line}`;
}

function adviceFor(isDate: boolean): string {
  const form = isDate ? "dates as YYYY-MM-DD" : "commas between cells, and numbers as 1234.5";
  return `Save the file with ${form}, or convert the column with --adapter`;
}

/** What a file has shown of one choice between two conventions. */
class Evidence {
  /** For each convention, the first cell that can be read by it alone. */
  #shown = new Map<string, Cell>();
  /** The first ambiguous cell that was read, and by which convention. */
  #used?: { convention: string; cell: Cell };

  has(convention: string): boolean {
    return this.#shown.has(convention);
  }

  add(convention: string, cell: Cell): void {
    this.#shown.getOrInsert(convention, cell);
    this.#check();
  }

  /** Returns the convention to read `cell` by. `fallback` holds if none has been shown. */
  choose(cell: Cell, fallback?: string): string | undefined {
    const convention = this.#used?.convention ?? [...this.#shown.keys()][0] ?? fallback;
    if (convention) this.#used ??= { convention, cell };
    this.#check();
    return convention;
  }

  #check(): void {
    if (!this.#used) return;
    const { convention, cell } = this.#used;
    for (const [other, witness] of this.#shown) {
      if (other === convention) continue;
      throw new UndecodableError(
        `${describe(cell)} is ambiguous: the file seems to have ${convention}, but ` +
          `${printable(witness.text)} on line ${witness.line} has ${other}. ` +
          adviceFor(other !== POINT && other !== COMMA),
      );
    }
  }
}

/** The conventions, by the names under which the state has them. */
const DATE_ORDERS = { dmy: DAY_FIRST, mdy: MONTH_FIRST };
const DECIMAL_MARKS = { point: POINT, comma: COMMA };

/** Returns a cell's value, or an `Ambiguous`. */
export type CellReader = (text: string, line: number) => unknown;

/** Makes the readers of one file's columns, and holds what they learn about the file. */
export class CellReaders {
  #dates = new Evidence();
  /** The decimal marks that any column has shown. */
  #marks = new Set<string>();
  /** How databases and R write a missing value, once a column of numbers has shown it. */
  #nulls = new Set(["\\N"]);
  /** How many epoch times there were, and how many of them have six digits and then only zeros. */
  #times = { all: 0, round: 0 };

  constructor(private readonly separator: string, private readonly note: (note: Note) => void) {}

  /** The separator, and on a line each what the file has shown so far of its conventions. */
  dialect(): string {
    const shown = Object.entries({ ...DATE_ORDERS, ...DECIMAL_MARKS })
      .flatMap(([name, one]) => this.#dates.has(one) || this.#marks.has(one) ? name : []);
    return [this.separator, ...shown, ...[...this.#nulls].slice(1)].join("\n");
  }

  /** Takes over what other readers of the same file had learned. */
  learn(dialect: string): void {
    for (const word of dialect.split("\n").slice(1)) {
      const [order, mark] = [DATE_ORDERS, DECIMAL_MARKS].map((all: Readings) => all[word]);
      if (order) this.#dates.add(order, { column: "", text: word, line: 0 });
      else if (mark) this.#marks.add(mark);
      else this.learnNull(word);
    }
  }

  /** With `padded`, the file has spaces around its cells. */
  readerFor(column: string, field: WantedField, padded: boolean): CellReader {
    const { type, key } = field;
    if (type === "time" || type === "anyTime") return this.#timeReader(column, type === "time");
    if (type === "double" || type === "int32") return this.#numberReader(column, type === "int32");
    if (type === "anyText" || FREE_TEXT.test(key)) {
      return (text) => {
        if (padded) text = text.trim();
        if (text !== "NULL" && text !== "NA" && text !== "\\N") return text;
        return this.#nulls.has(text) ? null : text;
      };
    }
    if (type === "text" || type === "boolean") return (text) => readCode(column, text);
    const readNumber = this.#numberReader(column, true);
    return (text, line) => readNumber(readCode(column, text) ?? "", line);
  }

  /** Call it before reading a row's cells, so that their order does not matter. */
  learnNull(numberCell: string): void {
    if (numberCell === "NULL" || numberCell === "NA") this.#nulls.add(numberCell);
  }

  /** Call it at the end of the file. */
  finish(): void {
    const { all, round } = this.#times;
    if (all > 1 && round === all) this.note("roundedTimes");
  }

  /** Returns the decimal mark that the other columns, or else the separator, suggest. */
  #usualMark(): string | undefined {
    if (this.#marks.size) return this.#marks.size === 1 ? [...this.#marks][0] : undefined;
    return this.separator.startsWith(",") ? POINT : undefined;
  }

  #numberReader(
    column: string,
    isWhole: boolean,
    finish: (reading: string) => unknown = (reading) => reading,
  ): CellReader {
    const evidence = new Evidence();
    return (written, line) => {
      if (WHOLE.test(written)) return Number(written);
      if (!written) return null;
      if (evidence.has(POINT) && DECIMAL.test(written)) return Number(written);
      const text = tidy(written);
      if (NO_NUMBER.test(text)) return null;
      const cell = { column, text, line };
      const readings = numberReadings(text);
      const conventions = Object.keys(readings);
      if (!conventions.length) return text;
      if (readings[POINT] === readings[COMMA]) return finish(readings[POINT]);
      if (conventions.length === 1) {
        this.#marks.add(conventions[0]);
        evidence.add(conventions[0], cell);
        return finish(readings[conventions[0]]);
      }
      return new Ambiguous(cell, readings, () => {
        const usual = this.#usualMark();
        // Only its own column can show that what may be a fraction is a thousand times as much.
        const isSafe = usual && (isWhole || readings[usual].includes("."));
        return evidence.choose(cell, isSafe ? usual : undefined);
      }, finish);
    };
  }

  /** `isEventTime` is false for a time that is only kept, whose precision does not matter. */
  #timeReader(column: string, isEventTime: boolean): CellReader {
    const fromNumber = (number: string | number): unknown => {
      const ms = fromSerialDay(Number(number));
      if (ms) this.note("serialDays");
      else if (isEventTime) {
        this.#times.all++;
        if (Number(number) % (Number(number) < 1e10 ? 1e4 : 1e7) === 0) this.#times.round++;
      }
      return ms ?? number;
    };
    const readNumber = this.#numberReader(column, false, fromNumber);
    return (written, line) => {
      if (WHOLE.test(written)) return fromNumber(Number(written));
      if (ISO_TIME.test(written)) return written;
      const text = tidy(written);
      if (isEventTime && /^\d(?:[.,]\d{1,6})?E\+\d\d$/i.test(text)) this.note("roundedTimes");
      const date = dateReadings(text);
      if (!date) {
        const value = readNumber(text, line);
        return typeof value === "number" && !WHOLE.test(text) && DECIMAL.test(text)
          ? fromNumber(value)
          : value;
      }
      const { readings, isDotted, hasShortYear, hasSeconds } = date;
      const [convention, other] = Object.keys(readings);
      if (!convention) return text;
      if (hasShortYear) this.note("shortYears");
      if (isEventTime && !hasSeconds) this.note("noSeconds");
      const cell = { column, text, line };
      if (!other && convention !== ALWAYS) this.#dates.add(convention, cell);
      if (!other || readings[convention] === readings[other]) return readings[convention];
      return new Ambiguous(cell, readings, () => {
        const chosen = this.#dates.choose(cell, isDotted ? DAY_FIRST : undefined);
        if (chosen && !this.#dates.has(chosen)) this.note("dottedDates");
        return chosen;
      }, (reading) => reading);
    };
  }
}

/** Makes no-break spaces, full-width digits and the minus sign plain. */
function tidy(text: string): string {
  return text.normalize("NFKC").trim().replace("−", "-");
}

/** Reads an id or a keyword. A column of ids that has a gap is saved by pandas as `26.0`. */
function readCode(column: string, written: string): string | null {
  if (PLAIN_CODE.test(written)) return written;
  const text = written.trim();
  if (NO_CODE.test(text)) return null;
  if (ROUNDED.test(text)) {
    throw new BadCellError(
      `${column} is ${text}, an id that a spreadsheet has rounded. Export the column as text`,
    );
  }
  const [, whole, formula] = /^(?:(\d+)[.,]00?|="(.*)")$/.exec(text) ?? [];
  return whole ?? formula ?? text;
}
