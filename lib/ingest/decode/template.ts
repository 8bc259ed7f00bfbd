/**
 * Makes a template from a value that the careful decoder has read. A template is the value's text
 * with a slot in place of each field's value, as in `{"ts":_,"page":_}`, and a plan that says which
 * slot fills which column.
 *
 * The careful decoder's reading of a value depends on only two things: its keys, and that the
 * values which it searched had no JSON nested in them. The keys are in the template's text, and the
 * plan lists those values for the kernel to check. So the same reading holds for every value that
 * fits. The one value that matters besides, the operation of a change feed, gets no slot.
 */
import { isUtf8 } from "node:buffer";
import type { Note } from "../findings.ts";
import * as layout from "../kernel/memory_map.ts";
import { isControlRecord, wrappingNotes } from "./careful.ts";
import { hasUpdateOrDelete, isOperation } from "./change_feed.ts";
import { withoutDropped } from "./dropped_keys.ts";
import type { FieldLookup, WantedField } from "./field_lookup.ts";
import { type JsonNode, unescape } from "./json_node.ts";
import { countLines } from "./json_scanner.ts";
import { claimsOf, Leftovers } from "./leftovers.ts";
import { hasSeconds, unwrapTyped } from "./typed_values.ts";
import { CERTAIN_RECORD, type SearchResult } from "./wrappers.ts";

const { CONTROL_RECORD, END, ESCAPED_LIST, ESCAPED_VALUE, WRAPPER, LIST, PREFIX, RECORD, VALUE } =
  layout;
const { HEAD_BYTES, MAX_FIELDS, MAX_SLOTS, MAX_LEVELS } = layout;
/** How many items of an array are made into templates. */
const MAX_ITEMS = 64;

/** How to decode a value that fits a template. */
export interface DecodePlan {
  /** `RECORD`, `CONTROL_RECORD`, or `WRAPPER` for a value with an array of records. */
  role: number;
  /** Whether it is certainly a record, or contains one. */
  isCertain: boolean;
  /** For each wanted field the number of its slot, or -1 if the field is null. */
  slots: Int32Array;
  /** The slots whose values must have no JSON nested in them. */
  leafSlots: number[];
  /** The number of line breaks outside the slots. */
  lines: number;
  notes: Note[];
  extraKeys: string[];
  /** The indexes of the columns whose keys the record has. */
  columns: number[];
  /** The fields that are null because the template has an object or an array in their place. */
  unfit: WantedField[];
  /** What a record has besides its columns. Other plans have none. */
  leftovers?: Leftovers<Span>;
  /** For each claim of `leftovers`, its entry in `slots`, and whether an object is around that slot. */
  claimed: { slot: number; isObject: boolean }[];
  /** How many records have been decoded with this plan. */
  records: number;
}

/** A place in any value that fits a template: this many bytes before the start of a slot. */
export interface Place {
  slot: number;
  before: number;
}

/** Where one of a record's values is. It is escaped if the record is inside a string. */
export interface Span {
  start: Place;
  end: Place;
  isEscaped: boolean;
}

/** A part of a template: literal text, and the slot after it. */
export interface Step {
  /** The text before the slot. */
  literal: Uint8Array;
  /** What the slot accepts: `VALUE`, `LIST`, `END` and so on. */
  slot: number;
  /** If the slot is an array, the templates of its items. */
  items?: Template[];
}

export interface Template {
  steps: Step[];
  plan: DecodePlan;
}

/**
 * Maps an offset in the unescaped content of a string to one in the file's text. It is undefined
 * for a value that is not inside a string.
 */
type OffsetMap = ((at: number) => number) | undefined;

/** Whether a field is null and counted in every record whose value has the same keys as this. */
function isAlwaysUnfit(value: JsonNode, { lenient, hasFallback, type }: WantedField): boolean {
  const isContainer = value.isArray || (value.isObject && !hasSeconds(value));
  return isContainer && lenient && !hasFallback && type !== "anyText";
}

/** Returns `undefined` if only the careful decoder can read such a value. */
function planOf(
  found: SearchResult,
  slotNumbers: Map<JsonNode, number>,
  spanOf: (node: JsonNode) => Span,
  lookup: FieldLookup,
): DecodePlan | undefined {
  const { node, members, confidence } = found;
  let role = WRAPPER;
  if (members) role = isControlRecord(members, lookup) ? CONTROL_RECORD : RECORD;
  const plan: DecodePlan = {
    role,
    isCertain: confidence === CERTAIN_RECORD,
    slots: new Int32Array(lookup.wanted.length).fill(-1),
    leafSlots: [...slotNumbers].filter(([node]) => node.isLeaf).map(([, number]) => number),
    lines: 0,
    notes: [],
    extraKeys: [],
    columns: [],
    unfit: [],
    claimed: [],
    records: 0,
  };
  if (!members) return plan.isCertain && found.items ? plan : undefined;
  if (plan.role === CONTROL_RECORD) return { ...plan, notes: ["control"] };
  // If a key is repeated, its values have to be compared.
  if (new Set(members.values.map(([index]) => index)).size < members.values.length) {
    return undefined;
  }
  for (const [index, member] of members.values) {
    const value = unwrapTyped(member);
    // An object that is one slot may be no null in the next record.
    if (value === "null" && !slotNumbers.has(member)) continue;
    if (typeof value === "string") return undefined;
    const field = lookup.wanted[index];
    if (slotNumbers.has(value)) plan.slots[index] = slotNumbers.get(value)!;
    else if (isAlwaysUnfit(value, field)) plan.unfit.push(field);
    else return undefined;
  }
  const columns = members.values.map(([index]) => lookup.wanted[index].columnIndex);
  const claims = claimsOf(members, lookup);
  const leftovers = new Leftovers(node, claims, lookup.dropped, spanOf);
  if (!leftovers.isGeneral) return undefined;
  const claimed = claims.map(({ index, value }) => ({
    slot: plan.slots[index],
    isObject: value.isObject,
  }));
  const { extraKeys } = members;
  return { ...plan, notes: wrappingNotes(node), extraKeys, columns, leftovers, claimed };
}

function buildTemplate(
  value: JsonNode,
  found: SearchResult,
  lookup: FieldLookup,
  bytes: Uint8Array,
  outerMap: OffsetMap,
  depth: number,
): Template | undefined {
  const steps: Step[] = [];
  const slotNumbers = new Map<JsonNode, number>();
  /** The offset in the file's text of each slot, and how to find that of each node. */
  const slotStarts: number[] = [];
  const maps = new Map<JsonNode, OffsetMap>();
  let literalStart = outerMap?.(value.start) ?? value.start;
  function addStep(
    start: number,
    end: number,
    slot: number,
    toFileOffset: OffsetMap,
    items?: Template[],
  ): true {
    slotStarts.push(toFileOffset?.(start) ?? start);
    steps.push({ literal: bytes.subarray(literalStart, slotStarts.at(-1)), slot, items });
    literalStart = toFileOffset?.(end) ?? end;
    return true;
  }

  /** Adds the steps for a node. Returns false if it cannot be part of a template. */
  function walk(node: JsonNode, toFileOffset: OffsetMap, level: number): boolean {
    const { start, end, prefix } = node;
    if (node.broken || level > MAX_LEVELS || steps.length >= MAX_SLOTS - 2) return false;
    if (node.encoding) return false;
    maps.set(node, toFileOffset);
    if (isOperation(node)) return true;
    if (prefix !== undefined) addStep(prefix, start, PREFIX, toFileOffset);
    if (node === found.node && found.items) {
      if (!node.isArray || node.isArrayItem) return false;
      const items = found.items.slice(0, MAX_ITEMS).flatMap((item, n) =>
        buildTemplate(node.children![n], item, lookup, bytes, toFileOffset, level + 1) ?? []
      );
      return addStep(start + 1, end - 1, toFileOffset ? ESCAPED_LIST : LIST, toFileOffset, items);
    }
    if (node.isString && node.children) {
      if (toFileOffset || node.children.length !== 1) return false;
      const offsets: number[] = [];
      unescape(node, offsets);
      return walk(node.children[0], (at) => offsets[at], level + 1);
    }
    if (node.children || (toFileOffset && (node.isObject || node.isArray))) {
      return node.open().every((child) => walk(child, toFileOffset, level + 1));
    }
    slotNumbers.set(node, steps.length);
    return addStep(start, end, toFileOffset ? ESCAPED_VALUE : VALUE, toFileOffset);
  }

  function spanOf(node: JsonNode): Span {
    const toFileOffset = maps.get(node);
    const [start, end] = [node.start, node.end].map((at) => {
      const offset = toFileOffset?.(at) ?? at;
      const slot = slotStarts.findIndex((start) => start >= offset);
      return { slot, before: slotStarts[slot] - offset };
    });
    return { start, end, isEscaped: !!toFileOffset };
  }

  // This opens the values that dropped paths go into, so that their keys are part of the template.
  if (found.members) withoutDropped(found.node, lookup.dropped);
  if (!walk(value, outerMap, depth)) return undefined;
  addStep(value.end, value.end, END, outerMap);
  const plan = planOf(found, slotNumbers, spanOf, lookup);
  if (!plan) return undefined;
  for (const { literal } of steps) plan.lines += countLines(literal, 0, literal.length);
  return { steps, plan };
}

/** Returns `undefined` for a value that is too irregular, large or deep for a template. */
export function templateOf(
  value: JsonNode,
  found: SearchResult,
  lookup: FieldLookup,
): Template | undefined {
  const { bytes } = value;
  const isChange = hasUpdateOrDelete(value);
  // Only a record's plan has notes, and the plans of a list's items serve other wrappers too.
  if (isChange && found.items) return undefined;
  const fits = bytes.length <= HEAD_BYTES && lookup.wanted.length <= MAX_FIELDS;
  if (!fits || !isUtf8(bytes)) return undefined;
  const template = buildTemplate(value, found, lookup, value.text.bytes, undefined, 0);
  if (isChange) template?.plan.notes.push("changes");
  return template;
}
