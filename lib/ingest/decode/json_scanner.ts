/**
 * Scans JSON in bytes. `JSON.parse` won't do here: it cannot say where a value ends in a longer
 * text, rounds 64-bit numbers, hides repeated keys and refuses the `NaN` that pandas writes.
 *
 * Each scan returns the offset at which its value ends. If the JSON is invalid it returns `~at`,
 * which is negative, where `at` is the offset of the first byte that does not fit.
 */
import { MAX_NESTING_DEPTH } from "../limits.ts";
import type { PaddedBytes } from "./padded_bytes.ts";

export const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const BACKSLASH = 0x5c;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;

/** The result of a scan of a value that nests too deeply. */
export const TOO_DEEP = -0x3fff_ffff;

/** What the byte after a backslash stands for, or 0. */
export const ESCAPED: Uint8Array = new Uint8Array(256);
for (const char of '"\\/bfnrt') {
  ESCAPED[char.charCodeAt(0)] = JSON.parse(`"\\${char}"`).charCodeAt();
}

/** The unquoted words that are accepted, by their first byte. */
const WORDS: (string | undefined)[] = new Array(256).fill(undefined);
for (const word of ["true", "false", "null", "NaN", "Infinity"]) WORDS[word.charCodeAt(0)] = word;

/** Whether a scan failed only because it reached the end of the text. */
export function isCutShort(text: PaddedBytes, end: number): boolean {
  return end < 0 && end !== TOO_DEEP && ~end >= text.length;
}

export function skipSpace(bytes: Uint8Array, at: number): number {
  for (let byte = bytes[at]; byte <= SPACE; byte = bytes[++at]) {
    if (byte !== SPACE && byte !== LF && byte !== CR && byte !== TAB) break;
  }
  return at;
}

export function countLines(bytes: Uint8Array, start: number, end: number): number {
  let lines = 0;
  for (let at = start; at < end; at++) {
    if (bytes[at] <= CR && (bytes[at] === LF || (bytes[at] === CR && bytes[at + 1] !== LF))) {
      lines++;
    }
  }
  return lines;
}

/** Sets the high bit of the first of four bytes that is a quote, a backslash or a control byte. */
function specialIn(word: number): number {
  return ((word ^ 0x02020202) - 0x21212121 | (word ^ 0x5c5c5c5c) - 0x01010101) & ~word &
    -0x7f7f7f80;
}

/** `at` is the offset of the byte after a backslash. */
function escapeEnd(bytes: Uint8Array, at: number): number {
  if (ESCAPED[bytes[at]]) return at + 1;
  if (bytes[at] !== 0x75) return ~at;
  for (let digit = at + 1; digit < at + 5; digit++) {
    const byte = bytes[digit];
    const lower = byte | 0x20;
    if (!(byte >= 0x30 && byte <= 0x39) && !(lower >= 0x61 && lower <= 0x66)) return ~digit;
  }
  return at + 5;
}

export function stringEnd({ bytes, view }: PaddedBytes, at: number): number {
  for (at++; at >= 0; at = escapeEnd(bytes, at + 1)) {
    let found;
    while ((found = specialIn(view.getInt32(at, true))) === 0) at += 4;
    at += 31 - Math.clz32(found & -found) >> 3;
    if (bytes[at] !== BACKSLASH) return bytes[at] === QUOTE ? at + 1 : ~at;
  }
  return at;
}

function digitsEnd(bytes: Uint8Array, start: number): number {
  let at = start;
  while (bytes[at] - 0x30 >>> 0 < 10) at++;
  return at > start ? at : ~at;
}

/** Scans a number, or a word such as `null`. */
function numberOrWordEnd(bytes: Uint8Array, at: number): number {
  const signed = bytes[at] === 0x2d;
  if (signed) at++;
  if (bytes[at] > 0x39) {
    const word = WORDS[bytes[at]];
    if (word === undefined || (signed && word !== "Infinity")) return ~at;
    for (let n = 1; n < word.length; n++) {
      if (bytes[at + n] !== word.charCodeAt(n)) return ~(at + n);
    }
    return at + word.length;
  }
  at = bytes[at] === 0x30 ? at + 1 : digitsEnd(bytes, at);
  if (at >= 0 && bytes[at] === 0x2e) at = digitsEnd(bytes, at + 1);
  if (at < 0 || (bytes[at] | 0x20) !== 0x65) return at;
  return digitsEnd(bytes, bytes[at + 1] === 0x2b || bytes[at + 1] === 0x2d ? at + 2 : at + 1);
}

/** Receives the offsets of a member's key and value. `end` is negative if the value is broken. */
export type OnMember = (keyStart: number, keyEnd: number, start: number, end: number) => void;

/** Scans an array or an object. If `at` is at a comma, it scans the rest of an object. */
export function containerEnd(
  text: PaddedBytes,
  at: number,
  depth: number,
  onMember?: OnMember,
): number {
  if (depth >= MAX_NESTING_DEPTH) return TOO_DEEP;
  const { bytes } = text;
  const close = bytes[at] === OPEN_ARRAY ? CLOSE_ARRAY : CLOSE_OBJECT;
  at = skipSpace(bytes, at + 1);
  if (bytes[at] === close) return at + 1;
  for (;;) {
    const keyStart = at;
    let keyEnd = at;
    if (close === CLOSE_OBJECT) {
      if (bytes[at] !== QUOTE) return ~at;
      if ((keyEnd = stringEnd(text, at)) < 0) return keyEnd;
      at = skipSpace(bytes, keyEnd);
      if (bytes[at] !== COLON) return ~at;
      at = skipSpace(bytes, at + 1);
    }
    const end = valueEnd(text, at, depth + 1);
    onMember?.(keyStart, keyEnd, at, end);
    if (end < 0) return end;
    at = skipSpace(bytes, end);
    if (bytes[at] === close) return at + 1;
    if (bytes[at] !== COMMA) return ~at;
    at = skipSpace(bytes, at + 1);
  }
}

export function valueEnd(text: PaddedBytes, at: number, depth = 0): number {
  const first = text.bytes[at];
  if (first === QUOTE) return stringEnd(text, at);
  if (first === OPEN_OBJECT || first === OPEN_ARRAY) return containerEnd(text, at, depth);
  return numberOrWordEnd(text.bytes, at);
}

/** The text of a string token. */
export function unquote(token: string): string {
  return token.includes("\\") ? JSON.parse(token) : token.slice(1, -1);
}
