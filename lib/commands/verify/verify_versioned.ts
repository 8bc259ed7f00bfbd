/**
 * The part of `verify` that checks the versioned tables. Each log must be sound and up to date, and
 * each data file must have the statistics that the log claims for it and the same values as the
 * plain files that it was made from.
 */
import { isDeepStrictEqual } from "node:util";
import { type Dataset, tableDataset } from "../../lake/dataset.ts";
import { type LakeFile, rowsIn, tableFiles } from "../../lake/manifest/manifest.ts";
import { MODELS } from "../../lake/model_record.ts";
import {
  definitionOf,
  mirrorsPlainFiles,
  partitionStrings,
  plainFilesBySource,
} from "../../publish/versioned/data_files.ts";
import type { FormatName, LoggedFile } from "../../publish/versioned/table_format.ts";
import {
  isOwnTable,
  modelsWithTables,
  readTable,
  type VersionedTable,
} from "../../publish/versioned/versioned_table.ts";
import { columnsOf, storedColumns, type Table } from "../../tables/schema.ts";
import {
  type ColumnSummaries,
  statisticsHold,
  summarize,
  toMicroseconds,
} from "./compare_values.ts";
import { type Fault, Inspection } from "./inspection.ts";
import { readBatches, UnreadableFileError } from "./parquet_batches.ts";
import { TableCheck } from "./table_check.ts";

/** What a log records of a data file, with the plain files that it was made from and their rows. */
type MadeFile = LoggedFile & { rows: number; plainFiles: LakeFile[] };

const WRONG_STATISTICS = "has wrong statistics";

/** Returns how a table differs from the version of its dataset that is published, if it does. */
function mismatchOf(
  { manifest }: Inspection,
  { log, folder: file }: VersionedTable,
  dataset: Dataset,
): Fault | undefined {
  if (!log.fits(definitionOf(dataset, manifest.options.retain))) {
    return { kind: "altered", file, detail: "its columns or properties are not the lake's" };
  }
  const sources = log.files.map(({ source }) => source).sort();
  if (!isDeepStrictEqual(sources, [...plainFilesBySource(dataset).keys()].sort())) {
    const detail = `its files were not made from those of ${dataset.folder}/`;
    return { kind: "count", file, detail };
  }
}

/** Checks a table's log, and returns whether it is sound enough for its files to be checked. */
async function checkLog(
  inspection: Inspection,
  table: VersionedTable,
  dataset: Dataset,
): Promise<boolean> {
  const { format, folder, log, log: { version } } = table;
  if (log.fault) {
    inspection.report(format.name, folder, log.fault);
    return false;
  }
  const recorded = inspection.manifest[format.name]![dataset.folder];
  // A model's table is committed after the model is published, and its version is not recorded. So
  // if it differs from the model, then a run has yet to bring it up to date.
  if (dataset.isModel ? version < 0 : version !== recorded) {
    const at = version < 0 ? "it has no log" : `it is at version ${version}`;
    const detail = recorded === undefined ? at : `${at}, and the manifest says ${recorded}`;
    const isUnfinished = dataset.isModel || version > recorded;
    inspection.report(isUnfinished ? "unfinished" : "missing", folder, detail);
    return false;
  }
  inspection.faults.push(...await log.check());
  const mismatch = mismatchOf(inspection, table, dataset);
  if (mismatch) {
    inspection.report(dataset.isModel ? "unfinished" : mismatch.kind, folder, mismatch.detail);
  }
  return !mismatch;
}

/** Checks a dataset's table. `faultsOf` says what is wrong with the content of an intact file. */
async function checkTable(
  inspection: Inspection,
  table: VersionedTable,
  dataset: Dataset,
  recent: boolean,
  faultsOf: (file: MadeFile, bytes: Uint8Array) => string[] | Promise<string[]>,
): Promise<void> {
  if (!await checkLog(inspection, table, dataset)) return;
  const { store, manifest } = inspection;
  const { format, folder, present, log } = table;
  const sources = plainFilesBySource(dataset);
  const files = log.files.map((file): MadeFile => {
    const plainFiles = sources.get(file.source)!;
    return { ...file, rows: rowsIn(plainFiles), plainFiles };
  });
  // A data file's name has the id of the run that wrote it. A recent model is read whole.
  const isRecentModel = dataset.isModel && inspection.shouldRead(dataset.files[0].key);
  const shouldRead = (key: string): boolean =>
    !recent || isRecentModel || key.includes(manifest.run!);
  const byLog = new Inspection(store, manifest, present, shouldRead, `the ${format.title} log`);
  for await (const [file, bytes] of byLog.readFiles(files)) {
    const isMisplaced = !isDeepStrictEqual(file.partition, partitionStrings(dataset, file.key));
    const faults = isMisplaced ? ["is in the log under another partition"] : [];
    if (bytes) faults.push(...await faultsOf(file, bytes));
    const path = file.key.slice(folder.length + 1);
    for (const fault of faults) byLog.report(format.name, folder, `${path} ${fault}`);
  }
  for (const fault of byLog.faults) inspection.faults.push(fault);
}

/** Summarizes plain files. Returns undefined if one is faulty, which has been reported before. */
async function summarizePlainFiles(
  { store, manifest, present }: Inspection,
  table: Table,
  tables: Record<string, Table>,
  files: LakeFile[],
): Promise<ColumnSummaries | undefined> {
  // The faults of this inspection are dropped, so that none is reported twice.
  const rereading = new Inspection(store, manifest, present);
  const check = new TableCheck(rereading, table, tables, columnsOf(table));
  const summaries: ColumnSummaries = new Map();
  for await (const [file, bytes] of rereading.readFiles(files)) {
    const wasRead = check.read(file, bytes, (batch) => {
      summarize(summaries, toMicroseconds(table, batch));
    });
    if (!wasRead) return undefined;
  }
  return summaries;
}

/** Summarizes a data file, or throws {@linkcode UnreadableFileError}. */
function summarizeDataFile(plain: Table, bytes: Uint8Array, rows: number): ColumnSummaries {
  const table = mirrorsPlainFiles(tableDataset(plain)) ? plain : { ...plain, partitionBy: [] };
  const columns = storedColumns(table);
  const summaries: ColumnSummaries = new Map();
  for (const batch of readBatches(bytes, { table, rows, columns, timeUnit: "MICROSECOND" })) {
    summarize(summaries, batch);
  }
  return summaries;
}

/** A built-in table's data files are encoded anew, so their values are compared. */
export async function checkVersionedTables(
  inspection: Inspection,
  format: FormatName,
  tables: Record<string, Table>,
  recent: boolean,
): Promise<void> {
  for (const table of Object.values(tables)) {
    const versioned = await readTable(inspection.store, format, table.name);
    const dataset = tableDataset(table, tableFiles(inspection.manifest, table.name));
    await checkTable(inspection, versioned, dataset, recent, async (file, bytes) => {
      let found: ColumnSummaries;
      try {
        found = summarizeDataFile(table, bytes, file.rows);
      } catch (error) {
        if (!(error instanceof UnreadableFileError)) throw error;
        return [`is not a file of the table: ${error.message}`];
      }
      const faults = statisticsHold(versioned.format, file, table.columns, found)
        ? []
        : [WRONG_STATISTICS];
      if (!file.plainFiles.every(({ key }) => inspection.shouldRead(key))) return faults;
      const expected = await summarizePlainFiles(inspection, table, tables, file.plainFiles);
      const differing = [...found.keys()]
        .filter((column) => expected && found.get(column)!.digest !== expected.get(column)!.digest);
      if (differing.length) faults.push(`differs from ${table.name}/ in ${differing.join(", ")}`);
      return faults;
    });
  }
}

/** A model's data files are copies, so their hashes are compared. */
export async function checkVersionedModel(
  inspection: Inspection,
  format: FormatName,
  model: Dataset,
  recent: boolean,
): Promise<void> {
  const versioned = await readTable(inspection.store, format, model.folder);
  await checkTable(inspection, versioned, model, recent, (file) => {
    const [plain] = file.plainFiles;
    const faults = statisticsHold(versioned.format, file) ? [] : [WRONG_STATISTICS];
    return file.sha256 === plain.sha256 ? faults : [...faults, `is no copy of ${plain.key}`];
  });
}

/** Reports the tables of models that the lake no longer has, as after a removal that was cut short. */
export async function reportLeftoverTables(
  inspection: Inspection,
  format: FormatName,
  models: string[],
): Promise<void> {
  const { store } = inspection;
  for (const name of new Set(await modelsWithTables(store, format)).difference(new Set(models))) {
    const table = await readTable(store, format, `${MODELS}/${name}`);
    if (isOwnTable(table)) inspection.report("unfinished", table.folder, "its model is gone");
  }
}
