/**
 * The value rules: converts the JSON text of a value, called its token, to the type of its column.
 * Both decoders use them.
 */
import { hash } from "node:crypto";
import type { FieldType } from "../../mapping/input_schema.ts";
import type { Note } from "../findings.ts";
import { unquote } from "./json_scanner.ts";
import { parseAnyInstant, parseInstant } from "./timestamps.ts";

/** The result for a value that cannot be converted to its column's type. */
export const INVALID = Symbol("invalid");

/** A whole number is a bigint only if a number cannot hold it. */
export type Value = string | number | bigint | null;

const NUMERIC = /^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$/;

/** A number's value in plain digits, so that `26`, `26.0` and `2.6e1` are one text. */
function plainDigits(number: string): string | typeof INVALID {
  const [, sign, whole, fraction = "", exponent = "0"] = /^([+-]?)(\d*)\.?(\d*)(?:[eE](.+))?$/
    .exec(number)!;
  if (Math.abs(Number(exponent)) > 99) return INVALID;
  const point = whole.length + Number(exponent);
  const all = "0".repeat(Math.max(0, -point)) + (whole + fraction).padEnd(point, "0");
  const before = all.slice(0, Math.max(0, point)).replace(/^0+/, "") || "0";
  const after = all.slice(Math.max(0, point)).replace(/0+$/, "");
  const magnitude = after ? `${before}.${after}` : before;
  return sign === "-" && magnitude !== "0" ? `-${magnitude}` : magnitude;
}

function toInteger(number: string, bits: number): Value | typeof INVALID {
  if (/^\d{1,9}$/.test(number)) return Number(number);
  const plain = plainDigits(number);
  if (plain === INVALID || plain.includes(".")) return INVALID;
  const value = BigInt(plain);
  if (BigInt.asIntN(bits, value) !== value) return INVALID;
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** What programs write for an id that they do not have. */
const NO_ID = /^(?:null|none|nil|undefined|nan|n\/?a|-)$/i;
const MAX_CACHED_IDS = 20_000;
/** The events of a session lie close together, so most ids were hashed a moment ago. */
const cachedIds = new Map<string, Value>();

/**
 * A whole number that fits is itself. Any other text becomes the first 8 bytes of its SHA-256. Lakes
 * hold these numbers, so the rule can never change.
 */
function toId(text: string, isQuoted: boolean): Value | typeof INVALID {
  const number = text.length <= 100 && NUMERIC.test(text) ? toInteger(text, 64) : INVALID;
  if (number !== INVALID || !(isQuoted || /^-?\d+$/.test(text))) return number;
  const hashed = (): Value =>
    NO_ID.test(text) ? null : hash("sha256", text.toWellFormed(), "buffer").readBigInt64BE();
  if (cachedIds.size >= MAX_CACHED_IDS) cachedIds.clear();
  return text.length > 100 ? hashed() : cachedIds.getOrInsertComputed(text, hashed);
}

/** Whether an id's number is a hash, from which its token cannot be had again. */
export function isHashed(token: string, value: Value): boolean {
  return typeof value === "bigint" && !token.includes(String(value));
}

/** A boolean is held as 1 or 0. */
function toBoolean(text: string): Value | typeof INVALID {
  if (/^(?:true|t|yes|y|1(?:\.0+)?)$/i.test(text)) return 1;
  return /^(?:false|f|no|n|0(?:\.0+)?)$/i.test(text) ? 0 : INVALID;
}

function toText(token: string, type: FieldType, notes: Note[]): Value | typeof INVALID {
  if (token[0] === '"') {
    const text = unquote(token);
    if (!text.isWellFormed()) notes.push("surrogate");
    return text.toWellFormed() || null;
  }
  const number = token.length <= 100 && NUMERIC.test(token) ? plainDigits(token) : INVALID;
  if (number !== INVALID || type === "text") return number;
  // White space is removed, so that pretty-printed and compact JSON are stored as the same text.
  return token.replace(/("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g, "$1");
}

export function isEmptyToken(token: string): boolean {
  return token === "null" || token === '""';
}

/** Returns the column's value for a token, and adds to `notes` anything that had to be assumed. */
export function convert(token: string, type: FieldType, notes: Note[]): Value | typeof INVALID {
  if (token === "null" || token === "NaN") return null;
  if (type === "text" || type === "anyText") return toText(token, type, notes);
  const text = token[0] === '"' ? unquote(token).trim() : token;
  if (!text) return null;
  if (type === "id") return toId(text, token[0] === '"');
  if (text.length > 100) return INVALID;
  if (type === "boolean") return toBoolean(text);
  if (type === "anyTime") return parseAnyInstant(text)?.ms ?? INVALID;
  if (type === "time") {
    const instant = parseInstant(text);
    if (instant?.unit && instant.unit !== "milliseconds") notes.push(instant.unit);
    return instant?.ms ?? INVALID;
  }
  if (!NUMERIC.test(text)) return INVALID;
  if (type !== "double") return toInteger(text, type === "int32" ? 32 : 64);
  const value = Number(text);
  return Number.isFinite(value) ? value + 0 : INVALID; // adding 0 turns -0 into 0
}
