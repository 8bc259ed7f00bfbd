/**
 * Parses a user's SQL statement, and refuses one that could do more than read the lake's tables.
 */
import { SparkifyError } from "../../support/errors.ts";
import type { Database } from "./database.ts";
import { blank, blankComments, editCode } from "./lexer.ts";

/** A node of the syntax tree that DuckDB's `json_serialize_sql` returns. */
// deno-lint-ignore no-explicit-any
export type Node = Record<string, any>;

export interface Statement {
  /** The text without its last semicolon, and with comments and EXPLAIN blanked out. */
  sql: string;
  explain?: string;
  /** DuckDB has no tree for a PIVOT that must read its table to learn its columns. */
  tree?: Node;
}

/** The table functions that open no file and change no setting. */
const ALLOWED_TABLE_FUNCTIONS = new RegExp(
  "^(range|generate_series|unnest|repeat|repeat_row|json_each|json_tree|pg_timezone_names|" +
    "pragma_(table_info|version)|duckdb_(columns|tables|views|functions|keywords|types|settings))$",
);

export function* nodesOf(tree: Node): Generator<Node> {
  yield tree;
  for (const part of Object.values(tree)) {
    if (part && typeof part === "object") yield* nodesOf(part);
  }
}

/** Returns the names that a statement defines with WITH, at any depth. */
export function cteNames(tree: Node): string[] {
  return [...nodesOf(tree)].flatMap(({ cte_map }) =>
    cte_map?.map.map(({ key }: Node) => key) ?? []
  );
}

/** Returns the syntax tree of any text, or `{ error: true, … }` if DuckDB has none for it. */
export async function treeOf(db: Database, sql: string): Promise<Node> {
  const [[json]] = await db.rows("SELECT json_serialize_sql($1::VARCHAR)::VARCHAR", sql);
  // Keep a number's own digits where a JavaScript number would change them.
  const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };
  const keep = (_: string, value: unknown, context?: { source: string }): unknown =>
    typeof value === "number" && String(value) !== context!.source
      ? rawJSON(context!.source)
      : value;
  return JSON.parse(json, keep);
}

function refuseCalls(names: string[]): void {
  const refused = names.find((name) => !ALLOWED_TABLE_FUNCTIONS.test(name.toLowerCase()));
  if (refused) throw new SparkifyError(`SQL reads only the lake's tables, so not ${refused}().`);
}

/** DuckDB would read `FROM 'a.csv'` from a table's folder, though the manifest does not name it. */
function refuseFiles(tree: Node): void {
  const defined = cteNames(tree);
  for (const { type, table_name: name } of nodesOf(tree)) {
    if (type !== "BASE_TABLE" || !/[./\\]/.test(name) || defined.includes(name)) continue;
    throw new SparkifyError(`SQL reads only the lake's tables, so not the file ${name}.`);
  }
}

/** A name, with any qualifiers, before a bracket or before what DuckDB may skip on the way to one. */
const POSSIBLE_CALL = /(?:\w+\.)*(?:"(\w+)"|(\w+))(?=\s*(?:\(|--|\/\*|[^\0-\x7f]))/g;

/** Checks text that parses but has no tree, by asking DuckDB whether variants of it parse too. */
async function checkPivot(db: Database, sql: string): Promise<void> {
  const parses = (text: string): Promise<boolean> =>
    db.connection.extractStatements(text).then(() => true, () => false);
  // In brackets, only a single query parses.
  if (!await parses(`FROM (\n${sql}\n)`)) {
    throw new SparkifyError("SQL cannot change anything. Give one query, such as a SELECT.");
  }
  const known = (await db.rows(
    "SELECT function_name FROM duckdb_functions() WHERE function_type LIKE 'table%'",
  )).flat();
  for (const { 1: inQuotes, 2: bare, index } of sql.matchAll(POSSIBLE_CALL)) {
    const name = (inQuotes ?? bare).toLowerCase();
    if (!known.includes(name)) continue;
    // A sign can stand in a string or before an expression, but never before a table function.
    if (!await parses(`${sql.slice(0, index)} +${sql.slice(index)}`)) refuseCalls([name]);
  }
}

export async function parse(db: Database, text: string): Promise<Statement> {
  let explain: string | undefined;
  const sql = editCode(blankComments(text), (code) =>
    code
      .replace(/^[;\s]+/, blank)
      .replace(/[;\s]+$/, "")
      .replace(/^\s*EXPLAIN(\s+ANALY[SZ]E)?\b/i, (words) => blank(explain = words)));
  const tree = await treeOf(db, sql);
  if (tree.error_type === "parser") {
    // This fails as well, with the message that points at the place.
    await db.connection.extractStatements(sql);
  }
  if (tree.error) {
    await checkPivot(db, sql);
    return { sql, explain };
  }
  if (tree.statements.length !== 1) throw new SparkifyError("Give one SQL statement at a time.");
  const calls = [...nodesOf(tree)].filter(({ type }) => type === "TABLE_FUNCTION");
  refuseCalls(calls.map((call) => call.function.function_name));
  refuseFiles(tree);
  return { sql, explain, tree };
}
