/**
 * Brings up to date what comes from the catalog: the lookup that plays are matched against, and the
 * tables `songs` and `artists`. The lake keeps the lookup and a copy of each table's rows, so a run
 * with no new song does nothing here, and one with a new song sees what differs.
 */
import { GROUPS } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest/manifest.ts";
import { batchCost, planBatches } from "../lake/state/day_batches.ts";
import { chooseWindows, overlaps } from "../lake/state/key_windows.ts";
import { type DayBatch, stateColumns, type Window } from "../lake/state/state_files.ts";
import { costOf } from "../lake/writing/cost.ts";
import type { PendingVersion } from "../lake/writing/draft.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { failedCheck } from "../support/errors.ts";
import { sum } from "../support/text.ts";
import { tableList, type TableName } from "../tables/all_tables.ts";
import type { Table } from "../tables/schema.ts";
import { checkCatalogReference, writeCatalogTable } from "./catalog_files.ts";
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
  /** The hashes of the songs whose plays may now match differently, unless any may. */
  changed?: StagedFile[];
  garbled: GarbledText[];
}

const WHOLE: Window = [null, null];

function catalogTables({ plan }: PendingVersion): Table<TableName>[] {
  return tableList(plan.job.options).filter(({ from }) => from === "catalog");
}

/** The pending version's catalog, once `buildCatalog` has finished. */
export function catalogOf(pending: PendingVersion): Catalog {
  const rows = catalogTables(pending).map(({ name }) => [name, pending.groups[GROUPS.rows(name)]]);
  return { lookup: pending.groups[GROUPS.lookup], rows: Object.fromEntries(rows) };
}

function within(files: StagedFile[] | undefined, window: Window): StagedFile[] | undefined {
  return files?.filter(({ keys }) => overlaps(keys!, window));
}

/** Returns the windows of each key, other than the song's, by which a table is built. */
async function windowsOfOtherKeys(pending: PendingVersion): Promise<Record<string, Window[]>> {
  const { job, sizes } = pending.plan;
  const files = pending.allFilesOf(GROUPS.catalog);
  const keys = new Set(
    catalogTables(pending).map(({ key }) => key).filter((key) => key !== "song_id"),
  );
  return Object.fromEntries(
    await Promise.all([...keys].map(async (key) => {
      // A key that the transform itself makes gives no way to divide its input.
      if (!(key in stateColumns(false, job.options))) return ["song_id", [WHOLE]];
      return [key, (await chooseWindows(pending, files, key, sizes.windowRows)).windows];
    })),
  );
}

/** Requests the tasks for each window, and returns their results and the parts of each table. */
async function buildWindows(
  pending: PendingVersion,
  previous: Record<string, StagedFile[] | undefined>,
): Promise<[SongWindowBuilt[], Map<TableName, TablePart[]>]> {
  const isLarge = rowsIn(pending.allFilesOf(GROUPS.catalog)) > pending.plan.sizes.windowRows;
  const [planned, deal] = await Promise.all([
    planBatches(pending, [GROUPS.catalog]),
    isLarge ? windowsOfOtherKeys(pending) : {} as Record<string, Window[]>,
  ]);
  const batches: DayBatch[] = planned.length ? planned : [{ days: [], old: [], fresh: [] }];
  const { direct = [], dealt = [] } = Object.groupBy(
    catalogTables(pending),
    ({ key }) => !isLarge || key === "song_id" ? "direct" : "dealt",
  );
  const taskFor = (table: TableName, window: Window = WHOLE): TableWindow => (
    { table, window, previous: within(previous[table], window) }
  );
  const built = await Promise.all(batches.map((batch) => {
    const tables = direct.map(({ name }) => taskFor(name, batch.window));
    const lookup = within(pending.groups[GROUPS.lookup], batch.window ?? WHOLE);
    const task = { batch, previous: lookup, tables, deal };
    return pending.run(buildSongWindow, task, 2 * batchCost(batch));
  }));
  const parts = new Map(direct.map(({ name }, n) => [name, built.map((one) => one.tables[n])]));
  await Promise.all(dealt.map(async ({ name, key }) => {
    const column = key in deal ? key : "song_id";
    const tasks = deal[column].map((window, n) => {
      const records = built.flatMap((one) => one.dealt[column][n] ?? []);
      return pending.run(buildTableWindow, { ...taskFor(name, window), records }, costOf(records));
    });
    parts.set(name, await Promise.all(tasks));
  }));
  return [built, parts];
}

/**
 * Builds the lookup and the rows of the tables, if they are out of date. Days can be built as soon
 * as that is done, while `files` is still writing the tables' own files.
 */
export async function buildCatalog(
  pending: PendingVersion,
): Promise<CatalogBuilt & { files: Promise<unknown> }> {
  const { groups } = pending;
  const tables = catalogTables(pending);
  const previous = Object.fromEntries(
    tables.map(({ name }) => [name, groups[name] && groups[GROUPS.rows(name)]]),
  );
  const hasLookup = !!groups[GROUPS.lookup];
  const hasChanged = pending.changed.has(GROUPS.catalog);
  if (!hasChanged && hasLookup && Object.values(previous).every(Boolean)) {
    return { kept: 0, duplicates: 0, changed: [], garbled: [], files: Promise.resolve() };
  }

  const [built, parts] = await buildWindows(pending, previous);
  groups[GROUPS.lookup] = built.flatMap(({ lookup }) => lookup ?? []);
  for (const [name, all] of parts) {
    groups[GROUPS.rows(name)] = all.flatMap(({ rows }) => rows ?? []);
  }
  const { rows } = catalogOf(pending);
  await Promise.all(
    tables.flatMap(({ name: from, references }) =>
      references.map((to) => {
        if (!rows[to]) throw failedCheck(`${from} refers to ${to}, which is built after it`);
        return pending.run(checkCatalogReference, { from, to: to as TableName, rows });
      })
    ),
  );
  const files = Promise.all(tables.map((table) => {
    const changed = parts.get(table.name)!.flatMap((part) => part.changed);
    const before = previous[table.name];
    return writeCatalogTable(pending, table, before && { previous: before, changed });
  }));
  return {
    kept: sum(built.map(({ kept }) => kept)),
    duplicates: sum(built.map(({ duplicates }) => duplicates)),
    changed: hasLookup || !hasChanged ? built.flatMap(({ changed }) => changed ?? []) : undefined,
    garbled: built.flatMap(({ garbled }) => garbled),
    files,
  };
}
