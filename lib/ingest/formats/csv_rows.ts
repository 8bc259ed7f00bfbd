/**
 * Cuts a stream of bytes into the rows of a CSV file, with papaparse. It adds what the library
 * leaves to its caller: encodings, line numbers, a limit on a row's size, and going on after a
 * stray quote, so that a broken row costs only its own line.
 */
import { Buffer, isUtf8 } from "node:buffer";
// @ts-types="@types/papaparse"
import Papa from "papaparse";
import { isWindows1252 } from "../decode/careful.ts";
import { MAX_RECORD_BYTES, UndecodableError } from "../limits.ts";
import type { Chunks } from "../unpack/byte_reader.ts";

/** Rows made from this much text die young, which spares the garbage collector. */
const BLOCK_BYTES = 32 << 10;
const LF = 0x0a;
const CR = 0x0d;
const windows1252 = new TextDecoder("windows-1252");

export interface Row {
  /** The line on which it starts. */
  line: number;
  /** The row as it was written, without its line end. */
  text: string;
  cells: string[];
  fault?: "quotes" | "encoding";
  isWindows1252?: boolean;
  /** Set if the file ends within its last line. */
  lacksLineEnd?: boolean;
}

function countLineBreaks(cells: string[]): number {
  let count = 0;
  for (const cell of cells) {
    for (let at = -1; (at = cell.indexOf("\n", at + 1)) >= 0;) count++;
  }
  return count;
}

/** Decodes a row that was parsed with one character for each byte. */
function decodeBytes(row: Row): void {
  const isValid = isUtf8(Buffer.from(row.text, "latin1"));
  if (!isValid && !isWindows1252(row.text)) {
    row.fault = "encoding";
    return;
  }
  const decode = (text: string): string => {
    const bytes = Buffer.from(text, "latin1");
    return isValid ? bytes.toString() : windows1252.decode(bytes);
  };
  row.isWindows1252 = !isValid;
  row.text = decode(row.text);
  row.cells = row.cells.map(decode);
}

export class RowParser {
  /** The line that the next row starts on. */
  line = 1;

  /** A row of several lines is taken for a stray quote unless `fits` accepts its cells. */
  constructor(
    private readonly separator: string,
    private readonly fits: (cells: string[]) => boolean = () => true,
  ) {}

  /**
   * Parses whole lines, and returns their rows with the bytes of a row that is not closed yet.
   * With `final`, nothing follows these bytes.
   */
  parse(bytes: Buffer, final: boolean): { rows: Row[]; rest: Buffer } {
    const encoding = isUtf8(bytes) ? "utf8" : "latin1";
    let text = bytes.toString(encoding);
    if (this.line === 1) text = text.replace(/^(?:\ufeff|\xef\xbb\xbf)/, "");
    if (text.includes("\r")) text = text.replace(/\r\n?/g, "\n");
    const lacksLineEnd = final && !text.endsWith("\n");
    if (lacksLineEnd) text += "\n";
    const rows: Row[] = [];
    while (text) {
      const { end, isBroken } = this.#parseSoundRows(text, rows);
      text = text.slice(end);
      if (!text || (!isBroken && !final)) break;
      const line = text.slice(0, text.indexOf("\n"));
      rows.push(this.#rowWithStrayQuote(line));
      text = text.slice(line.length + 1);
    }
    if (lacksLineEnd) rows.at(-1)!.lacksLineEnd = true;
    if (encoding === "latin1") rows.forEach(decodeBytes);
    return { rows, rest: Buffer.from(text, encoding) };
  }

  /** Adds the rows before the first that is broken or not closed, and returns where they end. */
  #parseSoundRows(text: string, rows: Row[]): { end: number; isBroken: boolean } {
    const { data, errors: faults } = Papa.parse<string[]>(
      // papaparse drops one byte order mark, but here it would be part of a cell.
      text.startsWith(Papa.BYTE_ORDER_MARK) ? Papa.BYTE_ORDER_MARK + text : text,
      { delimiter: this.separator, newline: "\n" },
    );
    // The last row is either the empty text after the last line end, or is not closed yet.
    data.pop();
    const errors = faults.filter(({ code }) => code !== "MissingQuotes");
    const isOneLineEach = !faults.length && data.length === countLineBreaks([text]);
    let end = 0;
    for (const cells of errors.length ? data.slice(0, errors[0].row) : data) {
      const start = end;
      end = text.indexOf("\n", start) + 1;
      const breaks = isOneLineEach ? 0 : countLineBreaks(cells);
      if (breaks && !this.fits(cells)) return { end: start, isBroken: true };
      for (let n = 0; n < breaks; n++) end = text.indexOf("\n", end) + 1;
      rows.push({ line: this.line, text: text.slice(start, end - 1), cells });
      this.line += 1 + breaks;
    }
    return { end, isBroken: errors.length > 0 };
  }

  /** Many programs write TSV with no quoting at all, so there a quote may be part of the text. */
  #rowWithStrayQuote(text: string): Row {
    const row: Row = { line: this.line++, text, cells: text.split(this.separator) };
    if (this.separator !== "\t" || !this.fits(row.cells)) row.fault = "quotes";
    return row;
  }

  /** Yields the rows of a text, some hundreds at a time. */
  async *rowsOf(chunks: Chunks): AsyncIterable<Row[]> {
    let parts: Uint8Array[] = [];
    let size = 0;
    let parseAt = 0;
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += BLOCK_BYTES) {
        parts.push(chunk.subarray(at, at + BLOCK_BYTES));
        size += parts.at(-1)!.length;
        if (size < parseAt) continue;
        const bytes = Buffer.concat(parts);
        // A CR at the very end may be the first half of a CRLF.
        const end = Math.max(bytes.lastIndexOf(LF), bytes.subarray(0, -1).lastIndexOf(CR)) + 1;
        const { rows, rest } = this.parse(bytes.subarray(0, end), false);
        parts = [rest, bytes.subarray(end)];
        size = rest.length + bytes.length - end;
        if (size > MAX_RECORD_BYTES) {
          throw new UndecodableError(
            `the row on line ${this.line} is longer than ${MAX_RECORD_BYTES >> 20} MiB` +
              (rest.length ? ", or has a quote that never closes" : ""),
          );
        }
        // A long row is parsed again only when there is twice as much of it.
        parseAt = Math.min(2 * size, MAX_RECORD_BYTES + 1);
        yield rows;
      }
    }
    if (size) yield this.parse(Buffer.concat(parts), true).rows;
  }
}
