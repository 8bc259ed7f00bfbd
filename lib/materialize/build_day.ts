/**
 * Builds the tables of one day batch from the state. This is the heart of a build, and it runs as
 * a task, so many batches are built at once.
 */
import type { KeptAndDuplicates } from "../audit/record_counts_check.ts";
import { type BuiltTable, checkDayTables } from "../audit/table_checks.ts";
import { mapConcurrent } from "../base/concurrency.ts";
import { failedCheck } from "../base/errors.ts";
import { sum } from "../base/text.ts";
import { concatFrames, type DataFrame, type LazyFrame, pl } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { stageTable, stageTemporary } from "../execution/frame_files.ts";
import type { StagedFile } from "../execution/staging.ts";
import { dayKey } from "../lake/layout.ts";
import { type DayStats, rowsIn } from "../lake/manifest.ts";
import { type DayBatch, scanBatch, sliceByDay } from "../state/state_files.ts";
import { PLAY_KEY } from "../tables/plays.ts";
import { storedColumns } from "../tables/schema.ts";
import { type Catalog, loadKeys } from "./catalog_tables.ts";
import { lastPlaysByTable, stageLastPlays } from "./last_plays.ts";
import { matchedPlays } from "./matched_plays.ts";
import { stageIndexPart } from "./song_index.ts";
import { applyTransform, dayTables } from "./transform.ts";

export interface DayBatchTask {
  batch: DayBatch;
  catalog: Catalog;
}

export interface DayBatchResult extends KeptAndDuplicates {
  /** The figures of each day that has plays. */
  stats: Record<string, Required<Omit<DayStats, "duplicates">>>;
  /** The file of each table and day, by group. Those of a time window are yet to be joined. */
  files: Record<string, StagedFile>;
  /** For each table such as `users`, the last plays of this batch. */
  lastPlays: Record<string, StagedFile>;
  /** This batch's part of the song index. */
  songIndex: StagedFile;
}

/** The task that scans a batch's state, applies the transforms, and writes the partitions. */
export async function buildDayBatch(
  context: TaskContext,
  { batch, catalog }: DayBatchTask,
): Promise<DayBatchResult> {
  const old = await scanBatch(context, batch, "old");
  const fresh = await scanBatch(context, batch, "fresh");
  const events = concatFrames([old, fresh]);

  const plays = await matchedPlays(context, events, catalog);
  const tables = dayTables(context.job.options).map((table): BuiltTable => (
    { table, rows: applyTransform(table, plays.lazy(), storedColumns(table)) }
  ));
  const lastPlays = lastPlaysByTable(context, plays);
  checkDayTables(plays, tables, lastPlays, await loadKeys(context, catalog));

  return {
    files: await writeDayPartitions(context, batch, tables),
    lastPlays: await stageLastPlays(context, lastPlays),
    songIndex: await stageIndexPart(context, events),
    stats: statsByDay(plays, batch.days),
    ...countFresh(batch, old, fresh, plays),
  };
}

/** Writes each day of each table as a file, and returns the files by group. */
async function writeDayPartitions(
  context: TaskContext,
  batch: DayBatch,
  tables: BuiltTable[],
): Promise<Record<string, StagedFile>> {
  const partitions = tables.flatMap(({ table: { name }, rows }) => {
    const days = [...sliceByDay(rows, "start_time", batch.days)];
    if (sum(days.map(([, { height }]) => height)) !== rows.height) {
      throw failedCheck(`the rows of ${name} are not in the order of start_time`);
    }
    return days.map(([day, rows]) => ({ name, day, rows }));
  });
  const limit = Math.max(4, context.lake.concurrency);
  const files = await mapConcurrent(partitions, limit, async ({ name, day, rows }) => {
    const file = batch.window
      ? await stageTemporary(context, rows)
      : await stageTable(context, dayKey(name, day), rows);
    return [`${name}/${day}`, file];
  });
  return Object.fromEntries(files);
}

function statsByDay(plays: DataFrame, days: string[]): DayBatchResult["stats"] {
  const stats: DayBatchResult["stats"] = {};
  for (const [day, rows] of sliceByDay(plays, "start_time", days)) {
    // `get` would cut an Int64 to 32 bits.
    const timeAt = (row: number): number => Number(rows.getColumn("ts").slice(row, 1).toArray()[0]);
    stats[day] = {
      plays: rows.height,
      matched: rows.height - rows.getColumn("song_id").nullCount(),
      times: [timeAt(0), timeAt(rows.height - 1)],
    };
  }
  return stats;
}

/** Counts the freshly read events that are plays new to the lake, and those that are repeats. */
function countFresh(
  batch: DayBatch,
  old: LazyFrame,
  fresh: LazyFrame,
  plays: DataFrame,
): KeptAndDuplicates {
  const read = batch.window ? countRows(fresh) : rowsIn(batch.fresh);
  if (!read) return { kept: 0, duplicates: 0 };
  const playsBefore = batch.old.length ? countRows(old.select(...PLAY_KEY).unique()) : 0;
  const kept = plays.height - playsBefore;
  return { kept, duplicates: read - kept };
}

function countRows(frame: LazyFrame): number {
  return Number(frame.select(pl.len()).collectSync().row(0)[0]);
}
