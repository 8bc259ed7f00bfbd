/** Applies the value rules to the fields that have been found in one record. */
import { EXPECTED, type RejectReason } from "../../mapping/input_schema.ts";
import type { Note } from "../findings.ts";
import { decodeText } from "./compact_json.ts";
import type { FieldLookup, WantedField } from "./field_lookup.ts";
import type { JsonNode } from "./json_node.ts";
import type { Shortfalls } from "./leftovers.ts";
import type { Members } from "./members.ts";
import { unwrapTyped } from "./typed_values.ts";
import { convert, INVALID, isEmptyToken, isHashed, type Value } from "./values.ts";

/** Why a record is rejected. */
export interface RejectCause {
  reason: RejectReason;
  detail: string;
}

/** The values of a record, by the index of their column. */
export interface RecordValues {
  row: Value[];
  /** For each value that does not fit its column, why. */
  causes: (RejectCause | undefined)[];
  shortfalls: Shortfalls;
  /** Of the columns with several paths, the indexes in `wanted` of those paths that have no value. */
  empty: Set<number>;
  notes: Note[];
  /** An array or an object as the marker suggests a table stored by columns, and not a record. */
  isColumnar: boolean;
}

/** Returns the JSON text of a member's value, without any wrapper that only names its type. */
export function tokenOf(member: JsonNode, isKnownUtf8 = true): string {
  const value = unwrapTyped(member);
  if (typeof value === "string") return value;
  const { text: { bytes }, start, end } = value;
  return isKnownUtf8 ? bytes.toString("utf8", start, end) : decodeText(bytes.subarray(start, end));
}

export function valuesOf(
  values: Members["values"],
  lookup: FieldLookup,
  readToken: (member: JsonNode, field: WantedField) => string,
): RecordValues {
  const row: Value[] = new Array(lookup.columns.length).fill(null);
  const found: RecordValues = {
    row,
    causes: [],
    shortfalls: [],
    empty: new Set(),
    notes: [],
    isColumnar: false,
  };
  // For each column, the first of its paths that has a value. `values` is in that order.
  const chosen: number[] = [];
  for (const [index, member] of values) {
    const field = lookup.wanted[index];
    const { type, path, columnIndex, hasFallback } = field;
    if ((chosen[columnIndex] ?? index) !== index) {
      if (!member.isObject && isEmptyToken(tokenOf(member))) found.empty.add(index);
      continue;
    }
    const token = readToken(member, field);
    const value = convert(token, type, found.notes);
    if (value === null) {
      if (hasFallback) found.empty.add(index);
      continue;
    }
    chosen[columnIndex] = index;
    if (value !== INVALID && (row[columnIndex] ?? value) === value) {
      row[columnIndex] = value;
      if (type === "id" && isHashed(token, value)) found.shortfalls[columnIndex] ??= "hashed";
      continue;
    }
    found.isColumnar ||= columnIndex === lookup.markerIndex && /^[[{]/.test(token);
    found.shortfalls[columnIndex] = "unfit";
    const name = path ?? member.key;
    found.causes[columnIndex] = {
      reason: type === "time" ? "bad_ts" : "bad_value",
      detail: value === INVALID
        ? `${name} is ${token.slice(0, 40).toWellFormed()}, which is not ${EXPECTED[type]}`
        : `${name} is given twice, with different values`,
    };
  }
  return found;
}
