/** Translates the `strftime` and `strptime` specifiers that Polars has and DuckDB lacks. */
import { literal } from "./database.ts";

const SHORTHANDS: Record<string, string> = {
  "%F": "%Y-%m-%d",
  "%T": "%H:%M:%S",
  "%R": "%H:%M",
  "%r": "%I:%M:%S %p",
  "%D": "%m/%d/%y",
  "%h": "%b",
  "%.3f": ".%g",
  "%3f": "%g",
  "%.6f": ".%f",
  "%6f": "%f",
};

/** Specifiers that need an SQL expression, in which `a` stands for the time. */
const COMPUTED: Record<string, string> = {
  "%e": "lpad(strftime(a, '%-d'), 2, ' ')",
  "%k": "lpad(strftime(a, '%-H'), 2, ' ')",
  "%l": "lpad(strftime(a, '%-I'), 2, ' ')",
  "%P": "lower(strftime(a, '%p'))",
  "%C": "left(strftime(a, '%Y'), 2)",
  "%q": "quarter(a)::TEXT",
  "%s": "floor(epoch(a))::BIGINT::TEXT",
};

const PART = /(%\.?\d?.)/;

/**
 * Returns DuckDB's SQL for a call of `strftime` or `strptime` on `a`, or undefined if the format
 * needs no translation.
 */
export function timeFormatting(call: string, format: string): string | undefined {
  const parts = format.split(PART).filter(Boolean);
  const computed = call === "strftime" && parts.some((part) => Object.hasOwn(COMPUTED, part));
  const spelled = parts.map((part) => Object.hasOwn(SHORTHANDS, part) ? SHORTHANDS[part] : part);
  const over = (text: string): string => `${call}(a, ${literal(text)})`;
  if (computed) {
    return spelled.map((part) => Object.hasOwn(COMPUTED, part) ? COMPUTED[part] : over(part))
      .join(" || ");
  }
  return spelled.join("") === format ? undefined : over(spelled.join(""));
}
