/** Prints a query's result as an aligned table, as JSON or as CSV. */
import { count, printable } from "../base/text.ts";
import { type DisplayColumn, type DisplayValue, jsonOf, textOf } from "./display_column.ts";

export type TextFormat = "table" | "json" | "csv";

const CHUNK_LENGTH = 1 << 20;

/** Characters that take two columns in a terminal. */
const WIDE =
  /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}]/gu;

/** Returns how many columns of a terminal the text takes. */
function width(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return [...text.replace(/\p{M}/gu, "").replace(WIDE, "..")].length;
}

function* table(columns: DisplayColumn[], rows: number): Generator<string> {
  const padded = columns.map(({ name, numeric, values }) => {
    const shown = (value: DisplayValue): string =>
      typeof value === "number" && !Number.isInteger(value)
        ? String(Number(value.toPrecision(12)))
        : printable(textOf(value));
    const texts = [printable(name), "", ...values.map(shown)];
    const widest = texts.reduce((max, text) => Math.max(max, width(text)), 0);
    texts[1] = "-".repeat(widest);
    const gap = (text: string): string => " ".repeat(widest - width(text));
    return texts.map((text) => numeric ? gap(text) + text : text + gap(text));
  });
  for (let row = 0; row < rows + 2; row++) {
    yield `${padded.map((texts) => texts[row]).join("  ").trimEnd()}\n`;
  }
  yield `(${count(rows, "row")})\n`;
}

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

/** Yields the formatted result in chunks, because a large one would not fit in one string. */
export function* formatResult(
  columns: DisplayColumn[],
  format: TextFormat,
  terminal: boolean,
): Generator<Uint8Array> {
  let text = "";
  for (const line of { table, json, csv }[format](columns, columns[0].values.length, terminal)) {
    text += line;
    if (text.length < CHUNK_LENGTH) continue;
    yield new TextEncoder().encode(text);
    text = "";
  }
  yield new TextEncoder().encode(text);
}
