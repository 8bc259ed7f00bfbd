/**
 * Converts one field of the matched rows into a column, in the `COLUMN` region. Only strings that
 * were decoded before and plain digits are converted here. Each function lists the other cells as
 * deferred, for the value rules in TypeScript, and returns how many those are.
 */
import {
  CELLS,
  COLUMN,
  DEFERRED,
  DEFERRED_BYTES,
  DEFERRED_END,
  DEFERRED_ROW,
  DEFERRED_START,
  DEFERRED_TOKEN,
  TOKEN_CODE,
} from "./memory_map";
import { byteAt } from "./scan";
import { hashOf, intern, prefetch } from "./tokens";

/** A double holds this many digits exactly, so dividing by a power of ten rounds correctly. */
const EXACT_DIGITS = 15;
const INTEGER_DIGITS = 18;
const POWERS = memory.data<f64>([
  1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
]);

/**
 * Appends a deferred cell, and returns the new count. A null or missing value gets a start of 0.
 */
function addDeferred(count: i32, row: i32, start: i32, end: i32, token: i32): i32 {
  const deferred = DEFERRED + count * DEFERRED_BYTES;
  store<i32>(deferred, row, DEFERRED_ROW);
  store<i32>(deferred, start && byteAt(start) != 0x6e ? start : 0, DEFERRED_START);
  store<i32>(deferred, end, DEFERRED_END);
  store<i32>(deferred, token, DEFERRED_TOKEN);
  return count + 1;
}

/** Makes three passes, to hash, prefetch and intern, so that the cache misses overlap. */
export function textColumn(field: i32, fields: i32, rows: i32): i32 {
  for (let row = 0, cell = CELLS + field * 8; row < rows; row++, cell += fields * 8) {
    const start = load<i32>(cell);
    store<i32>(row * 4, start ? hashOf(field, start, load<i32>(cell, 4) - start) : 0, COLUMN);
  }
  for (let row = 0, cell = CELLS + field * 8; row < rows; row++, cell += fields * 8) {
    store<i32>(DEFERRED, prefetch(load<i32>(row * 4, COLUMN), load<i32>(cell, 4) - load<i32>(cell)));
  }
  let deferred = 0;
  for (let row = 0, cell = CELLS + field * 8; row < rows; row++, cell += fields * 8) {
    const start = load<i32>(cell);
    const end = load<i32>(cell, 4);
    const token = start ? intern(field, start, end - start, load<i32>(row * 4, COLUMN)) : 0;
    const code = token ? load<i32>(token, TOKEN_CODE) : 0;
    store<i32>(row * 4, code, COLUMN);
    if (code <= 0) deferred = addDeferred(deferred, row, start, end, token);
  }
  return deferred;
}

/** How many digits followed the point in the last `digitsOf`. */
let decimals = 0;

/** Parses digits, quoted or not, and ignores one decimal point. Returns -1 for anything else. */
@inline
function digitsOf(start: i32, end: i32, maxLength: i32): i64 {
  const first = byteAt(start);
  const quote = first == 0x22 ? 1 : first == 0x5c ? 2 : 0;
  start += quote;
  end -= quote;
  if (end <= start || end - start > maxLength) return -1;
  let value: i64 = 0;
  let point = 0;
  for (let at = start; at < end; at++) {
    const digit = byteAt(at) - 0x30;
    if (<u32> digit < 10) value = value * 10 + digit;
    else if (digit != -2 || point || at == start) return -1;
    else point = at + 1;
  }
  decimals = point ? end - point : 0;
  return value;
}

export function doubleColumn(field: i32, fields: i32, rows: i32): i32 {
  let deferred = 0;
  for (let row = 0, cell = CELLS + field * 8; row < rows; row++, cell += fields * 8) {
    const start = load<i32>(cell);
    const end = load<i32>(cell, 4);
    const digits = digitsOf(start, end, EXACT_DIGITS);
    if (digits < 0) deferred = addDeferred(deferred, row, start, end, 0);
    else store<f64>(row * 8, <f64> digits / load<f64>(POWERS + decimals * 8), COLUMN);
  }
  return deferred;
}

/** Converts integers that are at least `min` and below `limit`, to `width` bytes each. */
export function integerColumn(
  field: i32,
  fields: i32,
  rows: i32,
  width: i32,
  min: f64,
  limit: f64,
): i32 {
  let deferred = 0;
  for (let row = 0, cell = CELLS + field * 8; row < rows; row++, cell += fields * 8) {
    const start = load<i32>(cell);
    const end = load<i32>(cell, 4);
    let value = digitsOf(start, end, INTEGER_DIGITS);
    for (let n = decimals; n > 0 && value >= 0; n--) value = value % 10 ? -1 : value / 10;
    if (<f64> value < min || <f64> value >= limit) deferred = addDeferred(deferred, row, start, end, 0);
    else if (width == 4) store<i32>(row * 4, <i32> value, COLUMN);
    else store<i64>(row * 8, value, COLUMN);
  }
  return deferred;
}
