/** The last step of building the tables: it leaves only the groups of files that are needed. */
import { GROUPS, isDerived, isRejects } from "../lake/layout.ts";
import { tableRows } from "../lake/manifest/manifest.ts";
import { allSources, hasAllSources, INPUT_NAMES } from "../lake/manifest/sources.ts";
import type { Changes, Draft, GroupChanges } from "../lake/writing/draft.ts";
import { TABLE_NAMES } from "../tables/all_tables.ts";
import { writeEmptyTable } from "./whole_table.ts";

function rejectGroupsOf(inputs: Draft["inputs"]): string[] {
  return INPUT_NAMES.flatMap((name) => allSources(inputs[name]))
    .flatMap(({ rejectsIn }) => rejectsIn ? GROUPS.rejects(rejectsIn) : []);
}

/** Drops the groups that nothing needs any more, and gives each table without rows its one file. */
export async function dropUnusedGroups(draft: Draft): Promise<Changes> {
  const { groups, days, inputs } = draft;
  const wanted = new Set([...rejectGroupsOf(inputs), ...Object.keys(days).map(GROUPS.songIndex)]);
  if (!INPUT_NAMES.every((name) => hasAllSources(draft, name))) {
    // Rejects that no loaded source had belong to one that is not loaded, and so is unchanged.
    const explained = new Set(rejectGroupsOf(draft.plan.base.inputs));
    for (const group of Object.keys(groups)) {
      if (isRejects(group) && !explained.has(group)) wanted.add(group);
    }
  }
  const changes: GroupChanges = {};
  for (const [group, files] of Object.entries(groups)) {
    const isIndex = group.startsWith(GROUPS.songIndex(""));
    const isUnused = (isRejects(group) || isIndex) && !wanted.has(group);
    if (isUnused || (!files.length && !isDerived(group))) changes[group] = null;
  }
  await Promise.all(TABLE_NAMES.map(async (table) => {
    const group = GROUPS.noRows(table);
    if (tableRows(draft, table)) changes[group] = null;
    else if (!groups[group]?.length) changes[group] = [await draft.run(writeEmptyTable, { table })];
  }));
  return { groups: changes };
}
