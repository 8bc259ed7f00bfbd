/**
 * Finds the wanted fields among the members of a JSON object, by their keys or their mapped paths.
 */
import { normalizeKey } from "../../mapping/input_schema.ts";
import { EXTRA, type FieldLookup } from "./field_lookup.ts";
import type { JsonNode } from "./json_node.ts";

/** The fields that an object has. This depends on its keys alone, never on their values. */
export interface Members {
  /** Pairs of an index in `FieldLookup.wanted` and a value. A repeated key has several pairs. */
  values: [index: number, value: JsonNode][];
  /** Its keys that the input schema does not know. */
  extraKeys: string[];
  /**
   * How many of its fields are distinctive, which means that a logger or shipper would not add
   * them.
   */
  distinctiveKeys: number;
  /** Whether it has the field that every record has, such as `page` or `song_id`. */
  hasMarker: boolean;
}

/**
 * Adds the values at a normalized path to `into`. The path goes through objects, strings of JSON,
 * and arrays by an item's number from 0.
 */
export function follow(node: JsonNode, path: string, into: JsonNode[] = []): JsonNode[] {
  if (node.broken && node.parent?.isString) return into;
  node.open().forEach((child, n) => {
    if (node.isString) return follow(child, path, into);
    const key = node.isArray ? String(n) : normalizeKey(child.key);
    if (key === path) into.push(child);
    else if (path[key.length] === "." && path.startsWith(key)) {
      follow(child, path.slice(key.length + 1), into);
    }
  });
  return into;
}

export function membersOf(object: JsonNode, lookup: FieldLookup): Members {
  const members: Members = { values: [], extraKeys: [], distinctiveKeys: 0, hasMarker: false };
  const { values, extraKeys } = members;
  for (const member of object.open()) {
    const index = lookup.indexOf(member.key);
    if (index >= 0) values.push([index, member]);
    else if (index === EXTRA) extraKeys.push(member.key);
  }
  for (const [index, path] of lookup.paths) {
    for (const value of follow(object, path)) values.push([index, value]);
  }
  // A field that the object has at several of its paths counts for the first of them only.
  const firstFound: number[] = [];
  for (const [index] of values) {
    const { columnIndex, distinctive } = lookup.wanted[index];
    if ((firstFound[columnIndex] ??= index) === index && distinctive) members.distinctiveKeys++;
    if (columnIndex === lookup.markerIndex) members.hasMarker = true;
  }
  return members;
}
