/**
 * Parses times, written as ISO 8601 or as an epoch number in any unit from seconds to nanoseconds.
 */

/**
 * Plays must fall in the years 2000 to 2099. That range also decides the unit of an epoch number.
 */
export const EARLIEST: number = Date.UTC(2000, 0, 1);
export const TOO_LATE: number = Date.UTC(2100, 0, 1);

/** Each unit, with the power of ten that turns it into milliseconds. */
const UNITS = { milliseconds: 0, seconds: 3, microseconds: -3, nanoseconds: -6 } as const;

const ISO_8601 =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:[Tt ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)? ?(?:[Zz]|UTC|([+-])([01]\d|2[0-3])(?::?([0-5]\d))?)?)?$/;
const EPOCH_NUMBER = /^\+?(\d{1,30})(?:\.(\d{0,30}))?(?:[eE]([+-]?\d{1,2}))?$/;

export interface Instant {
  ms: number;
  unit?: keyof typeof UNITS;
}

function inRange(ms: number): boolean {
  return ms >= EARLIEST && ms < TOO_LATE;
}

/** Shifts the decimal point in the text, as nanoseconds have more digits than a number holds. */
function fromEpoch([, whole, fraction = "", exponent = "0"]: string[]): Instant | undefined {
  for (const [unit, power] of Object.entries(UNITS)) {
    const point = whole.length + Number(exponent) + power;
    if (point < 1) continue;
    const all = (whole + fraction).padEnd(point + 4, "0");
    // A float such as 1541105830.7959999 seconds stands for .796.
    const nearlyNext = unit === "seconds" && all.slice(point, point + 4) >= "9995";
    const ms = Number(all.slice(0, point)) + (nearlyNext ? 1 : 0);
    if (inRange(ms)) return { ms, unit: unit as Instant["unit"] };
  }
}

/**
 * The Gregorian calendar repeats after 400 years. Dates are computed one cycle later and shifted
 * back, since `Date.UTC` would take the year 18 for 1918.
 */
const CYCLE_MS = 146_097 * 86_400_000;

function fromIso(parts: string[]): Instant | undefined {
  const number = (index: number): number => Number(parts[index] ?? 0);
  const year = number(1) + 400;
  const month = number(2);
  const day = number(3);
  const hour = number(4);
  const minute = number(5);
  const second = number(6);
  if (month < 1 || month > 12 || day < 1 || hour > 23 || minute > 59 || second > 59) {
    return undefined;
  }
  const local = Date.UTC(year, month - 1, day, hour, minute, second);
  if (day > 28 && local >= Date.UTC(year, month)) return undefined;
  const offset = (number(9) * 60 + number(10)) * (parts[8] === "-" ? -1 : 1);
  const fraction = Number((parts[7] ?? "").padEnd(3, "0").slice(0, 3));
  return { ms: local - CYCLE_MS + fraction - offset * 60_000 };
}

/** Reads an epoch number or an ISO 8601 time. Digits finer than a millisecond are dropped. */
export function parseInstant(text: string): Instant | undefined {
  if (/^[1-3]\d{12}$/.test(text)) return { ms: Number(text), unit: "milliseconds" };
  // A double has enough digits for these, so the decimal point need not be shifted in the text.
  if (/^[1-3]\d{9}(?:\.\d{1,3})?$/.test(text)) {
    return { ms: Math.round(Number(text) * 1000), unit: "seconds" };
  }
  const decimal = EPOCH_NUMBER.exec(text);
  if (decimal) return fromEpoch(decimal);
  const iso = ISO_8601.exec(text);
  const instant = iso ? fromIso(iso) : undefined;
  return instant && inRange(instant.ms) ? instant : undefined;
}

/**
 * Like `parseInstant`, for any year. Outside 2000 to 2099, a number of up to 11 digits is taken as
 * seconds, and a longer one as milliseconds.
 */
export function parseAnyInstant(text: string): Instant | undefined {
  const iso = ISO_8601.exec(text);
  const instant = parseInstant(text) ?? (iso ? fromIso(iso) : undefined);
  if (instant || !/^-?\d{1,14}(?:\.\d*)?$/.test(text)) return instant;
  const number = Number(text);
  return { ms: Math.abs(number) < 1e11 ? Math.round(number * 1000) : Math.floor(number) };
}
