/**
 * Skips a prefix: text that a logger puts before the JSON of a line, such as a time, tag or host.
 */
import { MAX_PREFIX_BYTES } from "../kernel/memory_map.ts";
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  CR,
  LF,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  SPACE,
} from "./json_scanner.ts";
import type { PaddedBytes } from "./padded_bytes.ts";

/**
 * Returns the offset of the object, or array of objects, that follows a prefix at `start`. If there
 * is no prefix it returns `~at`, where `at` is the offset at which that became clear. Text that
 * could be the remains of a broken record never counts as a prefix.
 */
export function prefixEnd({ bytes, length }: PaddedBytes, start: number): number {
  const limit = Math.min(length, start + MAX_PREFIX_BYTES);
  let quotes = 0;
  let brackets = 0;
  let at = start;
  for (let byte; at < limit && (byte = bytes[at]) !== OPEN_OBJECT; at++) {
    if (byte === LF || byte === CR || byte === CLOSE_OBJECT) return ~at;
    if (byte === QUOTE && bytes[at + 1] === COLON) return ~at;
    if (byte === QUOTE) quotes++;
    if (byte === OPEN_ARRAY) brackets++;
    else if (byte === CLOSE_ARRAY) brackets--;
  }
  if (at === limit) return ~at;
  let last = at - 1;
  while (last > start && bytes[last] === SPACE) last--;
  const opensArray = bytes[last] === OPEN_ARRAY;
  const inArray = bytes[start] === OPEN_ARRAY && brackets > (opensArray ? 1 : 0);
  const end = opensArray ? last : at;
  const mayBeRemains = quotes % 2 === 1 || inArray || bytes[start] === COMMA;
  return end <= start || mayBeRemains ? ~at : end;
}
