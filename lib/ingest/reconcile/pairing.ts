/**
 * Finds which rows of a changed file its new version still has, perhaps with other values.
 *
 * An old event and a new one are the same if they agree in time, user, session and item number. Two
 * with different item numbers never are. A new export may also have lost or mended one of the last
 * three, and then the others decide, but only if they pair over half of the old version's events: a
 * log that has rotated shares just a few by chance. Where in doubt, both events are kept.
 */
import {
  concatFrames,
  type DataFrame,
  filterByValues,
  type LazyFrame,
  pl,
} from "../../support/columns/polars.ts";
import { isPlay } from "../../tables/distinct_events.ts";
import { differsFromAbove } from "../../tables/expressions.ts";
import type { RowKeys } from "./row_keys.ts";

const ITEM = "item_in_session";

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

/** The old sources of which most rows, at more than one time, agree with a new one in these columns. */
function overlapping(old: LazyFrame, now: LazyFrame, columns: string[]): DataFrame {
  const sizes = old.groupBy("source").agg(pl.len().alias("all"));
  return matching(old, now, ["replacement", ...columns], "semi").groupBy("source")
    .agg(pl.col("ts").nUnique(), pl.len()).join(sizes, { on: "source" })
    .filter(pl.col("ts").gt(1).and(pl.col("len").mul(2).gt(pl.col("all")))).collectSync();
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
  const comparesItems = same.includes(ITEM);
  const numbered = (rows: LazyFrame): LazyFrame =>
    comparesItems ? rows.dropNulls(ITEM) : rows.head(0);
  const unnumbered = (rows: LazyFrame): LazyFrame =>
    comparesItems ? rows.filter(pl.col(ITEM).isNull()) : rows;

  /** Pairs the rows that `choose` picks, of the sources that mostly agree in the last of these lists. */
  function pairIfRelated(lists: string[][], choose: (rows: Unpaired) => Unpaired): void {
    const sources = overlapping(missing, candidates, lists.at(-1)!);
    if (!sources.height) return;
    const related = matching(unmatched, sources.lazy(), ["source"], "semi");
    for (const columns of lists) {
      left = withoutPairs(
        left,
        choose([matching(left[0], related, on, "semi"), left[1]]),
        columns,
        same,
      );
    }
  }

  if (comparesItems) {
    const withItem = similar.map((columns) => [...columns, ITEM]);
    for (const columns of withItem) {
      left = withoutPairs(left, [numbered(left[0]), left[1]], columns, same);
    }
    for (const id of needsItem ? [] : ["user_id", "session_id"]) {
      const others = withItem.map((columns) => columns.filter((name) => name !== id));
      pairIfRelated(others, ([old, now]) => [numbered(old), now]);
    }
  }
  if (!needsItem) {
    pairIfRelated(similar, ([old, now]) => [unnumbered(old), now]);
    pairIfRelated(similar, ([old, now]) => [old, unnumbered(now)]);
  }
  return concatFrames([
    unmatched.filter(pl.col("replacement").isNull()),
    matching(unmatched, left[0], on, "semi"),
  ]).collectSync().lazy();
}
