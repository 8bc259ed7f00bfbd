/** Every task that a build can request, so that a worker or an executor can find one by its name. */
import { scrubFiles, searchFiles } from "../../ingest/erasure/scrub_files.ts";
import { readIntoState, statAgain } from "../../ingest/read_into_state.ts";
import { compareSources } from "../../ingest/reconcile/compare_rows.ts";
import { countOverlaps } from "../../ingest/reconcile/renamed_corrections.ts";
import { rewriteState } from "../../ingest/reconcile/rewrite_state.ts";
import { renumberRejects } from "../../ingest/reject_files.ts";
import { remapBatch } from "../../ingest/remap/remap_state.ts";
import { mergeStateFiles } from "../../lake/state/compaction.ts";
import { sampleKeys, splitIntoWindows } from "../../lake/state/key_windows.ts";
import {
  describeUnlistedFile,
  findDamagedFiles,
  findDaysInFile,
  salvageCatalog,
  salvageDay,
} from "../../lake/state/salvage.ts";
import { type TaskContext, taskSpool } from "../../lake/writing/context.ts";
import type { Task, TaskFunction } from "../../lake/writing/task.ts";
import { countPlaysOfDroppedSongs } from "../../publish/audit/dropped_songs.ts";
import { measureFiles } from "../../publish/audit/published_figures.ts";
import { countRemovedEvents } from "../../publish/audit/removed_events.ts";
import { freeFrames } from "../../support/memory.ts";
import { buildDayBatch } from "../../transform/build_day.ts";
import {
  checkCatalogReference,
  stageFolders,
  writeUnpartitioned,
} from "../../transform/catalog_files.ts";
import { buildSongWindow, buildTableWindow } from "../../transform/catalog_windows.ts";
import { countUsers } from "../../transform/day_profile.ts";
import { joinWindows } from "../../transform/day_tables.ts";
import { buildFromLastPlays, mergeLastPlays } from "../../transform/last_play_tables.ts";
import { findLastPlays } from "../../transform/last_plays.ts";
import { writeMonths } from "../../transform/month_files.ts";
import { findRepeatedMessages } from "../../transform/repeated_messages.ts";
import { findDaysWithSongs, updateMonthIndexes } from "../../transform/song_index.ts";
import { findUnreadKeys, writeKeyList } from "../../transform/unread_key_list.ts";
import { writeEmptyTable, writePartitions } from "../../transform/whole_table.ts";
import { readLists } from "../open_draft.ts";

/** This code is loaded only for a lake that has versioned tables. */
const writeDataFiles: TaskFunction<never, unknown> = async (context, input) =>
  (await import("../../publish/versioned/write_data_files.ts")).writeDataFiles(context, input);

const TASKS: Record<string, TaskFunction<never, unknown>> = {
  readLists,
  // ingest
  readIntoState,
  statAgain,
  renumberRejects,
  remapBatch,
  countOverlaps,
  compareSources,
  rewriteState,
  // state
  mergeStateFiles,
  sampleKeys,
  splitIntoWindows,
  findDamagedFiles,
  findDaysInFile,
  describeUnlistedFile,
  salvageDay,
  salvageCatalog,
  // erasure
  searchFiles,
  scrubFiles,
  // audit
  measureFiles,
  countRemovedEvents,
  countPlaysOfDroppedSongs,
  // transform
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
  countUsers,
  writeMonths,
  updateMonthIndexes,
  findLastPlays,
  mergeLastPlays,
  buildFromLastPlays,
  writeEmptyTable,
  findUnreadKeys,
  writeKeyList,
  // delta
  writeDataFiles,
};

/** Runs a task in this thread, and then frees its scratch files and its Polars frames. */
export async function runTask(context: TaskContext, { name, input }: Task): Promise<unknown> {
  using spool = taskSpool(context.spool);
  return await TASKS[name]({ ...context, spool }, input as never).finally(freeFrames);
}
