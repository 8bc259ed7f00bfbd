/**
 * Keeps each model as a versioned table, such as `delta/models/NAME`. It compares the record of the
 * models with the tables' logs, so it catches up whatever left them behind. A model's files already
 * have the types of a versioned table, so each data file is a copy of one of them.
 */
import { loadChecked } from "../../lake/checked_file.ts";
import type { Dataset } from "../../lake/dataset.ts";
import type { Lock } from "../../lake/locking/lock_holder.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { loadModelRecord, modelDataset, modelOfKey, MODELS } from "../../lake/model_record.ts";
import type { ActiveRun } from "../../lake/writing/active_run.ts";
import { mapConcurrent, settleAll } from "../../support/concurrency.ts";
import { SparkifyError } from "../../support/errors.ts";
import { type DataFile, dataFileKey, plainFilesBySource } from "./data_files.ts";
import type { FormatName } from "./table_format.ts";
import {
  cannotChangeError,
  commitDifference,
  describeTable,
  differenceTo,
  expireVersions,
  isOwnTable,
  modelsWithTables,
  readTable,
  removeTable,
  reportForeignFiles,
  retainedSince,
  type VersionedTable,
} from "./versioned_table.ts";

/** How the tables are kept. With `full`, their files are read to find damage. */
interface Keeping {
  retain: number;
  full: boolean;
}

/** Returns the data file for a model's file, and writes it unless the table has it. */
async function dataFileFor(
  { lake, id: run }: ActiveRun,
  { format, intactFiles }: VersionedTable,
  [source, [file]]: [string, LakeFile[]],
  full: boolean,
): Promise<DataFile> {
  const existing = intactFiles.get(source);
  if (existing && (!full || (await loadChecked(lake, existing)).bytes)) {
    return { ...existing, source };
  }
  const { bytes } = await loadChecked(lake, file);
  if (!bytes) {
    throw new SparkifyError(
      `Cannot copy ${lake.locate(file.key)} to its ${format.title} table: it is missing or ` +
        "damaged. Run etl with --models DIR and --full.",
    );
  }
  const key = dataFileKey(format.name, file.key, run);
  await lake.put(key, bytes);
  return { ...file, key, source, stats: format.encodeStatistics(file.rows) };
}

async function updateTable(
  activeRun: ActiveRun,
  lock: Lock,
  table: VersionedTable,
  model: Dataset,
  { retain, full }: Keeping,
): Promise<void> {
  const { lake, id: run, command } = activeRun;
  const files = await mapConcurrent(
    [...plainFilesBySource(model)],
    Math.min(lake.concurrency, 4),
    (plain) => dataFileFor(activeRun, table, plain, full),
  );
  const difference = differenceTo(table, model, files, retain);
  if (difference) {
    await lake.flush(difference.added.map(({ key }) => key));
    await lock.confirm(true);
    await commitDifference(lake, table, difference, { run, command });
  }
  await lock.confirm();
  await expireVersions(lake, table, retainedSince(activeRun, retain));
}

async function dropTable(activeRun: ActiveRun, lock: Lock, table: VersionedTable): Promise<void> {
  await lock.confirm(true);
  await removeTable(activeRun.lake, table);
  activeRun.notice(`The ${describeTable(activeRun.lake, table)} is removed, with its versions.`);
  reportForeignFiles(activeRun, [table], "its rows");
}

/**
 * Makes the tables of the models match the models that are published, or with `"remove all"`
 * removes them with all their versions. If one cannot be changed, it throws once the rest are done.
 */
export async function syncModelTables(
  activeRun: ActiveRun,
  lock: Lock,
  format: FormatName,
  keeping: Keeping | "remove all",
): Promise<void> {
  const { lake } = activeRun;
  const [{ models, pending }, found] = await settleAll([
    loadModelRecord(lake),
    modelsWithTables(lake, format),
  ]);

  async function sync(name: string): Promise<void> {
    const folder = `${MODELS}/${name}`;
    const isWanted = keeping !== "remove all" && Object.hasOwn(models, name);
    if (keeping !== "remove all") {
      // A model whose publish was cut short, or whose record was lost, keeps its last version.
      if (pending?.includes(name)) return;
      if (!isWanted && (await lake.list(folder)).some(({ key }) => modelOfKey(key))) return;
    }
    const table = await readTable(lake, format, folder);
    if (!isWanted && !isOwnTable(table)) return;
    if (table.log.fault) throw cannotChangeError(lake, table, table.log.fault);
    if (!isWanted) return dropTable(activeRun, lock, table);
    await updateTable(activeRun, lock, table, modelDataset(name, models[name]), keeping);
  }
  await settleAll([...new Set([...Object.keys(models), ...found])].map(sync));
}
