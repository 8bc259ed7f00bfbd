/** Finds double-encoded text in what a run without `--repair-text` has read, and names that option. */
import type { LakeOptions } from "../../lake/manifest/manifest.ts";
import { TITLE_AND_ARTIST } from "../../lake/state/song_hash.ts";
import { type DataFrame, pl, textSeries } from "../../support/columns/polars.ts";
import { count, printable, sum } from "../../support/text.ts";
import { catalogText, findRepairs } from "../../tables/repair_text.ts";

export interface GarbledText {
  /** How many records have such text. */
  records: number;
  /** The shortest such text, which does not depend on how the records were batched. */
  example: string;
  meant: string;
}

function shortestFirst(
  { example: a }: { example: string },
  { example: b }: { example: string },
): number {
  return a.length - b.length || (a < b ? -1 : 1);
}

/** Searches these columns. The list is empty or has one entry. */
function findGarbledText(rows: DataFrame, columns: string[]): GarbledText[] {
  const found = rows.height ? [...findRepairs(rows, columns)] : [];
  if (!found.length) return [];
  const isGarbled = found
    .map(([name, repairs]) => pl.col(name).isIn(pl.lit(textSeries(name, [...repairs.keys()]))))
    .reduce((a, b) => a.or(b));
  const [first] = found.flatMap(([, repairs]) => [...repairs])
    .map(([example, meant]) => ({ example, meant })).sort(shortestFirst);
  const records = rows.lazy().filter(isGarbled).select(pl.len()).collectSync().row(0)[0];
  return [{ records, ...first }];
}

/** How many events of a batch are searched first. Searching all adds some 4% to a build's CPU time. */
const SAMPLE_ROWS = 5000;

/** Searches the titles and artists of freshly read events, if an even sample of them has such text. */
export function garbledInEvents({ repairText }: LakeOptions, fresh: DataFrame): GarbledText[] {
  if (repairText) return [];
  const step = Math.ceil(fresh.height / SAMPLE_ROWS);
  if (step > 1) {
    const sample = fresh.lazy().select(pl.col(TITLE_AND_ARTIST).gatherEvery(step)).collectSync();
    if (!findRepairs(sample, TITLE_AND_ARTIST).size) return [];
  }
  return findGarbledText(fresh, TITLE_AND_ARTIST);
}

/** Searches the text of freshly read catalog records. */
export function garbledInCatalog({ repairText }: LakeOptions, fresh: DataFrame): GarbledText[] {
  return repairText ? [] : findGarbledText(fresh, catalogText());
}

/** Returns one notice for both inputs, or none. */
export function garbledTextNotices(inEvents: GarbledText[], inCatalog: GarbledText[]): string[] {
  const [first] = [...inEvents, ...inCatalog].sort(shortestFirst);
  if (!first) return [];
  const counted = (found: GarbledText[], noun: string): string[] =>
    found.length ? [count(sum(found.map(({ records }) => records)), noun)] : [];
  const where = [...counted(inEvents, "event"), ...counted(inCatalog, "catalog record")];
  return [
    `Text looks double-encoded in at least ${where.join(" and ")} that this run read, such as ` +
    `${printable(first.example)} for ${printable(first.meant)}. ` +
    "To repair it in the tables, run etl once with --repair-text.",
  ];
}
