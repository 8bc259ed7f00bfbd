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
import { EVENT_KEY, withOtherPage } from "../../tables/distinct_events.ts";
import { lackingRows, matching } from "./pairing.ts";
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
    lacking: lackingRows(missing, replacing, task.keys, task.replacingPlaysOnly),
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

/**
 * Splits kept events into those that a present file now has with other values, and the rest. The
 * first are to give way in the tables, but must stay in the state, as that file may be dropped.
 * A copy that only lacks values outranks nothing.
 */
export function outrankedAmong(
  kept: LazyFrame,
  { present, fresh }: SourceRows,
  { key, values }: RowKeys,
): { outranked: LazyFrame; others: LazyFrame } {
  const input = concatFrames([present.select(...values), fresh.select(...values)]);
  const isNew = pl.col("kept_at").isNull();
  const unmarked = kept.filter(isNew);
  const compared = values.filter((name) => !key.includes(name));
  const twins = input.select(...key, ...compared.map((name) => pl.col(name).alias(`new ${name}`)));
  const hasNewValue = compared.reduce((any, name) => {
    const [old, now] = [pl.col(name), pl.col(`new ${name}`)];
    return any.or(now.isNotNull().and(old.isNull().or(old.neq(now))));
  }, pl.lit(false));
  const contradicted = unmarked.select(...values).join(twins, { on: key, nullsEqual: true })
    .filter(hasNewValue);
  const losing = matching(contradicted, input, values, "anti");
  return {
    outranked: matching(unmarked, losing, values, "semi"),
    others: concatFrames([kept.filter(isNew.not()), matching(unmarked, losing, values, "anti")]),
  };
}
