/**
 * Names the columns of an SQL result. A column with no alias gets the name that Polars' SQL would
 * give it, such as `len` for `count(*)`, because users' programs rely on those names.
 */
import { type Node, nodesOf } from "./statement.ts";

/** Polars names an expression after the first column in it. */
export function polarsName(node: Node): string {
  if (node.class === "COLUMN_REF") return node.column_names.at(-1);
  const { function_name: name = "", children = [] } = node;
  if (/^count(_star)?$/.test(name) && (!children.length || children[0].class === "CONSTANT")) {
    return "len";
  }
  if (node.class === "SUBQUERY" && !node.child) return "";
  // Polars builds these from an expression that starts with a constant.
  const weekday = name === "date_part" &&
    /^(dow|dayofweek|weekday)$/i.test(children[0].value?.value);
  if (weekday || name === "nullif" || name === "-" && children.length === 1) return "literal";
  const first = children[/^(date_?(part|trunc)|concat_ws)$/.test(name) ? 1 : 0] ?? node.child ??
    node.left ?? node.input ?? node.case_checks?.[0].then_expr ??
    (/^(dense_)?rank$/.test(name) && node.orders[0]?.expression);
  return first ? polarsName(first) : "literal";
}

function selectList({ left, select_list, query }: Node): Node[] {
  return select_list ?? (left || query ? selectList(left ?? query.node ?? query) : []);
}

/**
 * Returns a distinct name for each column. `names` are DuckDB's, and they are kept where Polars
 * would have named two columns alike and refused the statement. `joined` returns Polars' names for
 * the same statement, in which a column repeated by a join is named like `level:users`.
 */
export async function resultNames(
  names: string[],
  tree: Node | undefined,
  joined: () => Promise<string[]>,
): Promise<string[]> {
  const items = tree ? selectList(tree.statements[0].node) : [];
  const expands = items.map((item) =>
    item.class !== "SUBQUERY" && [...nodesOf(item)].some(({ class: kind }) => kind === "STAR")
  );
  const values = tree?.statements[0].node.from_table?.type === "EXPRESSION_LIST";
  const preferred = names.map((name) => values ? name.replace(/^col(?=\d+$)/, "column_") : name);
  for (const [n, item] of items.entries()) {
    if (item.alias || item.class === "COLUMN_REF" || expands[n]) continue;
    // A `*` expands to several columns, so count from the end of the list that has none.
    const before = expands.slice(0, n).includes(true);
    const after = expands.slice(n).includes(true);
    if (names.length !== items.length && before === after) continue; // its place is not known
    const at = before && !after ? names.length - items.length + n : n;
    preferred[at] = polarsName(item) || names[at];
  }
  const repeats = (list: string[], name: string): boolean =>
    list.indexOf(name) !== list.lastIndexOf(name);
  const chosen = preferred.map((name, n) => repeats(preferred, name) ? names[n] : name);
  const spare = chosen.some((name) => repeats(chosen, name)) ? await joined() : [];
  const taken = new Set(chosen);
  return chosen.map((name, n) => {
    if (chosen.indexOf(name) === n) return name;
    let other = spare.find((it) => it.startsWith(`${name}:`) && !taken.has(it));
    for (let k = 1; other === undefined || taken.has(other); k++) other = `${name}_${k}`;
    taken.add(other);
    return other;
  });
}
