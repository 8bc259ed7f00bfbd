/**
 * Turns the stored values of a Parquet column into those that a JSON record would have. hyparquet's
 * own conversion is used only where it loses nothing: it rounds decimals, and hides invalid text.
 */
import { Buffer, isUtf8 } from "node:buffer";
import type { DecodedArray, SchemaElement, SchemaTree } from "hyparquet";
import { convert, DEFAULT_PARSERS } from "hyparquet/src/convert.js";
import { DAY_MS } from "../../tables/expressions.ts";
import { isFlat } from "./parquet_schema.ts";
import type { TimeUnit } from "./records.ts";

/** What hyparquet needs to know about a column. It does not export this type. */
export type ColumnDecoder = Parameters<typeof convert>[1];

const NANOS_PER_MS = 1_000_000n;
const WINDOWS_1252 = new TextDecoder("windows-1252");

/** Printing a `Date` took a fifth of the time to read a log, so the last day's text is reused. */
let lastDay: { number: number; text?: string } = { number: NaN };

function isoDate(number: number): string | undefined {
  if (number !== lastDay.number) {
    lastDay = { number, text: new Date(number * DAY_MS).toJSON()?.split("T")[0] };
  }
  return lastDay.text;
}

const padded = (value: number, length: number): string =>
  String(Math.floor(value)).padStart(length, "0");

/**
 * A time is given as ISO 8601, since the unit of a number would have to be guessed again. One that
 * is beyond the range of `Date` is null.
 */
function isoTime(epochMs: bigint): string | null {
  const day = Math.floor(Number(epochMs) / DAY_MS);
  const date = isoDate(day);
  if (!date) return null;
  const ms = Number(epochMs) - day * DAY_MS;
  const minute = `${padded(ms / 3_600_000, 2)}:${padded(ms / 60_000 % 60, 2)}`;
  // `join` gives a flat string, which `JSON.stringify` prints faster than a concatenated one.
  return [date, "T", minute, ":", padded(ms / 1000 % 60, 2), ".", padded(ms % 1000, 3), "Z"].join(
    "",
  );
}

function isoTimeOfNanos(nanos: bigint): string | null {
  const rest = (nanos % NANOS_PER_MS + NANOS_PER_MS) % NANOS_PER_MS;
  const text = isoTime((nanos - rest) / NANOS_PER_MS);
  if (!text || !rest) return text;
  return `${text.slice(0, -1)}${String(rest).padStart(6, "0").replace(/000$/, "")}Z`;
}

export const PARSERS: ColumnDecoder["parsers"] = {
  ...DEFAULT_PARSERS,
  timestampFromMilliseconds: isoTime,
  timestampFromMicroseconds: (micros) => isoTimeOfNanos(micros * 1000n),
  timestampFromNanoseconds: isoTimeOfNanos,
  dateFromDays: (days) => isoDate(days) ?? null,
};

/** Converts by halves, which makes no bigint. A number is exact only if it is a safe integer. */
function numbersOf({ buffer, byteOffset, length }: BigInt64Array): Float64Array {
  const halves = new Int32Array(buffer, byteOffset, 2 * length);
  const numbers = new Float64Array(length);
  for (let n = 0; n < length; n++) numbers[n] = halves[2 * n + 1] * 2 ** 32 + (halves[2 * n] >>> 0);
  return numbers;
}

const TIME_UNITS: Record<string, TimeUnit> = {
  MILLIS: { toEpochMs: numbersOf, toText: isoTime },
  MICROS: {
    toEpochMs: (all) => numbersOf(all.map((micros) => micros / 1000n)),
    toText: (micros) => isoTimeOfNanos(micros * 1000n),
  },
  NANOS: {
    toEpochMs: (all) => numbersOf(all.map((nanos) => nanos / NANOS_PER_MS)),
    toText: isoTimeOfNanos,
  },
};

/** The unit of a flat column of timestamps. Its values stay numbers until text is needed. */
export function timeUnitOf(schemaPath: SchemaTree[]): TimeUnit | undefined {
  const { type, logical_type: logical } = schemaPath.at(-1)!.element;
  const isTime = type === "INT64" && logical?.type === "TIMESTAMP" && isFlat(schemaPath);
  return isTime ? TIME_UNITS[logical.unit] : undefined;
}

/** The shortest decimal that gives a 32-bit float, which is what its writer meant. */
function shortestDecimal(float: number): number {
  for (let digits = 1; digits <= 9; digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
  return float;
}

/** A whole number stays a bigint only if a number cannot hold it. */
function narrowed(value: bigint): number | bigint {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : value;
}

/** A decimal with more digits than a number holds becomes a bigint if it is whole, or else text. */
function decimalOf(stored: number | bigint | Uint8Array, scale: number): number | bigint | string {
  const unscaled = stored instanceof Uint8Array
    ? BigInt.asIntN(8 * stored.length, BigInt(`0x0${stored.toHex()}`))
    : BigInt(stored);
  const sign = unscaled < 0n ? "-" : "";
  const digits = String(unscaled).slice(sign.length).padStart(scale + 1, "0");
  const whole = digits.slice(0, digits.length - scale);
  const fraction = digits.slice(whole.length).replace(/0+$/, "");
  if (!fraction) return narrowed(BigInt(sign + whole));
  const text = `${sign}${whole}.${fraction}`;
  return String(Number(text)) === text ? Number(text) : text;
}

/** Parses a value of the JSON type. Long whole numbers keep their digits, and other text stays. */
function parseJson(text: string): unknown {
  const keepDigits = (_: string, value: unknown, { source = "" } = {}): unknown =>
    /^-?\d{16,}$/.test(source) ? narrowed(BigInt(source)) : value;
  try {
    return JSON.parse(text, /\d{16}/.test(text) ? keepDigits : undefined);
  } catch {
    return text;
  }
}

/** The values of a page as numbers, if none of them needs more than that. */
function plainNumbers(values: DecodedArray): Float64Array | undefined {
  if (values instanceof Int32Array) return new Float64Array(values);
  if (values instanceof Float64Array) {
    return values.includes(Infinity) || values.includes(-Infinity) ? undefined : values;
  }
  if (!(values instanceof BigInt64Array)) return undefined;
  const numbers = numbersOf(values);
  for (let n = 0; n < numbers.length; n++) if (!Number.isSafeInteger(numbers[n])) return undefined;
  return numbers;
}

function isMarked({ converted_type, logical_type }: SchemaElement, ...types: string[]): boolean {
  return types.includes(converted_type!) || types.includes(logical_type?.type!);
}

/**
 * Converts the values of one page, which has no nulls among them. Bytes that are not UTF-8 become
 * base64, unless the column is marked as text. Then they are read as Windows-1252, as in JSON.
 */
export function toJsonValues(
  stored: DecodedArray,
  decoder: ColumnDecoder,
  onWindows1252: () => void,
): DecodedArray {
  const { element, type, schemaPath } = decoder;
  function each<T>(values: ArrayLike<T>, change: (value: T) => unknown): unknown[] {
    const changed = new Array(values.length);
    for (let n = 0; n < values.length; n++) changed[n] = change(values[n]);
    return changed;
  }
  function textOf(bytes: Uint8Array): string {
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const text = buffer.toString();
    if (!text.includes("\ufffd") || isUtf8(bytes)) return text;
    if (!isMarked(element, "UTF8", "STRING", "JSON")) return buffer.toString("base64");
    onWindows1252();
    return WINDOWS_1252.decode(bytes);
  }

  if (timeUnitOf(schemaPath)) {
    if (!stored.length) return new BigInt64Array();
    if (stored instanceof BigInt64Array) return stored;
    throw new Error("a column of times has values of another type");
  }
  // The parts of a variant are decoded together, when its rows are assembled.
  if (schemaPath.some((node) => isMarked(node.element, "VARIANT"))) return convert(stored, decoder);
  if (isMarked(element, "DECIMAL")) {
    const { logical_type: logical } = element;
    const scale = logical?.type === "DECIMAL" ? logical.scale : element.scale ?? 0;
    return each(stored as bigint[], (value) => decimalOf(value, scale));
  }
  if (type.endsWith("BYTE_ARRAY") && !isMarked(element, "UUID", "FLOAT16")) {
    const texts = each(stored as Uint8Array[], textOf) as string[];
    return isMarked(element, "JSON") ? texts.map(parseJson) : texts;
  }
  const converted = convert(stored, decoder);
  return plainNumbers(converted) ?? each(converted as unknown[], (value) => {
    if (typeof value === "bigint") return narrowed(value);
    // As JSON, an infinity would silently become null. As text, it is a value that does not fit.
    if (value === Infinity || value === -Infinity) return String(value);
    return type === "FLOAT" ? shortestDecimal(value as number) : value;
  });
}
