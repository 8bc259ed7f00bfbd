/** Finds double-encoded text in what a run without `--repair-text` has read, and names that option. */
import { count, printable, sum } from "../base/text.ts";
import { type DataFrame, pl, textSeries } from "../columns/polars.ts";
import type { LakeOptions } from "../lake/manifest.ts";
import { findRepairs } from "../tables/repair_text.ts";

export interface GarbledText {
  /** How many records have such text. */
  records: number;
  /** The one that sorts first, so that it does not depend on how the records were batched. */
  example: string;
  meant: string;
}

/** Every run pays for each column that is searched, so in events these are only the likeliest. */
export const SEARCHED_IN_EVENTS: string[] = ["played_title", "played_artist"];

const byExample = (a: { example: string }, b: { example: string }): number =>
  a.example < b.example ? -1 : 1;

/** Searches these columns of freshly read records. The list is empty or has one entry. */
export function findGarbledText(
  { repairText }: LakeOptions,
  fresh: DataFrame,
  columns: string[],
): GarbledText[] {
  const found = repairText || !fresh.height ? [] : [...findRepairs(fresh, columns)];
  if (!found.length) return [];
  const isGarbled = found
    .map(([name, repairs]) => pl.col(name).isIn(pl.lit(textSeries(name, [...repairs.keys()]))))
    .reduce((a, b) => a.or(b));
  const [first] = found.flatMap(([, repairs]) => [...repairs])
    .map(([example, meant]) => ({ example, meant })).sort(byExample);
  const records = fresh.lazy().filter(isGarbled).select(pl.len()).collectSync().row(0)[0];
  return [{ records, ...first }];
}

/** Returns one notice for both inputs, or none. */
export function garbledTextNotices(inEvents: GarbledText[], inCatalog: GarbledText[]): string[] {
  const [first] = [...inEvents, ...inCatalog].sort(byExample);
  if (!first) return [];
  const counted = (found: GarbledText[], noun: string): string[] =>
    found.length ? [count(sum(found.map(({ records }) => records)), noun)] : [];
  const where = [...counted(inEvents, "event"), ...counted(inCatalog, "catalog record")];
  return [
    `Text looks double-encoded in ${where.join(" and ")} that this run read, such as ` +
    `${printable(first.example)} for ${printable(first.meant)}. ` +
    "To repair it in the tables, run etl once with --repair-text.",
  ];
}
