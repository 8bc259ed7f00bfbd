/**
 * Partition pruning: chooses the files that a statement needs, so that only those are opened or
 * downloaded. Each filter of the plan becomes a condition on a partition's values and on a `_day`
 * in its month. Only the forms that are listed here are translated, and any other keeps every file.
 */
import type { Dataset } from "../../lake/dataset.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { partitionValues } from "../../lake/partition_values.ts";
import { isMonthly } from "../period.ts";
import { type Database, literal, quoted } from "./database.ts";
import type { Expression, ScanFilters } from "./planned_scans.ts";

const COMPARISONS: Record<string, string> = {
  COMPARE_EQUAL: "=",
  COMPARE_NOTEQUAL: "<>",
  COMPARE_LESSTHAN: "<",
  COMPARE_LESSTHANOREQUALTO: "<=",
  COMPARE_GREATERTHAN: ">",
  COMPARE_GREATERTHANOREQUALTO: ">=",
  COMPARE_DISTINCT_FROM: "IS DISTINCT FROM",
  COMPARE_NOT_DISTINCT_FROM: "IS NOT DISTINCT FROM",
};

const OPERATORS: Record<string, (operands: string[]) => string> = {
  CONJUNCTION_AND: (all) => all.join(" AND "),
  CONJUNCTION_OR: (all) => all.join(" OR "),
  OPERATOR_NOT: ([a]) => `NOT ${a}`,
  OPERATOR_IS_NULL: ([a]) => `${a} IS NULL`,
  OPERATOR_IS_NOT_NULL: ([a]) => `${a} IS NOT NULL`,
  COMPARE_IN: ([a, ...list]) => `${a} IN (${list})`,
  COMPARE_NOT_IN: ([a, ...list]) => `${a} NOT IN (${list})`,
};

/** Functions whose result depends on nothing but their operands. */
const FUNCTIONS =
  /^([-+*%]|\/\/|!?~~\*?|row|year|month|day|make_date|contains|prefix|suffix|lower|upper)$/;

/** Types that have no parameters, and whose values the plan holds exactly. */
const TYPES = /^(BOOLEAN|(TINY|SMALL|BIG)INT|INTEGER|VARCHAR|DATE|TIMESTAMP( WITH TIME ZONE)?)$/;

function constantSql({ type: { id }, is_null, value }: Expression): string | undefined {
  if (id === "STRUCT" && !is_null) {
    const fields = value.children.map(constantSql);
    return fields.includes(undefined) ? undefined : `row(${fields})`;
  }
  if (!TYPES.test(id)) return;
  if (is_null) return `NULL::${id}`;
  if (typeof value === "number" && !Number.isSafeInteger(value)) return;
  if (id === "DATE") return `(DATE '1970-01-01' + ${value})`;
  return `${id.startsWith("TIMESTAMP") ? "make_timestamp" : ""}(${literal(value)})::${id}`;
}

function isTime(dataset: Dataset, { column }: Expression): boolean {
  return isMonthly(dataset) && column === dataset.timeColumn;
}

/** Returns the two comparisons that a BETWEEN stands for, and any other expression as it is. */
function withoutBetween(node: Expression): Expression {
  if (node.expression_class !== "BOUND_BETWEEN") return node;
  const children = [["lower", "GREATER"], ["upper", "LESS"]].map(([bound, sign]) => ({
    type: `COMPARE_${sign}THAN${node[`${bound}_inclusive`] ? "OREQUALTO" : ""}`,
    left: node.input,
    right: node[bound],
  }));
  return { type: "CONJUNCTION_AND", children };
}

/** Returns SQL with the value that an expression has in every row of a partition and a day. */
function exactSql(dataset: Dataset, expression: Expression): string | undefined {
  const node = withoutBetween(expression);
  function over(operands: Expression[], form: (sql: string[]) => string): string | undefined {
    const sql = operands.map((operand) => exactSql(dataset, operand));
    return sql.includes(undefined) ? undefined : `(${form(sql as string[])})`;
  }
  switch (node.expression_class) {
    case "BOUND_REF":
      return dataset.partitionBy.includes(node.column) ? quoted(node.column) : undefined;
    case "BOUND_CONSTANT":
      return constantSql(node.value);
    case "BOUND_CAST": {
      const { id } = node.return_type;
      if (id === "DATE" && isTime(dataset, node.child)) return "_day::DATE";
      if (!TYPES.test(id)) return;
      return over([node.child], ([a]) => `${node.try_cast ? "TRY_" : ""}CAST(${a} AS ${id})`);
    }
    case "BOUND_FUNCTION":
      if (/^(year|month|day)$/.test(node.name) && isTime(dataset, node.children[0])) {
        return `${node.name}(_day)`;
      }
      if (!FUNCTIONS.test(node.name)) return;
      return over(node.children, (all) => `${quoted(node.name)}(${all})`);
  }
  if (node.type in OPERATORS) return over(node.children, OPERATORS[node.type]);
  if (node.type in COMPARISONS) {
    return over([node.left, node.right], ([a, b]) => `${a} ${COMPARISONS[node.type]} ${b}`);
  }
}

/**
 * Returns SQL that is true of a partition and a day whenever the condition could be true of one of
 * their rows, or undefined if it rules nothing out. Such a looser condition is safe under AND and
 * OR, and under nothing else, so everything else must be exact.
 */
function possibleSql(dataset: Dataset, condition: Expression): string | undefined {
  const node = withoutBetween(condition);
  if (node.type === "CONJUNCTION_AND" || node.type === "CONJUNCTION_OR") {
    const all = node.children.map((child: Expression) => possibleSql(dataset, child));
    const known = all.filter(Boolean);
    const needed = node.type === "CONJUNCTION_OR" ? all.length : 1;
    return known.length < needed ? undefined : `(${OPERATORS[node.type](known)})`;
  }
  if (node.type === "COMPARE_IN" && isTime(dataset, node.children[0])) {
    const [left, ...list] = node.children;
    const children = list.map((right: Expression) => ({ type: "COMPARE_EQUAL", left, right }));
    return possibleSql(dataset, { type: "CONJUNCTION_OR", children });
  }
  if (!(node.type in COMPARISONS) || !isTime(dataset, node.left)) return exactSql(dataset, node);
  const [sign, instant] = [COMPARISONS[node.type], exactSql(dataset, node.right)];
  if (!instant) return;
  const endsAfter = `_day + INTERVAL 1 DAY > ${instant}`;
  if (sign === ">" || sign === ">=") return `(${endsAfter})`;
  if (sign === "<" || sign === "<=") return `(_day ${sign} ${instant})`;
  if (sign === "=") return `(_day <= ${instant} AND ${endsAfter})`;
}

/** Returns the files in which some scan could find a row. */
export async function filesNeeded(
  db: Database,
  dataset: Dataset,
  files: LakeFile[],
  scans: ScanFilters,
): Promise<LakeFile[]> {
  const where = possibleSql(dataset, {
    type: "CONJUNCTION_OR",
    children: scans.map((children) => ({ type: "CONJUNCTION_AND", children })),
  });
  if (!where || !dataset.partitionBy.length) return files;

  const keys = files.map((file) => JSON.stringify(partitionValues(dataset, file)));
  const columns = dataset.partitionBy.map((name) =>
    `(_key ->> '${name}')::${dataset.columns.get(name) === "string" ? "TEXT" : "INT"} AS ${
      quoted(name)
    }`
  );
  const first = "make_timestamptz(year, month, 1, 0, 0, 0)";
  const days = isMonthly(dataset)
    ? `, unnest(range(${first}, ${first} + INTERVAL 1 MONTH, INTERVAL 1 DAY)) AS _day`
    : "";
  const partitions = `SELECT *${days} FROM (SELECT _key, ${columns}
    FROM unnest(from_json($1::VARCHAR, '["VARCHAR"]')) AS keys(_key))`;
  // A condition may fail on a value that no row has, and then it rules nothing out.
  const found = await db.rows(
    `SELECT DISTINCT _key FROM (${partitions}) WHERE ${where}`,
    JSON.stringify([...new Set(keys)]),
  ).catch(() => undefined);
  const needed = new Set(found?.flat() ?? keys);
  return files.filter((_, n) => needed.has(keys[n]));
}
