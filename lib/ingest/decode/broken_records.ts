/**
 * Finds where a broken record ends, so that the records after it can still be read. Broken JSON has
 * no end that a parser could find, so this goes by line breaks, by indentation, and by where the
 * next object with a record's keys starts.
 */
import { HEAD_BYTES } from "../kernel/memory_map.ts";
import type { FieldLookup } from "./field_lookup.ts";
import { JsonNode } from "./json_node.ts";
import { isCutShort, valueEnd } from "./json_scanner.ts";
import { membersOf } from "./members.ts";
import type { PaddedBytes } from "./padded_bytes.ts";
import { CERTAIN_RECORD, findRecords } from "./wrappers.ts";

/** Returned in place of an offset when the answer depends on text that has not been read yet. */
export const NEED_MORE = -1;

const BREAK_OR_OBJECT = /[\r\n]|\{(?=\s*(?:"|$))/g;
const BREAK_OR_BRACE = /[\r\n{]|\\u007b/gi;
const EMPTY_BATCH = /\[\s*\]/y;
const NEXT_LINE = /[\r\n]+([ \t]*)([^\r\n]*)/y;
const OBJECT_IN_A_ROW = /(?<=^|\},? ?)\{/g;
const AFTER_KEY = /(?<=":[ \t]*)/y;
const MORE_MEMBERS = /[ \t]*(?:\}|,[ \t]*[^{\s])/y;
const OBJECT_ON_LINE_AFTER_KEY = /:[ \t]*[\r\n]+\{/g;
const NOTHING_YET = /[ \t]*,?[ \t]*$/y;

/** Runs a sticky or global pattern from a byte offset. */
export function matchAt(pattern: RegExp, text: PaddedBytes, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text.latin1);
}

/** The part of the framer's state that this module needs. */
export interface FramerContext {
  text: PaddedBytes;
  /** Whether the text ends where the file does. */
  final: boolean;
  /** The indentation of the line on which the broken record starts. */
  indent: number;
  lookup: FieldLookup;
}

/**
 * Returns whether a new record starts at `at`, or `undefined` if that takes more text to decide.
 */
function startsRecord({ text, final, lookup }: FramerContext, at: number): boolean | undefined {
  const end = valueEnd(text, at);
  if (!final && isCutShort(text, end)) return undefined;
  if (matchAt(AFTER_KEY, text, at)) {
    // It belongs to the broken record, unless that was cut just after a key.
    if (end < 0 || matchAt(MORE_MEMBERS, text, end)) return false;
    if (!final && matchAt(NOTHING_YET, text, end)) return undefined;
  }
  // With unknown keys, an object within the broken record cannot be told from the next record.
  if (lookup.anyKeys) return false;
  const node = new JsonNode(text, at, end < 0 ? text.length : end);
  const { extraKeys } = membersOf(node, lookup);
  if (node.open().length - extraKeys.length > 1) return true;
  return end >= 0 && end - at <= HEAD_BYTES &&
    findRecords(node, lookup).confidence === CERTAIN_RECORD;
}

/** Extends a broken object, whose first line ends at `end`, over its pretty-printed lines. */
function endOfBlock(context: FramerContext, start: number, end: number): number {
  const { text, final } = context;
  if (text.latin1[start] !== "{") return end;
  let open = text.latin1.slice(start, end).trim() === "{";
  for (;;) {
    const line = matchAt(NEXT_LINE, text, end);
    if (!line) return end;
    const [whole, indent, rest] = line;
    const lineEnd = end + whole.length;
    const first = lineEnd - rest.length;
    const deeper = indent.length > context.indent;
    if (open && !deeper && rest[0] === "}") return first + 1;
    if (rest && !(deeper || (open && rest[0] === '"'))) return end;
    for (const { index } of rest.matchAll(OBJECT_IN_A_ROW)) {
      const starts = startsRecord(context, first + index);
      if (starts === undefined) return NEED_MORE;
      if (starts) return index ? first + index : end;
    }
    if (lineEnd === text.length && !final) return NEED_MORE;
    if (!rest) return end;
    open = true;
    end = lineEnd;
  }
}

/** A broken record ends at the next record or with its line, unless it is pretty-printed. */
export function endOfBroken(context: FramerContext, start: number): number {
  const { text, final } = context;
  for (let at = start + 1;;) {
    const next = matchAt(BREAK_OR_OBJECT, text, at);
    if (!next) return final ? text.length : NEED_MORE;
    if (next[0] !== "{") return endOfBlock(context, start, next.index);
    const starts = startsRecord(context, next.index);
    if (starts !== false) return starts ? next.index : NEED_MORE;
    at = next.index + 1;
  }
}

/**
 * Whether the rest of a file, from `at` on, is the start of a record. `end` is the result of its
 * scan.
 */
export function isUnfinishedRecord(text: PaddedBytes, at: number, end: number): boolean {
  // A line that was cut after a key would take the record of the next line for its value.
  if (isCutShort(text, end)) return !matchAt(OBJECT_ON_LINE_AFTER_KEY, text, at);
  // Other text on the last line may be a logger's prefix, whose JSON is still to come.
  return !matchAt(BREAK_OR_BRACE, text, at) && !matchAt(EMPTY_BATCH, text, at);
}
