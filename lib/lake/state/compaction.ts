/**
 * Compaction. Each run adds state files to the days that it reads, so the state would collect many
 * small files. This step leaves one file for a month with few rows, and few for each day of another.
 */
import { packByWeight } from "../../support/batching.ts";
import { GROUPS, monthOf } from "../layout.ts";
import { rowsIn } from "../manifest/manifest.ts";
import type { TaskContext } from "../writing/context.ts";
import { weightOf } from "../writing/cost.ts";
import {
  allDays,
  allFilesOf,
  type Changes,
  type Draft,
  type GroupChanges,
  type Groups,
} from "../writing/draft.ts";
import { mergeSlices, wholeFileOf } from "../writing/slices.ts";
import type { StagedFile } from "../writing/staging.ts";
import { batchCost, planBatches, rewriteBatches } from "./day_batches.ts";
import { type DayBatch, scanBatch, stageGroups } from "./state_files.ts";

/** A group is written again as one file when it has this many more than its rows call for. */
const SPARE_FILES = 8;
const ROWS_PER_FILE = 20_000;
/** A month whose unread keys weigh more is stored by day, as one task could not hold it. */
const MAX_EXTRA_WEIGHT = 100_000;

/** Whether a day or the catalog must be written again, to have few files, and only its own. */
function isCrowded(files: StagedFile[]): boolean {
  return files.some(({ slice }) => slice) ||
    files.length > SPARE_FILES + weightOf(files) / ROWS_PER_FILE;
}

async function compactGroups(draft: Draft, groups: string[]): Promise<Groups> {
  const files = Object.fromEntries(groups.map((group) => [group, allFilesOf(draft, group)]));
  const batches = await planBatches(
    draft,
    groups.filter((group) => isCrowded(files[group])),
    (group) => ({ old: files[group], fresh: [] }),
  );
  const fewer = await rewriteBatches(
    batches,
    (batch) => draft.run(mergeStateFiles, { batch, unit: "day" }, batchCost(batch)),
  );
  return { ...files, ...Object.fromEntries(fewer) };
}

/** `months` each have all the days of one month. */
async function compactMonths(draft: Draft, months: DayBatch[]): Promise<Groups> {
  const tasks = packByWeight(months, ({ old }) => weightOf(old) / draft.plan.sizes.windowRows);
  const results = await Promise.all(tasks.map((some) => {
    const days = some.flatMap(({ days }) => days);
    const batch = { days, old: mergeSlices(some.flatMap(({ old }) => old)), fresh: [] };
    return draft.run(mergeStateFiles, { batch, unit: "month" }, batchCost(batch));
  }));
  return Object.fromEntries(
    results.flatMap(Object.entries).map(([group, file]) => [group, [file]]),
  );
}

/**
 * Returns the groups of state as they are to be stored, with the fresh files among them. Apply that
 * when no step needs the old and the fresh rows of each day apart any more.
 */
export async function compactState(draft: Draft): Promise<Changes> {
  const groups: GroupChanges = {};
  const toMerge: DayBatch[] = [];
  const byDay = GROUPS.catalog in draft.fresh ? [GROUPS.catalog] : [];
  for (const [month, days] of Map.groupBy(allDays(draft), monthOf)) {
    const own = days.map(GROUPS.logs);
    const files = own.flatMap((group) => allFilesOf(draft, group));
    const whole = wholeFileOf(files);
    const isBusy = rowsIn(files) > draft.plan.sizes.quietMonthEvents ||
      weightOf(files) - rowsIn(files) > MAX_EXTRA_WEIGHT;
    if (isBusy || (!whole && files.length < 2)) {
      byDay.push(...own);
      continue;
    }
    for (const group of own) groups[group] = null;
    if (whole) groups[GROUPS.logs(month)] = [whole];
    else toMerge.push({ days, old: files, fresh: [] });
  }
  const rewritten = await Promise.all([compactGroups(draft, byDay), compactMonths(draft, toMerge)]);
  return { groups: Object.assign(groups, ...rewritten) };
}

/**
 * Each version has its own copy of a month's rows. So after a recovery has taken in files that no
 * manifest lists, this leaves one of each row in the days that they have.
 */
export async function dropCopiedRows(draft: Draft): Promise<Changes> {
  if (!draft.plan.lake.orphans.length) return {};
  const groups = allDays(draft).map(GROUPS.logs)
    .filter((group) => draft.changed.has(group) && draft.groups[group].length > 1);
  const files = await rewriteBatches(
    await planBatches(draft, groups),
    (batch) => draft.run(mergeStateFiles, { batch, unit: "day", distinct: true }, batchCost(batch)),
  );
  return { groups: Object.fromEntries(files) };
}

/** The task that writes the files of a batch again, as one for each day or month. */
export async function mergeStateFiles(
  context: TaskContext,
  { batch, unit, distinct }: { batch: DayBatch; unit: "day" | "month"; distinct?: true },
): Promise<Record<string, StagedFile>> {
  const rows = await scanBatch(context, batch, "old");
  return stageGroups(context, batch, distinct ? rows.unique({ maintainOrder: true }) : rows, unit);
}
