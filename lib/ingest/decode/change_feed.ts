/**
 * Recognizes the updates and deletes of a database's change feed. A lake only adds events, so they
 * are not applied, and the user is told so.
 */
import type { JsonNode } from "./json_node.ts";

/** The keys that name a feed's operation. Each needs one of these keys beside it, if it has any. */
const OPERATION_KEYS = new Map<string, string[]>([
  ["op", ["before", "after"]], // Debezium
  ["op_type", ["before", "after"]], // GoldenGate
  ["eventName", ["dynamodb"]], // DynamoDB Streams
  ["operationType", ["documentKey", "fullDocument"]], // MongoDB
  ["type", ["database"]], // Maxwell and Canal
  ["operation", ["table-name"]], // AWS DMS
  ["__op", []], // Debezium, flattened
  ["__deleted", []],
  ["_change_type", []], // Delta Lake
]);
const UPDATE_OR_DELETE = /^"?(?:[udt]|true|update\w*|modify|replace|delete|remove|truncate)"?$/i;

/** Whether a value names the operation of a change. This depends on keys alone. */
export function isOperation({ key, parent, children }: JsonNode): boolean {
  const beside = OPERATION_KEYS.get(key);
  if (!beside || children || !parent) return false;
  return !beside.length || parent.open().some((member) => beside.includes(member.key));
}

/** Whether there is an update or a delete in the parts of a value that have been searched. */
export function hasUpdateOrDelete(node: JsonNode): boolean {
  if (node.children) return node.children.some(hasUpdateOrDelete);
  return isOperation(node) &&
    UPDATE_OR_DELETE.test(node.text.bytes.toString("latin1", node.start, node.end));
}
