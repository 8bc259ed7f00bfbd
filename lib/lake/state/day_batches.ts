/**
 * Divides the state into day batches, each of which suits one task in time and in memory. Small
 * days share a batch, and a large day or catalog is cut into windows.
 */
import { packByWeight } from "../../support/batching.ts";
import { dayOfGroup, GROUPS } from "../layout.ts";
import { costOf, weightOf } from "../writing/cost.ts";
import { type Draft, filesOf } from "../writing/draft.ts";
import { mergeSlices } from "../writing/slices.ts";
import type { StagedFile } from "../writing/staging.ts";
import { cutByKey } from "./key_windows.ts";
import { type DayBatch, windowKey } from "./state_files.ts";

/** Small days share a task, and so its queries, up to this many rows or files. */
const BATCH = { rows: 60_000, files: 200 };

export function batchCost({ old, fresh }: DayBatch): number {
  return costOf([...old, ...fresh]);
}

/** The groups of state that a batch has rows of. */
export function groupsOf({ days }: DayBatch): string[] {
  return days.length ? days.map(GROUPS.logs) : [GROUPS.catalog];
}

/** Returns the batches for these groups of state, in time order. A group with no files gets none. */
export async function planBatches(
  draft: Draft,
  groups: Iterable<string>,
  filesFor: (group: string) => Omit<DayBatch, "days"> = (group) => filesOf(draft, group),
): Promise<DayBatch[]> {
  const { windowRows, playsPerFile } = draft.plan.sizes;
  const maxRows = Math.min(windowRows, playsPerFile);
  const rowsOf = ({ old, fresh }: DayBatch): number => weightOf([...old, ...fresh]);
  const singles = [...groups].sort()
    .map((group) => ({ days: [dayOfGroup(group) ?? []].flat(), ...filesFor(group) }))
    .filter(({ old, fresh }) => old.length + fresh.length > 0);
  const packed = packByWeight(singles, (one) => {
    const files = [...one.old, ...one.fresh].filter(({ slice }) => !slice).length / BATCH.files;
    return one.days.length
      ? Math.max(rowsOf(one) / Math.min(BATCH.rows, maxRows), files)
      : Infinity;
  }).map((batch) => ({
    days: batch.flatMap(({ days }) => days),
    old: mergeSlices(batch.flatMap(({ old }) => old)),
    fresh: mergeSlices(batch.flatMap(({ fresh }) => fresh)),
  }));
  return (await Promise.all(packed.map(async (batch) => {
    const limit = batch.days.length ? maxRows : windowRows;
    if (rowsOf(batch) <= limit) return batch;
    const cuts = await cutByKey(draft, [batch.old, batch.fresh], windowKey(batch), limit);
    return cuts.map(({ window, sets: [old, fresh] }) => ({ ...batch, old, fresh, window }));
  }))).flat();
}

/** Runs a task that rewrites state on each batch, and returns the new files of each group. */
export async function rewriteBatches(
  batches: DayBatch[],
  rewrite: (batch: DayBatch) => Promise<Record<string, StagedFile>>,
): Promise<Map<string, StagedFile[]>> {
  const files = new Map<string, StagedFile[]>(
    batches.flatMap(groupsOf).map((group) => [group, []]),
  );
  for (const result of await Promise.all(batches.map(rewrite))) {
    for (const [group, file] of Object.entries(result)) files.get(group)!.push(file);
  }
  return files;
}
