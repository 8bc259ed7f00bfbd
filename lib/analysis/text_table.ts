/**
 * Lays a result out as a table for people to read. Given a terminal's width, it does as psql does
 * with `\pset format wrapped` and `\x auto`: long text continues on further lines of its cell, and
 * if the columns still do not fit, each row is listed as a record with a line for each column. No
 * row, column or character is left out.
 */
import defer * as stringWidth from "string-width";
import { count, formatNumber, printable, sum } from "../support/text.ts";
import { type DisplayColumn, type DisplayValue, textOf } from "./display_column.ts";

const GAP = "  ";

/** What the further lines of a cell begin with, so that they are not taken for a new row. */
const CONTINUATION = "  ";

/** Text is hard to read in a narrower column, or when its usual value takes more lines. */
const MIN_TEXT_WIDTH = 12;
const MAX_USUAL_LINES = 3;

/** A column of single words up to this width, such as ids or times, is never wrapped. */
const MAX_ID_WIDTH = 32;

/** Each of these Latin characters takes one column, so most tables need not load string-width. */
const PLAIN_TEXT = /^[ -~À-ɏ]*$/;

interface TextColumn {
  name: string;
  numeric: boolean;
  texts: string[];
  /** The width of its name or its widest text. */
  fullWidth: number;
}

/** Returns how many columns of a terminal the text takes. */
function widthOf(text: string): number {
  return PLAIN_TEXT.test(text) ? text.length : stringWidth.default(text);
}

function shown(value: DisplayValue): string {
  return typeof value === "number" && !Number.isInteger(value)
    ? String(Number(value.toPrecision(12)))
    : printable(textOf(value));
}

function textColumn(column: DisplayColumn): TextColumn {
  const name = printable(column.name);
  const texts = column.values.map(shown);
  const fullWidth = texts.reduce((max, text) => Math.max(max, widthOf(text)), widthOf(name));
  return { name, numeric: column.numeric, texts, fullWidth };
}

/** Breaks text into lines: after a space or a comma where it can, and else inside a word. */
function cellLines(text: string, width: number): string[] {
  if (widthOf(text) <= width) return [text];
  const pieces = text.split(/(?<=[ ,])(?! )/).flatMap((word) =>
    widthOf(word.trimEnd()) + CONTINUATION.length > width ? word.split(/(?!\p{M})/u) : word
  );
  const lines = [pieces[0]];
  for (const piece of pieces.slice(1)) {
    if (widthOf((lines.at(-1) + piece).trimEnd()) <= width) lines[lines.length - 1] += piece;
    else lines.push(CONTINUATION + piece);
  }
  return lines.map((line) => line.trimEnd());
}

/** Puts cells side by side, on as many lines as the tallest needs. */
function rowLines(texts: string[], widths: number[], alignRight: boolean[] = []): string {
  const cells = texts.map((text, n) => cellLines(text, widths[n]));
  let lines = "";
  for (let line = 0; cells.some((cell) => line < cell.length); line++) {
    const padded = cells.map((cell, n) => {
      const text = cell[line] ?? "";
      const padding = " ".repeat(Math.max(0, widths[n] - widthOf(text)));
      return alignRight[n] ? padding + text : text + padding;
    });
    lines += `${padded.join(GAP).trimEnd()}\n`;
  }
  return lines;
}

function narrowestWidth({ name, numeric, texts, fullWidth }: TextColumn): number {
  const isIds = fullWidth <= MAX_ID_WIDTH && !texts.some((text) => text.includes(" "));
  if (numeric || isIds) return fullWidth;
  const meanWidth = sum(texts.map(widthOf)) / (texts.length || 1);
  const readable = Math.max(MIN_TEXT_WIDTH, widthOf(name), Math.ceil(meanWidth / MAX_USUAL_LINES));
  return Math.min(fullWidth, readable);
}

/** Narrows the widest columns until the table fits. Returns nothing if it would be unreadable. */
function fittedWidths(columns: TextColumn[], maxWidth: number): number[] | undefined {
  const room = maxWidth - GAP.length * (columns.length - 1);
  const fullWidths = columns.map(({ fullWidth }) => fullWidth);
  if (sum(fullWidths) <= room) return fullWidths;
  const widths = columns.map(narrowestWidth);
  if (sum(widths) > room) return undefined;
  for (let spare = room - sum(widths); spare > 0; spare--) {
    const wrapped = [...widths.keys()].filter((n) => widths[n] < fullWidths[n]);
    widths[wrapped.reduce((a, b) => widths[b] < widths[a] ? b : a)]++;
  }
  return widths;
}

function* grid(columns: TextColumn[], rows: number, widths: number[]): Generator<string> {
  const alignRight = columns.map(({ numeric }) => numeric);
  yield rowLines(columns.map(({ name }) => name), widths, alignRight);
  yield rowLines(widths.map((width) => "-".repeat(width)), widths);
  for (let row = 0; row < rows; row++) {
    yield rowLines(columns.map(({ texts }) => texts[row]), widths, alignRight);
  }
}

function* records(columns: TextColumn[], rows: number, maxWidth: number): Generator<string> {
  const widestName = Math.max(...columns.map(({ name }) => widthOf(name)));
  const nameWidth = Math.min(widestName, Math.floor(maxWidth / 2));
  const widths = [nameWidth, maxWidth - nameWidth - GAP.length];
  // With no record to name them, the columns are listed, as a table's header would show them.
  if (!rows) yield rowLines([columns.map(({ name }) => name).join(", ")], [maxWidth]);
  for (let row = 0; row < rows; row++) {
    yield `${`-- row ${formatNumber(row + 1)} `.padEnd(maxWidth, "-")}\n`;
    for (const { name, texts } of columns) yield rowLines([name, texts[row]], widths);
  }
}

/** Yields the lines of a table. With no `maxWidth`, each row is one line, however long. */
export function* textTable(result: DisplayColumn[], maxWidth = Infinity): Generator<string> {
  const columns = result.map(textColumn);
  const rows = columns[0].texts.length;
  const widths = fittedWidths(columns, maxWidth);
  yield* widths ? grid(columns, rows, widths) : records(columns, rows, maxWidth);
  yield `(${count(rows, "row")})\n`;
}
