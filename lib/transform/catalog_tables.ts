/**
 * Brings up to date what comes from the catalog: the lookup that plays are matched against, and the
 * tables `songs` and `artists`. The lake keeps the lookup and a copy of each table's rows, so a run
 * with no new song does nothing here, and one with a new song sees what differs.
 */
import { GROUPS } from "../lake/layout.ts";
import { batchCost, planBatches } from "../lake/state/day_batches.ts";
import { cutByKey, overlaps, WHOLE } from "../lake/state/key_windows.ts";
import { type DayBatch, stateColumns, type Window } from "../lake/state/state_files.ts";
import { costOf } from "../lake/writing/cost.ts";
import type { Changes, Draft, Groups } from "../lake/writing/draft.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { failedCheck } from "../support/errors.ts";
import { sum } from "../support/text.ts";
import { tableList, type TableName } from "../tables/all_tables.ts";
import type { Table } from "../tables/schema.ts";
import { checkCatalogReference, type RebuiltTable } from "./catalog_files.ts";
import {
  buildSongWindow,
  buildTableWindow,
  type SongWindowBuilt,
  type TablePart,
  type TableWindow,
} from "./catalog_windows.ts";
import type { GarbledText } from "./checks/garbled_text.ts";
import type { FreshRows } from "./checks/record_counts_check.ts";

/** What the tasks that build days need of the catalog. */
export interface Catalog {
  lookup: StagedFile[];
  /** The rows of each of its tables. */
  rows: Record<string, StagedFile[]>;
}

export interface CatalogBuilt extends FreshRows {
  /** The new lookup, and the new rows of the tables. */
  changes: Changes;
  /** The tables whose files are yet to be written from those rows. */
  rebuilt: RebuiltTable[];
  /** The files with the hashes of the songs whose plays may now match differently. */
  changedSongs: StagedFile[] | "any";
  garbled: GarbledText[];
}

function catalogTables({ plan }: Draft): Table<TableName>[] {
  return tableList(plan.job.options).filter(({ from }) => from === "catalog");
}

/** The draft's catalog, once it has the changes of `buildCatalog`. */
export function catalogOf(draft: Draft): Catalog {
  const rows = catalogTables(draft).map(({ name }) => [name, draft.groups[GROUPS.rows(name)]]);
  return { lookup: draft.groups[GROUPS.lookup], rows: Object.fromEntries(rows) };
}

function within(files: StagedFile[] | undefined, window: Window): StagedFile[] | undefined {
  return files?.filter(({ keys }) => overlaps(keys!, window));
}

/** Requests the tasks for each window, and returns their results and the parts of each table. */
async function buildWindows(
  draft: Draft,
  previous: Record<string, StagedFile[] | undefined>,
): Promise<[SongWindowBuilt[], Map<TableName, TablePart[]>]> {
  const { job, sizes: { windowRows } } = draft.plan;
  const planned = await planBatches(draft, [GROUPS.catalog]);
  const batches: DayBatch[] = planned.length ? planned : [{ days: [], old: [], fresh: [] }];
  const { direct = [], later = [] } = Object.groupBy(
    catalogTables(draft),
    ({ key }) => batches.length === 1 || key === "song_id" ? "direct" : "later",
  );
  const taskFor = (table: TableName, window: Window = WHOLE): TableWindow => (
    { table, window, previous: within(previous[table], window) }
  );
  const built = await Promise.all(batches.map((batch) => {
    const tables = direct.map(({ name }) => taskFor(name, batch.window));
    const lookup = within(draft.groups[GROUPS.lookup], batch.window ?? WHOLE);
    const task = { batch, previous: lookup, tables, later: later.map(({ name }) => name) };
    return draft.run(buildSongWindow, task, 2 * batchCost(batch));
  }));
  const parts = new Map(direct.map(({ name }, n) => [name, built.map((one) => one.tables[n])]));
  const records = built.flatMap((one) => one.records ?? []);
  await Promise.all(later.map(async ({ name, key }) => {
    // A key that the transform itself makes gives no way to divide its input.
    const maxRows = key in stateColumns(false, job.options) ? windowRows : Infinity;
    const cuts = await cutByKey(draft, [records], key, maxRows);
    const tasks = cuts.map(({ window, sets: [records] }) =>
      draft.run(buildTableWindow, { ...taskFor(name, window), records }, costOf(records))
    );
    parts.set(name, await Promise.all(tasks));
  }));
  return [built, parts];
}

/** Builds the lookup and the rows of the tables, if they are out of date. */
export async function buildCatalog(draft: Draft): Promise<CatalogBuilt> {
  const { groups } = draft;
  const tables = catalogTables(draft);
  const previous = Object.fromEntries(
    tables.map(({ name }) => [name, groups[name] && groups[GROUPS.rows(name)]]),
  );
  const hasLookup = !!groups[GROUPS.lookup];
  const hasChanged = draft.changed.has(GROUPS.catalog);
  if (!hasChanged && hasLookup && Object.values(previous).every(Boolean)) {
    return { changes: {}, rebuilt: [], changedSongs: [], kept: 0, duplicates: 0, garbled: [] };
  }

  const [built, parts] = await buildWindows(draft, previous);
  const rows: Groups = {};
  const newGroups: Groups = { [GROUPS.lookup]: built.flatMap(({ lookup }) => lookup ?? []) };
  for (const [name, all] of parts) {
    newGroups[GROUPS.rows(name)] = rows[name] = all.flatMap((part) => part.rows ?? []);
  }
  await Promise.all(
    tables.flatMap(({ name: from, references }) =>
      references.map((to) => {
        if (!rows[to]) throw failedCheck(`${from} refers to ${to}, which is built after it`);
        return draft.run(checkCatalogReference, { from, to: to as TableName, rows });
      })
    ),
  );
  const rebuilt = tables.map((table) => {
    const changed = parts.get(table.name)!.flatMap((part) => part.changed);
    const before = previous[table.name];
    return { table, difference: before && { previous: before, changed } };
  });
  const isChangeUnknown = hasChanged && !hasLookup;
  return {
    changes: { groups: newGroups },
    rebuilt,
    changedSongs: isChangeUnknown ? "any" : built.flatMap(({ changed }) => changed ?? []),
    kept: sum(built.map(({ kept }) => kept)),
    duplicates: sum(built.map(({ duplicates }) => duplicates)),
    garbled: built.flatMap(({ garbled }) => garbled),
  };
}
