/**
 * Reads a table's file, with no code of those that wrote it. parquet-wasm judges each schema, and
 * has the last word on any file that pages.ts cannot read. To have it read all would cost more
 * than the build: it sets itself up anew for each tiny file, and spells out every row's text.
 */
import defer * as arrow from "apache-arrow";
import defer * as wasm from "parquet-wasm";
import { count, formatNumber } from "../base/text.ts";
import type { ColumnType } from "../columns/batch.ts";
import { storedColumns, type Table } from "../tables/schema.ts";
import { expect, readChunk, type Values } from "./pages.ts";
import { Cursor, type Struct } from "./thrift.ts";

/** The values of some columns, without their nulls. */
export type Columns = Record<string, Values[]>;

const arrowNames = (unit: string): Record<ColumnType, RegExp> => ({
  string: /Utf8/,
  int32: /^Int32$/,
  int64: /^Int64$/,
  double: /^Float64$/,
  timestamp: new RegExp(`^Timestamp<${unit}, (UTC|\\+00:00)>$`),
});

/** `PAR1`, which a file starts and ends with. */
const MAGIC = 0x31524150;
/** Fields of FileMetaData. */
const [SCHEMA, ROWS, ROW_GROUPS, KEY_VALUES] = [2, 3, 4, 5];
const MOST_SCHEMAS = 8;

interface Footer {
  fields: Struct;
  start: number;
  /** The bytes that decide the file's Arrow schema. */
  schema: Uint8Array[];
}

function footerOf(file: Uint8Array): Footer {
  const [view, end] = [new DataView(file.buffer, file.byteOffset, file.length), file.length - 8];
  expect(end > 4 && view.getUint32(0, true) === MAGIC, "no Parquet header");
  const start = end - view.getUint32(end, true);
  expect(start >= 4 && view.getUint32(end + 4, true) === MAGIC, "no Parquet footer");
  const starts: number[] = [];
  const fields = new Cursor(file, start, end).struct(starts);
  const schema = [file.subarray(starts[SCHEMA], starts[ROWS])];
  if (fields[KEY_VALUES]) schema.push(file.subarray(starts[KEY_VALUES], end));
  return { fields, start, schema };
}

function isSame(a: Uint8Array[], b: Uint8Array[]): boolean {
  return a.length === b.length && a.every((bytes, n) => {
    const other = b[n];
    let at = 0;
    while (at < bytes.length && bytes[at] === other[at]) at++;
    return at === bytes.length && at === other.length;
  });
}

/** The same rows in the plainest form, if parquet-wasm can read them. */
function rewritten(file: Uint8Array): Uint8Array {
  const plainly = new wasm.WriterPropertiesBuilder().setWriterVersion(wasm.WriterVersion.V1)
    .setCompression(wasm.Compression.UNCOMPRESSED).setDictionaryEnabled(false);
  return wasm.writeParquet(wasm.readParquet(file), plainly.build());
}

/** Gives a function that decodes every page of a file and keeps `wanted`, or throws why not. */
export function decoderFor(
  table: Table,
  wanted: string[],
  unit: "MILLISECOND" | "MICROSECOND" = "MILLISECOND",
): (file: Uint8Array, rows: number) => Columns {
  const names = storedColumns(table);
  const approved: Footer["schema"][] = [];

  function checkSchema(file: Uint8Array): void {
    const { fields } = arrow.tableFromIPC(wasm.readSchema(file).intoIPCStream()).schema;
    const fits = fields.length === names.length &&
      fields.every(({ name, type }, n) =>
        name === names[n] && arrowNames(unit)[table.columns[name]].test(String(type))
      );
    if (!fits) throw new Error(`its columns are not those of ${table.name}`);
  }

  function read(file: Uint8Array, rows: number): Columns {
    const { fields, start, schema } = footerOf(file);
    if (!approved.some((other) => isSame(schema, other))) {
      checkSchema(file.subarray(start - 4));
      approved.unshift(schema.map((bytes) => new Uint8Array(bytes)));
      approved.splice(MOST_SCHEMAS);
    }
    if (fields[ROWS] !== rows) {
      throw new Error(`it has ${count(fields[ROWS], "row")}, not ${formatNumber(rows)}`);
    }
    const columns: Columns = {};
    for (const name of wanted) columns[name] = [];
    for (const { 1: chunks, 3: height } of fields[ROW_GROUPS]) {
      expect(chunks.length === names.length && height >= 0, "an odd row group");
      for (let n = 0; n < names.length; n++) {
        const found = wanted.includes(names[n]) ? columns[names[n]] : [];
        readChunk(file, fields[SCHEMA][n + 1], chunks[n][3], height, found); // 3 is meta_data
      }
      rows -= height;
    }
    expect(rows === 0, "other rows than its footer says");
    return columns;
  }

  return (file, rows) => {
    try {
      return read(file, rows);
    } catch {
      checkSchema(file);
      return read(rewritten(file), rows);
    }
  };
}
