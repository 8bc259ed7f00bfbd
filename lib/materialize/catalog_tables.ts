/**
 * Builds the tables that come from the catalog (`songs` and `artists`), and the lookup that plays
 * are matched against.
 */
import type { FreshRows } from "../audit/record_counts_check.ts";
import { checkTable } from "../audit/table_checks.ts";
import { concatFrames, type LazyFrame } from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { costOf } from "../execution/cost.ts";
import { loadShared, stageShared } from "../execution/frame_files.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { GROUPS } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest.ts";
import { currentRecords, scanState } from "../state/state_files.ts";
import { tableList, type TableName } from "../tables/all_tables.ts";
import { buildLookup, matchCandidates } from "../tables/match.ts";
import { stageChangedSongs } from "./song_index.ts";
import { applyTransform } from "./transform.ts";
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

export interface CatalogBuilt extends FreshRows {
  catalog: Catalog;
  tables: Record<string, WholeTable>;
  /** The songs whose plays may now match differently. */
  changed?: StagedFile;
}

function songCount(records: LazyFrame): number {
  return records.select("song_id").unique().collectSync().height;
}

/** Returns the key column of each of the catalog's tables, for checking references. */
export async function loadKeys(
  context: TaskContext,
  { keys }: Catalog,
): Promise<Record<string, LazyFrame>> {
  const frames: Record<string, LazyFrame> = {};
  for (const [name, file] of Object.entries(keys)) frames[name] = await loadShared(context, file);
  return frames;
}

/** The task that builds the tables and the lookup from the whole catalog. */
export async function buildCatalogTables(
  context: TaskContext,
  task: CatalogTask,
): Promise<CatalogBuilt> {
  const { options } = context.job;
  const load = async (files: StagedFile[]): Promise<LazyFrame> =>
    (await scanState(context, false, files)).collectSync().lazy();
  const all = await load([...task.old, ...task.fresh]);
  const previous = task.previous && await load(task.previous);

  const current = currentRecords(all).collectSync().lazy();
  const currentBefore = previous && currentRecords(previous).collectSync().lazy();

  const built = tableList(options).filter(({ from }) => from === "catalog")
    .map((table) => [table, applyTransform(table, current)] as const);
  const frames = Object.fromEntries(built.map(([{ name }, rows]) => [name, rows.lazy()]));
  const keys: Catalog["keys"] = {};
  const tables: CatalogBuilt["tables"] = {};
  for (const [table, rows] of built) {
    keys[table.name] = await stageShared(context, rows.select(table.key));
    const stale = task.stale.includes(table.name);
    if (!stale && !previous) continue;
    checkTable(table, rows, frames);
    const before = stale ? undefined : applyTransform(table, currentBefore!).lazy();
    tables[table.name] = await stageWhole(context, table, rows, before);
  }

  const found = matchCandidates(all, current).collectSync().lazy();
  const { exact, loose } = buildLookup(found, options.match);
  const changed = previous &&
    concatFrames([matchCandidates(previous, currentBefore), found]).unique({ keep: "none" });
  let kept = 0;
  if (task.fresh.length) {
    const before = task.old.length ? songCount(await scanState(context, false, task.old)) : 0;
    kept = songCount(all) - before;
  }
  return {
    catalog: {
      exact: await stageShared(context, exact.collectSync()),
      loose: loose && await stageShared(context, loose.collectSync()),
      keys,
    },
    tables,
    changed: changed && await stageChangedSongs(context, changed),
    kept,
    duplicates: rowsIn(task.fresh) - kept,
  };
}

/** The catalog tables that must be written whole, as the pending version has no files for them. */
export function staleCatalogTables({ plan, groups }: PendingVersion): TableName[] {
  return tableList(plan.job.options).filter(({ name, from }) => from === "catalog" && !groups[name])
    .map(({ name }) => name);
}

/** Requests `buildCatalogTables` for the pending version's catalog. */
export function buildCatalog(pending: PendingVersion): Promise<CatalogBuilt> {
  const { old, fresh } = pending.filesOf(GROUPS.catalog);
  // Comparing with the previous catalog saves nothing if everything is rebuilt anyway.
  const compare = pending.changed.has(GROUPS.catalog) && !pending.rebuildsEverything;
  const previous = compare ? pending.plan.base.groups[GROUPS.catalog] ?? [] : undefined;
  const task = { old, fresh, previous, stale: staleCatalogTables(pending) };
  return pending.run(buildCatalogTables, task, 2 * costOf([...old, ...fresh]));
}
