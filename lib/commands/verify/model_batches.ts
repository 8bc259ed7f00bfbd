/**
 * Reads a model's Parquet file with the reader of `verify`. A model has more types of column than
 * the built-in tables, and its key may have several columns.
 */
import defer * as arrow from "apache-arrow";
import type { Dataset } from "../../lake/dataset.ts";
import type { LakeFile } from "../../lake/manifest/manifest.ts";
import { describeWrongDay } from "./day_counts.ts";
import { decodeBatches, runsOfDays, UnreadableFileError, valueGetter } from "./parquet_batches.ts";

const TYPE_NAMES: [RegExp, string][] = [
  [/Utf8/, "string"],
  [/^Int32$/, "int"],
  [/^Int64$/, "bigint"],
  [/^Float64$/, "double"],
  [/^Bool$/, "boolean"],
  [/^Date32/, "date"],
  [/^Timestamp<MICROSECOND, (UTC|\+00:00)>$/, "timestamp"],
  [/Binary/, "binary"],
];

/** The name that Spark has for one of Arrow's types. */
function typeName(type: arrow.DataType): string {
  if (arrow.DataType.isList(type)) return `array<${typeName(type.valueType)}>`;
  if (arrow.DataType.isDecimal(type)) return `decimal(${type.precision},${type.scale})`;
  return TYPE_NAMES.find(([pattern]) => pattern.test(String(type)))?.[1] ?? String(type);
}

/** Returns a function from a row's index to a text that only equal values share, or null. */
function textGetter(data: arrow.Data): (row: number) => string | null {
  let valueAt: (row: number) => unknown;
  if (arrow.DataType.isList(data.type)) {
    const itemAt = textGetter(data.children[0]);
    const offsets = data.valueOffsets;
    valueAt = (row) =>
      JSON.stringify(
        Array.from({ length: offsets[row + 1] - offsets[row] }, (_, n) => itemAt(offsets[row] + n)),
      );
  } else if (/^(boolean|binary|decimal)/.test(typeName(data.type))) {
    const vector = new arrow.Vector([data]);
    valueAt = (row) => vector.get(row);
  } else {
    valueAt = valueGetter(data);
  }
  return (row) => data.getValid(row) ? String(valueAt(row)) : null;
}

function textsOf(column: arrow.Vector): (string | null)[] {
  return column.data.filter(({ length }) => length).flatMap((data) => {
    const textAt = textGetter(data);
    return Array.from({ length: data.length }, (_, row) => textAt(row));
  });
}

/**
 * Yields the key of each row as text, in batches, with null for a key that has a null in it. It
 * throws {@linkcode UnreadableFileError} unless the file has the model's columns, and the rows
 * that are listed for it and for each of its days.
 */
export function* readModelKeys(
  bytes: Uint8Array,
  { columns, key, timeColumn }: Dataset,
  file: LakeFile,
): Generator<(string | null)[], void> {
  const expected = [...columns].map((column) => column.join(" ")).join(", ");
  const rowsByDay = new Map<string, number>();
  for (const batch of decodeBatches(bytes, file.rows)) {
    const found = batch.schema.fields.map(({ name, type }) => `${name} ${typeName(type)}`)
      .join(", ");
    if (found !== expected) {
      throw new UnreadableFileError(`its columns are (${found}), not (${expected})`);
    }
    for (const { day, rows } of timeColumn ? runsOfDays(batch.getChild(timeColumn)!) : []) {
      if (day) rowsByDay.set(day, (rowsByDay.get(day) ?? 0) + rows);
    }
    const parts = key.map((name) => textsOf(batch.getChild(name)!));
    yield (parts[0] ?? []).map((_, row) => {
      const values = parts.map((part) => part[row]);
      return values.includes(null) ? null : JSON.stringify(values);
    });
  }
  const wrongDay = describeWrongDay(file, rowsByDay);
  if (wrongDay) throw new UnreadableFileError(wrongDay);
}
