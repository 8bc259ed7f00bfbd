/** Runs a model or a check that is written in SQL, in the sandbox of `query`. */
import { type Database, duckdbMessage, missingTable, quoted } from "../analysis/sql/database.ts";
import { queryOverFiles } from "../analysis/sql/lake_tables.ts";
import { blankComments, blankQuoted } from "../analysis/sql/lexer.ts";
import { parse } from "../analysis/sql/statement.ts";
import { SparkifyError } from "../support/errors.ts";
import { lineOf, ModelError, type ModelFile } from "./model_files.ts";
import { type InputSource, isOnDaysSql, RESULT, type Settings } from "./model_inputs.ts";

/** Reads `-- key: a, b` and `-- by_day: c` from the comments before the statement. */
function settingsOf(file: ModelFile): Settings {
  const header = file.text.slice(0, blankComments(file.text).search(/\S|$/));
  const unquoted = { ...file, text: blankQuoted(file.text) };
  const pattern = (name: string): RegExp =>
    new RegExp(`^[ \\t]*--[ \\t]*${name}[ \\t]*:(.*)`, "im");
  function namesAfter(name: string): string[] {
    const list = pattern(name).exec(header)?.[1];
    if (list === undefined && pattern(name).test(unquoted.text)) {
      throw new ModelError(
        file,
        lineOf(unquoted, pattern(name)),
        "this line must stand above the query. Move it, or reword it.",
      );
    }
    const names = list?.split(",").map((one) => one.trim().replace(/^"(.*)"$/, "$1")) ?? [];
    if (names.includes("") || (name !== "key" && names.length > 1)) {
      const form = name === "key" ? "key: COLUMN, COLUMN" : "by_day: COLUMN";
      throw new ModelError(file, lineOf(file, pattern(name)), `write this as -- ${form}.`);
    }
    return names;
  }
  return { key: namesAfter("key"), byDay: namesAfter("by[_ -]?day")[0] };
}

function lineIn(message: string): number | undefined {
  return Number(/^LINE (\d+):/m.exec(message)?.[1]) || undefined;
}

/** Makes an error that names the line, without the words that were put before the statement. */
function errorIn(file: ModelFile, error: unknown, prefix: string): ModelError {
  const message = duckdbMessage(error);
  const cause = message.replace(/\n+LINE \d+:.*/s, "").replace(prefix, "").trimEnd();
  const name = /[Cc]olumn (?:named )?"([^"]+)"/.exec(cause)?.[1];
  const named = name ? lineOf(file, new RegExp(`\\b${RegExp.escape(name)}\\b`, "i")) : undefined;
  return new ModelError(file, lineIn(message) ?? named ?? lineOf(file, /^(?!\s*(--|$))/m), cause);
}

/**
 * Leaves the statement's rows in `RESULT`. DuckDB says which table it lacks, and is given each in
 * turn, so a name that the statement defines itself is never taken for a model.
 */
export async function runSqlFile(
  db: Database,
  file: ModelFile,
  inputOf: InputSource,
): Promise<Settings> {
  const settings = settingsOf(file);
  const prefix = `CREATE TEMP TABLE ${RESULT} AS `;
  const { sql, explain } = await parse(db, file.text).catch((error: unknown) => {
    throw errorIn(file, error, prefix);
  });
  if (explain) {
    throw new ModelError(file, lineOf(file, /explain/i), "a model cannot be an EXPLAIN.");
  }
  await db.rows("SET default_null_order = 'nulls_last'"); // as DuckDB has it, where `query` follows Polars
  for (const given = new Set<string>();;) {
    try {
      await db.rows(`${prefix}${sql}\n`);
      return settings;
    } catch (error) {
      if (error instanceof SparkifyError) throw error;
      const message = duckdbMessage(error);
      const name = missingTable(message)?.toLowerCase();
      if (!name || given.has(name)) throw errorIn(file, error, prefix);
      given.add(name);
      const input = await inputOf(name, !!settings.byDay, lineIn(message));
      const query = queryOverFiles(input, input.isEmpty ? [] : input.files, input.paths);
      const where = input.onlyDays ? `WHERE ${isOnDaysSql(input.timeColumn!, input.onlyDays)}` : "";
      await db.rows(`CREATE VIEW ${quoted(name)} AS ${query} ${where}`);
    }
  }
}
