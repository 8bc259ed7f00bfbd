/**
 * Finds the tables that a statement reads, and the filters on each. DuckDB plans the statement over
 * empty tables and returns the plan as a tree, in which a column is a position and not a name. An
 * alias therefore cannot be mistaken for a column of the table.
 */
import { type Database, planOnly } from "./database.ts";
import { type Node, nodesOf, type Statement } from "./statement.ts";

/** An expression of the plan. Each `BOUND_REF` in it has the name of its table's `column` added. */
export type Expression = Node;

/** For each scan of a table in the plan, conditions that every row it needs must meet. */
export type ScanFilters = Expression[][];

function withColumns(expression: Node, columns: (string | undefined)[]): Expression {
  for (const node of nodesOf(expression)) {
    if (node.expression_class === "BOUND_REF") node.column = columns[node.index];
  }
  return expression;
}

/** Returns a filter that a scan applies to one column in the form of any other expression. */
function expressionOf(filter: Node, column: string): Expression {
  const reference = { expression_class: "BOUND_REF", column };
  const constant = (value: Node): Node => ({ expression_class: "BOUND_CONSTANT", value });
  const { filter_type: type } = filter;
  switch (type) {
    case "CONSTANT_COMPARISON":
      return { type: filter.comparison_type, left: reference, right: constant(filter.constant) };
    case "IN_FILTER":
      return { type: "COMPARE_IN", children: [reference, ...filter.values.map(constant)] };
    case "IS_NULL":
    case "IS_NOT_NULL":
      return { type: `OPERATOR_${type}`, children: [reference] };
    case "CONJUNCTION_AND":
    case "CONJUNCTION_OR":
      return { type, children: filter.child_filters.map((one: Node) => expressionOf(one, column)) };
    case "OPTIONAL_FILTER": // which a later step of the plan applies too
      return expressionOf(filter.child_filter ?? {}, column);
    case "EXPRESSION_FILTER":
      return withColumns(filter.expr, [column]);
    default:
      return { type };
  }
}

/** Returns a scan's own filters, and those of a filter step directly above it. */
function filtersOf(scan: Node, above: Node[]): Expression[] {
  const read: string[] = scan.column_indexes.map(({ index }: Node) => scan.names[index]);
  const output = scan.projection_ids.length
    ? scan.projection_ids.map((n: number) => read[n])
    : read;
  return [
    ...scan.table_filters.filters.map(({ key, value }: Node) =>
      expressionOf(value, scan.names[key])
    ),
    ...above.map((expression) => withColumns(expression, output)),
  ];
}

/** Throws if the statement is wrong, and returns undefined if its plan has no form in JSON. */
async function planOf(db: Database, sql: string): Promise<Node | undefined> {
  await planOnly(db, true);
  const plan = await db
    .rows("SELECT json_serialize_plan($1::VARCHAR, optimize := true)::VARCHAR", sql)
    .then(([[json]]) => JSON.parse(json)).catch(() => undefined);
  await planOnly(db, false);
  if (plan && !plan.error) return plan.plans[0];
  await db.connection.prepare(sql);
}

/** Returns the filters of each scan, for every one of `tables` that the statement reads. */
export async function plannedScans(
  db: Database,
  { sql, tree }: Statement,
  tables: string[],
): Promise<Map<string, ScanFilters>> {
  const plan = tree && await planOf(db, sql);
  if (!plan) {
    const named = tables.filter((name) => sql.toLowerCase().includes(name.toLowerCase()));
    return new Map(named.map((name) => [name, [[]]]));
  }
  const scansByTable = new Map<string, ScanFilters>();
  function visit(step: Node, above: Node[]): void {
    if (step.type === "LOGICAL_GET" && step.name === "seq_scan") {
      scansByTable.getOrInsert(step.function_data.table, []).push(filtersOf(step, above));
    }
    for (const child of step.children) {
      visit(child, step.type === "LOGICAL_FILTER" ? step.expressions : []);
    }
  }
  visit(plan, []);
  return scansByTable;
}
