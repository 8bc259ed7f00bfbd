/**
 * Estimates the bytes of rows that are stored by columns, for the limits on a record and on
 * expansion. A few bytes of a dictionary's indexes can stand for many.
 */
import { isNullAt, type SourceColumn, type StructColumn, type ValueColumn } from "./records.ts";

/** A time is a bigint until its text is needed, and counts as much as that text. */
const BIGINT_BYTES = 25;

function sizeOf(value: unknown): number {
  if (typeof value === "string") return value.length + 1;
  if (typeof value === "bigint") return BIGINT_BYTES;
  if (typeof value !== "object" || value === null) return 1;
  let size = 1;
  for (const [key, inner] of Object.entries(value)) size += key.length + sizeOf(inner);
  return size;
}

function sizesOf(values: ValueColumn["values"]): Float64Array {
  const sizes = new Float64Array(values.length);
  if (ArrayBuffer.isView(values)) return sizes.fill(sizeOf(values[0]));
  for (let n = 0; n < sizes.length; n++) sizes[n] = sizeOf(values[n]);
  return sizes;
}

export class RowSizes {
  /** The sizes of the values of each dictionary or page, which many batches share. */
  #measured = new WeakMap<ValueColumn["values"], Float64Array>();

  of(columns: SourceColumn[]): Float64Array {
    const sizes = new Float64Array(columns[0].indexes.length);
    for (const column of columns) this.#add(sizes, column);
    return sizes;
  }

  #add(sizes: Float64Array, column: SourceColumn): void {
    if ("fields" in column) return this.#addStruct(sizes, column);
    const { values, indexes } = column;
    const measured = this.#measured.getOrInsertComputed(values, sizesOf);
    for (let row = 0; row < sizes.length; row++) {
      sizes[row] += indexes[row] < 0 ? 1 : measured[indexes[row]];
    }
  }

  #addStruct(sizes: Float64Array, struct: StructColumn): void {
    const inner = this.of(struct.fields);
    const keys = struct.fields.reduce((sum, { name }) => sum + name.length, 0);
    for (let row = 0; row < sizes.length; row++) {
      sizes[row] += isNullAt(struct, row) ? 1 : 1 + keys + inner[row];
    }
  }
}
