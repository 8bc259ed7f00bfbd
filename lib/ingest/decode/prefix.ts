/** Text that a logger puts before the JSON of a line, such as a time, a tag or a host. */
import { MOST_PREFIX_BYTES } from "../kernel/memory_map.ts";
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
import type { Padded } from "./padded.ts";

/**
 * Where the object, or the array of objects, starts that follows such text. Gives `~at` for the
 * place that shows there is none. What could be the remains of a record is never passed over.
 */
export function prefixEnd({ bytes, length }: Padded, start: number): number {
  const limit = Math.min(length, start + MOST_PREFIX_BYTES);
  let [quotes, brackets, at] = [0, 0, start];
  for (let byte; at < limit && (byte = bytes[at]) !== OPEN_OBJECT; at++) {
    if (byte === LF || byte === CR || byte === CLOSE_OBJECT) return ~at;
    if (byte === QUOTE && (quotes++, bytes[at + 1] === COLON)) return ~at;
    if (byte === OPEN_ARRAY) brackets++;
    else if (byte === CLOSE_ARRAY) brackets--;
  }
  if (at === limit) return ~at;
  let last = at - 1;
  while (last > start && bytes[last] === SPACE) last--;
  const listed = bytes[last] === OPEN_ARRAY;
  const inArray = bytes[start] === OPEN_ARRAY && brackets > (listed ? 1 : 0);
  const end = listed ? last : at;
  return end <= start || quotes % 2 || inArray || bytes[start] === COMMA ? ~at : end;
}
