/** Translates a table's definition into Delta's metadata: its schema, partitions and properties. */
import { isDeepStrictEqual } from "node:util";
import type { TableDefinition } from "../versioned/table_format.ts";
import type { MetaData } from "./actions.ts";

/** Translates a type as Spark's SQL names it into a Delta schema's form. */
function deltaType(type: string): unknown {
  const element = /^array<(.+)>$/.exec(type)?.[1];
  if (element) return { type: "array", elementType: deltaType(element), containsNull: true };
  return { int: "integer", bigint: "long" }[type] ?? type;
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
 * keep files: runs remove them by `--retain`, and at once for an erasure.
 */
const MAX_VERSION_AGE_DAYS = 36_500;

/** The part of a table's metadata that runs may change. */
export function metadataOf(
  { columns, partitionBy, retain }: TableDefinition,
): Pick<MetaData, "schemaString" | "partitionColumns" | "configuration"> {
  const fields = [...columns].map(([name, type]) => (
    { name, type: deltaType(type), nullable: true, metadata: {} }
  ));
  return {
    schemaString: JSON.stringify({ type: "struct", fields }),
    partitionColumns: partitionBy,
    configuration: {
      "delta.checkpointInterval": "1",
      "delta.deletedFileRetentionDuration": intervalOf(MAX_VERSION_AGE_DAYS),
      "delta.logRetentionDuration": intervalOf(retain),
    },
  };
}

/** Whether a table's metadata has these values already. */
export function hasMetadata(metaData: MetaData | undefined, values: Partial<MetaData>): boolean {
  return isDeepStrictEqual({ ...metaData, ...values }, metaData);
}
