/** Runs a user's SQL: parse, plan over empty tables, fetch what the plan needs, and answer. */
import type { DuckDBPreparedStatement } from "@duckdb/node-api";
import { messageOf, SparkifyError } from "../../base/errors.ts";
import { suggestion } from "../../base/suggestion.ts";
import { type Database, literal, openDatabase, quoted } from "./database.ts";
import { needsOf } from "./needs.ts";
import { defineMacros, respell } from "./polars_dialect.ts";
import { resultNames } from "./result_names.ts";
import type { Source } from "./source.ts";
import { parse, treeOf } from "./statement.ts";

/** A statement that is ready to run. */
export interface Ready {
  db: Database;
  sql: string;
  prepared: DuckDBPreparedStatement;
  /** Its columns' names, no two alike. */
  names: string[];
}

/** One for each kind of respelling, and plenty for names that lack their AS. */
const MOST_ATTEMPTS = 40;

const KEYWORDS = "select distinct from where group having order limit join between".split(" ");

/** What Polars calls a statement's columns, if it accepts the statement. It reads no row. */
async function polarsNames(db: Database, sql: string): Promise<string[]> {
  const { default: pl } = await import("nodejs-polars");
  const tables = await db.rows<string & string[]>(
    "SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns() " +
      "WHERE NOT internal GROUP BY 1",
  );
  const frames = tables.map(([table, columns]) => [
    table,
    pl.DataFrame(columns.map((name) => pl.Series(name, [], pl.Float64))),
  ]);
  try {
    return [...pl.SQLContext(Object.fromEntries(frames)).execute(sql).columns];
  } catch {
    return [];
  }
}

async function prepare(
  db: Database,
  sources: Record<string, Source>,
  text: string,
  written: string,
): Promise<Ready> {
  const statement = await parse(db, text);
  await defineMacros(db, statement.sql);
  const tables = Object.keys(sources);
  await db.rows(
    tables.map((name) => `CREATE TABLE ${quoted(name)} AS ${sources[name].empty}`).join(";"),
  );
  const deciding = Object.values(sources).flatMap((source) => source.deciding ?? []);
  for (const [name, scans] of await needsOf(db, statement, tables, deciding)) {
    const rows = await sources[name].fetch(db, scans);
    await db.rows(`DROP TABLE ${quoted(name)}; CREATE VIEW ${quoted(name)} AS ${rows}`);
  }
  let { sql, tree } = statement;
  if (statement.explain) {
    const [[, plan]] = await db.rows(`${statement.explain} ${sql}`);
    sql = `SELECT unnest(string_split(${literal(plan.trimEnd())}, chr(10))) AS "Logical Plan"`;
    tree = undefined;
  } else if (!tree) {
    await db.rows(`CREATE TEMP TABLE pivoted AS FROM (${sql}\n)`);
    sql = "FROM pivoted";
  } else if (text !== written) {
    const asWritten = await treeOf(db, written);
    if (!asWritten.error) tree = asWritten;
  }
  const prepared = await db.connection.prepare(sql);
  const own = Array.from({ length: prepared.columnCount }, (_, n) => prepared.columnName(n));
  return { db, sql, prepared, names: await resultNames(own, tree, () => polarsNames(db, written)) };
}

function explained(message: string, tables: string[]): SparkifyError {
  const word = /syntax error at or near "(\w{4,})"/.exec(message)?.[1].toLowerCase();
  if (word && !KEYWORDS.includes(word)) {
    const hint = suggestion(word, KEYWORDS).replace(/\w+\?/, (near) => near.toUpperCase());
    message = message.replace(/$/m, hint && `.${hint}`);
  }
  const table = /Table with name (.*) does not exist!/.exec(message)?.[1];
  // DuckDB would also suggest its own catalog's tables, and extensions to install.
  const text = table
    ? message.replace(/\nDid you mean .*/, "").replace(
      "does not exist!",
      `does not exist.${suggestion(table, tables)}\nThe tables are ${tables.join(", ")}.`,
    )
    : message.replace(
      /\n+Please try installing.*?(?=\nLINE|$)/s,
      "\nExtensions cannot be loaded.\n",
    );
  return new SparkifyError(
    `The query failed: ${text.replace(/^Failed to extract statements: /, "").trimEnd()}`,
  );
}

/** `folders` are all that DuckDB may read besides `scratch`. `answer` runs the statement. */
export async function runSql<T>(
  written: string,
  sources: Record<string, Source>,
  [scratch, ...folders]: string[],
  answer: (ready: Ready) => Promise<T>,
): Promise<T> {
  let complaint = "";
  for (let text = written, attempt = 1;; attempt++) {
    using db = await openDatabase(scratch, folders);
    try {
      return await answer(await prepare(db, sources, text, written));
    } catch (error) {
      if (error instanceof SparkifyError) throw error;
      const message = messageOf(error);
      // While the fault is the same one, the message that shows the user's own words is better.
      if (message.split("\n")[0] !== complaint.split("\n")[0]) complaint = message;
      const other = await respell(db, text, message);
      if (other === text || attempt === MOST_ATTEMPTS) {
        throw explained(complaint, Object.keys(sources));
      }
      text = other;
    }
  }
}
