/**
 * Validates JSON for the kernel, 16 bytes at a time. Each scan returns the address at which its
 * value ends, or 0 for anything that it is not sure of. The text ends with NULs, which no scan
 * passes.
 */
import { MAX_PREFIX_BYTES } from "./memory_map";

const MAX_SKIPPED_DEPTH = 16;

/** Line breaks that have been passed. */
export let lines = 0;

export function addLines(count: i32): void {
  lines += count;
}

export function resetLines(): void {
  lines = 0;
}

export function byteAt(at: i32): i32 {
  return load<u8>(at);
}

function isDigit(byte: i32): bool {
  return <u32> (byte - 0x30) < 10;
}

/** The value of four hexadecimal digits, or -1. */
function hexAt(at: i32): i32 {
  let code = 0;
  for (let n = 0; n < 4; n++) {
    const byte = byteAt(at + n);
    if (isDigit(byte)) code = code << 4 | byte - 0x30;
    else if (<u32> ((byte | 0x20) - 0x61) < 6) code = code << 4 | (byte | 0x20) - 0x57;
    else return -1;
  }
  return code;
}

/** `at` is the address of the byte after a backslash. */
function escapeEnd(at: i32): i32 {
  const byte = byteAt(at);
  if (byte == 0x22 || byte == 0x2f || byte == 0x5c) return at + 1;
  if (byte == 0x75) return hexAt(at + 1) < 0 ? 0 : at + 5;
  return byte == 0x62 || byte == 0x66 || byte == 0x6e || byte == 0x72 || byte == 0x74 ? at + 1 : 0;
}

/** Like `escapeEnd`, for a string in JSON that is itself inside a string. */
function doubleEscapeEnd(at: i32): i32 {
  const byte = byteAt(at);
  if (byte == 0x2f) return at + 1;
  if (byte == 0x75) {
    const code = hexAt(at + 1);
    return code < 0x20 || code == 0x22 || code == 0x5c ? 0 : at + 5;
  }
  if (byte != 0x5c || byteAt(at + 1) == 0x22) return 0;
  if (byteAt(at + 1) != 0x5c) return escapeEnd(at + 1);
  const inner = byteAt(at + 2);
  return inner == 0x22 || inner == 0x5c || inner == 0x2f ? at + 3 : 0;
}

/** The next quote, backslash or control byte. */
@inline
function nextSpecial(at: i32): i32 {
  for (;; at += 16) {
    const bytes = v128.load(at);
    // With bit 1 flipped, a quote follows the control bytes.
    const low = i8x16.le_u(v128.xor(bytes, i8x16.splat(2)), i8x16.splat(0x20));
    const found = i8x16.bitmask(v128.or(low, i8x16.eq(bytes, i8x16.splat(0x5c))));
    if (found) return at + ctz(found);
  }
  return 0;
}

@inline
export function stringEnd(at: i32): i32 {
  for (at++; at; at = escapeEnd(at + 1)) {
    at = nextSpecial(at);
    if (byteAt(at) != 0x5c) return byteAt(at) == 0x22 ? at + 1 : 0;
  }
  return 0;
}

export function escapedStringEnd(at: i32): i32 {
  if (byteAt(at + 1) != 0x22) return 0;
  for (at += 2; at; at = doubleEscapeEnd(at + 1)) {
    at = nextSpecial(at);
    if (byteAt(at) != 0x5c) return 0;
    if (byteAt(at + 1) == 0x22) return at + 2;
  }
  return 0;
}

/** How many of the next 16 bytes are digits in a row. */
@inline
function digitsAt(at: i32): i32 {
  const digits = i8x16.le_u(i8x16.sub(v128.load(at), i8x16.splat(0x30)), i8x16.splat(9));
  return ctz(~i8x16.bitmask(digits));
}

@inline
function digitsEnd(at: i32): i32 {
  let count = digitsAt(at);
  if (!count) return 0;
  for (at += count; count == 16; at += count) count = digitsAt(at);
  return at;
}

/** A number, or a word such as `null`. */
@inline
export function numberOrWordEnd(at: i32): i32 {
  if (byteAt(at) > 0x39) {
    const word = load<i32>(at);
    if (word == 0x6c6c756e || word == 0x65757274) return at + 4; // null, true
    if (word == 0x736c6166 && byteAt(at + 4) == 0x65) return at + 5; // false
    return (word & 0xffffff) == 0x4e614e ? at + 3 : 0; // NaN
  }
  if (byteAt(at) == 0x2d) at++;
  const end = digitsEnd(at);
  if (!end || (byteAt(at) == 0x30 && end > at + 1)) return 0;
  at = byteAt(end) == 0x2e ? digitsEnd(end + 1) : end;
  if (!at || (byteAt(at) | 0x20) != 0x65) return at;
  return digitsEnd(byteAt(at + 1) == 0x2b || byteAt(at + 1) == 0x2d ? at + 2 : at + 1);
}

export function skipSpace(at: i32): i32 {
  for (;; at++) {
    const byte = byteAt(at);
    if (byte == 0x0a || (byte == 0x0d && byteAt(at + 1) != 0x0a)) lines++;
    else if (byte != 0x20 && byte != 0x09 && byte != 0x0d) return at;
  }
  return 0;
}

export function containerEnd(at: i32, depth: i32): i32 {
  if (depth == MAX_SKIPPED_DEPTH) return 0;
  const close = byteAt(at) + 2;
  at = skipSpace(at + 1);
  if (byteAt(at) == close) return at + 1;
  for (;; at = skipSpace(at + 1)) {
    if (close == 0x7d) {
      if (byteAt(at) != 0x22 || !(at = stringEnd(at))) return 0;
      if (byteAt(at = skipSpace(at)) != 0x3a) return 0;
      at = skipSpace(at + 1);
    }
    const first = byteAt(at);
    if (first == 0x22) at = stringEnd(at);
    else at = (first | 0x20) == 0x7b ? containerEnd(at, depth + 1) : numberOrWordEnd(at);
    if (!at) return 0;
    if (byteAt(at = skipSpace(at)) != 0x2c) return byteAt(at) == close ? at + 1 : 0;
  }
  return 0;
}

/**
 * Skips a logger's prefix, like `prefixEnd` in the careful decoder, but only the simplest form:
 * ASCII with no quote, and no bracket left open.
 */
export function plainPrefixEnd(start: i32, escaped: bool): i32 {
  const first = byteAt(start);
  if (first <= 0x20 || first == 0x2c || first == 0x5c || first == 0x7b) return 0;
  let brackets = 0;
  let last = 0;
  for (let at = start; at < start + MAX_PREFIX_BYTES; at++) {
    const byte = byteAt(at);
    if (byte == 0x7b) return brackets > 0 || last == 0x5b ? 0 : at;
    if (byte == 0x22 || byte > 0x7b || (byte < 0x20 && (escaped || byte != 0x09))) return 0;
    if (byte == 0x5c && escaped && byteAt(++at) != 0x74) return 0;
    brackets += <i32> (byte == 0x5b) - <i32> (byte == 0x5d);
    if (byte != 0x20) last = byte;
  }
  return 0;
}

/** The six bits that a character of base64 stands for, or -1. */
function sextetOf(byte: i32): i32 {
  if (<u32> (byte - 0x41) < 26) return byte - 0x41;
  if (<u32> (byte - 0x61) < 26) return byte - 0x47;
  if (isDigit(byte)) return byte + 4;
  return byte == 0x2b || byte == 0x2d ? 62 : byte == 0x2f || byte == 0x5f ? 63 : -1;
}

/** Whether a value may be a string of base64. It is true wherever `startsEncoded` is. */
function mayBeEncoded(start: i32, end: i32): bool {
  const escaped = byteAt(start) == 0x5c;
  if (end - start < 24 || (!escaped && byteAt(start) != 0x22)) return false;
  const at = start + 1 + <i32> escaped;
  // In a string within a string, an escape may stand for any character.
  if (escaped && v128.any_true(i8x16.eq(v128.load(at), i8x16.splat(0x5c)))) return true;
  const word = load<i32>(at);
  if (word == 0x49733448 || word == 0x76554c4b || word == 0x616d3438) return true; // H4sI KLUv 84ma
  if ((word & 0xffffff) == 0x753737) return true; // 77u
  const pair = word & 0xffff;
  if (pair == 0x7965 || pair == 0x4a65 || pair == 0x4e65) return true; // ey eJ eN
  for (let n = 0; n < 12; n++) {
    const sextet = sextetOf(byteAt(at + n));
    // This is the bit of the character that is the highest of a byte.
    if (sextet < 0 || sextet & (32 >> 2 * (n & 3))) return false;
  }
  return true;
}

/**
 * Whether a value may have JSON nested in it, whole, cut or encoded. It must be true wherever
 * `JsonNode.open` finds no leaf, and may be true more often.
 */
export function mayHoldJson(start: i32, end: i32): bool {
  if (byteAt(start) == 0x5b) return byteAt(start + 1) != 0x5d;
  if (mayBeEncoded(start, end)) return true;
  for (let at = start, opened = false; at < end; at++) {
    // `{`, `|` and `}` follow each other, and a backslash differs from `|` in bit 5 alone.
    const bytes = v128.or(v128.load(at), i8x16.splat(0x20));
    const found = i8x16.le_u(i8x16.sub(bytes, i8x16.splat(0x7b)), i8x16.splat(2));
    const skipped = ctz(i8x16.bitmask(found) | 0x8000);
    if ((at += skipped) >= end) break;
    const next = byteAt(at + 1);
    if (byteAt(at) == 0x7b) {
      if (next == 0x22 || next == 0x5c || next <= 0x20) return true;
      opened = true;
    } else if (byteAt(at) == 0x7d) {
      if (!opened && (byteAt(at - 1) == 0x22 || isDigit(byteAt(at - 1)))) return true;
    } else if (byteAt(at) == 0x5c) {
      if (next == 0x22 && byteAt(at + 2) == 0x3a) return true;
      if (next != 0x75) continue;
      // The last two digits of an escape of `{`, `}`, a quote or a colon.
      const digits = <i32> load<u16>(at + 4) | 0x2000;
      if (digits == 0x6237 || digits == 0x6437 || digits == 0x3232 || digits == 0x6133) return true;
    }
  }
  return false;
}

export function isUtf8(at: i32, end: i32): bool {
  while (at < end) {
    const high = i8x16.bitmask(v128.load(at));
    if (!high) {
      at += 16;
      continue;
    }
    if ((at += ctz(high)) >= end) break;
    const lead = byteAt(at);
    if (lead < 0xc2 || lead > 0xf4) return false;
    // These bounds keep out overlong forms, surrogates, and what is beyond U+10FFFF.
    const min = lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
    const max = lead == 0xed ? 0x9f : lead == 0xf4 ? 0x8f : 0xbf;
    if (byteAt(at + 1) < min || byteAt(at + 1) > max) return false;
    const next = at + (lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4);
    for (at += 2; at < next; at++) if ((byteAt(at) & 0xc0) != 0x80) return false;
  }
  return true;
}
