/**
 * The entry point of the fast decoder's kernel. It matches a run of consecutive values against a
 * tree of templates, in one pass that also validates them as JSON, and stores where the cells of
 * each row are. A template is literal text with slots for the values.
 */
import * as layout from "./memory_map";
import * as scan from "./scan";
import { hashOf, intern } from "./tokens";

export { doubleColumn, textColumn, integerColumn } from "./columns";
export { clearTokens, tokensAreFull } from "./tokens";

/** How many fields are columns, and how many are wanted: the columns, then their fallbacks. */
let columns = 0;
let wanted = 0;
/** The column of the page if it decides which events are plays, and otherwise -1. */
let pageColumn = -1;
/**
 * Whether the file has had a record yet. Until it has, other objects are left to the careful
 * decoder, which collects their keys for an error message.
 */
let sawRecord = false;
let records = 0;
let rows = 0;
let flags = 0;
/** Where the next row's starts go. */
let slotStarts = 0;
/** Whether the last value that was matched is certainly a record, or contains one. */
let isCertain = false;

export function configure(columnCount: i32, wantedCount: i32, pageIndex: i32): void {
  columns = columnCount;
  wanted = wantedCount;
  pageColumn = pageIndex;
}

@inline
function matchesLiteral(at: i32, literal: i32, length: i32): bool {
  for (;; at += 16, literal += 16, length -= 16) {
    const same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(literal))));
    if (same >= length) return true;
    if (same < 16) return false;
  }
  return false;
}

/** Returns a page's type. An unknown page is left in `PAGE_QUERY` for the caller to classify. */
function pageOf(span: i32): i32 {
  const start = load<i32>(span);
  const length = load<i32>(span, 4) - start;
  const token = intern(columns, start, length, hashOf(columns, start, length));
  const pageType = token ? load<i32>(token, layout.TOKEN_CODE) : layout.UNKNOWN;
  if (pageType == layout.UNKNOWN) {
    store<i64>(layout.PAGE_QUERY, load<i64>(span), layout.DEFERRED_START);
    store<i32>(layout.PAGE_QUERY, token, layout.DEFERRED_TOKEN);
  }
  return pageType;
}

/** Whether a span is missing, null or an empty string, which may itself be inside a string. */
function isEmpty(span: i32): bool {
  const start = load<i32>(span);
  if (!start) return true;
  const first = scan.byteAt(start);
  const length = load<i32>(span, 4) - start;
  return first == 0x6e || (first == 0x22 && length == 2) || (first == 0x5c && length == 4);
}

/** Stores the span of each column's value in a row of cells. A missing value has a start of 0. */
@inline
function fillCells(cells: i32, slots: i32, spans: i32): void {
  for (let n = 0; n < columns; n++) {
    const slot = load<i32>(slots + n * 4);
    store<i64>(cells + n * 8, slot < 0 ? 0 : load<i64>(spans + slot * 8));
  }
  for (let n = columns; n < wanted; n++) {
    const cell = cells + load<i32>(n * 4, layout.FIELD_COLUMNS) * 8;
    if (!isEmpty(cell)) continue;
    const slot = load<i32>(slots + n * 4);
    store<i64>(cell, slot < 0 || isEmpty(spans + slot * 8) ? 0 : load<i64>(spans + slot * 8));
  }
}

/**
 * Applies the plan of a matched template. Returns false to leave the value to the careful decoder.
 */
function applyPlan(plan: i32, spans: i32): bool {
  const slots = plan + layout.PLAN_SLOTS;
  for (let n = load<i32>(plan, layout.PLAN_LEAF_COUNT) - 1; n >= 0; n--) {
    const span = spans + load<i32>(slots + (wanted + n) * 4) * 8;
    if (scan.mayHoldJson(load<i32>(span), load<i32>(span, 4))) return false;
  }
  scan.addLines(load<i32>(plan, layout.PLAN_LINES));
  isCertain = load<i32>(plan, layout.PLAN_IS_CERTAIN) != 0;
  const role = load<i32>(plan, layout.PLAN_ROLE);
  if (role == layout.WRAPPER) return true;
  if (records == layout.MAX_RUN_RECORDS) return false;
  store<i32>(records++ * 4, load<i32>(plan, layout.PLAN_NUMBER), layout.RECORD_PLANS);
  if (role == layout.CONTROL_RECORD) return sawRecord;
  const cells = layout.CELLS + rows * columns * 8;
  fillCells(cells, slots, spans);
  store<i32>(rows * 4, slotStarts, layout.ROW_STARTS);
  for (let n = 0, steps = load<i32>(plan, layout.PLAN_STEP_COUNT); n < steps; n++, slotStarts += 4) {
    store<i32>(slotStarts, load<i32>(spans + n * 8));
  }
  let page = layout.PLAY;
  if (pageColumn >= 0) {
    const cell = cells + pageColumn * 8;
    page = load<i32>(cell) ? pageOf(cell) : layout.NO_PAGE;
  }
  if (page == layout.UNKNOWN) return false;
  if (page == layout.NO_PAGE) flags |= layout.PAGELESS;
  else sawRecord = true;
  store<i32>(rows++ * 4, page, layout.ROW_PAGES);
  return sawRecord;
}

function skipInList(at: i32, escaped: bool): i32 {
  if (!escaped) return scan.skipSpace(at);
  while (scan.byteAt(at) == 0x20) at++;
  return at;
}

/** Matches the items of an array up to its closing bracket. At least one must be a record. */
function listEnd(at: i32, root: i32, escaped: bool, spans: i32): i32 {
  for (let hasRecord = false;; at++) {
    if (!(at = match(skipInList(at, escaped), root, spans))) return 0;
    if (isCertain) hasRecord = true;
    if (scan.byteAt(at = skipInList(at, escaped)) != 0x2c) return hasRecord ? at : 0;
  }
  return 0;
}

/** Returns the end of a value, or 0 if it fits no template. Stores each slot's span in `spans`. */
function match(at: i32, root: i32, spans: i32): i32 {
  let span = spans;
  for (let step = load<i32>(root, layout.STEP_NEXT); step;) {
    const length = load<i32>(step, layout.STEP_LENGTH);
    if (!matchesLiteral(at, step + layout.STEP_LITERAL, length)) {
      step = load<i32>(step, layout.STEP_ALTERNATIVE);
      continue;
    }
    store<i32>(span, at += length);
    const slot = load<i32>(step, layout.STEP_SLOT);
    const first = scan.byteAt(at);
    if (slot == layout.VALUE) {
      if (first == 0x22) at = scan.stringEnd(at);
      else at = (first | 0x20) == 0x7b ? scan.containerEnd(at, 0) : scan.numberOrWordEnd(at);
    } else if (slot == layout.ESCAPED_VALUE) {
      at = first == 0x5c ? scan.escapedStringEnd(at) : scan.numberOrWordEnd(at);
    } else if (slot == layout.END) return applyPlan(load<i32>(step, layout.STEP_DETAIL), spans) ? at : 0;
    else if (slot == layout.PREFIX) at = scan.plainPrefixEnd(at, true);
    else {
      at = listEnd(at, load<i32>(step, layout.STEP_DETAIL), slot == layout.ESCAPED_LIST, span + 8);
    }
    if (!at) return 0;
    store<i32>(span, at, 4);
    span += 8;
    step = load<i32>(step, layout.STEP_NEXT);
  }
  return 0;
}

/**
 * The framer accepts a value that is not an object only if it ends its line or is an array item.
 */
function standsAlone(start: i32, end: i32, inArray: bool): bool {
  const next = scan.byteAt(end);
  if (scan.byteAt(start) == 0x7b || next == 0x0a || next == 0x0d) return true;
  return inArray && (next == 0x2c || next == 0x5d);
}

/**
 * Matches up to `maxValues` values from `at` on, and returns how many. It skips what lies between
 * them as the framer would. No value ends after `limit`.
 */
export function run(
  at: i32,
  limit: i32,
  root: i32,
  maxValues: i32,
  inArray: bool,
  sawRecordBefore: bool,
): i32 {
  sawRecord = sawRecordBefore;
  records = rows = flags = 0;
  slotStarts = layout.SLOT_STARTS;
  store<i32>(layout.PAGE_QUERY, 0, layout.DEFERRED_TOKEN);
  scan.resetLines();
  let indent = -1;
  for (let count = 0, value = layout.VALUES;; value += layout.VALUE_BYTES) {
    const before = records;
    const end = match(at, root, layout.SPANS);
    if (!end || end > limit || !standsAlone(at, end, inArray)) return count;
    // The framer judges a long value by its first bytes. That is known to have the same result as
    // matching all of it only if the value has an array of records.
    if (end - at > (records - before > 1 ? layout.MAX_LIST_BYTES : layout.HEAD_BYTES)) return count;
    if (!scan.isUtf8(at, end)) return count;
    store<i32>(value, at, layout.VALUE_START);
    store<i32>(value, end, layout.VALUE_END);
    store<i32>(value, scan.lines, layout.VALUE_LINES);
    store<i32>(value, records, layout.VALUE_RECORDS);
    store<i32>(value, rows, layout.VALUE_ROWS);
    store<i32>(value, indent, layout.VALUE_INDENT);
    store<i32>(value, flags, layout.VALUE_FLAGS);
    if (++count == maxValues) return count;

    const lines = scan.lines;
    flags = 0;
    at = scan.skipSpace(scan.byteAt(end) == 0x2c ? end + 1 : end);
    if (scan.lines == lines) continue;
    for (indent = 0; scan.byteAt(at - indent - 1) != 0x0a; indent++) {
      if (scan.byteAt(at - indent - 1) == 0x0d) break;
    }
    const start = inArray ? 0 : scan.plainPrefixEnd(at, false);
    if (start) flags = layout.PREFIXED;
    if (start) at = start;
  }
  return 0;
}
