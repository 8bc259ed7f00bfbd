/**
 * Compaction. Each run adds state files to the days that it reads, so a day that many runs add to
 * would collect many small files. This step merges them.
 */
import { rowsIn } from "../manifest/manifest.ts";
import type { TaskContext } from "../writing/context.ts";
import type { PendingVersion } from "../writing/draft.ts";
import type { StagedFile } from "../writing/staging.ts";
import { batchCost, planBatches, rewriteBatches } from "./day_batches.ts";
import { type DayBatch, scanBatch, stageGroups } from "./state_files.ts";

/** A group is written again as one file when it has this many more than its rows call for. */
const SPARE_FILES = 8;
const ROWS_PER_FILE = 20_000;

/** Returns the files that each group of state with fresh rows is to have after this run. */
export async function compactedFiles(pending: PendingVersion): Promise<Map<string, StagedFile[]>> {
  const files = new Map(
    Object.keys(pending.fresh).map((group) => [group, pending.allFilesOf(group)]),
  );
  const crowded = [...files].filter(([, all]) =>
    all.length > SPARE_FILES + rowsIn(all) / ROWS_PER_FILE
  );
  const batches = await planBatches(
    pending,
    crowded.map(([group]) => group),
    (group) => ({ old: files.get(group)!, fresh: [] }),
  );
  const fewer = await rewriteBatches(
    batches,
    (batch) => pending.run(compactState, batch, batchCost(batch)),
  );
  return new Map([...files, ...fewer]);
}

/** The task that writes the files of a batch again, as one for each group. */
export async function compactState(
  context: TaskContext,
  batch: DayBatch,
): Promise<Record<string, StagedFile>> {
  return stageGroups(context, batch, await scanBatch(context, batch, "old"));
}
