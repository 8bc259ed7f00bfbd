/**
 * Derives the definition of a Delta table from that of its plain table (the ordinary Parquet folder):
 * its schema, its partitions, its properties, and which plain files each data file is made from.
 */
import { hash } from "node:crypto";
import { tableDataset } from "../../lake/dataset.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { partitionValues } from "../../lake/partition_values.ts";
import type { ColumnType } from "../../support/columns/batch.ts";
import { byKey } from "../../support/storage/store.ts";
import { isDayTable, type Table } from "../../tables/schema.ts";
import type { MetaData } from "./actions.ts";

const TYPES: Record<ColumnType, string> = {
  string: "string",
  int32: "integer",
  int64: "long",
  double: "double",
  timestamp: "timestamp",
};

/**
 * Returns a table as Delta partitions it. A table that grows every day keeps its monthly partitions.
 * Any other has none, because it is read fastest as one file.
 */
export function withDeltaPartitions<Name extends string>(table: Table<Name>): Table<Name> {
  return isDayTable(table) ? table : { ...table, partitionBy: [] };
}

/** Whether each plain file becomes one Delta file. Otherwise they are all merged into one. */
export function mirrorsPlainFiles(table: Table): boolean {
  return withDeltaPartitions(table).partitionBy.length === table.partitionBy.length;
}

/**
 * Returns one entry for each data file that a Delta table should have. The value lists the plain
 * files that it is made from. The key is its `source` tag, which changes when their content does.
 */
export function plainFilesBySource<File extends LakeFile>(
  table: Table,
  files: File[],
): Map<string, File[]> {
  const nonEmpty = files.filter(({ rows }) => rows > 0);
  const sourceTag = (sha256: string): string => `${table.name} ${sha256.slice(0, 32)}`;
  if (mirrorsPlainFiles(table) || !nonEmpty.length) {
    return new Map(nonEmpty.map((file) => [sourceTag(file.sha256), [file]]));
  }
  const content = nonEmpty.sort(byKey).map(({ key, sha256 }) => key + sha256).join();
  return new Map([[sourceTag(hash("sha256", content)), nonEmpty]]);
}

/** A data file's partition values, as the log has them. */
export function partitionStrings(table: Table, key: string): Record<string, string> {
  const values = Object.entries(partitionValues(tableDataset(withDeltaPartitions(table)), { key }));
  return Object.fromEntries(values.map(([column, value]) => [column, String(value)]));
}

/** Readers accept only whole numbers in an interval. */
function intervalOf(days: number): string {
  return Number.isInteger(days)
    ? `interval ${days} days`
    : `interval ${Math.ceil(days * 86_400)} seconds`;
}

/**
 * Spark refuses a version that was committed longer ago than `delta.deletedFileRetentionDuration`,
 * however recently it was replaced, so the property must exceed the age of any version. It does not
 * keep files: `retention.ts` removes them by `--retain`, and at once for an erasure.
 */
const MAX_VERSION_AGE_DAYS = 36_500;

/** The part of a table's metadata that runs may change. */
export type Definition = Pick<MetaData, "schemaString" | "partitionColumns" | "configuration">;

/** The types of `columns` are as a Delta schema has them. */
export function metadataOf(
  columns: [name: string, type: unknown][],
  retain: number,
  partitionColumns: string[] = [],
): Definition {
  const fields = columns.map(([name, type]) => ({ name, type, nullable: true, metadata: {} }));
  return {
    schemaString: JSON.stringify({ type: "struct", fields }),
    partitionColumns,
    configuration: {
      "delta.checkpointInterval": "1",
      "delta.deletedFileRetentionDuration": intervalOf(MAX_VERSION_AGE_DAYS),
      "delta.logRetentionDuration": intervalOf(retain),
    },
  };
}

export function declaredMetadata(table: Table, retain: number): Definition {
  return metadataOf(
    Object.entries(table.columns).map(([name, type]) => [name, TYPES[type]]),
    retain,
    withDeltaPartitions(table).partitionBy,
  );
}

/** The metadata as earlier releases wrote it. A table is sound with it, until a run updates it. */
export function earlierMetadata(table: Table, retain: number): Definition {
  const definition = declaredMetadata(table, retain);
  definition.configuration["delta.deletedFileRetentionDuration"] = intervalOf(retain);
  return definition;
}
