/** Builds the tables that come from the catalog, and prepares it for matching. */
import { checkTable, tableRows } from "../audit/table_checks.ts";
import { concatFrames, type DataFrame, type LazyFrame } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { loadFrames, loadShared, stageShared } from "../execution/frame_files.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { GROUPS } from "../lake/layout.ts";
import { costOf } from "../state/day_batches.ts";
import { asState } from "../state/state_files.ts";
import { tableList, type TableName } from "../tables/all_tables.ts";
import { buildLookup, matchCandidates } from "../tables/match.ts";
import { stageChangedSongs } from "./song_index.ts";
import { stageWhole, type WholeTable } from "./whole_table.ts";

/** What the tasks that build days need of the catalog. */
export interface Catalog {
  exact: StagedFile;
  loose?: StagedFile;
  /** The keys of each of its tables. */
  keys: Record<string, StagedFile>;
}

export interface CatalogTask {
  old: StagedFile[];
  fresh: StagedFile[];
  /** The state that the lake's tables were built from, if it has changed since. */
  previous?: StagedFile[];
  /** The tables to write whole. Of the others, only what differs from `previous` is written. */
  stale: string[];
}

export interface CatalogBuilt {
  catalog: Catalog;
  tables: Record<string, WholeTable>;
  /** The songs whose plays may now match differently. */
  changed?: StagedFile;
  /** Of the fresh records, those of songs that are new to the lake, and the others. */
  kept: number;
  duplicates: number;
}

function songCount(records: LazyFrame): number {
  return records.select("song_id").unique().collectSync().height;
}

export async function loadKeys(
  context: TaskContext,
  { keys }: Catalog,
): Promise<Record<string, LazyFrame>> {
  const frames: Record<string, LazyFrame> = {};
  for (const [name, file] of Object.entries(keys)) frames[name] = await loadShared(context, file);
  return frames;
}

export async function buildCatalogTables(
  context: TaskContext,
  task: CatalogTask,
): Promise<CatalogBuilt> {
  const { options } = context.job;
  const records = (parts: DataFrame[]): LazyFrame =>
    asState(context, false, parts).collectSync().lazy();
  const [old, fresh] = [await loadFrames(context, task.old), await loadFrames(context, task.fresh)];
  const all = records([...old, ...fresh]);
  const previous = task.previous && records(await loadFrames(context, task.previous));

  const built = tableList(options).filter(({ from }) => from === "catalog")
    .map((table) => [table, tableRows(table, all)] as const);
  const frames = Object.fromEntries(built.map(([{ name }, rows]) => [name, rows.lazy()]));
  const keys: Catalog["keys"] = {};
  const tables: CatalogBuilt["tables"] = {};
  for (const [table, rows] of built) {
    keys[table.name] = await stageShared(context, rows.select(table.key));
    const stale = task.stale.includes(table.name);
    if (!stale && !previous) continue;
    checkTable(table, rows, frames);
    const before = stale ? undefined : tableRows(table, previous!).lazy();
    tables[table.name] = await stageWhole(context, table, rows, before);
  }

  const found = matchCandidates(all).collectSync().lazy();
  const { exact, loose } = buildLookup(found, options.match);
  const changed = previous &&
    concatFrames([matchCandidates(previous), found]).unique({ keep: "none" });
  const kept = fresh.length && songCount(all) - (old.length && songCount(records(old)));
  return {
    catalog: {
      exact: await stageShared(context, exact.collectSync()),
      loose: loose && await stageShared(context, loose.collectSync()),
      keys,
    },
    tables,
    changed: changed && await stageChangedSongs(context, changed),
    kept,
    duplicates: fresh.reduce((total, rows) => total + rows.height, 0) - kept,
  };
}

export function staleCatalogTables({ plan, groups }: PendingVersion): TableName[] {
  return tableList(plan.job.options).filter(({ name, from }) => from === "catalog" && !groups[name])
    .map(({ name }) => name);
}

export function buildCatalog(pending: PendingVersion): Promise<CatalogBuilt> {
  const { old, fresh } = pending.filesOf(GROUPS.catalog);
  // With no derived group left, there is nothing that a difference could spare.
  const spares = pending.changed.has(GROUPS.catalog) && !pending.rebuildsEverything;
  const previous = spares ? pending.plan.base.groups[GROUPS.catalog] ?? [] : undefined;
  const task = { old, fresh, previous, stale: staleCatalogTables(pending) };
  return pending.run(buildCatalogTables, task, 2 * costOf([...old, ...fresh]));
}
