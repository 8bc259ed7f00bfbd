/**
 * Reads numbers and dates as spreadsheets spell them in different countries. Each function returns
 * every reading that a text has, and leaves the choice among them to `csv_values.ts`.
 */

/** What a text means under each convention that it can be read by, in the form that JSON has. */
export type Readings = Record<string, string>;

export const POINT = "a decimal point";
export const COMMA = "a decimal comma";
export const DAY_FIRST = "the day first";
export const MONTH_FIRST = "the month first";
/** The key of a reading that holds under every convention. */
export const ALWAYS = "always";

/** Digits may be grouped in threes, or in twos before the last three, as in India. */
function numberPattern(group: string, decimal: string): RegExp {
  const grouped = String.raw`[1-9]\d{0,2}(?:[${group} '’]\d{2,3})*[${group} '’]\d{3}`;
  return new RegExp(String.raw`^([+-]?)(\d*|${grouped})(?:[${decimal}](\d+))?(e[+-]?\d+)?$`, "i");
}

const NUMBERS = { [POINT]: numberPattern(",", "."), [COMMA]: numberPattern(".", ",") };

export function numberReadings(text: string): Readings {
  const readings: Readings = {};
  for (const [convention, pattern] of Object.entries(NUMBERS)) {
    const [, sign, whole, fraction, exponent = ""] = pattern.exec(text) ?? [];
    if (!(whole || fraction) || (exponent && /\D/.test(whole))) continue;
    const digits = whole.replace(/\D/g, "") + (fraction ? `.${fraction}` : "");
    readings[convention] = sign + digits + exponent;
  }
  return readings;
}

const MONTHS =
  "january february march april may june july august september october november december"
    .split(" ");
const DATE_AND_TIME =
  /^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d\d?|[a-z]{3,9})[-/.,]? ?(?<=\D)(\d{1,4})(?:(?:,? | at |T)(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?$/i;

export interface DateReadings {
  readings: Readings;
  /** Whether its parts are joined by points, which is done only where the day comes first. */
  isDotted: boolean;
  hasShortYear: boolean;
  hasSeconds: boolean;
}

function monthOf(text: string): number {
  return Number(text) || MONTHS.findIndex((name) => name.startsWith(text.toLowerCase())) + 1;
}

/** Returns the readings of a date with an optional time of day, as ISO 8601. */
export function dateReadings(text: string): DateReadings | undefined {
  const parts = DATE_AND_TIME.exec(text);
  if (!parts) return undefined;
  const [, first, mark, second, third, hours = "0", minutes = "00", seconds, half, zone = ""] =
    parts;
  if (half && Number(hours) > 12) return undefined;
  const hour = half ? Number(hours) % 12 + (/p/i.test(half) ? 12 : 0) : Number(hours);
  const two = (number: number): string => String(number).padStart(2, "0");
  const time = `T${two(hour)}:${minutes}:${seconds ?? "00"}${zone.replace(/GMT|UTC/i, "Z")}`;
  const isYearFirst = /^\d{4}$/.test(first);
  const hasShortYear = !isYearFirst && third.length === 2;
  const year = isYearFirst ? first : hasShortYear ? `20${third}` : third;
  const readings: Readings = {};
  const add = (convention: string, month: string, day: string): void => {
    const number = monthOf(month);
    if (year.length === 4 && number >= 1 && number <= 12 && Number(day) >= 1 && Number(day) <= 31) {
      readings[convention] = `${year}-${two(number)}-${two(Number(day))}${time}`;
    }
  };
  if (isYearFirst) add(ALWAYS, second, third);
  else if (/\D/.test(first)) add(ALWAYS, first, second);
  else if (/\D/.test(second)) add(ALWAYS, second, first);
  else {
    add(DAY_FIRST, second, first);
    add(MONTH_FIRST, first, second);
  }
  return { readings, isDotted: mark === ".", hasShortYear, hasSeconds: seconds !== undefined };
}

/** A spreadsheet counts days from 30 December 1899. These are the days of 2000 to 2099. */
const SERIAL_DAYS = { first: 36_526, last: 73_050, epoch: 25_569 };

/** Returns the epoch milliseconds of a spreadsheet's serial day number, if the number is one. */
export function fromSerialDay(days: number): number | undefined {
  if (!(days >= SERIAL_DAYS.first && days < SERIAL_DAYS.last + 1)) return undefined;
  return Math.round((days - SERIAL_DAYS.epoch) * 86_400_000);
}
