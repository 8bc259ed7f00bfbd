/**
 * Tells the shapes of Parquet's columns apart, and restates the older forms of lists and maps in
 * the standard form, which is the only one that hyparquet assembles. The levels of every leaf stay
 * the same, so the pages need no change.
 */
import type { SchemaElement, SchemaTree } from "hyparquet";

function changed(node: SchemaTree, element: Partial<SchemaElement>): SchemaTree {
  return { ...node, element: { ...node.element, ...element } };
}

/** Whether a list's repeated group is itself the item, as parquet-avro and Thrift write it. */
function isItem({ element, children }: SchemaTree, listName: string): boolean {
  if (children.length !== 1) return children.length > 1;
  return ["array", `${listName}_tuple`].includes(element.name) ||
    children[0].element.repetition_type === "REPEATED";
}

function restated(node: SchemaTree): SchemaTree {
  const { element: { converted_type: type, name }, children: [repeated, ...others] } = node;
  if (others.length || repeated?.element.repetition_type !== "REPEATED") return node;
  if (type === "LIST" && isItem(repeated, name)) {
    const item = changed(repeated, { repetition_type: "REQUIRED" });
    const list = changed(repeated, { name: "list", converted_type: undefined });
    return { ...node, children: [{ ...list, children: [item] }] };
  }
  if ((type === "MAP" || type === "MAP_KEY_VALUE") && repeated.children.length === 2) {
    const children = repeated.children.map((child, n) =>
      changed(child, { name: n ? "value" : "key" })
    );
    return { ...changed(node, { converted_type: "MAP" }), children: [{ ...repeated, children }] };
  }
  return node;
}

/** Returns a column in the standard form. Its leaves keep their order, but not their paths. */
export function standardColumn(column: SchemaTree, above: string[] = []): SchemaTree {
  const node = restated(column);
  const path = [...above, node.element.name];
  return { ...node, path, children: node.children.map((child) => standardColumn(child, path)) };
}

export function leavesOf(node: SchemaTree): SchemaTree[] {
  return node.children.length ? node.children.flatMap(leavesOf) : [node];
}

/** Whether a group is one object in each row, and not a list, a map or a variant. */
export function isStruct({ element, children }: SchemaTree): boolean {
  const { repetition_type, converted_type, logical_type } = element;
  return children.length > 0 && repetition_type !== "REPEATED" && !converted_type && !logical_type;
}

/** Whether the leaf at the end of a path from the root has only structs around it, and no list. */
export function isFlat(schemaPath: SchemaTree[]): boolean {
  return schemaPath.slice(1, -1).every(isStruct) &&
    schemaPath.at(-1)!.element.repetition_type !== "REPEATED";
}

export function isNullable({ element }: SchemaTree): boolean {
  return element.repetition_type !== "REQUIRED";
}
