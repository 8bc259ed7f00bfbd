/**
 * Builds the tables of one day batch from the state. This is the heart of a build, and it runs as
 * a task, so many batches are built at once.
 */
import { dateKey } from "../lake/layout.ts";
import type { DayStats, FileDay } from "../lake/manifest/manifest.ts";
import { type DayBatch, scanEvents } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { cutByCounts, dayOfNumber } from "../lake/writing/day_rows.ts";
import { countNulls, stageTable, stageTemporary } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { idColumns } from "../mapping/field_mapping.ts";
import { concatFrames, type DataFrame } from "../support/columns/polars.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { failedCheck } from "../support/errors.ts";
import { distinctEvents } from "../tables/distinct_events.ts";
import { dayNumber, differsFromAbove } from "../tables/expressions.ts";
import { storedColumns, timeColumnOf } from "../tables/schema.ts";
import { applyTransform, dayTables } from "./apply_transform.ts";
import type { Catalog } from "./catalog_tables.ts";
import { type Doubts, findDoubts } from "./checks/doubtful_plays.ts";
import { garbledInEvents, type GarbledText } from "./checks/garbled_text.ts";
import type { FreshRows } from "./checks/record_counts_check.ts";
import { type BuiltTable, checkDayTables } from "./checks/table_checks.ts";
import { dayFigures } from "./day_figures.ts";
import { lastPlaysByTable, stageLastPlays } from "./last_plays.ts";
import {
  loadKeys,
  matchedEvents,
  playedSongs,
  playsAmong,
  unusedColumns,
} from "./matched_events.ts";
import { type EventBatch, laterRepeatsFilter } from "./repeated_messages.ts";
import { songsByDay } from "./song_index.ts";

export interface DayBatchTask {
  batch: EventBatch;
  catalog: Catalog;
  /** Whether its days are of quiet months, so that they need no files of their own. */
  isQuiet: boolean;
}

export interface DayBatchResult {
  /** The figures of each day that has events. */
  stats: Record<string, DayStats>;
  /** What became of the rows that this run read. */
  fresh: FreshRows;
  /** The file of each table and day, by group. */
  files: Record<string, StagedFile>;
  /** In their place, for quiet months, one temporary file with all days of each table. */
  quietRows: Record<string, StagedFile>;
  /** Set if the batch is a time window of a day, whose files are yet to be joined: its users' ids. */
  windowUsers?: StagedFile;
  /** For each table such as `users`, the last plays of this batch. */
  lastPlays: Record<string, StagedFile>;
  /** Absent if this run has read no event of the batch. */
  doubts?: Doubts;
  /** The double-encoded text in the events that this run read. */
  garbled: GarbledText[];
  /** This batch's part of the song index. */
  songIndex: StagedFile;
}

/** The task that scans a batch's state, applies the transforms, and writes the partitions. */
export async function buildDayBatch(
  context: TaskContext,
  { batch, catalog, isQuiet }: DayBatchTask,
): Promise<DayBatchResult> {
  // Several queries read the state, so it is decoded once.
  const decode = async (which: "old" | "fresh"): Promise<DataFrame> =>
    (await scanEvents(context, batch, which, unusedColumns(context))).drop(["source", "position"])
      .collectSync();
  const [oldRows, freshRows] = [await decode("old"), await decode("fresh")];
  const [old, fresh] = [oldRows.lazy(), freshRows.lazy()];
  // Joining the two copies their rows again for each query.
  const state = batch.old.length ? concatFrames([old, fresh]) : fresh;

  const heard = songsByDay(context, state);
  const played = await playedSongs(context, catalog, heard);
  const withoutLaterRepeats = await laterRepeatsFilter(context, batch);
  const events = matchedEvents(context, withoutLaterRepeats(state), played);
  const plays = playsAmong(events);
  const tables = dayTables(context.job.options).map((table): BuiltTable => {
    const input = table.from === "events" ? events : plays;
    return { table, rows: applyTransform(table, input.lazy(), storedColumns(table)) };
  });
  const lastPlays = lastPlaysByTable(context, plays);
  const keys = await loadKeys(context, catalog, dayTables(context.job.options), played);
  checkDayTables(plays, tables, lastPlays, keys);

  const oldDistinct = distinctEvents(withoutLaterRepeats(old), [], idColumns(context.job.options));
  return {
    ...await stageDayTables(context, batch, tables, isQuiet),
    windowUsers: batch.window &&
      await stageTemporary(context, events.select("user_id").unique({ maintainOrder: true })),
    lastPlays: await stageLastPlays(context, lastPlays),
    songIndex: await stageTemporary(context, heard),
    doubts: batch.fresh.length ? findDoubts(context.job.options, state, plays, played) : undefined,
    garbled: garbledInEvents(context.job.options, freshRows),
    ...dayFigures(batch, { old, fresh, oldDistinct }, events, plays),
  };
}

/** Counts a table's rows by day, and throws unless they are in the order of the batch's days. */
function checkedDays({ table, rows }: BuiltTable, { days }: DayBatch): Record<string, FileDay> {
  const column = timeColumnOf(table);
  const starts = rows.lazy().select(dayNumber(column)).withRowIndex("row")
    .filter(differsFromAbove(["days"])).collectSync().rows();
  const found = starts.map(([, number]) => dayOfNumber(number));
  const known = new Set(days);
  if (found.some((day, n) => !known.has(day) || day <= (found[n - 1] ?? ""))) {
    throw failedCheck(`the rows of ${table.name} are not in the order of ${column}`);
  }
  return Object.fromEntries(
    starts.map(([row], n) => [found[n], { rows: (starts[n + 1]?.[0] ?? rows.height) - row }]),
  );
}

async function stageDayTables(
  context: TaskContext,
  batch: DayBatch,
  tables: BuiltTable[],
  isQuiet: boolean,
): Promise<Pick<DayBatchResult, "files" | "quietRows">> {
  const counted = tables.map((one) => ({ ...one, days: checkedDays(one, batch) }));
  const limit = Math.max(4, context.lake.concurrency);
  if (isQuiet && !batch.window) {
    const quietRows = await mapConcurrent(
      counted,
      limit,
      async (
        { table, rows, days },
      ) => [table.name, { ...await stageTemporary(context, rows), days }],
    );
    return { files: {}, quietRows: Object.fromEntries(quietRows) };
  }
  const partitions = counted.flatMap(({ table: { name }, rows, days }) =>
    cutByCounts(rows, Object.entries(days)).map(([day, rows]) => ({ name, day, rows }))
  );
  const files = await mapConcurrent(partitions, limit, async ({ name, day, rows }) => {
    const file = batch.window
      ? await stageTemporary(context, rows)
      : await stageTable(context, dateKey(name, day), rows);
    return [`${name}/${day}`, { ...file, nulls: countNulls(rows) }];
  });
  return { files: Object.fromEntries(files), quietRows: {} };
}
