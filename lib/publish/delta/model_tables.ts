/**
 * Keeps each model as a Delta table, in `delta/models/NAME`. It compares the record of the models
 * with the tables' logs and commits the difference, so it catches up whatever left them behind.
 * A model's files already have Delta's types, so each data file is a copy of one of them.
 */
import { loadChecked } from "../../lake/checked_file.ts";
import { retentionCutoff } from "../../lake/history.ts";
import type { Lock } from "../../lake/locking/lock_holder.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { loadModelRecord, type Model, modelOfKey, MODELS } from "../../lake/model_record.ts";
import type { ActiveRun } from "../../lake/writing/active_run.ts";
import { mapConcurrent, settleAll } from "../../support/concurrency.ts";
import { SparkifyError } from "../../support/errors.ts";
import { firstFew } from "../../support/text.ts";
import { actionsToReach, cannotChangeError, commit, type DataFile } from "./commit.ts";
import { type DeltaTable, readTable } from "./log.ts";
import { dataFileKey, folderOf, pathOf } from "./paths.ts";
import { checkpointAndExpire, foreignFiles, isOwnTable, removeTable } from "./retention.ts";
import { metadataOf } from "./table_definition.ts";

/** How the tables are kept. With `full`, their files are read to find damage. */
interface Keeping {
  retain: number;
  full: boolean;
}

/** Translates a type as Spark's SQL names it into a Delta schema's form. */
function deltaType(type: string): unknown {
  const element = /^array<(.+)>$/.exec(type)?.[1];
  if (element) return { type: "array", elementType: deltaType(element), containsNull: true };
  return { int: "integer", bigint: "long" }[type] ?? type;
}

/** Returns the data file for a model's file, and writes it unless the table has it. */
async function dataFileFor(
  { lake, id: run }: ActiveRun,
  table: DeltaTable<string>,
  file: LakeFile,
  full: boolean,
): Promise<DataFile> {
  const source = `${file.key} ${file.sha256.slice(0, 32)}`;
  const existing = table.intactFiles.get(source);
  if (existing && (!full || (await loadChecked(lake, existing)).bytes)) {
    return { ...existing, source };
  }
  const { bytes } = await loadChecked(lake, file);
  if (!bytes) {
    throw new SparkifyError(
      `Cannot copy ${lake.locate(file.key)} to its Delta table: it is missing or damaged. ` +
        "Run etl with --models DIR and --full.",
    );
  }
  const key = dataFileKey(file.key, run);
  await lake.put(key, bytes);
  return { ...file, key, source, stats: JSON.stringify({ numRecords: file.rows }) };
}

async function updateTable(
  activeRun: ActiveRun,
  lock: Lock,
  table: DeltaTable<string>,
  model: Model,
  { retain, full }: Keeping,
): Promise<void> {
  const { lake, id: run, command, previousStart } = activeRun;
  const files = await mapConcurrent(
    model.files.filter(({ rows }) => rows > 0),
    Math.min(lake.concurrency, 4),
    (file) => dataFileFor(activeRun, table, file, full),
  );
  const metadata = metadataOf(model.columns.map(([name, type]) => [name, deltaType(type)]), retain);
  const actions = actionsToReach(table, metadata, files, () => ({}));
  if (actions) {
    await lake.flush(files.filter(({ stats }) => stats).map(({ key }) => key));
    await lock.confirm(true);
    await commit(lake, table, actions, { run, command });
  }
  await lock.confirm();
  const since = Math.min(Date.now(), retentionCutoff(retain, previousStart));
  await checkpointAndExpire(lake, table, since);
}

async function dropTable(
  { lake, notice }: ActiveRun,
  lock: Lock,
  table: DeltaTable<string>,
): Promise<void> {
  await lock.confirm(true);
  await removeTable(lake, table);
  notice(`The Delta table ${lake.locate(folderOf(table.name))} is removed, with its versions.`);
  const foreign = foreignFiles(table).map((key) => lake.locate(key));
  if (foreign.length) {
    notice(`These are not sparkify's, so they stay, and may hold its rows:\n${firstFew(foreign)}`);
  }
}

/**
 * Makes the Delta tables of the models match the models that are published, or with `"remove all"`
 * removes them with all their versions. If one cannot be changed, it throws once the rest are done.
 */
export async function syncModelTables(
  activeRun: ActiveRun,
  lock: Lock,
  keeping: Keeping | "remove all",
): Promise<void> {
  const { lake } = activeRun;
  const [{ models, pending }, listed] = await settleAll([
    loadModelRecord(lake),
    lake.list(folderOf(MODELS)),
  ]);
  const found = listed.flatMap(({ key }) => /^([^/]+)\/./.exec(pathOf(MODELS, key))?.[1] ?? []);

  async function sync(name: string): Promise<void> {
    const folder = `${MODELS}/${name}`;
    const isWanted = keeping !== "remove all" && Object.hasOwn(models, name);
    if (keeping !== "remove all") {
      // A model whose publish was cut short, or whose record was lost, keeps its last version.
      if (pending?.includes(name)) return;
      if (!isWanted && (await lake.list(folder)).some(({ key }) => modelOfKey(key))) return;
    }
    const table = await readTable(lake, folder);
    if (!isWanted && !isOwnTable(table)) return;
    if (table.fault) throw cannotChangeError(lake, folder, table.fault);
    if (isWanted) await updateTable(activeRun, lock, table, models[name], keeping);
    else await dropTable(activeRun, lock, table);
  }
  await settleAll([...new Set([...Object.keys(models), ...found])].map(sync));
}
