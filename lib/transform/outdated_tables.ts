/** Finds the tables that this release, or this run's options, define differently than the lake. */
import { GROUPS, tableOf } from "../lake/layout.ts";
import { type Changes, type Draft, withoutDerived } from "../lake/writing/draft.ts";
import { idColumns, playPagesOf } from "../mapping/field_mapping.ts";
import { tableList, tablesFor } from "../tables/all_tables.ts";
import { sameDeclaration } from "../tables/schema.ts";
import { tablesOfOtherRules } from "../tables/table_rules.ts";

/** Removes their groups from the draft, so that they are built again. */
export function dropOutdatedTables(draft: Draft): Changes {
  const { base: { run, options: was }, job: { options: now }, rules } = draft.plan;
  if (rules.full || !run) return { groups: withoutDerived(draft) };
  const outdated = tablesOfOtherRules(draft.plan.base);
  const notice = `This release has another rule for ${outdated.join(", ")}, so the run rebuilds ` +
    `${outdated.length > 1 ? "those tables" : "that table"} from the state.`;
  const before = tablesFor(was);
  const idsDiffer = String(idColumns(was)) !== String(idColumns(now));
  const playsDiffer = was.match !== now.match || was.unmatched !== now.unmatched ||
    String(playPagesOf(was)) !== String(playPagesOf(now)) || idsDiffer;
  const textDiffers = was.repairText !== now.repairText;
  const stale = tableList(now).filter((table) =>
    textDiffers || outdated.includes(table.name) || !sameDeclaration(table, before[table.name]) ||
    (table.from !== "catalog" && playsDiffer)
  ).map(({ name }) => name);
  const groups = new Set([...stale.map(GROUPS.lastPlays), ...stale.map(GROUPS.rows)]);
  if (idsDiffer || textDiffers || outdated.length) groups.add(GROUPS.lookup);
  return {
    groups: withoutDerived(draft, (group) => stale.includes(tableOf(group)!) || groups.has(group)),
    notices: outdated.length ? [notice] : [],
  };
}
