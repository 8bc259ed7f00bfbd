/**
 * Tells a piece of a record from a logger's plain text, in a wrapper's string. Shippers truncate
 * long lines, and Docker splits one of over 16 KB among several wrappers. Such a piece must be
 * rejected, so that the loss is seen, while `listening on port 80` must not.
 */
import { normalizeKey } from "../../mapping/input_schema.ts";
import type { FieldLookup } from "./field_lookup.ts";

/** The key of a member. A quoted word in a sentence does not follow a comma or a brace. */
const MEMBER = /(?:^|[{,])\s{0,100}\\*"([^"\\]{1,100})\\*":/g;
const FIRST_PIECE = /^(?:\[\s*)?\{\s*"/;
const LAST_PIECE = /["\d][\]}]{0,100}\}$/;

function isRecordKey(key: string, lookup: FieldLookup): boolean {
  const index = lookup.indexOf(key);
  const mapped = lookup.paths.find(([, path]) => path.split(".")[0] === normalizeKey(key));
  const field = lookup.wanted[index >= 0 ? index : mapped?.[0] ?? -1];
  return !!field && (field.distinctive || field.columnIndex === lookup.markerIndex);
}

/**
 * Judges a line that is not valid JSON. It is a piece of a `record` if it has a record's keys, a
 * piece of some `json` if it has only the syntax, and otherwise `text`.
 */
export function judgePiece(line: string, lookup: FieldLookup): "record" | "json" | "text" {
  const keys = Array.from(line.matchAll(MEMBER), ([, key]) => key);
  const recordKeys = keys.filter((key) => isRecordKey(key, lookup)).length;
  const [opened, closed] = ["{", "}"].map((brace) => line.split(brace).length - 1);
  const quotesWholeObjects = opened > 0 && opened === closed;
  if (recordKeys > (quotesWholeObjects ? 1 : 0)) return "record";
  const isFirst = FIRST_PIECE.test(line);
  const isMiddle = keys.length > 1 && !quotesWholeObjects;
  const isLast = closed > opened && LAST_PIECE.test(line.trimEnd());
  return isFirst || isMiddle || isLast ? "json" : "text";
}
