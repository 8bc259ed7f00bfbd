/**
 * Finds which rows of a changed file its new version still has, perhaps with other values.
 *
 * An old event and a new one are the same if they agree in time, user and session, and in their item
 * number. Two with different item numbers never are. Where one has no number, the others decide, but
 * only if the two versions agree in them at several times: a log that has rotated shares just the
 * second in which it did so. Where in doubt, both events are kept.
 */
import { concatFrames, filterByValues, type LazyFrame, pl } from "../../support/columns/polars.ts";
import { isPlay } from "../../tables/distinct_events.ts";
import { differsFromAbove } from "../../tables/expressions.ts";
import type { RowKeys } from "./row_keys.ts";

export const ITEM = "item_in_session";

/** The rows that do (`semi`) or do not (`anti`) agree with one of `others` in these columns. */
export function matching(
  rows: LazyFrame,
  others: LazyFrame,
  on: string[],
  how: "semi" | "anti",
): LazyFrame {
  return rows.join(others.select(...on), { on, how, nullsEqual: true });
}

/** Numbers the rows that agree in `columns`, in the order of their key. */
function ranked(rows: LazyFrame, columns: string[], key: string[]): LazyFrame {
  const row = pl.col("row");
  const firstOfGroup = pl.when(differsFromAbove(columns)).then(row).otherwise(pl.lit(null));
  return rows.sort([...new Set([...columns, ...key])]).withRowIndex("row")
    .withColumn(row.sub(firstOfGroup.forwardFill()).alias("rank")).drop("row");
}

/** The old sources that agree with their new version in these columns at more than one time. */
function overlapping(old: LazyFrame, now: LazyFrame, columns: string[]): LazyFrame {
  return matching(old, now, ["replacement", ...columns], "semi").groupBy("source")
    .agg(pl.col("ts").nUnique()).filter(pl.col("ts").gt(1)).collectSync().lazy();
}

/** Old and new rows that have no counterpart yet. */
type Unpaired = [old: LazyFrame, now: LazyFrame];

/** Pairs `some` of the rows one for one by these columns, and returns all that are left. */
function withoutPairs(all: Unpaired, some: Unpaired, columns: string[], same: string[]): Unpaired {
  const group = ["replacement", ...columns];
  const ranks = some.map((rows) => ranked(rows, group, same));
  return all.map((rows, side) => {
    const paired = matching(ranks[side], ranks[1 - side], [...group, "rank"], "semi");
    return matching(rows, paired, ["replacement", ...same], "anti").collectSync().lazy();
  }) as Unpaired;
}

/**
 * Returns the old rows that have no counterpart in the new version of their file, which both frames
 * have as `replacement`. Of the earlier versions of `replacingPlaysOnly`, the state has only the plays.
 */
export function lackingRows(
  missing: LazyFrame,
  replacing: LazyFrame,
  { same, similar, needsItem }: RowKeys,
  replacingPlaysOnly: string[],
): LazyFrame {
  const on = ["replacement", ...same];
  const unmatched = matching(missing, replacing, on, "anti").collectSync().lazy();
  if (!similar.length) return unmatched;
  const oldLeft = unmatched.dropNulls("replacement").select(...on).unique().collectSync();
  if (!oldLeft.height) return unmatched;

  // If the state has only a file's plays, its other events may be old ones, and correct nothing.
  const candidates = concatFrames([
    filterByValues(replacing, "replacement", replacingPlaysOnly, "anti"),
    filterByValues(replacing, "replacement", replacingPlaysOnly, "semi").filter(isPlay()),
  ]);
  const newLeft = matching(candidates, missing, on, "anti").select(...on).unique().collectSync();
  let left: Unpaired = [oldLeft.lazy(), newLeft.lazy()];
  const hasItem = same.includes(ITEM) ? pl.col(ITEM).isNotNull() : pl.col("ts").isNull();
  for (const columns of same.includes(ITEM) ? similar : []) {
    left = withoutPairs(left, [left[0].filter(hasItem), left[1]], [...columns, ITEM], same);
  }
  const related = matching(
    unmatched,
    overlapping(missing, candidates, similar.at(-1)!),
    ["source"],
    "semi",
  );
  for (const columns of needsItem ? [] : similar) {
    for (const side of [0, 1]) {
      const some: Unpaired = [matching(left[0], related, on, "semi"), left[1]];
      some[side] = some[side].filter(hasItem.not());
      left = withoutPairs(left, some, columns, same);
    }
  }
  return concatFrames([
    unmatched.filter(pl.col("replacement").isNull()),
    matching(unmatched, left[0], on, "semi"),
  ]).collectSync().lazy();
}
