/** Passes records through an adapter's function, which makes events or songs of them. */
import type { AdapterFunction } from "../mapping/adapter_code.ts";
import type { SplitCounter } from "./decode/split_counter.ts";
import { type SourceRecord, toJsonLine } from "./formats/records.ts";

/** Replaces each bigint as JSON input does: by a number if that is exact, and otherwise by text. */
export function withoutBigints<T>(value: T): T {
  if (typeof value === "bigint") {
    return (Number.isSafeInteger(Number(value)) ? Number(value) : String(value)) as T;
  }
  if (!value || typeof value !== "object") return value;
  for (const key in value) {
    const type = typeof value[key];
    if (type === "bigint" || type === "object") value[key] = withoutBigints(value[key]);
  }
  return value;
}

/** Returns each event or song of a function's result as a line of JSON. */
function linesOf(result: unknown): string[] {
  if (result === null || result === undefined) return [];
  if (Array.isArray(result)) return result.flatMap(linesOf);
  if (result instanceof Promise) {
    result.catch(() => {});
    throw new TypeError("it returned a promise, but it must not be async");
  }
  if (typeof result === "object") return [toJsonLine(result)];
  throw new TypeError(`it returned a ${typeof result}, and not an object, an array or null`);
}

/**
 * Returns the lines of JSON that an adapter makes of one record. A record that gives none is
 * counted as other, and one on which the adapter throws is rejected.
 */
export function applyAdapter(
  adapt: AdapterFunction,
  { line, value }: Extract<SourceRecord, { value: unknown }>,
  counter: SplitCounter,
): string[] {
  try {
    const lines = linesOf(adapt(value as object));
    if (lines.length) return lines;
    counter.other++;
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    const detail = `the adapter failed: ${message.split("\n")[0].slice(0, 200).toWellFormed()}`;
    counter.reject({ line, reason: "adapter_error", detail, text: toJsonLine(value) });
  }
  counter.records++;
  return [];
}
