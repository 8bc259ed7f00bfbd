/** The last step of building the tables: it leaves only the groups of files that are needed. */
import type { PendingVersion } from "../execution/pending_version.ts";
import { GROUPS, isDerived, isRejects, tableOf } from "../lake/layout.ts";
import { allSources, INPUT_NAMES } from "../lake/sources.ts";
import { TABLE_NAMES } from "../tables/all_tables.ts";
import { writeEmptyTable } from "./whole_table.ts";

/** Drops the groups that nothing needs any more, and gives each table without rows its one file. */
export async function dropUnusedGroups(pending: PendingVersion): Promise<void> {
  const { groups, days, inputs } = pending;
  const sources = INPUT_NAMES.flatMap((name) => allSources(inputs[name]));
  const wanted = new Set([
    ...sources.flatMap(({ rejectsIn }) => rejectsIn ? GROUPS.rejects(rejectsIn) : []),
    ...Object.keys(days).map(GROUPS.songIndex),
  ]);
  const filled = new Set<string | undefined>();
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
