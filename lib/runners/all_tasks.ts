/** Every task that a build can request, so that a worker or an executor can find one by its name. */
import { measureFiles } from "../audit/published_figures.ts";
import { countRemovedEvents } from "../audit/removed_events.ts";
import { freeFrames } from "../base/memory.ts";
import { scrubFiles } from "../erasure/scrub_files.ts";
import { type TaskContext, taskSpool } from "../execution/context.ts";
import { readList } from "../execution/pending_version.ts";
import type { Task, TaskFunction } from "../execution/task.ts";
import { readIntoState, statAgain } from "../ingest/read_into_state.ts";
import { compareSources } from "../ingest/reconcile/compare_rows.ts";
import { rewriteState } from "../ingest/reconcile/rewrite_state.ts";
import { renumberRejects } from "../ingest/reject_files.ts";
import { buildDayBatch } from "../materialize/build_day.ts";
import {
  checkCatalogReference,
  stageFolders,
  writeUnpartitioned,
} from "../materialize/catalog_files.ts";
import { buildSongWindow, buildTableWindow } from "../materialize/catalog_windows.ts";
import { joinWindows } from "../materialize/day_tables.ts";
import { buildFromLastPlays, mergeLastPlays } from "../materialize/last_play_tables.ts";
import { findLastPlays } from "../materialize/last_plays.ts";
import { findRepeatedMessages } from "../materialize/repeated_messages.ts";
import { findDaysWithSongs, updateMonthIndex } from "../materialize/song_index.ts";
import { writeEmptyTable, writePartitions } from "../materialize/whole_table.ts";
import { compactState } from "../state/compaction.ts";
import { sampleKeys, splitIntoWindows } from "../state/key_windows.ts";
import {
  describeUnlistedFile,
  findDamagedFiles,
  salvageCatalog,
  salvageDay,
} from "../state/salvage.ts";

/** The Delta code is loaded only for a lake that has Delta tables. */
const writeDataFiles: TaskFunction<never, unknown> = async (context, input) =>
  (await import("../delta/write_data_files.ts")).writeDataFiles(context, input);

const TASKS: Record<string, TaskFunction<never, unknown>> = {
  readList,
  // ingest
  readIntoState,
  statAgain,
  renumberRejects,
  compareSources,
  rewriteState,
  // state
  compactState,
  sampleKeys,
  splitIntoWindows,
  findDamagedFiles,
  describeUnlistedFile,
  salvageDay,
  salvageCatalog,
  // erasure
  scrubFiles,
  // audit
  measureFiles,
  countRemovedEvents,
  // materialize
  buildSongWindow,
  buildTableWindow,
  checkCatalogReference,
  writeUnpartitioned,
  stageFolders,
  writePartitions,
  findDaysWithSongs,
  findRepeatedMessages,
  buildDayBatch,
  joinWindows,
  updateMonthIndex,
  findLastPlays,
  mergeLastPlays,
  buildFromLastPlays,
  writeEmptyTable,
  // delta
  writeDataFiles,
};

/** Runs a task in this thread, and then frees its scratch files and its Polars frames. */
export async function runTask(context: TaskContext, { name, input }: Task): Promise<unknown> {
  using spool = taskSpool(context.spool);
  return await TASKS[name]({ ...context, spool }, input as never).finally(freeFrames);
}
