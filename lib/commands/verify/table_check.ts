/**
 * The checks that follow from any table's declaration: each file is in a partition folder and has
 * the declared columns, keys are unique and not null, and references lead to a row.
 */
import { tableDataset } from "../../lake/dataset.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { partitionValues } from "../../lake/partition_values.ts";
import type { ColumnType } from "../../support/columns/batch.ts";
import { messageOf } from "../../support/errors.ts";
import { count } from "../../support/text.ts";
import { dependencyLayers } from "../../tables/all_tables.ts";
import type { SchemaOptions, Table } from "../../tables/schema.ts";
import { countWhere, type RowBatch, toByteString, type Value } from "./column_values.ts";
import type { Inspection } from "./inspection.ts";
import type { KeySet, RisingKeys } from "./key_set.ts";
import { readBatches, UnreadableFileError } from "./parquet_batches.ts";

/** Returns the tables by name, each after those that it refers to. */
export function tablesInReferenceOrder(options: SchemaOptions): Record<string, Table> {
  return Object.fromEntries(dependencyLayers(options).flat().map((table) => [table.name, table]));
}

function toValue(type: ColumnType, partitionValue: string | number): Value {
  if (type === "string") return toByteString(String(partitionValue));
  if (type === "int32" || type === "double") return Number(partitionValue);
  return BigInt(partitionValue);
}

/** Reads the files of one table, and reports their faults to an inspection. */
export class TableCheck {
  /** The tables that this one refers to. */
  readonly targets: Table[];
  /** The columns to read from each file. */
  #storedColumns: string[];
  /** The columns to read from each file's path. */
  #partitionColumns: string[];
  #pathPattern: RegExp;

  /** Batches have the key, the columns that refer to other tables, and `extraColumns`. */
  constructor(
    private inspection: Inspection,
    readonly table: Table,
    tables: Record<string, Table>,
    extraColumns: string[] = [],
  ) {
    this.targets = table.references.map((name) => tables[name]);
    const needed = [
      ...new Set([table.key, ...this.targets.map(({ key }) => key), ...extraColumns]),
    ];
    this.#storedColumns = needed.filter((column) => !table.partitionBy.includes(column));
    this.#partitionColumns = needed.filter((column) => table.partitionBy.includes(column));
    const folders = table.partitionBy.map((column) => `${RegExp.escape(column)}=[^/]*/`);
    this.#pathPattern = new RegExp(`^${RegExp.escape(table.name)}/${folders.join("")}[^/]+$`);
  }

  /**
   * Calls `visit` with each batch of a file, and returns whether all of the file was read. It
   * returns false if `bytes` is absent. It also does so, and reports a fault, if they are not a
   * valid file of this table. With `byDay`, each batch is of one day by that column.
   */
  read(
    file: LakeFile,
    bytes: Uint8Array | undefined,
    visit: (batch: RowBatch) => void,
    byDay?: string,
  ): boolean {
    return !!bytes && this.inspection.readAll(file, this.#batchesOf(file, bytes, byDay), visit);
  }

  /** Yields a file's keys that are not null, in batches. */
  *keysOf(file: LakeFile, bytes: Uint8Array): Generator<Value[], void> {
    for (const { columns } of this.#batchesOf(file, bytes)) yield columns[this.table.key];
  }

  *#batchesOf(file: LakeFile, bytes: Uint8Array, byDay?: string): Generator<RowBatch, void> {
    const options = { table: this.table, rows: file.rows, columns: this.#storedColumns, byDay };
    const partition = this.#partitionOf(file);
    for (const batch of readBatches(bytes, options)) {
      for (const [column, value] of partition) {
        batch.columns[column] = value === null ? [] : Array(batch.rows).fill(value);
      }
      yield batch;
    }
  }

  /** Returns the value that all rows of a file have in each needed partition column. */
  #partitionOf(file: LakeFile): [string, Value | null][] {
    const { table } = this;
    if (!this.#pathPattern.test(file.key)) {
      throw new UnreadableFileError(`its folders are not the partitions of ${table.name}`);
    }
    try {
      return this.#partitionColumns.map((column) => {
        const value = partitionValues(tableDataset(table), file)[column];
        return [column, value === null ? null : toValue(table.columns[column], value)];
      });
    } catch (error) {
      throw new UnreadableFileError(messageOf(error)); // a folder's name is no value of its column
    }
  }

  /** Adds a batch's keys to `keys`, and returns how many rows have a null or repeated key. */
  addKeys({ rows, columns }: RowBatch, keys: KeySet | RisingKeys): number {
    return rows - countWhere(columns[this.table.key], (key) => keys.add(key));
  }

  reportBadKeys(file: LakeFile, rows: number, mustRise = false): void {
    this.inspection.reportBadKeys(file, [this.table.key], rows, mustRise);
  }

  reportBrokenReferences(file: LakeFile, target: Table, rows: number): void {
    if (rows === 0) return;
    const detail = `${count(rows, "row")} with a ${target.key} not in ${target.name}`;
    this.inspection.report("reference", file.key, detail);
  }
}
