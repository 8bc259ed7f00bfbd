/** Reads a file's partition values back from its key. */
import type { Dataset } from "./dataset.ts";
import type { LakeFile } from "./manifest/manifest.ts";
import { NULL_PARTITION, type PartitionValue } from "./partition_names.ts";

export type PartitionValues = Record<string, PartitionValue>;

/** The value that every row of a file has in each of its dataset's partition columns. */
export function partitionValues(
  { columns, partitionBy }: Dataset,
  { key, partition }: Pick<LakeFile, "key" | "partition">,
): PartitionValues {
  if (partition) return partition; // its folder's name has only the start of a value
  const folders = key.split("/").slice(0, -1);
  return Object.fromEntries(partitionBy.map((column) => {
    const text = folders.find((name) => name.startsWith(`${column}=`))?.slice(column.length + 1);
    if (text === undefined || text === NULL_PARTITION) return [column, null];
    const value = text.replace(/(%[0-9A-F]{2})+/gi, decodeURIComponent);
    return [column, columns.get(column) === "string" ? value : Number(value)];
  }));
}
