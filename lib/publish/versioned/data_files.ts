/**
 * Says which data files a versioned table should have: their names, their partitions, and which
 * plain files (those in the dataset's own folder) each is made from.
 */
import { hash } from "node:crypto";
import type { Dataset } from "../../lake/dataset.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { partitionValues } from "../../lake/partition_values.ts";
import { RUN_ID } from "../../support/run_id.ts";
import { byKey } from "../../support/storage/store.ts";
import type { FormatName, TableDefinition } from "./table_format.ts";

/** A data file that a table should have after this run. */
export interface DataFile extends LakeFile {
  /** Identifies the content of the plain files that it is made from. */
  source: string;
  /** Its statistics. They are absent if the table already has the file. */
  stats?: string;
}

/** A data file has its plain file's name plus the run's id, so that no name is used twice. */
export function dataFileKey(format: FormatName, plainKey: string, run: string): string {
  return `${format}/${plainKey.replace(/\.snappy\.parquet$/, `-${run}$&`)}`;
}

const DATA_FILE = new RegExp(
  String.raw`^[^/]+/(?:models/)?[^/]+/(\w+=\d+/)*part-[\d-]+-${RUN_ID}\.snappy\.parquet$`,
);

/** Whether a file is named like the data files that sparkify writes. */
export function isOwnDataFile(key: string): boolean {
  return DATA_FILE.test(key);
}

/**
 * Whether each plain file becomes one data file, in the same partition. A table that has partitions
 * but does not grow every day loses them instead, because it is read fastest as one file.
 */
export function mirrorsPlainFiles({ isDaily, partitionBy }: Dataset): boolean {
  return isDaily || !partitionBy.length;
}

export function definitionOf(dataset: Dataset, retain: number): TableDefinition {
  const partitionBy = mirrorsPlainFiles(dataset) ? dataset.partitionBy : [];
  return { columns: dataset.columns, partitionBy, retain };
}

/** A data file's partition values, as a log has them. */
export function partitionStrings(dataset: Dataset, key: string): Record<string, string> {
  const values = mirrorsPlainFiles(dataset) ? partitionValues(dataset, { key }) : {};
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, String(value)]));
}

/**
 * Returns one entry for each data file that a table should have. The value lists the plain files
 * that it is made from. The key is its `source`, which changes when their content does.
 */
export function plainFilesBySource(dataset: Dataset): Map<string, LakeFile[]> {
  const files = dataset.files.filter(({ rows }) => rows > 0);
  const sourceOf = (name: string, sha256: string): string => `${name} ${sha256.slice(0, 32)}`;
  if (mirrorsPlainFiles(dataset) || !files.length) {
    const nameOf = ({ key }: LakeFile): string => dataset.isModel ? key : dataset.name;
    return new Map(files.map((file) => [sourceOf(nameOf(file), file.sha256), [file]]));
  }
  const content = files.sort(byKey).map(({ key, sha256 }) => key + sha256).join();
  return new Map([[sourceOf(dataset.name, hash("sha256", content)), files]]);
}
