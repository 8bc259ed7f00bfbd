/**
 * Translates SQL that only Polars accepts into DuckDB's dialect. A statement is translated only
 * after DuckDB has refused it. Running it in Polars instead is not an option, because Polars
 * returns wrong results for some statements without an error.
 */
import { type Database, literal, quoted } from "./database.ts";
import { editCode } from "./lexer.ts";
import { timeFormatting } from "./polars_time_format.ts";
import { polarsName } from "./result_names.ts";
import { type Node, nodesOf, treeOf } from "./statement.ts";

/** Polars' functions that DuckDB lacks, and the helpers that translated statements call. */
const MACROS: Record<string, string> = {
  div: "(a, b) AS floor(a / b)::BIGINT",
  log1p: "(x) AS ln(1 + x)",
  ...Object.fromEntries(
    ["sin", "cos", "tan", "cot"].map((f) => [`${f}d`, `(x) AS ${f}(radians(x))`]),
  ),
  ...Object.fromEntries(["asin", "acos", "atan"].map((f) => [`${f}d`, `(x) AS degrees(${f}(x))`])),
  atan2d: "(y, x) AS degrees(atan2(y, x))",
  bitand: "(a, b) AS a & b",
  bitor: "(a, b) AS a | b",
  bitxor: "(a, b) AS xor(a, b)",
  bitnot: "(a) AS ~a",
  bit_not: "(a) AS ~a",
  regexp_like:
    "(s, p) AS regexp_matches(s, p), (s, p, flags) AS regexp_matches(s, '(?' || flags || ')' || p)",
  normalize: "(s) AS nfc_normalize(s)",
  datetime: "(s) AS s::TIMESTAMP, (s, f) AS strptime(s, f)",
  array_get: "(list, n) AS list[n]",
  array_lower: "(list) AS list_min(list)",
  array_upper: "(list) AS list_max(list)",
  array_mean: "(list) AS list_avg(list)",
  array_sum: "(list) AS list_sum(list)",
  polars_date: "(s) AS s::DATE, (s, f) AS strptime(s, f)::DATE",
  polars_time: "(s) AS s::TIME, (s, f) AS strptime(s, f)::TIME",
  polars_lpad: "(s, n) AS lpad(s, n, ' '), (s, n, fill) AS lpad(s, n, fill)",
  polars_rpad: "(s, n) AS rpad(s, n, ' '), (s, n, fill) AS rpad(s, n, fill)",
  polars_array_to_string: "(list, glue) AS array_to_string(list, glue), (list, glue, missing) AS " +
    "array_to_string(list_transform(list, lambda x: coalesce(x::TEXT, missing)), glue)",
  polars_plus: "(a VARCHAR, b VARCHAR) AS a || b, (a, b) AS a + b",
  polars_number: "(a BOOLEAN) AS a::INT, (a) AS a",
  polars_xor: "(a BOOLEAN, b BOOLEAN) AS a <> b, (a, b) AS xor(a, b)",
  // A cast that DuckDB lacks fails only when a row reaches it.
  polars_bigint: "(x) AS if(typeof(x) LIKE 'TIMESTAMP%', epoch_ms(x::TIMESTAMPTZ), x::BIGINT)",
  polars_as_time: "(x) AS if(typeof(x) LIKE 'TIMESTAMP%', x::TIMESTAMP::TIME, x::TIME)",
};

/** Defines the macros that a statement names. */
export async function defineMacros(db: Database, sql: string): Promise<void> {
  for (const word of new Set(sql.toLowerCase().match(/\w+/g))) {
    if (!Object.hasOwn(MACROS, word)) continue;
    await db.rows(`CREATE OR REPLACE MACRO ${quoted(word)}${MACROS[word]}`);
  }
}

const UNSIGNED: Record<string, string> = { 1: "UTINYINT", 2: "USMALLINT", 4: "UINTEGER" };

/** Replacements in the text, for words that mean nothing to DuckDB where these patterns match. */
const WORDS: [RegExp, string | ((...found: string[]) => string)][] = [
  [/\bstdev(_samp)?(?=\s*\()/gi, "stddev_samp"],
  [/\bvar(?=\s*\()/gi, "var_samp"],
  [/\bcovar(?=\s*\()/gi, "covar_samp"],
  [/\bexplode(?=\s*\()/gi, "unnest"],
  [/(?<!::\s*|\bAS\s+)\btimestamp(?=\s*\()/gi, "datetime"],
  [/(?<!::\s*|\bAS\s+)\b(date|time|[lr]pad|array_to_string)(?=\s*\()/gi, "polars_$1"],
  [/(?<=\bnormalize\s*\([^()]*),\s*NFC\b/gi, ""],
  [/(?<=\bextract\s*\(\s*)isoweek\b/gi, "week"],
  [/\bextract\s*\(\s*time\s+FROM\b/gi, "polars_as_time("],
  [/(?<=\barray_agg\s*\([^()]*)\sLIMIT\s+(\d+)\s*\)/gi, ")[:$1]"],
  [
    /(?<=\b(?:FROM|JOIN)\s+)unnest\s*\(((?:[\s,]*(?:ARRAY\s*)?\[[^[\]]*\]){2,})\s*\)/gi,
    (_, lists) => `(SELECT ${lists.replace(/(ARRAY\s*)?\[.*?\]/gis, "unnest($&)")})`,
  ],
  [/\bLEFT\s+(?=(SEMI|ANTI)\s+JOIN\b)/gi, ""],
  [/(?<=(?:\bSELECT|\bDISTINCT|[,.])\s*\*\s*)EXCEPT\b/gi, "EXCLUDE"],
  [/\bLIMIT\s+(\d+)\s*,\s*(\d+)/gi, "LIMIT $2 OFFSET $1"],
  [
    /\b(tiny|small|big)?int(eger)?\s+UNSIGNED\b/gi,
    (_, size) => `U${size ? `${size}INT` : "INTEGER"}`,
  ],
  [/(?<=::\s*|\bAS\s+)uint([124])\b/gi, (_, bytes) => UNSIGNED[bytes]],
  [/(?<=::\s*|\bAS\s+)mediumint\b/gi, "INTEGER"],
  [/(?<=::\s*|\bAS\s+)clob\b/gi, "TEXT"],
  // These become calls in `translateTree`.
  [/\bNOT\s+(REGEXP|RLIKE)\b/gi, "!~~~~"],
  [/(?<!\bAS\s+)\b(REGEXP|RLIKE)\b/gi, "~~~~"],
  [/(?<!\bAS\s+)\bXOR\b(?!\s*\([^()]*,)/gi, "~^~"],
];

function translateWords(sql: string): string {
  return editCode(sql, (code, parts) => {
    for (const [n, part] of parts.entries()) {
      if (part.startsWith("`")) parts[n] = quoted(part.slice(1, -1));
      else if (/^"\^.*\$"$/.test(part)) parts[n] = `COLUMNS(${literal(part.slice(1, -1))})`;
    }
    return WORDS.reduce((text, [pattern, other]) => text.replace(pattern, other as string), code);
  });
}

/** Polars needs no AS before a name such as `hour`, which is a keyword to DuckDB. */
function addAs(sql: string, { position }: Node): string {
  const before = [...sql].slice(0, position).join("");
  const after = [...sql].slice(position).join("");
  const isName = /[\w)'"\]]\s+$/.test(before) && !/\bAS\s+$/i.test(before) &&
    /^(?!FROM\b)[a-z]+\s*(,|\bFROM\b|$)/i.test(after);
  return isName ? `${before}AS ${after}` : sql;
}

/** An expression in which `a` and `b` stand for the operands that follow it. */
type Replacement = [string, ...Node[]];

/** Calls that DuckDB never accepts, by name and number of operands. */
const CALLS: Record<string, string> = {
  "~~~~/2": "regexp_matches(a, b)",
  "!~~~~/2": "NOT regexp_matches(a, b)",
  "~*/2": "regexp_matches(a, b, 'i')",
  "!~*/2": "NOT regexp_matches(a, b, 'i')",
  "~^~/2": "polars_xor(a, b)",
  "bit_and/2": "a & b",
  "bit_or/2": "a | b",
  "bit_xor/2": "xor(a, b)",
};

function textIn(node?: Node): string | undefined {
  return node?.class === "CONSTANT" && node.value.type.id === "VARCHAR"
    ? node.value.value
    : undefined;
}

function translateCast(
  { cast_type: { id }, child, try_cast }: Node,
  error: string,
): Replacement | undefined {
  if (try_cast) return;
  const span = id === "INTERVAL" && textIn(child);
  if (span && /\d(mo|q)/.test(span)) {
    const words = span.replace(/(\d)mo(?![a-z])/, "$1month").replace(/(\d)q(?![a-z])/, "$1quarter");
    return words === span
      ? undefined
      : [`INTERVAL ${literal(words.replace(/[a-z](?=\d)/g, "$& "))}`];
  }
  if (!/Unimplemented type for cast \(TIMESTAMP/.test(error)) return;
  if (id === "BIGINT") return ["polars_bigint(a)", child];
  if (id === "TIME") return ["polars_as_time(a)", child];
}

function translateCall(name: string, operands: Node[], error: string): Replacement | undefined {
  const [first, second] = operands;
  const call = CALLS[`${name}/${operands.length}`];
  if (call) return [call, ...operands];
  if (name === "date_part" && /^isoweek$/i.test(textIn(first)!)) return ["week(a)", second];
  if (name === "date_part" && /^nanoseconds?$/i.test(textIn(first)!)) {
    return ["microsecond(a) * 1000", second];
  }
  const format = /^str[fp]time$/.test(name) && textIn(second);
  const formatting = format && timeFormatting(name, format);
  if (formatting) return [formatting, first];

  // DuckDB has the remaining functions too, but not for these types of operand.
  const types = /No function matches .* types '(.*?)\((.*)\)'/.exec(error);
  if (types?.[1] !== name) return;
  if (name === "<=>") return ["a IS NOT DISTINCT FROM b", ...operands];
  if (name === "octet_length") return ["strlen(a)", first];
  if (types[2].includes("BOOLEAN")) {
    if (operands.some((operand) => operand.function_name === "polars_number")) return;
    if (second && "+-*/".includes(name)) {
      return [`polars_number(a) ${name} polars_number(b)`, ...operands];
    }
  }
  if (name === "+" && second && /^((VARCHAR|STRING_LITERAL)(, |$)){2}/.test(types[2])) {
    return ["polars_plus(a, b)", ...operands];
  }
}

/** Returns the replacement for a node, if DuckDB writes it differently. */
function translateNode(node: Node, error: string): Replacement | undefined {
  if (node.class === "CAST") return translateCast(node, error);
  if (node.class === "FUNCTION") return translateCall(node.function_name, node.children, error);
  // Where both sides of a join have `level`, Polars calls the second one `level:users`.
  const [, column, table] = /^(\w+):(\w+)$/.exec(node.column_names?.join(".")) ?? [];
  if (!table || !error.includes(`${column}:${table}`)) return;
  node.alias ||= node.column_names[0];
  return [`${quoted(table)}.${quoted(column)}`];
}

async function expression(db: Database, form: string, ...operands: Node[]): Promise<Node> {
  const [made] = (await treeOf(db, `SELECT ${form}`)).statements[0].node.select_list;
  for (const node of [...nodesOf(made)]) {
    const operand = operands[["a", "b"].indexOf(node.column_names?.join())];
    if (operand) overwriteNode(node, operand);
  }
  return made;
}

function overwriteNode(node: Node, other: Node): void {
  for (const key of Object.keys(node)) delete node[key];
  Object.assign(node, other);
}

async function translateTree(db: Database, tree: Node, error: string): Promise<void> {
  // Polars lets a statement refer to an unnamed column by the name that it gives it.
  const missing = /column (?:named )?"?(\w+)"? (?:not found|must appear)|column named "(\w+)"/
    .exec(error)?.slice(1).find(Boolean);
  for (const node of [...nodesOf(tree)].reverse()) {
    for (const item of node.select_list ?? []) {
      const unnamed = !item.alias && item.class !== "COLUMN_REF";
      if (missing && unnamed && polarsName(item) === missing) item.alias = missing;
    }
    if (node.function_name === "avg" && error.includes("'avg(BOOLEAN)")) {
      node.children = [await expression(db, "polars_number(a)", node.children[0])];
    }
    if (node.type === "OPERATOR_COALESCE" && /mix .*VARCHAR and INTEGER_LITERAL/.test(error)) {
      // A number in quotes is still a number beside other numbers.
      for (const { value } of node.children) {
        if (value?.type.id !== "INTEGER") continue;
        Object.assign(value, { type: { id: "VARCHAR" }, value: String(value.value) });
      }
    }
    const form = translateNode(node, error);
    if (form) overwriteNode(node, { ...await expression(db, ...form), alias: node.alias });
  }
}

/**
 * Rewrites each RIGHT SEMI or ANTI JOIN with its sides swapped. DuckDB cannot parse those, so RIGHT
 * is first replaced by ASOF, which marks the join in the tree.
 */
async function withJoinsSwapped(db: Database, sql: string): Promise<Node | undefined> {
  const marked = editCode(sql, (code) => code.replace(/\bRIGHT(?=\s+(SEMI|ANTI)\s)/gi, "ASOF"));
  if (marked === sql || /\bASOF\b/i.test(sql)) return;
  const tree = await treeOf(db, marked);
  for (const join of [...nodesOf(tree)].filter(({ ref_type }) => ref_type === "ASOF")) {
    Object.assign(join, { ref_type: "REGULAR", left: join.right, right: join.left });
  }
  return tree.error ? undefined : tree;
}

async function sqlOf(db: Database, tree: Node): Promise<string> {
  const json = JSON.stringify(tree);
  const [[sql]] = await db.rows("SELECT json_deserialize_sql($1::VARCHAR::JSON)", json);
  return sql;
}

/**
 * Applies one round of translation to a statement that DuckDB refused with `error`. Returns the
 * statement unchanged if there is nothing to translate.
 */
export async function translate(db: Database, sql: string, error: string): Promise<string> {
  const words = translateWords(sql);
  if (words !== sql) return words;
  const swapped = await withJoinsSwapped(db, sql);
  if (swapped) return sqlOf(db, swapped);
  const tree = await treeOf(db, sql);
  if (tree.error) return tree.error_type === "parser" ? addAs(sql, tree) : sql;
  const before = JSON.stringify(tree);
  await translateTree(db, tree, error);
  return JSON.stringify(tree) === before ? sql : sqlOf(db, tree);
}
