/** Checkpoints, in the protocol's classic form. They need Parquet's maps, which Polars lacks. */
import zlib from "node:zlib";
import type { ColumnChunk, SchemaElement } from "hyparquet";
import { parquetHeader } from "hyparquet/src/column.js";
import { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
import { writePageHeader } from "hyparquet-writer/src/datapage.js";
import { writeMetadata } from "hyparquet-writer/src/metadata.js";
import { MAGIC, readFooter, uncompressedSize } from "../parquet/footer.ts";
import { type Action, APP_ID, type Snapshot } from "./actions.ts";
import { decodePage, encodePage, type Leaf } from "./nested_pages.ts";

/** Marks the files that have one page for each of `LEAVES`. It must change when those do. */
const CREATOR = "sparkify version 1 (build checkpoint)";

const TYPES = {
  string: { type: "BYTE_ARRAY", converted_type: "UTF8" },
  int: { type: "INT32" },
  long: { type: "INT64" },
  boolean: { type: "BOOLEAN" },
} as const;

type Struct = { [field: string]: keyof typeof TYPES | "map" | "list" | Struct };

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
} satisfies Struct;

const KINDS = Object.keys(COLUMNS) as (keyof typeof COLUMNS)[];

function schemaOf(name: string, type: Struct[string]): SchemaElement[] {
  const own = { name, repetition_type: "OPTIONAL" } as const;
  if (type === "map") {
    return [
      { ...own, converted_type: "MAP", num_children: 1 },
      { name: "key_value", repetition_type: "REPEATED", num_children: 2 },
      { name: "key", repetition_type: "REQUIRED", ...TYPES.string },
      ...schemaOf("value", "string"),
    ];
  }
  if (type === "list") {
    return [
      { ...own, converted_type: "LIST", num_children: 1 },
      { name: "list", repetition_type: "REPEATED", num_children: 1 },
      ...schemaOf("element", "string"),
    ];
  }
  if (typeof type === "string") return [{ ...own, ...TYPES[type] }];
  const fields = Object.entries(type);
  return [{ ...own, num_children: fields.length }, ...fields.flatMap((one) => schemaOf(...one))];
}

function leavesOf(type: Struct[string], fields: string[]): Leaf[] {
  if (typeof type === "object") {
    return Object.entries(type).flatMap(([name, inner]) => leavesOf(inner, [...fields, name]));
  }
  if (type !== "map" && type !== "list") return [{ fields, type: TYPES[type].type }];
  const parts = type === "map" ? ["key", "value"] as const : ["element"] as const;
  return parts.map((part) => ({ fields, part, type: TYPES.string.type }));
}

const LEAVES = leavesOf(COLUMNS, []);

/** The rows of a snapshot's checkpoint. Tombstones from before `since` have expired. */
export function checkpointRows(snapshot: Snapshot, since: number): Action[] {
  const { protocol, metaData, lastOwnVersion, files, tombstones } = snapshot;
  return [
    { protocol },
    { metaData },
    { txn: { appId: APP_ID, version: lastOwnVersion } },
    ...files.values().map((add) => ({ add: { ...add, dataChange: false } })),
    ...tombstones.values().filter(({ deletionTimestamp }) => deletionTimestamp > since)
      .map((remove) => ({ remove: { ...remove, dataChange: false } })),
  ];
}

function appendChunk(file: ByteWriter, leaf: Leaf, rows: Action[]): ColumnChunk {
  const [[page, count], start] = [encodePage(leaf, rows), file.offset];
  // Each checkpoint is made from the last, and gzip's checksum keeps damage from being handed on.
  const packed = zlib.gzipSync(page, { level: 1 });
  writePageHeader(file, {
    type: "DATA_PAGE",
    uncompressed_page_size: page.length,
    compressed_page_size: packed.length,
    data_page_header: {
      num_values: count,
      encoding: "PLAIN",
      definition_level_encoding: "RLE",
      repetition_level_encoding: "RLE",
    },
  });
  const header = file.offset - start;
  file.appendBytes(packed);
  const { fields, part, type } = leaf;
  return {
    file_offset: 0n,
    meta_data: {
      type,
      encodings: ["PLAIN", "RLE"],
      path_in_schema: part ? [...fields, part === "element" ? "list" : "key_value", part] : fields,
      codec: "GZIP",
      num_values: BigInt(count),
      total_uncompressed_size: BigInt(header + page.length),
      total_compressed_size: BigInt(header + packed.length),
      data_page_offset: BigInt(start),
    },
  };
}

export function encodeCheckpoint(rows: Action[]): Uint8Array {
  const [file, num_rows] = [new ByteWriter(), BigInt(rows.length)];
  file.appendBytes(MAGIC);
  const columns = LEAVES.map((leaf) => appendChunk(file, leaf, rows));
  writeMetadata(file, {
    version: 1,
    created_by: CREATOR,
    schema: schemaOf("root", COLUMNS).with(0, { name: "root", num_children: KINDS.length }),
    num_rows,
    row_groups: [{ columns, num_rows, total_byte_size: uncompressedSize(columns) }],
    metadata_length: 0,
  });
  file.appendBytes(MAGIC);
  return file.getBytes();
}

/** Any tool may write the checkpoint of a version again. */
async function decodeForeign(bytes: Uint8Array): Promise<Action[]> {
  const rows = await (await import("hyparquet")).parquetReadObjects({
    file: new Uint8Array(bytes).buffer,
    columns: KINDS,
    compressors: {
      GZIP: (page) => zlib.gunzipSync(page),
      ZSTD: (page) => zlib.zstdDecompressSync(page),
    },
  });
  const asJson = (_: string, value: unknown): unknown =>
    typeof value === "bigint" ? Number(value) : value ?? undefined;
  return JSON.parse(JSON.stringify(rows, asJson));
}

export async function decodeCheckpoint(bytes: Uint8Array): Promise<Action[]> {
  const { created_by, num_rows, row_groups } = readFooter(bytes).footer;
  if (created_by !== CREATOR) return await decodeForeign(bytes);
  const rows: Action[] = [];
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  LEAVES.forEach((leaf, n) => {
    const reader = { view, offset: Number(row_groups[0].columns[n].meta_data!.data_page_offset) };
    const { compressed_page_size: size, data_page_header: header } = parquetHeader(reader);
    const page = zlib.gunzipSync(bytes.subarray(reader.offset, reader.offset + size));
    decodePage(leaf, page, header!.num_values, rows);
  });
  if (rows.length !== Number(num_rows)) throw new Error("The checkpoint lacks rows.");
  return rows;
}
