/**
 * The kernel of the fast decoder. It matches a run of values against a tree of templates, in one
 * pass that also checks them as JSON, and notes where the cells of each row are.
 */
import * as layout from "./memory_map";
import * as scan from "./scan";
import { hashOf, intern } from "./tokens";

export { doubleColumn, textColumn, wholeColumn } from "./columns";
export { clearTokens, tokensAreFull } from "./tokens";

/** How many fields are columns, and how many are wanted: one more if there is a page. */
let columns = 0;
let wanted = 0;
/** Until a file has shown a record, the careful decoder must see all else, to note its keys. */
let familiar = false;
let records = 0;
let rows = 0;
let flags = 0;
/** Whether the last value that was matched is surely a record, or has one. */
let sure = false;

export function configure(columnCount: i32, wantedCount: i32): void {
  columns = columnCount;
  wanted = wantedCount;
}

@inline
function fits(at: i32, literal: i32, length: i32): bool {
  for (;; at += 16, literal += 16, length -= 16) {
    const same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(literal))));
    if (same >= length) return true;
    if (same < 16) return false;
  }
  return false;
}

/** A page that is not known yet is left in `ASKED`. */
function pageOf(span: i32): i32 {
  const start = load<i32>(span);
  const length = load<i32>(span, 4) - start;
  const token = intern(columns, start, length, hashOf(columns, start, length));
  const kind = token ? load<i32>(token, layout.TOKEN_CODE) : layout.UNKNOWN;
  if (kind == layout.UNKNOWN) {
    store<i64>(layout.ASKED, load<i64>(span), layout.ODD_START);
    store<i32>(layout.ASKED, token, layout.ODD_TOKEN);
  }
  return kind;
}

function take(shape: i32, spans: i32): bool {
  const holes = shape + layout.SHAPE_HOLES;
  for (let n = load<i32>(shape, layout.SHAPE_SHUT_COUNT) - 1; n >= 0; n--) {
    const span = spans + load<i32>(holes + (wanted + n) * 4) * 8;
    if (scan.mayBeWorthOpening(load<i32>(span), load<i32>(span, 4))) return false;
  }
  scan.addLines(load<i32>(shape, layout.SHAPE_LINES));
  sure = load<i32>(shape, layout.SHAPE_SURE) != 0;
  const role = load<i32>(shape, layout.SHAPE_ROLE);
  if (role == layout.HOLDER) return true;
  if (records == layout.MOST_RUN_RECORDS) return false;
  store<i32>(records++ * 4, load<i32>(shape, layout.SHAPE_NUMBER), layout.RECORD_SHAPES);
  if (role == layout.CONTROL) return familiar;
  if (wanted > columns) {
    const hole = load<i32>(holes + columns * 4);
    const page = hole < 0 ? layout.NO_PAGE : pageOf(spans + hole * 8);
    if (page == layout.UNKNOWN) return false;
    if (page == layout.NO_PAGE) flags |= layout.PAGELESS;
    else familiar = true;
    if (page != layout.PLAY) return familiar;
  }
  const cells = layout.CELLS + rows++ * columns * 8;
  for (let n = 0; n < columns; n++) {
    const hole = load<i32>(holes + n * 4);
    store<i64>(cells + n * 8, hole < 0 ? 0 : load<i64>(spans + hole * 8));
  }
  return familiar = true;
}

function skipInList(at: i32, escaped: bool): i32 {
  if (!escaped) return scan.skipSpace(at);
  while (scan.byteAt(at) == 0x20) at++;
  return at;
}

/** Matches items up to the closing bracket. One at least must be a record. */
function listEnd(at: i32, root: i32, escaped: bool, spans: i32): i32 {
  for (let hasRecord = false;; at++) {
    if (!(at = match(skipInList(at, escaped), root, spans))) return 0;
    if (sure) hasRecord = true;
    if (scan.byteAt(at = skipInList(at, escaped)) != 0x2c) return hasRecord ? at : 0;
  }
  return 0;
}

/** Gives the end of a value, or 0 if it fits no template. The span of each hole goes to `spans`. */
function match(at: i32, root: i32, spans: i32): i32 {
  let span = spans;
  for (let step = load<i32>(root, layout.STEP_NEXT); step;) {
    const length = load<i32>(step, layout.STEP_LENGTH);
    if (!fits(at, step + layout.STEP_LITERAL, length)) {
      step = load<i32>(step, layout.STEP_INSTEAD);
      continue;
    }
    store<i32>(span, at += length);
    const hole = load<i32>(step, layout.STEP_HOLE);
    const first = scan.byteAt(at);
    if (hole == layout.VALUE) {
      if (first == 0x22) at = scan.stringEnd(at);
      else at = (first | 0x20) == 0x7b ? scan.containerEnd(at, 0) : scan.bareEnd(at);
    } else if (hole == layout.ESCAPED_VALUE) {
      at = first == 0x5c ? scan.escapedStringEnd(at) : scan.bareEnd(at);
    } else if (hole == layout.END) return take(load<i32>(step, layout.STEP_DETAIL), spans) ? at : 0;
    else if (hole == layout.PREFIX) at = scan.plainPrefixEnd(at, true);
    else {at = listEnd(
        at,
        load<i32>(step, layout.STEP_DETAIL),
        hole == layout.ESCAPED_LIST,
        span + 8,
      );}
    if (!at) return 0;
    store<i32>(span, at, 4);
    span += 8;
    step = load<i32>(step, layout.STEP_NEXT);
  }
  return 0;
}

/** The framer takes a value that is no object only if it stands alone. */
function standsAlone(start: i32, end: i32, inArray: bool): bool {
  const next = scan.byteAt(end);
  if (scan.byteAt(start) == 0x7b || next == 0x0a || next == 0x0d) return true;
  return inArray && (next == 0x2c || next == 0x5d);
}

/**
 * Matches up to `most` values from `at` on, passing between them as the framer would, and gives
 * their number. None ends after `limit`.
 */
export function run(
  at: i32,
  limit: i32,
  root: i32,
  most: i32,
  inArray: bool,
  isFamiliar: bool,
): i32 {
  familiar = isFamiliar;
  records = rows = flags = 0;
  store<i32>(layout.ASKED, 0, layout.ODD_TOKEN);
  scan.resetLines();
  let indent = -1;
  for (let count = 0, value = layout.VALUES;; value += layout.VALUE_BYTES) {
    const before = records;
    const end = match(at, root, layout.SPANS);
    if (!end || end > limit || !standsAlone(at, end, inArray)) return count;
    // The framer judges a long value by its head. Only for a list is that known to come to the same.
    if (end - at > (records - before > 1 ? layout.MOST_LIST_BYTES : layout.HEAD_BYTES)) return count;
    if (!scan.isUtf8(at, end)) return count;
    store<i32>(value, at, layout.VALUE_START);
    store<i32>(value, end, layout.VALUE_END);
    store<i32>(value, scan.lines, layout.VALUE_LINES);
    store<i32>(value, records, layout.VALUE_RECORDS);
    store<i32>(value, rows, layout.VALUE_ROWS);
    store<i32>(value, indent, layout.VALUE_INDENT);
    store<i32>(value, flags, layout.VALUE_FLAGS);
    if (++count == most) return count;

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
