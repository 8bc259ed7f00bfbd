/**
 * Tells JSON by the first bytes of a text, never by its name, and without loading the CSV library.
 * A text that is not plainly JSON is CSV if `csv_header.ts` finds a header in it, and else JSON.
 */
import { Buffer } from "node:buffer";
import type { FieldLookup } from "../decode/field_lookup.ts";
import { framingOf } from "../decode/ranges.ts";

/** How much of a text is looked at to tell its format. */
export const SNIFF_BYTES = 64 << 10;

/** The start of a JSON object. In a quoted CSV cell its quotes would be doubled. */
export const BARE_JSON = /\{\s*"[^"\r\n]{1,200}"\s*:/;

/**
 * Whether a text is JSON for certain, maybe after a logger's prefix or some lines of plain text.
 * Give its first `SNIFF_BYTES`, or all of it.
 */
export function isJsonText(head: Uint8Array, lookup: FieldLookup): boolean {
  if (head[0] === 0x7b) return true;
  const bytes = head.subarray(0, SNIFF_BYTES);
  const text = Buffer.from(bytes).toString().trimStart();
  if (/^(?:\{|\[\s*(?:[{["\]]|$)|$)/.test(text)) return true;
  if (!text.includes("{")) return false;
  return BARE_JSON.test(/^.*/.exec(text)![0]) || !!framingOf(bytes, lookup);
}
