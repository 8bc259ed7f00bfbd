/**
 * Finds the separator and the header of a CSV file in its first bytes. The header is the row that
 * names the most of our keys. If none does, as before `--field` is given or with an adapter, it is
 * the first row of names that is as wide as the rows below it.
 */
import type { Buffer } from "node:buffer";
import { normalizeKey } from "../../mapping/input_schema.ts";
import type { FieldLookup, WantedField } from "../decode/field_lookup.ts";
import { NoHeaderError } from "../limits.ts";
import { BARE_JSON, SNIFF_BYTES } from "./csv_detect.ts";
import { type Row, RowParser } from "./csv_rows.ts";

/** A space after the separator counts as part of it, or a quote after it would be plain text. */
const SEPARATORS = [", ", ",", "; ", ";", "\t", "|"];
const FIRST_LINES = /^(?:[^\r\n]*(?:\r\n|\r(?!\n)|\n)){50}/;
/** A column's name: a few words that start with no digit, and do not end as a sentence does. */
const NAME = /^(?!\d)[^\s{}"]{1,100}(?:\s[^\s{}"]{1,100}){0,5}(?<![.!:])$/;

export interface Header {
  separator: string;
  row: Row;
  /** How many cells most rows below it have. */
  usualWidth: number;
  /** How many of our keys it names. */
  known: number;
}

interface Candidate extends Header {
  /** How many of the rows below it have the usual width. */
  agreeing: number;
}

/** Returns the field that a column with this name fills, if there is one. */
export function fieldOfColumn(name: string, lookup: FieldLookup): WantedField | undefined {
  const key = normalizeKey(name);
  const named = lookup.wanted.find((field) => normalizeKey(field.path ?? field.key) === key);
  return named ?? lookup.wanted[lookup.indexOf(name)];
}

export function filledCells({ cells }: Row): string[] {
  return cells.map((cell) => cell.trim()).filter(Boolean);
}

function usualWidthOf(rows: Row[]): { usualWidth: number; agreeing: number } {
  const groups = [...Map.groupBy(rows, ({ cells }) => cells.length)];
  const [usualWidth, { length }] = groups.sort((a, b) => b[1].length - a[1].length)[0] ?? [0, []];
  return { usualWidth, agreeing: length };
}

/** Whether a row could head a table of unknown columns. Lines of prose must not pass. */
function isRowOfNames(row: Row, below: Row[]): boolean {
  const names = filledCells(row);
  const { usualWidth, agreeing } = usualWidthOf(below);
  return names.length >= 3 && names.length > usualWidth / 2 && row.cells.length === usualWidth &&
    agreeing >= 0.7 * below.length &&
    names.every((name) => NAME.test(name)) &&
    !row.cells.some((cell, n) => cell && cell === below[0].cells[n]);
}

function candidateOf(separator: string, rows: Row[], lookup: FieldLookup): Candidate | undefined {
  const keys = new Set(lookup.wanted.map(({ path, key }) => normalizeKey(path ?? key)));
  const counts = rows.map((row) =>
    new Set(filledCells(row).map(normalizeKey)).intersection(keys).size
  );
  let known = Math.max(0, ...counts);
  let index = counts.indexOf(known);
  if (known < 2) {
    index = rows.slice(0, 20).findIndex((row, n) => isRowOfNames(row, rows.slice(n + 1)));
    // A table may be as small as its one required column and another.
    const isRequired = (name: string): boolean => !!fieldOfColumn(name, lookup)?.required;
    if (index < 0 && known && filledCells(rows[0]).some(isRequired)) index = 0;
    known = counts[index];
  }
  if (index < 0) return undefined;
  return { separator, row: rows[index], known, ...usualWidthOf(rows.slice(index + 1)) };
}

/** Whether rows have the shape of a table, with a column of numbers or times, from the first on. */
function isTableOfData(rows: Row[]): boolean {
  const { usualWidth, agreeing } = usualWidthOf(rows);
  return usualWidth >= 4 && agreeing === rows.length && agreeing > 1 &&
    rows[0].cells.some((_, n) => rows.every(({ cells }) => /^\d.{3,}\d\d$/.test(cells[n])));
}

/**
 * Returns the header, or `undefined` if the text is not CSV. Give its first `SNIFF_BYTES`, or all
 * of it. Throws if it is a table with no header, unless that would cost the rest of an archive.
 */
export function findHeader(
  head: Buffer,
  lookup: FieldLookup,
  isMember = false,
): Header | undefined {
  const text = head.toString();
  const declared = /^\ufeff?"?sep=([^"\r\n])"?[\r\n]/i.exec(text)?.[1];
  const separators = declared
    ? [declared]
    : SEPARATORS.filter((one) => one === "," || text.includes(one));
  // Parsing more would teach V8 that rows live long, and it would then allocate all as old.
  const sample = head.subarray(0, FIRST_LINES.exec(head.toString("latin1"))?.[0].length);
  const samples = separators.map((separator) => {
    const { rows } = new RowParser(separator).parse(sample, true);
    if (sample.length === SNIFF_BYTES && rows.length > 1) rows.pop();
    return rows.filter((row) => filledCells(row).length);
  });
  const fitting = ({ row, usualWidth, agreeing }: Candidate): number =>
    row.cells.length === usualWidth ? agreeing : 0;
  const [best] = samples.flatMap((rows, n) => candidateOf(separators[n], rows, lookup) ?? [])
    .sort((a, b) =>
      b.known - a.known || fitting(b) - fitting(a) || b.row.cells.length - a.row.cells.length
    );
  // What stands before the JSON of each line may be columns too, as Fluentd writes them.
  if (BARE_JSON.test(text)) return best?.known >= 2 ? best : undefined;
  if (!best && !isMember && !text.includes("{") && samples.some(isTableOfData)) {
    throw new NoHeaderError(
      "it looks like CSV with no header. Add a first line that names the columns",
    );
  }
  return best;
}
