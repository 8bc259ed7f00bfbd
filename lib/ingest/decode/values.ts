/** Turns the source text of a JSON value into a column's value, or says that it cannot be one. */
import type { FieldType } from "../../input/input_schema.ts";
import type { Note } from "../findings.ts";
import { unquote } from "./json_scanner.ts";
import { parseAnyInstant, parseInstant } from "./timestamps.ts";

export const UNFIT = Symbol("unfit");

/** A whole number is a bigint only if a number cannot hold it. */
export type Value = string | number | bigint | null;

export const EXPECTED: Record<FieldType, string> = {
  text: "text",
  anyText: "text",
  int32: "a 32-bit whole number",
  int64: "a 64-bit whole number",
  double: "a number",
  time: "a time in the years 2000 to 2099",
  anyTime: "a time",
};

const NUMERIC = /^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$/;

/** A number's value in plain digits, so that `26`, `26.0` and `2.6e1` are one text. */
function plainDigits(number: string): string | typeof UNFIT {
  const [, sign, whole, fraction = "", exponent = "0"] = /^([+-]?)(\d*)\.?(\d*)(?:[eE](.+))?$/
    .exec(number)!;
  if (Math.abs(Number(exponent)) > 99) return UNFIT;
  const point = whole.length + Number(exponent);
  const all = "0".repeat(Math.max(0, -point)) + (whole + fraction).padEnd(point, "0");
  const before = all.slice(0, Math.max(0, point)).replace(/^0+/, "") || "0";
  const after = all.slice(Math.max(0, point)).replace(/0+$/, "");
  const size = after ? `${before}.${after}` : before;
  return sign === "-" && size !== "0" ? `-${size}` : size;
}

function toInteger(number: string, bits: number): Value | typeof UNFIT {
  if (/^\d{1,9}$/.test(number)) return Number(number);
  const plain = plainDigits(number);
  if (plain === UNFIT || plain.includes(".")) return UNFIT;
  const value = BigInt(plain);
  if (BigInt.asIntN(bits, value) !== value) return UNFIT;
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function toText(token: string, type: FieldType, notes: Note[]): Value | typeof UNFIT {
  if (token[0] === '"') {
    const text = unquote(token);
    if (!text.isWellFormed()) notes.push("surrogate");
    return text.toWellFormed() || null;
  }
  const number = token.length <= 100 && NUMERIC.test(token) ? plainDigits(token) : UNFIT;
  if (number !== UNFIT || type === "text") return number;
  // Without its white space, so that the framing does not show.
  return token.replace(/("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g, "$1");
}

/** Adds to `notes` what had to be assumed. */
export function convert(token: string, type: FieldType, notes: Note[]): Value | typeof UNFIT {
  if (token === "null" || token === "NaN") return null;
  if (type === "text" || type === "anyText") return toText(token, type, notes);
  const text = token[0] === '"' ? unquote(token).trim() : token;
  if (!text) return null;
  if (text.length > 100) return UNFIT;
  if (type === "anyTime") return parseAnyInstant(text)?.ms ?? UNFIT;
  if (type === "time") {
    const instant = parseInstant(text);
    if (instant?.unit && instant.unit !== "milliseconds") notes.push(instant.unit);
    return instant?.ms ?? UNFIT;
  }
  if (!NUMERIC.test(text)) return UNFIT;
  if (type !== "double") return toInteger(text, type === "int32" ? 32 : 64);
  const value = Number(text);
  return Number.isFinite(value) ? value + 0 : UNFIT; // adding 0 turns -0 into 0
}
