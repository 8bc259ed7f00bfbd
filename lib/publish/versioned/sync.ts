/**
 * Keeps the versioned tables of one format in step with the built-in tables. A run that publishes
 * takes these steps, in this order:
 *
 * 1. New data files are moved into the lake with the state, under unique names, and flushed.
 * 2. Once the plain files are published, each table is committed: dimensions before facts.
 * 3. The manifest is committed. It records which versions of the tables belong together.
 * 4. Expired versions are removed.
 *
 * After a crash the logs may be ahead of the manifest, but each is at a complete version, and the
 * next run starts from there.
 */
import type { CurrentLake } from "../../lake/current_lake.ts";
import { tableDataset } from "../../lake/dataset.ts";
import type { Lock } from "../../lake/locking/lock_holder.ts";
import { type ActiveRun, withLakeStatus } from "../../lake/writing/active_run.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { settleAll } from "../../support/concurrency.ts";
import { count } from "../../support/text.ts";
import { dependencyLayers, type TableName, tablesFor } from "../../tables/all_tables.ts";
import type { NextVersion } from "../next_version.ts";
import type { DataFile } from "./data_files.ts";
import { holdsErasedUser } from "./search_erased.ts";
import type { Difference, FormatName } from "./table_format.ts";
import {
  cannotChangeError,
  commitDifference,
  describeTable,
  differenceTo,
  expireVersions,
  isOwnTable,
  readBuiltInTables,
  removeTable,
  reportForeignFiles,
  retainedSince,
  type VersionedTable,
} from "./versioned_table.ts";

interface PendingCommits {
  /** Whether any table needs a commit. */
  changes: boolean;
  /** Writes the commits. Call it just before the manifest is committed. */
  commit(): Promise<void>;
  /** Removes expired versions. Call it last, even if nothing was published. */
  cleanUp(): Promise<void>;
}

export interface TableSync {
  /** Whether any data file, of any version, has one of these erased users. */
  holdsErasedUser(erased: string[]): Promise<boolean>;
  /**
   * Adds the tables' new files and version numbers to the lake's next version. With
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
  format: FormatName;
  tables: VersionedTable[];
  erasing: boolean;
}

function reportDamage(
  activeRun: ActiveRun,
  current: CurrentLake,
  table: VersionedTable,
  files: DataFile[],
): void {
  const { format, name, log } = table;
  const where = `The ${describeTable(activeRun.lake, table)}`;
  const recorded = current.manifest[format.name]?.[name] ?? -1;
  // A run that was cut short may have recorded a version that it never came to commit.
  if (log.version < recorded - (current.manifest.pending ? 1 : 0)) {
    const outcome = log.version < 0 ? "is made anew" : `goes on from ${log.version}`;
    activeRun.notice(`${where} has lost its log up to version ${recorded}, and ${outcome}.`);
  }
  const knownSources = new Set(log.files.map(({ source }) => source));
  const replaced = files.filter(({ source, stats }) => stats && knownSources.has(source)).length;
  if (replaced) {
    activeRun.notice(
      `${where} had ${count(replaced, "file")} missing or damaged. This run mends the table, but ` +
        "not its earlier versions.",
    );
  }
}

function reportErasure(activeRun: ActiveRun, tables: VersionedTable[], kept: boolean): void {
  if (!tables.length) return;
  const { name, title } = tables[0].format;
  const where = `the ${title} tables in ${activeRun.lake.locate(name)}`;
  activeRun.notice(
    kept
      ? `Time travel to before this erasure is gone: ${where} keep only their newest version.`
      : `Time travel is gone with ${where}: they were switched off, so this erasure removed them.`,
  );
  reportForeignFiles(activeRun, tables, "the user");
}

function prepareCommits(
  { activeRun, current, format, tables, erasing }: SyncContext,
  lock: Lock,
  built: (DataFile & StagedFile)[],
  { next, arrivals }: NextVersion,
): PendingCommits {
  const { lake } = activeRun;
  const { [format]: enabled, retain } = next.options;
  const commits = new Map<VersionedTable, Difference>();
  const versions: Record<string, number> = {};
  for (const table of enabled ? tables : []) {
    const files = built.filter(({ key }) => key.startsWith(`${table.folder}/`));
    reportDamage(activeRun, current, table, files);
    const dataset = tableDataset(tablesFor(next.options)[table.name as TableName]);
    const difference = differenceTo(table, dataset, files, retain);
    if (difference) commits.set(table, difference);
    versions[table.name] = table.log.version + (difference ? 1 : 0);
    for (const { key, source, stagedAt, inMemory } of files) {
      if (table.intactFiles.get(source)?.key !== key) arrivals.set(key, inMemory ?? stagedAt!);
    }
  }
  if (enabled) next[format] = versions;

  let cleaningUp: Promise<void> | undefined;
  async function cleanUp(): Promise<void> {
    const since = erasing ? Infinity : retainedSince(activeRun, retain);
    await lock.confirm();
    await settleAll(
      tables.map((table) =>
        enabled ? expireVersions(lake, table, since) : removeTable(lake, table)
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
        await settleAll(
          due.map(([table, difference]) => commitDifference(lake, table, difference, next)),
        );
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
 * undefined if the format is switched off. Only an erasure calls this then, to remove its tables.
 */
export async function openTableSync(
  activeRun: ActiveRun,
  current: CurrentLake,
  format: FormatName,
  loaded: VersionedTable[] | undefined,
): Promise<TableSync> {
  const tables = loaded ?? (await readBuiltInTables(activeRun.lake, format)).filter(isOwnTable);
  for (const table of tables) {
    if (!table.log.fault) continue;
    const error = cannotChangeError(activeRun.lake, table, table.log.fault);
    throw withLakeStatus(error, "The lake is unchanged.");
  }
  return {
    holdsErasedUser: (erased) => holdsErasedUser(activeRun.lake, tables, erased),
    prepare: (lock, files, version, erasing) =>
      prepareCommits(
        { activeRun, current, format, tables: loaded ?? (erasing ? tables : []), erasing },
        lock,
        files,
        version,
      ),
  };
}
