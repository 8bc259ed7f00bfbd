/** The checks of one table's files that follow from its declaration, whatever it is made from. */
import { Buffer } from "node:buffer";
import { messageOf } from "../base/errors.ts";
import { count } from "../base/text.ts";
import type { ColumnType } from "../columns/batch.ts";
import type { LakeFile } from "../lake/manifest.ts";
import type { PartitionValue } from "../lake/partition_names.ts";
import { partitionValues } from "../lake/partition_values.ts";
import { dependencyLayers } from "../tables/all_tables.ts";
import type { SchemaOptions, Table } from "../tables/schema.ts";
import { type Columns, decoderFor } from "./decode.ts";
import type { Inspection } from "./inspection.ts";
import { type KeySet, rowsWith } from "./key_set.ts";
import type { Values } from "./pages.ts";

/** The tables by name, each after those that it refers to. */
export function checkedTables(shape: SchemaOptions): Record<string, Table> {
  return Object.fromEntries(dependencyLayers(shape).flat().map((table) => [table.name, table]));
}

/** How many rows have a value that passes a test. It is asked once for all rows that share one. */
export function rowsWhere(column: Values[], test: (values: Values, n: number) => boolean): number {
  let rows = 0;
  for (const values of column) {
    for (let n = 0; n < values.count; n++) {
      if (rowsWith(values, n) && test(values, n)) rows += rowsWith(values, n);
    }
  }
  return rows;
}

/** A partition's value, as if it were a column of the file. */
function constant(type: ColumnType, value: PartitionValue, rows: number): Values[] {
  if (value === null) return [];
  const { buffer, byteOffset, byteLength } = type === "string"
    ? Buffer.from(String(value))
    : type === "double"
    ? Float64Array.of(Number(value))
    : type === "int32"
    ? Int32Array.of(Number(value))
    : BigInt64Array.of(BigInt(value));
  const data = new DataView(buffer, byteOffset, byteLength);
  return [{ data, count: 1, width: byteLength, starts: undefined, uses: Int32Array.of(rows) }];
}

export class TableCheck {
  /** The tables that it refers to. */
  readonly targets: Table[];
  #decode: ReturnType<typeof decoderFor>;
  /** The columns to keep that are in the paths. */
  #inPaths: string[];
  #layout: RegExp;

  /** `more` names columns to keep, beside the key and the references. */
  constructor(
    private inspection: Inspection,
    readonly table: Table,
    tables: Record<string, Table>,
    more: string[] = [],
  ) {
    this.targets = table.references.map((name) => tables[name]);
    const wanted = [table.key, ...this.targets.map(({ key }) => key), ...more];
    this.#decode = decoderFor(table, wanted);
    this.#inPaths = table.partitionBy.filter((column) => wanted.includes(column));
    const folders = table.partitionBy.map((column) => `${RegExp.escape(column)}=[^/]*/`);
    this.#layout = new RegExp(`^${RegExp.escape(table.name)}/${folders.join("")}[^/]+$`);
  }

  /** Gives nothing for a file that is not one of this table, or was not read. */
  columns(file: LakeFile, bytes?: Uint8Array): Columns | undefined {
    const { table, inspection } = this;
    if (!bytes) return;
    try {
      if (!this.#layout.test(file.key)) {
        throw new Error(`its folders are not the partitions of ${table.name}`);
      }
      const columns = this.#decode(bytes, file.rows);
      for (const name of this.#inPaths) {
        columns[name] = constant(
          table.columns[name],
          partitionValues(table, file)[name],
          file.rows,
        );
      }
      return columns;
    } catch (error) {
      return inspection.fault("unreadable", file.key, messageOf(error));
    }
  }

  /** Adds a file's keys to `keys`, which must have none of them. */
  key(file: LakeFile, columns: Columns, keys: KeySet): void {
    let bad = file.rows;
    for (const values of columns[this.table.key]) {
      for (let n = 0; n < values.count; n++) if (rowsWith(values, n) && keys.add(values, n)) bad--;
    }
    this.badKeys(file, bad);
  }

  badKeys(file: LakeFile, rows: number): void {
    if (!rows) return;
    const detail = `${count(rows, "row")} with a null or repeated ${this.table.key}`;
    this.inspection.fault("key", file.key, detail);
  }

  reference(file: LakeFile, columns: Columns, target: Table, keys: KeySet): void {
    const lost = rowsWhere(columns[target.key], (values, n) => !keys.has(values, n));
    if (!lost) return;
    const detail = `${count(lost, "row")} with a ${target.key} not in ${target.name}`;
    this.inspection.fault("reference", file.key, detail);
  }
}
