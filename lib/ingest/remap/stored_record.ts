/** Puts a record together again from a row of the state, as far as a new mapping needs it. */
import { normalizeKey } from "../../mapping/input_schema.ts";
import { compactText } from "../decode/compact_json.ts";
import { JsonNode } from "../decode/json_node.ts";
import { unquote } from "../decode/json_scanner.ts";
import { follow } from "../decode/members.ts";

/** Where a column's value was in its record. */
export interface Origin {
  path: string;
  /** The JSON text of an id that the column has as a hash. */
  token?: string;
}

/** The content of `read_from`. */
export interface Origins {
  byColumn: Map<string, Origin>;
  /** Set for a record of CSV. */
  dialect?: string;
}

export function parseOrigins(readFrom: string): Origins {
  const origins: Origins = { byColumn: new Map() };
  for (const member of JsonNode.of(readFrom).open()) {
    const [text, token] = (member.isArray ? member.open() : [member]).map(compactText);
    if (member.key) origins.byColumn.set(member.key, { path: unquote(text), token });
    else origins.dialect = unquote(text);
  }
  return origins;
}

type Addition = [keys: string[], token: string];

/** The text of an object with more values in it. Of two at the same path, the first counts. */
function merged(members: readonly JsonNode[], additions: Addition[]): string {
  const left = new Set(members);
  const added = [...Map.groupBy(additions, ([keys]) => normalizeKey(keys[0]))].map(([key, own]) => {
    const holder = members.find((one) => one.isObject && normalizeKey(one.key) === key);
    const whole = own.find(([keys]) => keys.length === 1);
    if (holder && !whole) left.delete(holder);
    const value = whole?.[1] ??
      merged(holder?.open() ?? [], own.map(([keys, token]) => [keys.slice(1), token]));
    return `${JSON.stringify(holder?.key ?? own[0][0][0])}:${value}`;
  });
  const others = [...left].map((member) => `${JSON.stringify(member.key)}:${compactText(member)}`);
  return `{${[...added, ...others]}}`;
}

/** Returns the record that has the keys of `extra`, and these values of columns at their paths. */
export function storedRecord(extra: string | null, values: Required<Origin>[]): JsonNode {
  const rest = JsonNode.of(extra ?? "{}");
  // A value within an array or a string was never taken out of it.
  const additions = values.filter(({ path }) => !follow(rest, normalizeKey(path)).length)
    .map(({ path, token }): Addition => [path.split("."), token]);
  return additions.length ? JsonNode.of(merged(rest.open(), additions)) : rest;
}
