/** What earlier releases wrote in a Delta log. Such a table is sound, and a run updates it. */
import { isDeepStrictEqual } from "node:util";
import type { FileMetaData, SchemaElement } from "hyparquet";

/** A table's properties as earlier releases set them, with the same retention for its files. */
export function withFormerProperties(properties: Record<string, string>): Record<string, string> {
  const retention = properties["delta.logRetentionDuration"];
  return { ...properties, "delta.deletedFileRetentionDuration": retention };
}

/**
 * The checkpoints of the first release have no checksum of the whole file. gzip's checksums protect
 * their pages, and this protects their footer, where damage could rename, retype or drop a field.
 */
export function verifyFormerCheckpoint(
  { created_by, schema, row_groups }: FileMetaData,
  expected: SchemaElement[],
): void {
  if (created_by !== "sparkify version 1 (build checkpoint)") return;
  const chunks = row_groups[0].columns.map(({ meta_data }) => meta_data!);
  const leafTypes = expected.flatMap(({ type }) => type ?? []);
  const starts = chunks.map((chunk) => chunk.data_page_offset);
  const ends = chunks.map((chunk) => chunk.data_page_offset + chunk.total_compressed_size);
  const withoutAbsentFields = JSON.parse(JSON.stringify(schema));
  const isIntact = isDeepStrictEqual(withoutAbsentFields, expected) &&
    isDeepStrictEqual(chunks.map(({ type }) => type), leafTypes) &&
    isDeepStrictEqual(starts.slice(1), ends.slice(0, -1));
  if (!isIntact) throw new Error("The checkpoint's footer is damaged.");
}
