/** The last steps of a build: count what left, keep the state compact, and tidy the groups. */
import type { TaskContext } from "../execution/context.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { rowsIn } from "../lake/manifest.ts";
import { batchCost, planBatches, rewritten } from "./day_batches.ts";
import { type DayBatch, loadBatch, stageGroups } from "./state_files.ts";

/** A group is written again as one file when it has this many more than its rows call for. */
const SPARE_FILES = 8;
const ROWS_PER_FILE = 20_000;

/** Gives the files that each group of state with fresh rows is to have. */
export async function compacted(pending: PendingVersion): Promise<Map<string, StagedFile[]>> {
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
  const fewer = await rewritten(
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
  return stageGroups(context, batch, (await loadBatch(context, batch, "old")).lazy());
}
