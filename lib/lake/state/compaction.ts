/**
 * Compaction. Each run adds state files to the days that it reads, so a day that many runs add to
 * would collect many small files. This step merges them.
 */
import { rowsIn } from "../manifest/manifest.ts";
import type { TaskContext } from "../writing/context.ts";
import { allFilesOf, type Changes, type Draft } from "../writing/draft.ts";
import type { StagedFile } from "../writing/staging.ts";
import { batchCost, planBatches, rewriteBatches } from "./day_batches.ts";
import { type DayBatch, scanBatch, stageGroups } from "./state_files.ts";

/** A group is written again as one file when it has this many more than its rows call for. */
const SPARE_FILES = 8;
const ROWS_PER_FILE = 20_000;

/** Adds the fresh files to their groups. Apply its changes when no step needs them apart any more. */
export async function compactState(draft: Draft): Promise<Changes> {
  const files = new Map(
    Object.keys(draft.fresh).map((group) => [group, allFilesOf(draft, group)]),
  );
  const crowded = [...files].filter(([, all]) =>
    all.length > SPARE_FILES + rowsIn(all) / ROWS_PER_FILE
  );
  const batches = await planBatches(
    draft,
    crowded.map(([group]) => group),
    (group) => ({ old: files.get(group)!, fresh: [] }),
  );
  const fewer = await rewriteBatches(
    batches,
    (batch) => draft.run(mergeStateFiles, batch, batchCost(batch)),
  );
  return { groups: Object.fromEntries([...files, ...fewer]) };
}

/** The task that writes the files of a batch again, as one for each group. */
export async function mergeStateFiles(
  context: TaskContext,
  batch: DayBatch,
): Promise<Record<string, StagedFile>> {
  return stageGroups(context, batch, await scanBatch(context, batch, "old"));
}
