/** A table's Delta form follows from its declaration. */
import { hash } from "node:crypto";
import type { ColumnType } from "../columns/batch.ts";
import type { LakeFile } from "../lake/manifest.ts";
import { partitionValues } from "../lake/partition_values.ts";
import { byKey } from "../storage/store.ts";
import type { Table } from "../tables/schema.ts";
import type { MetaData } from "./actions.ts";

const TYPES: Record<ColumnType, string> = {
  string: "string",
  int32: "integer",
  int64: "long",
  double: "double",
  timestamp: "timestamp",
};

/** A table that grows by the day keeps its months. Any other is read fastest as one file. */
export function withDeltaPartitions<Name extends string>(table: Table<Name>): Table<Name> {
  return table.from === "plays" ? table : { ...table, partitionBy: [] };
}

/** Whether each of its plain files gives one Delta file. Otherwise they all give one together. */
export function mirrorsPlainFiles(table: Table): boolean {
  return withDeltaPartitions(table).partitionBy.length === table.partitionBy.length;
}

/** The plain files of each Delta file that a table is to have, by a name for their content. */
export function plainFilesBySource<File extends LakeFile>(
  table: Table,
  files: File[],
): Map<string, File[]> {
  const filled = files.filter(({ rows }) => rows > 0);
  const named = (sha256: string): string => `${table.name} ${sha256.slice(0, 32)}`;
  if (mirrorsPlainFiles(table) || !filled.length) {
    return new Map(filled.map((file) => [named(file.sha256), [file]]));
  }
  const content = filled.sort(byKey).map(({ key, sha256 }) => key + sha256).join();
  return new Map([[named(hash("sha256", content)), filled]]);
}

/** A data file's partition values, as the log has them. */
export function partitionStrings(table: Table, key: string): Record<string, string> {
  const values = Object.entries(partitionValues(withDeltaPartitions(table), { key }));
  return Object.fromEntries(values.map(([column, value]) => [column, String(value)]));
}

/** Readers take only whole numbers here. */
function intervalOf(days: number): string {
  return Number.isInteger(days)
    ? `interval ${days} days`
    : `interval ${Math.ceil(days * 86_400)} seconds`;
}

/** The part of a table's metadata that runs may change. */
export function declaredMetadata(
  table: Table,
  retain: number,
): Pick<MetaData, "schemaString" | "partitionColumns" | "configuration"> {
  const fields = Object.entries(table.columns)
    .map(([name, type]) => ({ name, type: TYPES[type], nullable: true, metadata: {} }));
  return {
    schemaString: JSON.stringify({ type: "struct", fields }),
    partitionColumns: withDeltaPartitions(table).partitionBy,
    configuration: {
      "delta.checkpointInterval": "1",
      "delta.deletedFileRetentionDuration": intervalOf(retain),
      "delta.logRetentionDuration": intervalOf(retain),
    },
  };
}
