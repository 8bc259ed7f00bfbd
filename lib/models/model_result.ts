/** Checks the rows that a model gave, and gives them types that Spark and Athena can read. */
import { type Database, quoted } from "../analysis/sql/database.ts";
import { readParquet } from "../analysis/sql/sql_table.ts";
import type { Model } from "../lake/model_record.ts";
import { suggestion } from "../support/suggestion.ts";
import { count, printable } from "../support/text.ts";
import { lineOf, ModelError, type ModelFile } from "./model_files.ts";
import { RESULT, type Settings } from "./model_inputs.ts";

/** For DuckDB's types: what they are stored as, and what Spark and Athena call that. */
const STORED_TYPES: [RegExp, string, string][] = [
  [/^(VARCHAR|UUID|JSON|ENUM\(.*\))$/s, "VARCHAR", "string"],
  [/^(U?TINYINT|U?SMALLINT|INTEGER)$/, "INTEGER", "int"],
  [/^(UINTEGER|U?BIGINT|U?HUGEINT)$/, "BIGINT", "bigint"],
  [/^(FLOAT|DOUBLE)$/, "DOUBLE", "double"],
  [/^BOOLEAN$/, "BOOLEAN", "boolean"],
  [/^DATE$/, "DATE", "date"],
  [/^TIMESTAMP(_S|_MS|_NS| WITH TIME ZONE)?$/, "TIMESTAMPTZ", "timestamp"],
  [/^BLOB$/, "BLOB", "binary"],
];

const KEY_LINE = /^\s*(--\s*key\s*:|export const key\b)/im;
const DAY_LINE = /^\s*(--\s*by[_ -]?day\s*:|export const byDay\b)/im;

function storedType(type: string): [stored: string, name: string] | undefined {
  const [, item] = /^(.*)\[\d*\]$/s.exec(type) ?? [];
  if (item) {
    const inner = storedType(item);
    return inner && [`${inner[0]}[]`, `array<${inner[1]}>`];
  }
  if (/^DECIMAL\(\d+,\d+\)$/.test(type)) return [type, type.toLowerCase()];
  return STORED_TYPES.find(([pattern]) => pattern.test(type))?.slice(1) as [string, string];
}

/** Gives each column of the result a type that can be stored, and returns the columns. */
export async function storeColumns(db: Database, file: ModelFile): Promise<Model["columns"]> {
  const columns: Model["columns"] = [];
  for (const [name, type] of await db.rows(`DESCRIBE ${RESULT}`)) {
    const line = lineOf(
      file,
      new RegExp(`^(?!\\s*(--|//)).*(?<!\\w)${RegExp.escape(name)}(?!\\w)`, "im"),
    );
    const refuse = (cause: string): ModelError =>
      new ModelError(file, line, `the column ${printable(name)} ${cause}`);
    if (!/^[\p{L}\p{N}_]+$/u.test(name)) {
      throw refuse("needs a name of only letters, digits and _. Give it one with AS or alias.");
    }
    const [stored, typeName] = storedType(type) ?? [];
    if (!stored) {
      throw refuse(
        `has the type ${type}, which Spark or Athena would misread. Cast it to a number, text, a ` +
          "date or a timestamp, or give its parts columns of their own.",
      );
    }
    if (stored !== type.replace("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ")) {
      await db.rows(`ALTER TABLE ${RESULT} ALTER ${quoted(name)} TYPE ${stored}`).catch(() => {
        throw refuse(
          `has a value that does not fit the type ${typeName}. Cast it to a double or to text.`,
        );
      });
    }
    columns.push([name, typeName!]);
  }
  return columns;
}

/** Returns the settings with each column spelled as the result has it, or throws if one is unknown. */
export function resolveSettings(
  file: ModelFile,
  given: Settings,
  columns: Model["columns"],
): Settings {
  function find(name: string, setting: RegExp): [string, string] {
    const found = columns.find(([own]) => own.toLowerCase() === name.toLowerCase());
    if (found) return found;
    const hint = suggestion(name, columns.map(([own]) => own));
    throw new ModelError(
      file,
      lineOf(file, setting),
      `the result has no column ${printable(name)}.${hint}`,
    );
  }
  const [byDay, type] = given.byDay ? find(given.byDay, DAY_LINE) : [];
  if (byDay && type !== "date" && type !== "timestamp") {
    throw new ModelError(
      file,
      lineOf(file, DAY_LINE),
      `${byDay} must be a date or a timestamp, and is ${type}.`,
    );
  }
  return { key: given.key.map((name) => find(name, KEY_LINE)[0]), byDay };
}

/** The first rows of a query, a line for each. */
export async function firstRows(db: Database, query: string, limit: number): Promise<string[]> {
  const reader = await db.connection.runAndReadAll(
    `SELECT COLUMNS(*)::VARCHAR FROM (${query} LIMIT ${limit})`,
  );
  const names = reader.columnNames();
  return reader.getRowsJS().map((row) =>
    printable(row.map((value, n) => `${names[n]} = ${String(value).slice(0, 80)}`).join(", "))
  );
}

/** `others` are the paths of the model's files that stay, if its key may repeat one of theirs. */
export async function checkKey(
  db: Database,
  file: ModelFile,
  key: string[],
  others: string[],
): Promise<void> {
  if (!key.length) return;
  const columns = key.map(quoted);
  const parts = [RESULT, ...others.length ? [readParquet(others)] : []];
  const keys = `(${parts.map((part) => `SELECT ${columns} FROM ${part}`).join(" UNION ALL ")})`;
  const hasNull = columns.map((column) => `${column} IS NULL`).join(" OR ");
  const faults = {
    "is null": `FROM ${keys} WHERE ${hasNull}`,
    "is repeated": `FROM ${keys} GROUP BY ${columns} HAVING count(*) > 1 ORDER BY ALL`,
  };
  for (const [fault, query] of Object.entries(faults)) {
    const [example] = await firstRows(db, query, 1);
    if (example) {
      throw new ModelError(file, lineOf(file, KEY_LINE), `the key ${fault}, as in ${example}.`);
    }
  }
}

/** Counts the rows of each day. Every row must be of one of the days that the model was given. */
export async function countDays(
  db: Database,
  file: ModelFile,
  column: string,
  days: string[],
): Promise<Map<string, number>> {
  const day = `${quoted(column)}::DATE`;
  const counted = await db.rows<string | number>(
    `SELECT day::VARCHAR, n::DOUBLE FROM (
      SELECT ${day}, count(*) FROM ${RESULT} GROUP BY 1) AS days(day, n) ORDER BY 1`,
  );
  const rowsByDay = new Map(counted as [string, number][]);
  const others = [...new Set(rowsByDay.keys()).difference(new Set(days))];
  if (!others.length) return rowsByDay;
  throw new ModelError(
    file,
    lineOf(file, DAY_LINE),
    `it has rows of ${
      count(others.length, "day")
    } whose facts it was not given, as where ${column} ` +
      `is ${others[0]}. A model that looks beyond the day of a fact cannot be built by day.`,
  );
}
