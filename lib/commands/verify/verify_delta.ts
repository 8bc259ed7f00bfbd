/**
 * The part of `verify` that checks the Delta tables. Each log must be at the version that the
 * manifest records, and each data file must have the statistics that the log claims for it and the
 * same values as the plain files that it was made from.
 */
import { isDeepStrictEqual } from "node:util";
import { type LakeFile, type Manifest, rowsIn, tableFiles } from "../../lake/manifest/manifest.ts";
import type { Add } from "../../publish/delta/actions.ts";
import {
  type DeltaTable,
  lastCheckpointVersion,
  loadActions,
  readTables,
} from "../../publish/delta/log.ts";
import {
  checkpointKey,
  commitKey,
  folderOf,
  keyOf,
  lastCheckpointKey,
} from "../../publish/delta/paths.ts";
import {
  declaredMetadata,
  earlierMetadata,
  partitionStrings,
  plainFilesBySource,
  withDeltaPartitions,
} from "../../publish/delta/table_definition.ts";
import type { TableName } from "../../tables/all_tables.ts";
import { columnsOf, storedColumns, type Table } from "../../tables/schema.ts";
import {
  type ColumnSummaries,
  statisticsHold,
  summarize,
  toMicroseconds,
} from "./compare_values.ts";
import { Inspection } from "./inspection.ts";
import { readBatches, UnreadableFileError } from "./parquet_batches.ts";
import { TableCheck } from "./table_check.ts";

/** Checks a table's log, and returns whether it is sound enough for its files to be checked. */
async function checkLog(
  inspection: Inspection,
  { delta, options }: Manifest,
  { name, present, snapshot: { version, metaData }, checkpoint, fault }: DeltaTable,
  table: Table,
): Promise<boolean> {
  const folder = folderOf(name);
  const recorded = delta![name];
  if (fault) {
    inspection.report("delta", folder, fault);
    return false;
  }
  if (version !== recorded) {
    const at = version < 0 ? "it has no log" : `it is at version ${version}`;
    const detail = recorded === undefined ? at : `${at}, and the manifest says ${recorded}`;
    inspection.report(version > recorded ? "unfinished" : "missing", folder, detail);
    return false;
  }
  const last = commitKey(name, version);
  if (!present.has(last)) inspection.report("missing", last, "the last commit is not there");
  else if (!await loadActions(inspection.store, last)) {
    inspection.report("delta", folder, "its last commit cannot be read");
  }
  if (checkpoint !== version && present.has(checkpointKey(name, version))) {
    inspection.report("unreadable", checkpointKey(name, version), "it is no checkpoint");
  }
  const hint = await inspection.store.load(lastCheckpointKey(name));
  // The store is asked again, since a run may have written a newer checkpoint since the listing.
  if (
    hint &&
    !await inspection.store.stat(checkpointKey(name, lastCheckpointVersion(hint.bytes) ?? -1))
  ) {
    inspection.report(
      "missing",
      lastCheckpointKey(name),
      "the checkpoint that it names is not there",
    );
  }
  const accepted = [
    declaredMetadata(table, options.retain),
    earlierMetadata(table, options.retain),
  ];
  if (accepted.some((one) => isDeepStrictEqual({ ...metaData, ...one }, metaData))) return true;
  inspection.report("altered", folder, "its columns or properties are not the lake's");
  return false;
}

/** Summarizes plain files. Returns undefined if one is faulty, which has been reported before. */
async function summarizePlainFiles(
  { store, manifest, present }: Inspection,
  table: Table,
  tables: Record<string, Table>,
  files: LakeFile[],
): Promise<ColumnSummaries | undefined> {
  // The faults of this inspection are dropped, so that none is reported twice.
  const rereading = new Inspection(store, manifest, present, false);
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

/** Summarizes a Delta data file, or throws {@linkcode UnreadableFileError}. */
function summarizeDeltaFile(plainTable: Table, bytes: Uint8Array, rows: number): ColumnSummaries {
  const table = withDeltaPartitions(plainTable);
  const columns = storedColumns(table);
  const summaries: ColumnSummaries = new Map();
  for (const batch of readBatches(bytes, { table, rows, columns, timeUnit: "MICROSECOND" })) {
    summarize(summaries, batch);
  }
  return summaries;
}

async function checkFiles(
  inspection: Inspection,
  manifest: Manifest,
  { name, present, snapshot }: DeltaTable,
  tables: Record<string, Table>,
  recent: boolean,
): Promise<void> {
  const table = tables[name];
  const folder = folderOf(name);
  const sources = plainFilesBySource(table, tableFiles(manifest, name));
  const adds = [...snapshot.files.values()];
  if (!isDeepStrictEqual(adds.map(({ tags }) => tags?.source).sort(), [...sources.keys()].sort())) {
    inspection.report("count", folder, `its files were not made from those of ${name}/`);
    return;
  }
  const dataFiles = adds.map((add): LakeFile & { add: Add } => {
    const { path, size, tags: { source, sha256 } } = add;
    return { key: keyOf(name, path), bytes: size, rows: rowsIn(sources.get(source)), sha256, add };
  });
  // The log takes the manifest's place here. A data file's name has the id of the run that wrote it.
  const recentKeys = dataFiles.map(({ key }) => key).filter((key) => key.includes(manifest.run!));
  const deltaInspection = new Inspection(
    inspection.store,
    { ...manifest, wrote: recentKeys.sort().map((key) => [key, key]) },
    present,
    recent,
  );

  for await (const [{ key, rows, add }, bytes] of deltaInspection.readFiles(dataFiles)) {
    const report = (what: string): void =>
      deltaInspection.report("delta", folder, `${add.path} ${what}`);
    if (!isDeepStrictEqual(add.partitionValues, partitionStrings(table, key))) {
      report("is in the log under another partition");
    }
    if (!bytes) continue;
    let found: ColumnSummaries;
    try {
      found = summarizeDeltaFile(table, bytes, rows);
    } catch (error) {
      if (!(error instanceof UnreadableFileError)) throw error;
      report(`is not a file of the table: ${error.message}`);
      continue;
    }
    if (!statisticsHold(table, found, rows, add.stats)) report("has wrong statistics");

    const plainFiles = sources.get(add.tags.source)!;
    if (!plainFiles.every(({ key }) => inspection.shouldRead(key))) continue;
    const expected = await summarizePlainFiles(inspection, table, tables, plainFiles);
    if (!expected) continue;
    const differing = [...found.keys()]
      .filter((column) => found.get(column)!.digest !== expected.get(column)!.digest);
    if (differing.length) report(`differs from ${name}/ in ${differing.join(", ")}`);
  }
  for (const { kind, file, detail } of deltaInspection.faults) {
    inspection.report(kind, file, detail.replace("the manifest", "the Delta log"));
  }
}

/** Checks the log and the data files of each Delta table. */
export async function checkDelta(
  inspection: Inspection,
  manifest: Manifest,
  tables: Record<string, Table>,
  recent: boolean,
): Promise<void> {
  for (const found of await readTables(inspection.store, Object.keys(tables) as TableName[])) {
    if (await checkLog(inspection, manifest, found, tables[found.name])) {
      await checkFiles(inspection, manifest, found, tables, recent);
    }
  }
}
