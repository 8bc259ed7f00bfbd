/**
 * JSON as Java regular expressions. Spark's own reader will not do: it takes single quotes, reads
 * only the first of two objects on a line, and hides repeated keys. Every repetition here is
 * possessive, so that matching takes linear time and no stack.
 */
import { UTF8_SEQUENCE } from "../extract/careful.ts";
import { fieldsToRead, type FieldType, type Kind, plainKey } from "../extract/kinds.ts";

const r = String.raw;

/** A regular expression has no recursion, so the nesting within a record is spelled out. */
export const MOST_DEPTH = 6;

const SPACE = r`[ \t\r\n]*+`;
export const STRING: string = r`"(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u\p{XDigit}{4})*+"`;
const NUMBER = r`-?(?:0|[1-9]\d*+)(?:\.\d++)?+(?:[eE][+-]?\d++)?+`;
const SCALAR = r`(?:${STRING}|(?:${NUMBER}|true|false|null|NaN|-?Infinity)(?![\w.+-]))`;
const COLON = `${SPACE}:${SPACE}`;
const COMMA_OR_END = r`${SPACE}(?:,${SPACE}(?![}\]])|(?=[}\]]))`;

/** Within a value, which no table uses, objects and arrays share one rule. */
function valueOf(depth: number): string {
  if (!depth) return SCALAR;
  const item = `(?:${STRING}${COLON})?+${valueOf(depth - 1)}${COMMA_OR_END}`;
  return r`(?:${SCALAR}|(?:\{(?=${SPACE}["}])|\[)${SPACE}(?:${item})*+[}\]])`;
}

const VALUE = valueOf(MOST_DEPTH);
export const OBJECT: string = r`\{${SPACE}(?:${STRING}${COLON}${VALUE}${COMMA_OR_END})*+\}`;
/** A JSON value that is no object. */
export const OTHER_VALUE: string = r`(?!\{)${VALUE}`;
/** Finds each key and value of an object in turn. */
export const MEMBER: string = r`(?:\A\{|\G,)${SPACE}${STRING}${COLON}${VALUE}${SPACE}`;
/** Group 1 is a member's key, and group 2 its value. */
export const MEMBER_PARTS: string = r`(?s)\A.${SPACE}(${STRING})${COLON}(.*[^ \t\r\n])`;
/** What a line within a pretty-printed object begins with. */
export const KEY_FIRST: string = r`\A${STRING}${COLON}`;

/** A string in which every escaped surrogate has its other half. */
export const WHOLE_STRING: string = r`"(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|` +
  r`\\u(?![dD][89a-fA-F])\p{XDigit}{4}|\\u[dD][89abAB]\p{XDigit}{2}\\u[dD][c-fC-F]\p{XDigit}{2})*+"`;

/** Valid UTF-8, in text that has one character for each byte. */
export const UTF8: string = r`(?:[\x00-\x7f]++|${UTF8_SEQUENCE.source})*+`;
/** What may stand between records, in text that has one character for each byte. */
export const BLANKS: string = r`(?:[ \t\r\n]++|\xef\xbb\xbf)*+`;

export function knownKeys(kind: Kind): string[] {
  return [...fieldsToRead(kind).map(({ key }) => key), ...kind.unused];
}

/** A known key in any spelling, without its quotes. */
function anyKnownKey(kind: Kind): string {
  const spellings = knownKeys(kind).map((key) => [...plainKey(key)].join("[_ -]*+"));
  return `[_ -]*+(?i:${spellings.join("|")})[_ -]*+`;
}

/** The start of an object with two known keys: a record, and no object within one. */
function recordStart(kind: Kind): string {
  const known = `"${anyKnownKey(kind)}"`;
  const member = `${STRING}${COLON}${SCALAR}${SPACE},?+${SPACE}`;
  return r`\{${SPACE}(?:(?:(?!${known})${member})*+${member}){2}`;
}

/**
 * Cuts text into pieces as the careful path does: an object, a bracket or a comma, another value,
 * or a broken record. Each piece has the blanks before it, and together they are the whole text.
 */
export function pieceOf(kind: Kind): string {
  const start = recordStart(kind);
  const restOfLine = r`(?:[^{\r\n]++|(?!${start})\{)*+`;
  const deeperLine = r`[\r\n]++\1(?:[ \t]++(?!${start})|(?="))[^\r\n]*+`;
  const pieces = [
    OBJECT,
    r`\[(?=[ \t]*+(?:[\r\n]|\z)|(?:[^"{}\[\]\r\n]|"[^"\r\n]*+"){0,4096}+\{)|[\],]`,
    r`${OTHER_VALUE}(?=[ \t]*+(?:[\r\n{]|\z)|${SPACE}(?:\]|,${SPACE}\{))`,
    r`\{${restOfLine}(?:(?:${deeperLine})++(?:[\r\n]++[ \t]*+\})?+)?+`,
    r`[^\r\n]${restOfLine}`,
  ];
  return r`(?:[ \t]*+[\r\n]++|\xef\xbb\xbf)*+([ \t]*+)(?:${pieces.join("|")}|\z)`;
}

const CLEAN_VALUES: Record<FieldType, string> = {
  text: r`${WHOLE_STRING}|0|[1-9]\d{0,17}+`,
  int32: r`0|[1-9]\d{0,8}+`,
  int64: r`0|[1-9]\d{0,17}+`,
  double: r`(?:0|[1-9]\d{0,14}+)(?:\.\d{1,30}+)?+`,
  time: r`[1-3]\d{12}`,
};

/**
 * A line that Spark's own reader gets right: known keys, once each, with values of their types.
 * With `extraKeys`, it may also have other keys with flat values.
 */
export function cleanLine(kind: Kind, extraKeys: boolean): string {
  // A reference to a group fails until that group has matched, so each key passes only once.
  const members = fieldsToRead(kind).map(({ key, type }, n) =>
    `${key}" ?: ?((?!\\${n + 1}))(?:${CLEAN_VALUES[type]}|null)`
  );
  members.push(`(?:${kind.unused.join("|")})" ?: ?${SCALAR}`);
  if (extraKeys) members.push(r`(?!${anyKnownKey(kind)}")[\w-]{1,100}+" ?: ?(?!N|-?I)${SCALAR}`);
  // Bytes that are not UTF-8 reach a regular expression as U+FFFD.
  return r`(?=[^\x{fffd}]*+\z)\{(?:"(?:${members.join("|")})(?:, ?(?=")|(?=\})))++\}`;
}
