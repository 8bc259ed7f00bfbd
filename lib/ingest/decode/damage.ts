/** Finds where a broken record ends, so that it costs no more than itself. */
import { HEAD_BYTES } from "../kernel/memory_map.ts";
import { isCutShort, valueEnd } from "./json_scanner.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import { membersOf } from "./members.ts";
import type { Padded } from "./padded.ts";
import { Part } from "./parts.ts";
import { search, SURE } from "./wrappers.ts";

export const NEED_MORE = -1;

const BREAK_OR_OBJECT = /[\r\n]|\{(?=\s*(?:"|$))/g;
const BREAK_OR_BRACE = /[\r\n{]|\\u007b/gi;
const EMPTY_BATCH = /\[\s*\]/y;
const NEXT_LINE = /[\r\n]+([ \t]*)([^\r\n]*)/y;
const OBJECT_IN_A_ROW = /(?<=^|\},? ?)\{/g;
const AFTER_KEY = /(?<=":[ \t]*)/y;
const MORE_MEMBERS = /[ \t]*(?:\}|,[ \t]*[^{\s])/y;
const BARE_AFTER_KEY = /:[ \t]*[\r\n]+\{/g;
const NOTHING_YET = /[ \t]*,?[ \t]*$/y;

export function matchAt(pattern: RegExp, text: Padded, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text.latin1);
}

export interface Surroundings {
  text: Padded;
  /** Whether the text ends where the file does. */
  final: boolean;
  /** That of the line on which the record starts. */
  indent: number;
  vocabulary: Vocabulary;
}

/** Gives `undefined` if more text is needed to tell. */
function startsRecord({ text, final, vocabulary }: Surroundings, at: number): boolean | undefined {
  const end = valueEnd(text, at);
  if (!final && isCutShort(text, end)) return undefined;
  if (matchAt(AFTER_KEY, text, at)) {
    // It belongs to the broken record, unless that was cut just after a key.
    if (end < 0 || matchAt(MORE_MEMBERS, text, end)) return false;
    if (!final && matchAt(NOTHING_YET, text, end)) return undefined;
  }
  const part = new Part(text, at, end < 0 ? text.length : end);
  const { extraKeys } = membersOf(part, vocabulary);
  if (part.open().length - extraKeys.length > 1) return true;
  return end >= 0 && end - at <= HEAD_BYTES && search(part, vocabulary).likeness === SURE;
}

function endOfBlock(around: Surroundings, start: number, end: number): number {
  const { text, final } = around;
  if (text.latin1[start] !== "{") return end;
  let open = text.latin1.slice(start, end).trim() === "{";
  for (;;) {
    const line = matchAt(NEXT_LINE, text, end);
    if (!line) return end;
    const [whole, indent, rest] = line;
    const lineEnd = end + whole.length;
    const first = lineEnd - rest.length;
    const deeper = indent.length > around.indent;
    if (open && !deeper && rest[0] === "}") return first + 1;
    if (rest && !(deeper || (open && rest[0] === '"'))) return end;
    for (const { index } of rest.matchAll(OBJECT_IN_A_ROW)) {
      const starts = startsRecord(around, first + index);
      if (starts !== false) return !starts ? NEED_MORE : index ? first + index : end;
    }
    if (lineEnd === text.length && !final) return NEED_MORE;
    if (!rest) return end;
    open = true;
    end = lineEnd;
  }
}

/** A broken record ends at the next record or with its line, unless it is pretty-printed. */
export function endOfBroken(around: Surroundings, start: number): number {
  const { text, final } = around;
  for (let at = start + 1;;) {
    const next = matchAt(BREAK_OR_OBJECT, text, at);
    if (!next) return final ? text.length : NEED_MORE;
    if (next[0] !== "{") return endOfBlock(around, start, next.index);
    const starts = startsRecord(around, next.index);
    if (starts !== false) return starts ? next.index : NEED_MORE;
    at = next.index + 1;
  }
}

/** Whether the rest of a file, from `at` on, is a record that has only been begun. */
export function isBegun(text: Padded, at: number, end: number): boolean {
  // A line that was cut after a key would take the record of the next line for its value.
  if (isCutShort(text, end)) return !matchAt(BARE_AFTER_KEY, text, at);
  // Text on the last line may be what comes before the JSON.
  return !matchAt(BREAK_OR_BRACE, text, at) && !matchAt(EMPTY_BATCH, text, at);
}
