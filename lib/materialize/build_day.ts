/** State to tables: builds what comes from the plays of one stretch of time. */
import { checkReference, checkTable, tableRows } from "../audit/table_checks.ts";
import { mapConcurrent } from "../base/concurrency.ts";
import { failedCheck } from "../base/errors.ts";
import { sum } from "../base/text.ts";
import { concatFrames, type DataFrame, type LazyFrame, withSeries } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { loadShared, stageTable, stageTemporary } from "../execution/frame_files.ts";
import type { StagedFile } from "../execution/staging.ts";
import { dayKey } from "../lake/layout.ts";
import type { DayStats } from "../lake/manifest.ts";
import { type DayBatch, loadBatch, sliceByDay } from "../state/state_files.ts";
import { tableList, tablesFor } from "../tables/all_tables.ts";
import { MATCH_COLUMNS, withSongs } from "../tables/match.ts";
import { distinctPlays, keptName, lastOfSorted, PLAY_KEY } from "../tables/plays.ts";
import { storedColumns, type Table } from "../tables/schema.ts";
import { type Catalog, loadKeys } from "./catalog_tables.ts";
import { stageIndexPart } from "./song_index.ts";

export interface DaysTask {
  batch: DayBatch;
  catalog: Catalog;
}

export interface DaysBuilt {
  stats: Record<string, Required<Omit<DayStats, "duplicates">>>;
  /** By group: a day's file of a table, or from a window its rows for `join`. */
  files: Record<string, StagedFile>;
  /** By table, the last plays of this stretch. */
  last: Record<string, StagedFile>;
  /** Its part of the index. */
  heard: StagedFile;
  /** Of the fresh events, those that are plays new to the lake, and the others. */
  kept: number;
  duplicates: number;
}

async function playsOf(
  context: TaskContext,
  catalog: Catalog,
  events: DataFrame[],
): Promise<DataFrame> {
  const lookup = {
    exact: await loadShared(context, catalog.exact),
    loose: catalog.loose && await loadShared(context, catalog.loose),
  };
  const all = concatFrames(events.map((rows) => rows.lazy()));
  const plays = distinctPlays(all, context.job.options.keptFields.map(keptName)).collectSync();
  // A join copies every column that it is given.
  const ids = withSongs(plays.lazy().select(...MATCH_COLUMNS), lookup).drop(MATCH_COLUMNS)
    .collectSync();
  if (ids.height === plays.height) return withSeries(plays, ...ids.getColumns());
  throw failedCheck(`${plays.height} plays became ${ids.height} when matched to songs`);
}

function lastFor({ inputColumns, columns, key }: Table, plays: DataFrame): LazyFrame {
  const names = new Set([...Object.keys(inputColumns ?? columns), "songplay_id"]);
  return lastOfSorted(plays.lazy().select(...names), key);
}

/** For each table that comes from last plays, those among these. */
function lastOf({ job }: TaskContext, plays: DataFrame): [string, DataFrame][] {
  const tables: Record<string, Table> = tablesFor(job.options);
  return Object.values(tables).filter(({ from }) => from === "last plays").map((table) => {
    const last = lastFor(table, plays).collectSync();
    for (const target of table.references.map((name) => tables[name])) {
      if (target.from === "catalog") continue;
      const keys = target.from === "plays"
        ? target.transform(plays.lazy())
        : lastFor(target, plays);
      checkReference(table.name, table.transform(last.lazy()), target, keys);
    }
    return [table.name, last];
  });
}

async function stageLast(
  context: TaskContext,
  last: [string, DataFrame][],
): Promise<DaysBuilt["last"]> {
  const files: DaysBuilt["last"] = {};
  for (const [name, rows] of last) files[name] = await stageTemporary(context, rows);
  return files;
}

function statsOf(plays: DataFrame): DaysBuilt["stats"][string] {
  const [ts, { height }] = [plays.getColumn("ts"), plays];
  // `get` would cut an Int64 to 32 bits.
  const timeAt = (row: number): number => Number(ts.slice(row, 1).toArray()[0]);
  return {
    plays: height,
    matched: height - plays.getColumn("song_id").nullCount(),
    times: [timeAt(0), timeAt(height - 1)],
  };
}

export async function buildDayBatch(
  context: TaskContext,
  { batch, catalog }: DaysTask,
): Promise<DaysBuilt> {
  const old = batch.old.length ? await loadBatch(context, batch, "old") : undefined;
  const fresh = await loadBatch(context, batch, "fresh");
  const events = old ? [old, fresh] : [fresh];
  const plays = await playsOf(context, catalog, events);
  const built = tableList(context.job.options).filter(({ from }) => from === "plays").map((table) =>
    [table, tableRows(table, plays.lazy(), storedColumns(table))] as const
  );
  const last = lastOf(context, plays);

  const keys: Record<string, LazyFrame> = await loadKeys(context, catalog);
  for (const [name, rows] of last) keys[name] = rows.lazy();
  for (const [{ name }, rows] of built) keys[name] = rows.lazy();
  for (const [table, rows] of built) {
    if (table.oneRowPerPlay && rows.height !== plays.height) {
      throw failedCheck(`${plays.height} plays gave ${rows.height} rows of ${table.name}`);
    }
    checkTable(table, rows, keys);
  }

  const slices = built.flatMap(([{ name }, rows]) => {
    const days = [...sliceByDay(rows, "start_time", batch.days)];
    if (sum(days.map(([, { height }]) => height)) !== rows.height) {
      throw failedCheck(`the rows of ${name} are not in the order of start_time`);
    }
    return days.map(([day, ofDay]) => ({ name, day, ofDay }));
  });
  const files = await mapConcurrent(
    slices,
    Math.max(4, context.lake.concurrency),
    async ({ name, day, ofDay }) => [
      `${name}/${day}`,
      await (batch.window
        ? stageTemporary(context, ofDay)
        : stageTable(context, dayKey(name, day), ofDay)),
    ],
  );
  const byDay = sliceByDay(plays, "start_time", batch.days);
  const before = fresh.height && old?.lazy().select(...PLAY_KEY).unique().collectSync().height;
  const kept = fresh.height && plays.height - (before ?? 0);
  return {
    stats: Object.fromEntries([...byDay].map(([day, rows]) => [day, statsOf(rows)])),
    files: Object.fromEntries(files),
    last: await stageLast(context, last),
    heard: await stageIndexPart(context, events),
    kept,
    duplicates: fresh.height - kept,
  };
}

/** Only the last plays of days that need no rebuilding. */
export async function findLastPlays(
  context: TaskContext,
  task: DaysTask,
): Promise<DaysBuilt["last"]> {
  const plays = await playsOf(context, task.catalog, [await loadBatch(context, task.batch, "old")]);
  return stageLast(context, lastOf(context, plays));
}
