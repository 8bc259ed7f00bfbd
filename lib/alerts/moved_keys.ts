/** Advises on a column that has emptied while a key appeared, which may be its new name. */
import type { UnreadKey } from "../lake/unread_keys.ts";
import { type FieldMapping, fieldsOf, flagsForBothMappings } from "../mapping/field_mapping.ts";
import { LOG_INPUT, normalizeKey } from "../mapping/input_schema.ts";
import { printable } from "../support/text.ts";
import { daysAfter } from "./day_series.ts";

/** A new version of an app reaches its users over some days. */
const DAYS_OF_ROLLOUT = 14;
/** Names with less in common than this are not taken for one another. */
const MIN_LIKENESS = 0.5;

/** The share of letters that two names have in common, in the same order. */
function likeness(a: string, b: string): number {
  const [one, other] = [a, b].map((name) => normalizeKey(name).replaceAll(".", ""));
  let row = new Array<number>(other.length + 1).fill(0);
  for (const letter of one) {
    const above = row;
    row = [0];
    for (const [n, its] of [...other].entries()) {
      row.push(letter === its ? above[n] + 1 : Math.max(above[n + 1], row[n]));
    }
  }
  return 2 * row.at(-1)! / (one.length + other.length);
}

/** Returns a sentence with the flags that would fill these columns again, or an empty text. */
export function movedKeyAdvice(
  day: string,
  columns: string[],
  unread: UnreadKey[],
  mapping: FieldMapping,
): string {
  const keys = fieldsOf(LOG_INPUT, mapping).filter(({ column }) => columns.includes(column)).map((
    { key },
  ) => key);
  const paths = unread.filter(({ path, first, last }) =>
    first && first <= day && last! >= day && first >= daysAfter(day, -DAYS_OF_ROLLOUT) &&
    !path.endsWith("*")
  ).map(({ path }) => path);
  if (!keys.length || !paths.length) return "";
  const pairs = keys.flatMap((key) =>
    paths.map((path) => ({
      key,
      path,
      score: Math.max(likeness(key, path), likeness(key, path.split(".").at(-1)!)),
    }))
  ).sort((a, b) => b.score - a.score);
  const moved: Record<string, string> = {};
  for (const { key, path, score } of pairs) {
    if (score >= MIN_LIKENESS && !Object.values(moved).includes(path)) moved[key] ??= path;
  }
  const isGuessed = Object.keys(moved).length > 0;
  const fields = isGuessed ? moved : { [keys[0]]: "PATH" };
  const flags = printable(
    flagsForBothMappings(mapping, { ...mapping, fields: { ...mapping.fields, ...fields } }),
  );
  const names = Object.entries(moved).map(([key, path]) =>
    `${key} has moved to the new key ${printable(path)}`
  );
  const cause = isGuessed
    ? `If ${names.join(" and ")}`
    : `These keys are new: ${paths.slice(0, 10).map(printable).join(", ")}. If one of them is ${
      keys[0]
    }`;
  return ` ${cause}, this mends every day: etl ${flags}`;
}
