/**
 * The frames that both tasks of reconciliation start from. They sort the old rows of a batch into
 * those of present files and those of missing ones, and find which of the latter a file's new
 * version lacks.
 */
import { type DayBatch, scanBatch, scanEvents } from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import {
  concatFrames,
  filterByValues,
  int64,
  type LazyFrame,
  pl,
  textSeries,
} from "../../support/columns/polars.ts";
import { EVENT_KEY, isPlay, withOtherPage } from "../../tables/distinct_events.ts";
import { differsFromAbove } from "../../tables/expressions.ts";
import type { RowKeys } from "./row_keys.ts";

/** What a task of reconciliation is told. */
export interface MissingRows {
  batch: DayBatch;
  keys: RowKeys;
  /** The sources that no present file stands for, each with the fresh source that has its name. */
  missing: [source: string, replacement: string | null][];
  /** The fresh sources of whose earlier version the state has only the plays. */
  replacingPlaysOnly: string[];
  /** Sources that were only read again. Their rows count neither as present nor as missing. */
  reread: string[];
}

export interface SourceRows {
  fresh: LazyFrame;
  /** The old rows of the files that are still there. */
  present: LazyFrame;
  /** The rows of the missing sources, with `replacement`. */
  missing: LazyFrame;
  /** Those of `missing` that the file's new version, if there is one, does not have. */
  lacking: LazyFrame;
  /** The fresh rows, with their source as `replacement`, so that they can be joined to `missing`. */
  replacing: LazyFrame;
}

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

/** Returns the old rows that have no counterpart in the new version of their file. */
function lackingRows(
  missing: LazyFrame,
  replacing: LazyFrame,
  { keys: { same, similar }, replacingPlaysOnly }: MissingRows,
): LazyFrame {
  const on = ["replacement", ...same];
  const unmatched = matching(missing, replacing, on, "anti").collectSync().lazy();
  if (!similar.length) return unmatched;
  let oldLeft = unmatched.dropNulls("replacement").select(...on).unique().collectSync();
  if (!oldLeft.height) return unmatched;

  // If the state has only a file's plays, its other events may be old ones, and correct nothing.
  const candidates = concatFrames([
    filterByValues(replacing, "replacement", replacingPlaysOnly, "anti"),
    filterByValues(replacing, "replacement", replacingPlaysOnly, "semi").filter(isPlay()),
  ]);
  let newLeft = matching(candidates, missing, on, "anti").select(...on).unique().collectSync();
  for (const columns of similar) {
    const group = ["replacement", ...columns];
    const old = ranked(oldLeft.lazy(), group, same);
    const now = ranked(newLeft.lazy(), group, same);
    oldLeft = matching(old, now, [...group, "rank"], "anti").drop("rank").collectSync();
    newLeft = matching(now, old, [...group, "rank"], "anti").drop("rank").collectSync();
  }
  return concatFrames([
    unmatched.filter(pl.col("replacement").isNull()),
    matching(unmatched, oldLeft.lazy(), on, "semi"),
  ]).collectSync().lazy();
}

/**
 * Loads a batch, `without` some columns. Catalog records are given a time and no `other_page`, to be
 * counted like plays.
 */
export async function loadSourceRows(
  context: TaskContext,
  task: MissingRows,
  without: string[] = [],
): Promise<SourceRows> {
  const { batch, reread } = task;
  async function load(which: "old" | "fresh"): Promise<LazyFrame> {
    const rows = batch.days.length
      ? await scanEvents(context, batch, which, without)
      : withOtherPage(await scanBatch(context, batch, which, without), ["*"]).withColumn(
        int64(0).alias("ts"),
      );
    return rows.collectSync().lazy();
  }
  const old = await load("old");
  const fresh = await load("fresh");
  const sources = task.missing.map(([source]) => source);
  const replacements = pl.DataFrame([
    textSeries("source", sources),
    textSeries("replacement", task.missing.map(([, replacement]) => replacement)),
  ]);
  const missing = old.join(replacements.lazy(), { on: "source" }).collectSync().lazy();
  const replacing = fresh.rename({ source: "replacement" });
  return {
    fresh,
    present: filterByValues(old, "source", [...sources, ...reread], "anti"),
    missing,
    lacking: lackingRows(missing, replacing, task),
    replacing,
  };
}

/** Returns the rows that no present file has. */
export function notInInput(
  rows: LazyFrame,
  { present, fresh }: SourceRows,
  key: string[],
): LazyFrame {
  return matching(rows, concatFrames([present.select(...key), fresh.select(...key)]), key, "anti");
}

/** The columns by which a row from the tables is known again in the input. */
export function salvageKey({ days }: DayBatch, keys: RowKeys): string[] {
  // The tables have neither a song's other spellings nor its own record of the artist, and they
  // have the ids of plays only.
  return days.length ? keys.key.filter((name) => EVENT_KEY.includes(name)) : ["song_id"];
}
