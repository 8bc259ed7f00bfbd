/** Prints a query's result as an aligned table, as JSON or as CSV. */
import { printable } from "../support/text.ts";
import { type DisplayColumn, type DisplayValue, jsonOf, textOf } from "./display_column.ts";
import { textTable } from "./text_table.ts";

export type TextFormat = "table" | "json" | "csv";

const CHUNK_LENGTH = 1 << 20;

function* json(columns: DisplayColumn[], rows: number): Generator<string> {
  for (let row = 0; row < rows; row++) {
    const members = columns.map(({ name, values }) =>
      `${JSON.stringify(name)}:${jsonOf(values[row])}`
    );
    // JSON leaves some control characters as they are. `printable` escapes them in valid JSON.
    yield `${row ? ",\n" : "[\n"}{${printable(members.join(","))}}`;
  }
  yield rows ? "\n]\n" : "[]\n";
}

function* csv(columns: DisplayColumn[], rows: number, terminal: boolean): Generator<string> {
  const field = (value: DisplayValue, numeric: boolean): string => {
    let text = textOf(value);
    // A spreadsheet would run this as a formula. The apostrophe keeps it text.
    if (!numeric && /^(\s*[=+\-@]|[\t\r])/.test(text)) text = `'${text}`;
    if (terminal) text = printable(text);
    return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  yield `${columns.map(({ name }) => field(name, false)).join(",")}\n`;
  for (let row = 0; row < rows; row++) {
    yield `${
      columns.map(({ values, numeric }) => field(values[row], numeric)).join(",") || '""'
    }\n`;
  }
}

/**
 * Yields the formatted result in chunks, because a large one would not fit in one string. Only a
 * table is fitted to `terminalWidth`, which is absent for a pipe or a file.
 */
export function* formatResult(
  columns: DisplayColumn[],
  format: TextFormat,
  terminalWidth?: number,
): Generator<Uint8Array> {
  const lines = format === "table"
    ? textTable(columns, terminalWidth)
    : { json, csv }[format](columns, columns[0].values.length, terminalWidth !== undefined);
  let text = "";
  for (const line of lines) {
    text += line;
    if (text.length < CHUNK_LENGTH) continue;
    yield new TextEncoder().encode(text);
    text = "";
  }
  yield new TextEncoder().encode(text);
}
