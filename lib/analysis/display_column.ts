/**
 * A query's result in the form that is printed: columns of plain JavaScript values. Results from
 * Polars and from DuckDB are both converted to this, so they print the same way.
 */

export type DisplayValue = string | number | boolean | null | DisplayValue[] | {
  [name: string]: DisplayValue;
};

/** One column of a result. */
export interface DisplayColumn {
  name: string;
  /**
   * Whether it holds numbers, even if as text. A table aligns them right, and CSV does not escape a
   * leading minus sign as it would in other text.
   */
  numeric: boolean;
  values: DisplayValue[];
}

function fitsInNumber(digits: string): boolean {
  if (!digits.includes(".")) return Number.isSafeInteger(Number(digits));
  return digits.replace(/^[-0.]+|\.|0+$/g, "").length <= 15;
}

/**
 * Converts a column of integers or decimals from text to numbers. The whole column stays text if a
 * JavaScript number would round any of its values.
 */
export function numbersIfExact(digits: DisplayValue[]): DisplayValue[] {
  if (!digits.every((value) => value === null || fitsInNumber(value as string))) return digits;
  return digits.map((value) => value === null ? null : Number(value));
}

/** Returns a value as JSON. NaN and Infinity become strings, because null would hide them. */
export function jsonOf(value: DisplayValue): string {
  const named = (_: string, value: unknown): unknown =>
    typeof value === "number" && !Number.isFinite(value) ? String(value) : value;
  return typeof value === "string" ? JSON.stringify(value) : JSON.stringify(value, named);
}

/** Returns a value as text. A list or a struct becomes JSON, and null becomes empty text. */
export function textOf(value: DisplayValue): string {
  return value && typeof value === "object" ? jsonOf(value) : String(value ?? "");
}
