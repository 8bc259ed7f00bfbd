/**
 * Encodes and decodes checkpoints. A checkpoint is a Parquet file that holds a Delta table's whole
 * state at one version, with one action in each row, so that a reader need not replay the commits.
 * We write the protocol's classic, single-file form. It needs Parquet's map type, which Polars
 * lacks, so this module uses hyparquet.
 *
 * Each checkpoint is made from the one before, so damage that went unnoticed would be passed on for
 * good. hyparquet-writer writes no page checksums. Instead, the file's own SHA-256 hash is stored in
 * its `created_by` text, which any tool that rewrites the file replaces.
 */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import zlib from "node:zlib";
import { parquetMetadata, parquetReadObjects, type SchemaElement } from "hyparquet";
import { parquetWriteBuffer } from "hyparquet-writer";
import { verifyFormerCheckpoint } from "../../lake/migrations/old_delta.ts";
import { type Action, APP_ID, type Snapshot } from "./actions.ts";

const PARQUET_TYPES = {
  string: { type: "BYTE_ARRAY", converted_type: "UTF8" },
  int: { type: "INT32" },
  long: { type: "INT64" },
  boolean: { type: "BOOLEAN" },
} as const;

/** The maps and lists of a checkpoint all hold strings. */
type FieldType = keyof typeof PARQUET_TYPES | "map" | "list" | { [field: string]: FieldType };

/** There is one column for each kind of action. In a row, all but one of them are null. */
const COLUMNS = {
  protocol: { minReaderVersion: "int", minWriterVersion: "int" },
  metaData: {
    id: "string",
    name: "string",
    description: "string",
    format: { provider: "string", options: "map" },
    schemaString: "string",
    partitionColumns: "list",
    createdTime: "long",
    configuration: "map",
  },
  txn: { appId: "string", version: "long" },
  add: {
    path: "string",
    partitionValues: "map",
    size: "long",
    modificationTime: "long",
    dataChange: "boolean",
    stats: "string",
    tags: "map",
  },
  remove: { path: "string", deletionTimestamp: "long", dataChange: "boolean" },
} satisfies Record<string, FieldType>;

const COLUMN_NAMES = Object.keys(COLUMNS) as (keyof typeof COLUMNS)[];

/** Returns the Parquet schema of one optional field, flattened depth first as a footer has it. */
function schemaElements(name: string, type: FieldType): SchemaElement[] {
  const field = { name, repetition_type: "OPTIONAL" } as const;
  if (type === "map") {
    return [
      { ...field, converted_type: "MAP", num_children: 1 },
      { name: "key_value", repetition_type: "REPEATED", num_children: 2 },
      { name: "key", repetition_type: "REQUIRED", ...PARQUET_TYPES.string },
      ...schemaElements("value", "string"),
    ];
  }
  if (type === "list") {
    return [
      { ...field, converted_type: "LIST", num_children: 1 },
      { name: "list", repetition_type: "REPEATED", num_children: 1 },
      ...schemaElements("element", "string"),
    ];
  }
  if (typeof type === "string") return [{ ...field, ...PARQUET_TYPES[type] }];
  const children = Object.entries(type);
  return [
    { ...field, num_children: children.length },
    ...children.flatMap(([childName, childType]) => schemaElements(childName, childType)),
  ];
}

const SCHEMA: SchemaElement[] = [
  { name: "root", num_children: COLUMN_NAMES.length },
  ...COLUMN_NAMES.flatMap((name) => schemaElements(name, COLUMNS[name])),
];

/** Our `created_by` is this prefix, the file's checksum in hexadecimal, and a closing bracket. */
const CHECKSUM_PREFIX = "sparkify version 1 (build sha256-";
/** What stands in the checksum's place while the file is hashed. */
const BLANK_CHECKSUM = "0".repeat(64);
/** `created_by` is one of a footer's last fields, so it lies within this many bytes of the end. */
const TAIL_BYTES = 256;

/** Returns the bytes of a file that hold its checksum, or undefined if it has none. */
function checksumField(file: Buffer): Buffer | undefined {
  const prefixStart = file.indexOf(CHECKSUM_PREFIX, -TAIL_BYTES);
  if (prefixStart < 0) return undefined;
  const start = prefixStart + CHECKSUM_PREFIX.length;
  return file.subarray(start, start + BLANK_CHECKSUM.length);
}

/** Returns the rows of a snapshot's checkpoint, without tombstones from `since` or earlier. */
export function checkpointRows(snapshot: Snapshot, since: number): Action[] {
  const { protocol, metaData, lastOwnVersion, files, tombstones } = snapshot;
  const unexpired = tombstones.values().filter((remove) => remove.deletionTimestamp > since);
  return [
    { protocol },
    { metaData },
    { txn: { appId: APP_ID, version: lastOwnVersion } },
    ...files.values().map((add) => ({ add: { ...add, dataChange: false } })),
    ...unexpired.map((remove) => ({ remove: { ...remove, dataChange: false } })),
  ];
}

/** Converts the `long` fields of a value to bigints, which the writer requires. */
function withBigInts(value: unknown, type: FieldType): unknown {
  if (value === undefined || value === null) return null;
  if (type === "long") return BigInt(value as number);
  if (typeof type === "string") return value;
  const struct: Record<string, unknown> = {};
  for (const name in type) struct[name] = withBigInts((value as typeof struct)[name], type[name]);
  return struct;
}

/** Makes a decoded value look as it would in a JSON commit: no bigints, and no null fields. */
function asJsonValue(value: unknown): unknown {
  if (typeof value === "bigint") return Number(value);
  if (typeof value !== "object" || Array.isArray(value)) return value;
  const struct: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(value!)) {
    if (field !== null && field !== undefined) struct[name] = asJsonValue(field);
  }
  return struct;
}

export function encodeCheckpoint(rows: Action[]): Uint8Array {
  const file = Buffer.from(parquetWriteBuffer({
    schema: SCHEMA,
    columnData: COLUMN_NAMES.map((name) => ({
      name,
      data: rows.map((row) => withBigInts(row[name], COLUMNS[name])),
      // Most strings are unique, so trying a dictionary would only cost time.
      encoding: "PLAIN",
    })),
    codec: "GZIP",
    compressors: { GZIP: (page) => zlib.gzipSync(page, { level: 1 }) },
    statistics: false,
    rowGroupSize: rows.length,
    createdBy: `${CHECKSUM_PREFIX}${BLANK_CHECKSUM})`,
  }));
  checksumField(file)!.write(hash("sha256", file));
  return file;
}

/** Throws if a file has a checksum that does not match it. The checksum is left blank. */
function verifyChecksum(file: Buffer): void {
  const field = checksumField(file);
  if (!field) return;
  const expected = field.toString();
  field.write(BLANK_CHECKSUM);
  if (hash("sha256", file) !== expected) throw new Error("The checkpoint's checksum is wrong.");
}

/** Decodes a checkpoint, which any Delta writer may have made. It throws if the file is damaged. */
export async function decodeCheckpoint(bytes: Uint8Array): Promise<Action[]> {
  const copy = new Uint8Array(bytes).buffer;
  verifyChecksum(Buffer.from(copy));
  const metadata = parquetMetadata(copy);
  verifyFormerCheckpoint(metadata, SCHEMA);
  const rows = await parquetReadObjects({
    file: copy,
    metadata,
    columns: COLUMN_NAMES,
    compressors: {
      GZIP: (page) => zlib.gunzipSync(page),
      ZSTD: (page) => zlib.zstdDecompressSync(page),
    },
  });
  if (rows.length !== Number(metadata.num_rows)) throw new Error("The checkpoint lacks rows.");
  return rows.map(asJsonValue) as Action[];
}
