/** The counts and filters that several analyses share. */
import pl from "nodejs-polars";
import type { LazyFrame } from "../../support/columns/polars.ts";

export const ROWS: pl.Expr = pl.len().cast(pl.Int64);
export const PLAYS: pl.Expr = ROWS.alias("plays");

export function countDistinct(column: string, name: string): pl.Expr {
  return pl.col(column).dropNulls().nUnique().cast(pl.Int64).alias(name);
}

export function countWhere(condition: pl.Expr, name: string): pl.Expr {
  return condition.cast(pl.Int64).sum().alias(name);
}

/** `part` over `whole`, or null where that is 0. */
export function shareOf(part: pl.Expr, whole: pl.Expr): pl.Expr {
  return pl.when(whole.gt(0)).then(part.cast(pl.Float64).div(whole)).otherwise(pl.lit(null));
}

export function withUser(rows: LazyFrame): LazyFrame {
  return rows.filter(pl.col("user_id").isNotNull());
}

/** Is true for the events of any of these pages, in any letter case, and false for all others. */
export function isPage(...pages: string[]): pl.Expr {
  const page = pl.col("page").str.toLowerCase();
  return pages.map((name) => page.eq(pl.lit(name.toLowerCase()))).reduce((a, b) => a.or(b))
    .fillNull(pl.lit(false));
}

/** Is true for the rows of a level such as `free`, in any letter case. */
export function isLevel(level: string): pl.Expr {
  return pl.col("level").str.toLowerCase().eq(pl.lit(level));
}

/** Is true for the events that are plays. Under `--unmatched drop`, some have no `songplay_id`. */
export function isPlayEvent(playPages: string[]): pl.Expr {
  if (playPages.includes("*")) return pl.col("event_id").isNotNull();
  return pl.col("songplay_id").isNotNull().or(isPage(...playPages));
}
