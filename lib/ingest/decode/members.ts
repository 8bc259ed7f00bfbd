/** Finds the values that are wanted among the members of an object. */
import { normalizeKey } from "../../input/input_schema.ts";
import { EXTRA, type Vocabulary } from "./key_vocabulary.ts";
import type { Part } from "./parts.ts";

/** What an object has of a record. It follows from keys alone, never from values. */
export interface Members {
  /** An index into `wanted` and its value. A key may be given twice. */
  values: [index: number, value: Part][];
  extraKeys: string[];
  /** How many keys it has that tell a record from what a logger or shipper adds. */
  telling: number;
  hasMarker: boolean;
}

/** Follows a path through objects, strings of JSON, and arrays by an item's number from 0. */
function follow(part: Part, path: string, into: Part[]): void {
  if (part.broken && part.parent?.isString) return;
  part.open().forEach((child, n) => {
    if (part.isString) return follow(child, path, into);
    const key = part.isArray ? String(n) : normalizeKey(child.key);
    if (key === path) into.push(child);
    else if (path[key.length] === "." && path.startsWith(key)) {
      follow(child, path.slice(key.length + 1), into);
    }
  });
}

export function membersOf(object: Part, vocabulary: Vocabulary): Members {
  const members: Members = { values: [], extraKeys: [], telling: 0, hasMarker: false };
  const { values, extraKeys } = members;
  for (const member of object.open()) {
    const index = vocabulary.indexOf(member.key);
    if (index >= 0) values.push([index, member]);
    else if (index === EXTRA) extraKeys.push(member.key);
  }
  for (const [index, path] of vocabulary.paths) {
    const found: Part[] = [];
    follow(object, path, found);
    for (const value of found) values.push([index, value]);
  }
  for (const [index] of values) {
    if (!vocabulary.wanted[index].commonplace) members.telling++;
    if (index === vocabulary.marker) members.hasMarker = true;
  }
  return members;
}
