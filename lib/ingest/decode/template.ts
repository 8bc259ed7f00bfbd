/**
 * Makes a template of a value that the careful decoder has read: its text, with a hole for each
 * value. What the careful decoder made of it follows from the keys, which are in the text, and from
 * there being nothing to open where it looked. So it holds for all that fit the template.
 */
import { isUtf8 } from "node:buffer";
import type { Note } from "../findings.ts";
import { isControl, notesOnWay } from "./careful.ts";
import { countLines } from "./json_scanner.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import { type Part, unescape } from "./parts.ts";
import { untyped } from "./typed_values.ts";
import { type Found, SURE } from "./wrappers.ts";
import * as layout from "../kernel/memory_map.ts";

const { CONTROL, END, ESCAPED_LIST, ESCAPED_VALUE, HOLDER, LIST, PREFIX, RECORD, VALUE } = layout;
const { HEAD_BYTES, MOST_FIELDS, MOST_HOLES, MOST_LEVELS } = layout;
/** How many items of a list are learned from. */
const MOST_ITEMS = 64;

/** What to do with a value that fits a template. */
export interface Shape {
  /** `RECORD`, `CONTROL`, or `HOLDER` for one with a list. */
  role: number;
  /** Whether it is surely a record, or has one. */
  sure: boolean;
  /** For each wanted field the number of its hole, or -1 if it is null. */
  holes: Int32Array;
  /** The holes in which there must be nothing to open. */
  shut: number[];
  /** Line breaks outside the holes. */
  lines: number;
  notes: Note[];
  extraKeys: string[];
  /** How many records have had it. */
  records: number;
}

export interface Step {
  /** The text before the hole. */
  literal: Uint8Array;
  hole: number;
  /** Those of a list's items. */
  items?: Template[];
}

export interface Template {
  steps: Step[];
  shape: Shape;
}

/** Turns a place in a string's content into one in the file's text. */
type Outer = ((at: number) => number) | undefined;

function shapeOf(
  found: Found,
  numbers: Map<Part, number>,
  vocabulary: Vocabulary,
): Shape | undefined {
  const { part, members, likeness } = found;
  const shape: Shape = {
    role: !members ? HOLDER : isControl(members, vocabulary) ? CONTROL : RECORD,
    sure: likeness === SURE,
    holes: new Int32Array(vocabulary.wanted.length).fill(-1),
    shut: [...numbers].filter(([part]) => part.shut).map(([, number]) => number),
    lines: 0,
    notes: [],
    extraKeys: [],
    records: 0,
  };
  if (!members) return shape.sure && found.items ? shape : undefined;
  if (shape.role === CONTROL) return { ...shape, notes: ["control"] };
  if (new Set(members.values.map(([index]) => index)).size < members.values.length) {
    return undefined;
  }
  for (const [index, member] of members.values) {
    const value = untyped(member);
    if (value === "null") continue;
    const number = typeof value === "string" ? undefined : numbers.get(value);
    if (number === undefined) return undefined;
    shape.holes[index] = number;
  }
  return { ...shape, notes: notesOnWay(part), extraKeys: members.extraKeys };
}

function make(
  value: Part,
  found: Found,
  vocabulary: Vocabulary,
  bytes: Uint8Array,
  around: Outer,
  depth: number,
): Template | undefined {
  const steps: Step[] = [];
  const numbers = new Map<Part, number>();
  let done = around?.(value.start) ?? value.start;
  function cut(start: number, end: number, hole: number, outer: Outer, items?: Template[]): true {
    steps.push({ literal: bytes.subarray(done, outer?.(start) ?? start), hole, items });
    done = outer?.(end) ?? end;
    return true;
  }

  function walk(part: Part, outer: Outer, level: number): boolean {
    const { start, end, prefix } = part;
    if (part.broken || level > MOST_LEVELS || steps.length >= MOST_HOLES - 2) return false;
    if (prefix !== undefined) cut(prefix, start, PREFIX, outer);
    if (part === found.part && found.items) {
      if (!part.isArray || part.listed) return false;
      const items = found.items.slice(0, MOST_ITEMS).flatMap((item, n) =>
        make(part.children![n], item, vocabulary, bytes, outer, level + 1) ?? []
      );
      return cut(start + 1, end - 1, outer ? ESCAPED_LIST : LIST, outer, items);
    }
    if (part.isString && part.children) {
      if (outer || part.children.length !== 1) return false;
      const places: number[] = [];
      unescape(part, places);
      return walk(part.children[0], (at) => places[at], level + 1);
    }
    if (part.children || (outer && (part.isObject || part.isArray))) {
      return part.open().every((child) => walk(child, outer, level + 1));
    }
    numbers.set(part, steps.length);
    return cut(start, end, outer ? ESCAPED_VALUE : VALUE, outer);
  }

  if (!walk(value, around, depth)) return undefined;
  cut(value.end, value.end, END, around);
  const shape = shapeOf(found, numbers, vocabulary);
  if (!shape) return undefined;
  for (const { literal } of steps) shape.lines += countLines(literal, 0, literal.length);
  return { steps, shape };
}

/** Gives `undefined` for what is too odd, large or deep. */
export function templateOf(
  value: Part,
  found: Found,
  vocabulary: Vocabulary,
): Template | undefined {
  const { bytes } = value;
  const fits = bytes.length <= HEAD_BYTES && vocabulary.wanted.length <= MOST_FIELDS;
  return fits && isUtf8(bytes)
    ? make(value, found, vocabulary, value.text.bytes, undefined, 0)
    : undefined;
}
