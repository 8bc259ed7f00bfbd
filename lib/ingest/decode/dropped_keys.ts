/** Takes the keys that `--drop-field` names out of JSON. Paths here are normalized. */
import { normalizeKey } from "../../mapping/input_schema.ts";
import { UndecodableError } from "../limits.ts";
import { compactText } from "./compact_json.ts";
import type { JsonNode } from "./json_node.ts";

/** Returns what is left of the paths that go into a key, or `all` if the key itself is dropped. */
export function droppedWithin(key: string, dropped: string[]): string[] | "all" {
  if (!dropped.length) return dropped;
  const start = `${normalizeKey(key)}.`;
  // A key may have dots of its own, as the columns of a flattened export do.
  if (dropped.some((path) => path === "*" || start.startsWith(`${path}.`))) return "all";
  return dropped.filter((path) => path.startsWith(start)).map((path) => path.slice(start.length));
}

/**
 * Returns a value's text without these paths, or `undefined` if it has none of them. A path applies
 * to every item of an array, unless it gives an item's number, and goes into strings of JSON.
 */
export function withoutDropped(node: JsonNode, dropped: string[]): string | undefined {
  let children: readonly JsonNode[];
  try {
    children = dropped.length ? node.open() : [];
  } catch (error) {
    // What has too many values to be searched might have a dropped key.
    if (error instanceof UndecodableError && node.parent) return "null";
    throw error;
  }
  const texts = children.map((child, n) => {
    let inner = node.isString ? dropped : droppedWithin(child.key || String(n), dropped);
    if (inner === "all") return null;
    if (node.isArray) inner = [...inner, ...dropped];
    return withoutDropped(child, inner);
  });
  if (texts.every((text) => text === undefined)) return undefined;
  const rest = children.flatMap((child, n) => {
    // What is broken cannot be searched to its end, so it might have a dropped key.
    if (texts[n] === null || child.broken) return [];
    return (node.isObject ? `${JSON.stringify(child.key)}:` : "") +
      (texts[n] ?? compactText(child));
  });
  if (node.isString) return JSON.stringify(rest.join("\n"));
  return node.isObject ? `{${rest}}` : `[${rest}]`;
}
