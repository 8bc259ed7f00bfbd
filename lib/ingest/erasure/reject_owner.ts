/**
 * Finds the user ids in the text of a rejected record, so that erasing a user also removes their
 * rejects. The text may not be valid JSON, so it is searched with patterns.
 */
import { normalizeKey } from "../../mapping/input_schema.ts";
import { startsEncoded } from "../decode/encoded.ts";
import { convert } from "../decode/values.ts";

/** How many layers of escaping are undone, for JSON inside a string inside a string. */
const MAX_ESCAPE_LAYERS = 6;
const SHORT_ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", b: "\b", f: "\f" };

/** What comes between a key and its value, in JSON, Python's `repr` or `key=value` text. */
const SEPARATOR = String.raw`["']*\s*[:=]>?\s*`;
/** The start of a typed value or a list, such as `{"$numberLong":` or `NumberLong(`. */
const TYPED = String.raw`(?:\{\s*["']?[$@\w]{1,30}${SEPARATOR}|\[\s*|\w{1,30}\(){0,3}`;
const VALUE = String
  .raw`(?:"+((?:[^"\\\n]|\\.){0,1000})|'([^'\n]{0,1000})|([^\s,;&)}\]"'\\]{1,1000}))`;

function unescaped(text: string): string {
  return text.replace(
    /\\(?:u([\da-f]{4})|(.))/gi,
    (_, code, char) => code ? String.fromCharCode(parseInt(code, 16)) : SHORT_ESCAPES[char] ?? char,
  );
}

/** Matches a path's keys in any spelling, nested or joined by dots, and then the value. */
function patternOf(path: string): RegExp {
  const keys = normalizeKey(path).split(".").filter((key, n) => !n || !/^\d+$/.test(key));
  const spelled = keys.map((key) => [...key].map(RegExp.escape).join("[_ -]*"));
  const within = String
    .raw`(?:\.|${SEPARATOR}["[\s]*\{(?:[^{}]|\{[^{}]{0,1000}\}){0,2000}?(?<![\w-]))`;
  return new RegExp(`(?<![a-z\\d])${spelled.join(within)}${SEPARATOR}${TYPED}${VALUE}`, "gi");
}

/**
 * Returns the user ids that a record seems to have, as the lake would hold them. It errs toward
 * finding one: the text may be broken, wrapped or escaped, and the default keys are searched as
 * well as `paths`.
 */
export function userIdsIn(text: string, paths: string[]): string[] {
  const patterns = [...new Set(["userId", "user.id", ...paths])].map(patternOf);
  const ids = new Set<string>();
  for (let depth = 0, last; depth <= MAX_ESCAPE_LAYERS && text !== last; depth++) {
    for (const pattern of patterns) {
      for (const [, quoted, single, bare] of text.matchAll(pattern)) {
        const number = bare && /^(?:null|NaN|[+-]?[\d.][\d.eE+-]*)$/.test(bare);
        const id = number ? convert(bare, "text", []) : bare ?? unescaped(quoted ?? single);
        if (id && typeof id === "string" && !/^[,}\]{]/.test(id)) ids.add(id.toWellFormed());
      }
    }
    last = text;
    text = unescaped(text);
  }
  return [...ids];
}

/**
 * Whether `ids` account for all of a text. They do not if it was cut before or within an id, if it
 * is several records run together, one of which was, or if a part of it is base64.
 */
export function namesEveryOwner(text: string, ids: string[]): boolean {
  if (!ids.length || ids.some((id) => text.trimEnd().endsWith(id))) return false;
  if (text.match(/[\w+/-]+/g)?.some(startsEncoded)) return false;
  const opening = /\{\s*"[^"]+"/.exec(text)?.[0];
  const startsWithinRecord = /^[^{]*\}/.test(text);
  return !opening || text.split(opening).length - (startsWithinRecord ? 0 : 1) <= ids.length;
}
