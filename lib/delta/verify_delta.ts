/** Checks the Delta tables against the manifest, and against the plain tables. */
import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../base/errors.ts";
import { type LakeFile, type Manifest, rowsIn, tableFiles } from "../lake/manifest.ts";
import { columnsOf, storedColumns, type Table } from "../tables/schema.ts";
import { type Columns, decoderFor } from "../verify/decode.ts";
import { Inspection } from "../verify/inspection.ts";
import { TableCheck } from "../verify/table_check.ts";
import type { Add } from "./actions.ts";
import { addDigests, type Digests, statisticsHold, toMicroseconds } from "./compare_values.ts";
import { type DeltaTable, lastCheckpointVersion, loadActions, readTables } from "./log.ts";
import { checkpointKey, commitKey, folderOf, keyOf, lastCheckpointKey } from "./paths.ts";
import {
  declaredMetadata,
  partitionStrings,
  plainFilesBySource,
  withDeltaPartitions,
} from "./table_definition.ts";

/** Whether the log is fit for its files to be checked. */
async function checkLog(
  inspection: Inspection,
  { delta, options }: Manifest,
  { name, present, snapshot: { version, metaData }, checkpoint, fault }: DeltaTable,
  table: Table,
): Promise<boolean | undefined> {
  const [folder, recorded] = [folderOf(name), delta![name]];
  if (fault) return inspection.fault("delta", folder, fault);
  if (version !== recorded) {
    const at = version < 0 ? "it has no log" : `it is at version ${version}`;
    const detail = recorded === undefined ? at : `${at}, and the manifest says ${recorded}`;
    return inspection.fault(version > recorded ? "unfinished" : "missing", folder, detail);
  }
  const last = commitKey(name, version);
  if (!present.has(last)) inspection.fault("missing", last, "the last commit is not there");
  else if (!await loadActions(inspection.store, last)) {
    inspection.fault("delta", folder, "its last commit cannot be read");
  }
  if (checkpoint !== version && present.has(checkpointKey(name, version))) {
    inspection.fault("unreadable", checkpointKey(name, version), "it is no checkpoint");
  }
  const hint = await inspection.store.load(lastCheckpointKey(name));
  // A run may have written a newer one since the listing.
  if (
    hint &&
    !await inspection.store.stat(checkpointKey(name, lastCheckpointVersion(hint.bytes) ?? -1))
  ) {
    inspection.fault(
      "missing",
      lastCheckpointKey(name),
      "the checkpoint that it names is not there",
    );
  }
  if (isDeepStrictEqual({ ...metaData, ...declaredMetadata(table, options.retain) }, metaData)) {
    return true;
  }
  return inspection.fault("altered", folder, "its columns or properties are not the lake's");
}

/** Gives nothing if a file is faulty, which the check of the plain tables has told. */
async function plainDigests(
  again: Inspection,
  check: TableCheck,
  files: LakeFile[],
): Promise<Digests | undefined> {
  const digests: Digests = {};
  for await (const [file, bytes] of again.contents(files)) {
    const columns = check.columns(file, bytes);
    if (!columns) return undefined;
    addDigests(digests, toMicroseconds(check.table, columns));
  }
  return digests;
}

async function checkFiles(
  inspection: Inspection,
  manifest: Manifest,
  { name, present, snapshot }: DeltaTable,
  tables: Record<string, Table>,
  recent: boolean,
): Promise<void> {
  const [{ store }, table, folder] = [inspection, tables[name], folderOf(name)];
  const sources = plainFilesBySource(table, tableFiles(manifest, name));
  const adds = [...snapshot.files.values()];
  if (!isDeepStrictEqual(adds.map(({ tags }) => tags?.source).sort(), [...sources.keys()].sort())) {
    return inspection.fault("count", folder, `its files were not made from those of ${name}/`);
  }
  const listed = adds.map((add): LakeFile & { add: Add } => {
    const { path, size, tags: { source, sha256 } } = add;
    return { key: keyOf(name, path), bytes: size, rows: rowsIn(sources.get(source)), sha256, add };
  });
  const wrote = listed.flatMap(({ key }) => key.includes(manifest.run!) ? key : []).sort();
  const own = new Inspection(
    store,
    { ...manifest, wrote: wrote.map((key) => [key, key]) },
    present,
    recent,
  );
  const again = new Inspection(store, manifest, inspection.present, false);
  const check = new TableCheck(again, table, tables, columnsOf(table));
  const decode = decoderFor(
    withDeltaPartitions(table),
    storedColumns(withDeltaPartitions(table)),
    "MICROSECOND",
  );

  for await (const [file, bytes] of own.contents(listed)) {
    const { key, rows, add } = file as typeof listed[0];
    const wrong = (what: string): undefined => own.fault("delta", folder, `${add.path} ${what}`);
    const plain = sources.get(add.tags.source)!;
    if (!isDeepStrictEqual(add.partitionValues, partitionStrings(table, key))) {
      wrong("is in the log under another partition");
    }
    let columns: Columns | undefined;
    try {
      columns = bytes && decode(bytes, rows);
    } catch (error) {
      wrong(`is not a file of the table: ${messageOf(error)}`);
    }
    if (!columns) continue;
    if (!statisticsHold(table, columns, rows, add.stats)) wrong("has wrong statistics");
    const right = plain.every(({ key }) => inspection.reads(key)) &&
      await plainDigests(again, check, plain);
    if (!right) continue;
    const found = addDigests({}, columns);
    const other = Object.keys(found).filter((column) => found[column] !== right[column]);
    if (other.length) wrong(`differs from ${name}/ in ${other.join(", ")}`);
  }
  for (const { kind, file, detail } of own.faults) {
    inspection.fault(kind, file, detail.replace("the manifest", "the Delta log"));
  }
}

export async function checkDelta(
  inspection: Inspection,
  manifest: Manifest,
  tables: Record<string, Table>,
  recent: boolean,
): Promise<void> {
  for (const found of await readTables(inspection.store)) {
    if (await checkLog(inspection, manifest, found, tables[found.name])) {
      await checkFiles(inspection, manifest, found, tables, recent);
    }
  }
}
