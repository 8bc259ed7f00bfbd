/** The last step of building the tables: it leaves only the groups of files that are needed. */
import { GROUPS, isDerived, isRejects, tableOf } from "../lake/layout.ts";
import { unloadedRows } from "../lake/manifest/shards.ts";
import { allSources, hasAllSources, INPUT_NAMES } from "../lake/manifest/sources.ts";
import type { PendingVersion } from "../lake/writing/draft.ts";
import { TABLE_NAMES } from "../tables/all_tables.ts";
import { writeEmptyTable } from "./whole_table.ts";

function rejectGroupsOf(inputs: PendingVersion["inputs"]): string[] {
  return INPUT_NAMES.flatMap((name) => allSources(inputs[name]))
    .flatMap(({ rejectsIn }) => rejectsIn ? GROUPS.rejects(rejectsIn) : []);
}

/** Drops the groups that nothing needs any more, and gives each table without rows its one file. */
export async function dropUnusedGroups(pending: PendingVersion): Promise<void> {
  const { groups, days, inputs } = pending;
  const wanted = new Set([...rejectGroupsOf(inputs), ...Object.keys(days).map(GROUPS.songIndex)]);
  if (!INPUT_NAMES.every((name) => hasAllSources(pending, name))) {
    // Rejects that no loaded source had belong to one that is not loaded, and so is unchanged.
    const explained = new Set(rejectGroupsOf(pending.plan.base.inputs));
    for (const group of Object.keys(groups)) {
      if (isRejects(group) && !explained.has(group)) wanted.add(group);
    }
  }
  const filled = new Set<string | undefined>(
    TABLE_NAMES.filter((name) => unloadedRows(pending, name)),
  );
  for (const [group, files] of Object.entries(groups)) {
    const isIndex = group.startsWith(GROUPS.songIndex(""));
    if ((isRejects(group) || isIndex) && !wanted.has(group)) delete groups[group];
    else if (!files.length && !isDerived(group)) delete groups[group];
    else if (files.length && group !== GROUPS.noRows(tableOf(group)!)) filled.add(tableOf(group));
  }
  await Promise.all(TABLE_NAMES.map(async (table) => {
    if (filled.has(table)) delete groups[GROUPS.noRows(table)];
    else groups[GROUPS.noRows(table)] ??= [await pending.run(writeEmptyTable, { table })];
  }));
}
