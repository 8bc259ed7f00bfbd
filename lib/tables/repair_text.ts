/**
 * The step of `--repair-text`, which replaces double-encoded text with what was meant. A build
 * applies it after repeats are dropped and ids are given, so that neither depends on the option.
 */
import {
  columnValues,
  type DataFrame,
  type Expr,
  pl,
  textSeries,
} from "../support/columns/polars.ts";
import { MAYBE_DOUBLE_ENCODED, repairedText } from "./double_encoding.ts";
import { keptName } from "./kept_fields.ts";
import type { KeptColumn } from "./schema.ts";

function keptText(keptFields: KeptColumn[]): string[] {
  return keptFields.filter(({ type }) => type === "string").map(keptName);
}

/** The text columns of a catalog record, other than its ids. */
export function catalogText(keptFields: KeptColumn[] = []): string[] {
  return ["title", "artist_name", "artist_location", ...keptText(keptFields)];
}

/** The text columns of an event, other than its ids and its page, which decides what is a play. */
export function eventText(keptFields: KeptColumn[]): string[] {
  return [
    ...["played_title", "played_artist", "location", "user_agent"],
    ...["first_name", "last_name", "gender", "level", "auth", "method"],
    ...keptText(keptFields),
  ];
}

/** The distinct double-encoded values of one column, each with what was meant. */
export type Repairs = Map<string, string>;

/** Is true for all double-encoded text in a column, and for little else. */
export function isSuspect(column: string): Expr {
  return pl.col(column).str.contains(MAYBE_DOUBLE_ENCODED);
}

/** Returns the repairs of each of these columns that needs any. Only suspect values leave Polars. */
export function findRepairs(rows: DataFrame, columns: string[]): Map<string, Repairs> {
  const found = new Map<string, Repairs>();
  for (const name of columns) {
    const suspects = rows.lazy().select(name).filter(isSuspect(name)).unique().collectSync();
    for (const text of columnValues(suspects, name)) {
      const meant = repairedText(text);
      if (meant !== undefined) found.getOrInsertComputed(name, () => new Map()).set(text, meant);
    }
  }
  return found;
}

/** Repairs the text in these columns. The rows keep their order. */
export function withRepairedText(rows: DataFrame, columns: string[]): DataFrame {
  let repaired = rows;
  for (const [name, repairs] of findRepairs(rows, columns)) {
    const spellings = pl.DataFrame([
      textSeries("text", [...repairs.keys()]),
      textSeries("meant", [...repairs.values()]),
    ]);
    const values = rows.lazy().select(pl.col(name).alias("text"))
      .join(spellings.lazy(), { on: "text", how: "left", maintainOrder: "left" })
      .select(pl.col("meant").fillNull(pl.col("text")).alias(name)).collectSync();
    repaired = repaired.withColumn(values.getColumn(name));
  }
  return repaired;
}
