/**
 * Runs a user's SQL in DuckDB. It parses and checks the statement, plans it over empty tables,
 * fetches the files that the plan needs, and runs it. If DuckDB refuses the statement, it is
 * translated from Polars' dialect and tried again.
 */
import type { DuckDBPreparedStatement } from "@duckdb/node-api";
import { SparkifyError } from "../../support/errors.ts";
import { suggestion } from "../../support/suggestion.ts";
import {
  type Database,
  duckdbMessage,
  literal,
  missingTable,
  openDatabase,
  quoted,
} from "./database.ts";
import { plannedScans } from "./planned_scans.ts";
import { defineMacros, translate } from "./polars_dialect.ts";
import { resultNames } from "./result_names.ts";
import type { SqlTable } from "./sql_table.ts";
import { cteNames, type Node, parse, treeOf } from "./statement.ts";

/** A statement that is ready to run. */
export interface PreparedQuery {
  db: Database;
  sql: string;
  prepared: DuckDBPreparedStatement;
  /** The names of the result's columns, which are all different. */
  names: string[];
}

/** Enough for one attempt per kind of translation, and for many aliases that lack their AS. */
const MAX_ATTEMPTS = 40;

const KEYWORDS = "select distinct from where group having order limit join between".split(" ");

/**
 * Returns Polars' names for a statement's columns, or none if Polars refuses it. It reads no rows.
 */
async function polarsNames(
  db: Database,
  sqlTables: Record<string, SqlTable>,
  sql: string,
  tree?: Node,
): Promise<string[]> {
  const { default: pl } = await import("nodejs-polars");
  const tables = await db.rows<string & string[]>(
    "SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns() " +
      "WHERE NOT internal GROUP BY 1",
  );
  // Polars prefers a table to a CTE of its name. The columns of a statement that had such a CTE
  // before the lake had the table must keep their names.
  const hidden = (tree ? cteNames(tree) : [])
    .filter((name) => name === "events" || sqlTables[name]?.yieldsToCte);
  const frames = tables.filter(([table]) => !hidden.includes(table)).map((
    [table, columns],
  ) => [
    table,
    pl.DataFrame(columns.map((name) => pl.Series(name, [], pl.Float64))),
  ]);
  try {
    return [...pl.SQLContext(Object.fromEntries(frames)).execute(sql).columns];
  } catch {
    return [];
  }
}

function presentTables(sqlTables: Record<string, SqlTable>): string[] {
  return Object.keys(sqlTables).filter((name) => !sqlTables[name].whyAbsent);
}

async function prepare(
  db: Database,
  sqlTables: Record<string, SqlTable>,
  text: string,
  written: string,
): Promise<PreparedQuery> {
  const statement = await parse(db, text);
  await defineMacros(db, statement.sql);
  const tables = presentTables(sqlTables);
  await db.rows(
    tables.map((name) => `CREATE TABLE ${quoted(name)} AS ${sqlTables[name].emptyQuery}`).join(";"),
  );
  for (const [name, scans] of await plannedScans(db, statement, tables)) {
    const rows = await sqlTables[name].fetch(db, scans);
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
  return {
    db,
    sql,
    prepared,
    names: await resultNames(own, tree, () => polarsNames(db, sqlTables, written, tree)),
  };
}

function readableError(message: string, sqlTables: Record<string, SqlTable>): SparkifyError {
  const word = /syntax error at or near "(\w{4,})"/.exec(message)?.[1].toLowerCase();
  if (word && !KEYWORDS.includes(word)) {
    const hint = suggestion(word, KEYWORDS).replace(/\w+\?/, (near) => near.toUpperCase());
    message = message.replace(/$/m, hint && `.${hint}`);
  }
  const table = missingTable(message);
  const whyAbsent = table && sqlTables[table.toLowerCase()]?.whyAbsent;
  if (whyAbsent) return new SparkifyError(whyAbsent);
  const tables = presentTables(sqlTables);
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
  return new SparkifyError(`The query failed: ${text.trimEnd()}`);
}

/**
 * DuckDB may access only `scratch` and `folders`. `readResult` runs the prepared statement and
 * converts its result.
 */
export async function runSql<T>(
  written: string,
  sqlTables: Record<string, SqlTable>,
  [scratch, ...folders]: string[],
  readResult: (query: PreparedQuery) => Promise<T>,
): Promise<T> {
  let reportedError = "";
  for (let text = written, attempt = 1;; attempt++) {
    using db = await openDatabase(scratch, folders);
    try {
      return await readResult(await prepare(db, sqlTables, text, written));
    } catch (error) {
      if (error instanceof SparkifyError) throw error;
      const message = duckdbMessage(error);
      // While the error stays the same, keep its first message, which quotes what the user wrote.
      if (message.split("\n")[0] !== reportedError.split("\n")[0]) reportedError = message;
      const translated = await translate(db, text, message);
      if (translated === text || attempt === MAX_ATTEMPTS) {
        throw readableError(reportedError, sqlTables);
      }
      text = translated;
    }
  }
}
