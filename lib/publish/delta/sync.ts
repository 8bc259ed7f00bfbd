/**
 * Keeps the Delta tables in step with the plain tables during a publish. It refuses tables that
 * another writer has changed, prepares a commit for each table that needs one, and returns the
 * functions that the publish calls to write those commits and to clean up afterwards.
 */
import type { CurrentLake } from "../../lake/current_lake.ts";
import { retentionCutoff } from "../../lake/history.ts";
import { DELTA } from "../../lake/layout.ts";
import type { Lock } from "../../lake/locking/lock_holder.ts";
import type { Manifest } from "../../lake/manifest/manifest.ts";
import { type ActiveRun, withLakeStatus } from "../../lake/writing/active_run.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { settleAll } from "../../support/concurrency.ts";
import { count, firstFew } from "../../support/text.ts";
import { dependencyLayers, tablesFor } from "../../tables/all_tables.ts";
import type { NextVersion } from "../next_version.ts";
import type { Action } from "./actions.ts";
import { actionsToCommit, cannotChangeError, commit, type DataFile } from "./commit.ts";
import { type DeltaTable, readTables } from "./log.ts";
import { folderOf } from "./paths.ts";
import { checkpointAndExpire, foreignFiles, isOwnTable, removeTable } from "./retention.ts";
import { holdsErasedUser } from "./search_erased.ts";

interface PendingCommits {
  /** Whether any table needs a commit. */
  changes: boolean;
  /** Writes the commits. Call it just before the manifest is committed. */
  commit(): Promise<void>;
  /** Writes checkpoints and removes expired files. Call it last, even if nothing was published. */
  cleanUp(): Promise<void>;
}

export interface DeltaSync {
  /** Whether any data file, of any version, has one of these erased users. */
  holdsErasedUser(erased: string[]): Promise<boolean>;
  /**
   * Adds the Delta tables' new files and version numbers to the lake's next version. With
   * `erasing`, all earlier versions are to be removed.
   */
  prepare(
    lock: Lock,
    files: (DataFile & StagedFile)[],
    version: NextVersion,
    erasing: boolean,
  ): PendingCommits;
}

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
  // A run that was cut short may have recorded a version that it never came to commit.
  if (snapshot.version < recorded - (current.manifest.pending ? 1 : 0)) {
    const outcome = snapshot.version < 0 ? "is made anew" : `goes on from ${snapshot.version}`;
    activeRun.notice(`${where} has lost its log up to version ${recorded}, and ${outcome}.`);
  }
  const knownSources = new Set(snapshot.files.values().map(({ tags }) => tags?.source));
  const replaced = files.filter(({ source, stats }) => stats && knownSources.has(source)).length;
  if (replaced) {
    activeRun.notice(
      `${where} had ${count(replaced, "file")} missing or damaged. This run mends the table, but ` +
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
  const foreign = tables.flatMap(foreignFiles).map((key) => lake.locate(key));
  if (foreign.length) {
    notice(
      `These are not sparkify's, so they stay, and may hold the user:\n${firstFew(foreign)}`,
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
  const { delta: enabled, retain } = next.options;
  const commits = new Map<DeltaTable, Action[]>();
  const versions: Manifest["delta"] = {};
  for (const table of enabled ? tables : []) {
    const files = built.filter(({ key }) => key.startsWith(`${folderOf(table.name)}/`));
    reportDamage(activeRun, current, table, files);
    const actions = actionsToCommit(table, tablesFor(next.options)[table.name], files, retain);
    if (actions) commits.set(table, actions);
    versions[table.name] = table.snapshot.version + (actions ? 1 : 0);
    for (const { key, source, stagedAt, inMemory } of files) {
      if (table.intactFiles.get(source)?.key !== key) arrivals.set(key, inMemory ?? stagedAt!);
    }
  }
  if (enabled) next.delta = versions;

  let cleaningUp: Promise<void> | undefined;
  async function cleanUp(): Promise<void> {
    const since = erasing
      ? Infinity
      : Math.min(Date.now(), retentionCutoff(retain, activeRun.previousStart));
    await lock.confirm();
    await settleAll(
      tables.map((table) =>
        enabled ? checkpointAndExpire(lake, table, since) : removeTable(lake, table)
      ),
    );
    if (erasing) reportErasure(activeRun, tables, !!enabled);
  }
  return {
    changes: commits.size > 0,
    async commit() {
      for (const layer of dependencyLayers(next.options)) {
        const due = [...commits].filter(([table]) => layer.some(({ name }) => name === table.name));
        if (due.length) await lock.confirm(true);
        await settleAll(due.map(([table, actions]) => commit(lake, table, actions, next)));
      }
      // An erasure must remove the earlier versions now. Once the manifest says that the user is
      // erased, no later run would finish the job.
      if (erasing) {
        cleaningUp = cleanUp();
        await cleaningUp;
      }
    },
    cleanUp: () => cleaningUp ?? cleanUp(),
  };
}

/**
 * Throws if a table cannot be changed, as when another writer has committed to it. `loaded` is
 * undefined if the Delta tables are switched off. Only an erasure calls this then, to remove them.
 */
export async function openDeltaSync(
  activeRun: ActiveRun,
  current: CurrentLake,
  loaded: DeltaTable[] | undefined,
): Promise<DeltaSync> {
  const tables = loaded ?? (await readTables(activeRun.lake)).filter(isOwnTable);
  for (const { name, fault } of tables) {
    if (fault) {
      throw withLakeStatus(
        cannotChangeError(activeRun.lake, name, fault),
        "The lake is unchanged.",
      );
    }
  }
  return {
    holdsErasedUser: (erased) => holdsErasedUser(activeRun.lake, tables, erased),
    prepare: (lock, files, version, erasing) =>
      prepareCommits(
        { activeRun, current, tables: loaded ?? (erasing ? tables : []), erasing },
        lock,
        files,
        version,
      ),
  };
}
