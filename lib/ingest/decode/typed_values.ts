/**
 * Unwraps values that a database export has wrapped to name their type, as in
 * `{"$numberLong": "7"}`.
 */
import { normalizeKey } from "../../mapping/input_schema.ts";
import type { JsonNode } from "./json_node.ts";

const TYPE_NAME =
  /^(?:\$.+|[sn]|(?:str(?:ing)?|text|int(?:eger)?|long|float|double|num(?:ber|eric)?|decimal|bool(?:ean)?|date|time|datetime|timestamp)(?:32|64|millis|micros)?(?:value)?|value)$/;

function digitsOf(node: JsonNode | undefined, maxLength: number): string | undefined {
  const text = node?.text.bytes.toString("latin1", node.start, node.end).replaceAll('"', "");
  return text && text.length <= maxLength && /^\d+$/.test(text) ? text : undefined;
}

const SECONDS = /^(?:epoch)?seconds?$/;

/** Whether an object's values, and not only its keys, decide if it is a typed value. */
export function hasSeconds(object: JsonNode): boolean {
  return object.open().some(({ key }) => SECONDS.test(normalizeKey(key)));
}

/** `{"seconds": 1541105830, "nanos": 796000000}` as the token of a number of milliseconds. */
function fromSeconds(members: readonly JsonNode[]): string | undefined {
  const named = (name: RegExp): JsonNode | undefined =>
    members.find(({ key }) => name.test(normalizeKey(key)));
  const seconds = digitsOf(named(SECONDS), 11);
  const nanos = members.length === 1 ? "0" : digitsOf(named(/^nano(?:s|seconds)?$/), 9);
  return seconds && nanos && seconds + nanos.padStart(9, "0").slice(0, 3);
}

/**
 * Returns the node inside a typed value, or a token that stands for it. Any other value is returned
 * as it is.
 */
export function unwrapTyped(value: JsonNode): JsonNode | string {
  if (!value.isObject) return value;
  const members = value.open();
  if (members.length > 2) return value;
  const keys = members.map(({ key }) => normalizeKey(key));
  if (keys.length === 1 && /^null(?:value)?$/.test(keys[0])) return "null";
  if (keys.length === 1 && TYPE_NAME.test(keys[0])) return unwrapTyped(members[0]);
  const label = keys.findIndex((key) => /^[$@]?type$/.test(key));
  if (label >= 0 && /^(?:[$@]?value|iso)$/.test(keys[1 - label])) {
    return unwrapTyped(members[1 - label]);
  }
  return fromSeconds(members) ?? value;
}
