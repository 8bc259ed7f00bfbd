/** What a run that publishes does about the Delta tables. `lake/delta/commit.ts` has the protocol. */
import { settleAll } from "../base/concurrency.ts";
import { count, firstFew } from "../base/text.ts";
import { type ActiveRun, withLakeStatus } from "../execution/active_run.ts";
import type { StagedFile } from "../execution/staging.ts";
import type { CurrentLake } from "../lake/current_lake.ts";
import { DELTA } from "../lake/layout.ts";
import type { Lock } from "../lake/lock_holder.ts";
import type { Manifest } from "../lake/manifest.ts";
import type { NextVersion } from "../publish/next_version.ts";
import { dependencyLayers, tablesFor } from "../tables/all_tables.ts";
import { DAY_MS } from "../tables/expressions.ts";
import type { Action } from "./actions.ts";
import { actionsToCommit, cannotChangeError, commit, type DataFile } from "./commit.ts";
import { type DeltaTable, readTables } from "./log.ts";
import { folderOf } from "./paths.ts";
import { checkpointAndExpire, foreignFiles, isOwnTable, removeTable } from "./retention.ts";

interface PendingCommits {
  /** Whether any table needs a commit. */
  changes: boolean;
  /** For just before the manifest is committed. */
  commit(): Promise<void>;
  /** For after that, or when there was nothing to publish. */
  cleanUp(): Promise<void>;
}

/** Puts the Delta tables' new files and versions in the lake's next version. */
export type DeltaSync = (
  lock: Lock,
  files: (DataFile & StagedFile)[],
  version: NextVersion,
) => PendingCommits;

interface SyncContext {
  activeRun: ActiveRun;
  current: CurrentLake;
  tables: DeltaTable[];
  erasing: boolean;
}

function reportDamage(
  activeRun: ActiveRun,
  current: CurrentLake,
  table: DeltaTable,
  files: DataFile[],
): void {
  const { name, snapshot } = table;
  const where = `The Delta table ${activeRun.lake.locate(folderOf(name))}`;
  const recorded = current.manifest.delta?.[name] ?? -1;
  if (snapshot.version < recorded) {
    const goesOn = snapshot.version < 0 ? "is made anew" : `goes on from ${snapshot.version}`;
    activeRun.notice(`${where} has lost its log up to version ${recorded}, and ${goesOn}.`);
  }
  const had = new Set(snapshot.files.values().map(({ tags }) => tags?.source));
  const remade = files.filter(({ source, stats }) => stats && had.has(source)).length;
  if (remade) {
    activeRun.notice(
      `${where} had ${count(remade, "file")} missing or damaged. This run mends the table, but ` +
        "not its earlier versions.",
    );
  }
}

function reportErasure({ lake, notice }: ActiveRun, tables: DeltaTable[], kept: boolean): void {
  if (!tables.length) return;
  const where = `the Delta tables in ${lake.locate(DELTA)}`;
  notice(
    kept
      ? `Time travel to before this erasure is gone: ${where} keep only their newest version.`
      : `Time travel is gone with ${where}: they were switched off, so this erasure removed them.`,
  );
  const strangers = tables.flatMap(foreignFiles).map((key) => lake.locate(key));
  if (strangers.length) {
    notice(
      `These are not sparkify's, so they stay, and may hold the user:\n${firstFew(strangers)}`,
    );
  }
}

function prepareCommits(
  { activeRun, current, tables, erasing }: SyncContext,
  lock: Lock,
  built: (DataFile & StagedFile)[],
  { next, arrivals }: NextVersion,
): PendingCommits {
  const { lake } = activeRun;
  const { delta: on, retain } = next.options;
  const commits = new Map<DeltaTable, Action[]>();
  const versions: Manifest["delta"] = {};
  for (const table of on ? tables : []) {
    const files = built.filter(({ key }) => key.startsWith(`${folderOf(table.name)}/`));
    reportDamage(activeRun, current, table, files);
    const actions = actionsToCommit(table, tablesFor(next.options)[table.name], files, retain);
    if (actions) commits.set(table, actions);
    versions[table.name] = table.snapshot.version + (actions ? 1 : 0);
    for (const { key, source, stagedAt, inMemory } of files) {
      if (table.intactFiles.get(source)?.key !== key) arrivals.set(key, inMemory ?? stagedAt!);
    }
  }
  if (on) next.delta = versions;

  let tidying: Promise<void> | undefined;
  async function tidy(): Promise<void> {
    const since = erasing ? Infinity : Date.now() - retain * DAY_MS;
    await lock.confirm();
    await settleAll(
      tables.map((table) =>
        on ? checkpointAndExpire(lake, table, since) : removeTable(lake, table)
      ),
    );
    if (erasing) reportErasure(activeRun, tables, !!on);
  }
  return {
    changes: commits.size > 0,
    async commit() {
      for (const layer of dependencyLayers(next.options)) {
        const due = [...commits].filter(([table]) => layer.some(({ name }) => name === table.name));
        if (due.length) await lock.confirm(true);
        await settleAll(due.map(([table, actions]) => commit(lake, table, actions, next)));
      }
      // Once the manifest says that a user is erased, no later run would finish this.
      if (erasing) await (tidying = tidy());
    },
    cleanUp: () => tidying ?? tidy(),
  };
}

/**
 * Refuses tables that another writer has changed. Once they are switched off, only an erasure has
 * to do with them.
 */
export async function openDeltaSync(
  activeRun: ActiveRun,
  current: CurrentLake,
  known: DeltaTable[] | undefined,
  erasing: boolean,
): Promise<DeltaSync> {
  const tables = known ?? (await readTables(activeRun.lake)).filter(isOwnTable);
  for (const { name, fault } of tables) {
    if (fault) {
      throw withLakeStatus(
        cannotChangeError(activeRun.lake, name, fault),
        "The lake is unchanged.",
      );
    }
  }
  return (...given) => prepareCommits({ activeRun, current, tables, erasing }, ...given);
}
