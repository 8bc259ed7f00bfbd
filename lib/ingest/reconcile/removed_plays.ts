/** Counts the plays that leave the lake in a run. */
import { sum } from "../../base/text.ts";
import type { PendingVersion } from "../../execution/pending_version.ts";
import type { StagedFile } from "../../execution/staging.ts";
import { dayOfGroup } from "../../lake/layout.ts";
import { batchCost, planBatches } from "../../state/day_batches.ts";
import { PLAY_IDENTITY } from "../../tables/plays.ts";
import { countRemovedPlays } from "./compare_rows.ts";

/** Counts the plays that these groups had and the draft has not, whatever took them out. */
export async function countRemoved(
  pending: PendingVersion,
  before: Record<string, StagedFile[]>,
): Promise<number> {
  const touched = Object.keys(before).filter((group) => {
    if (!dayOfGroup(group) || before[group] === pending.groups[group]) return false;
    const now = new Set(pending.allFilesOf(group).map(({ key }) => key));
    return before[group].some(({ key }) => !now.has(key));
  });
  const filesOf = (group: string): { old: StagedFile[]; fresh: StagedFile[] } => (
    { old: before[group], fresh: pending.allFilesOf(group) }
  );
  const batches = await planBatches(pending, touched, filesOf);
  // In another dialect, the same play may have another user and session.
  const by = pending.plan.mappingChanged ? ["ts"] : PLAY_IDENTITY;
  const counts = batches.map((one) =>
    pending.run(countRemovedPlays, { batch: one, by }, batchCost(one))
  );
  return sum(await Promise.all(counts));
}
