/** The columns that the user adds to a table, with `--keep-field` or `--keep-song-field`. */
import { type Expr, type LazyFrame, pl, polarsType } from "../support/columns/polars.ts";
import type { ColumnDeclarations, KeptColumn } from "./schema.ts";

/**
 * Returns the name that a kept field has in the input of a transform. It includes the type, so that
 * it cannot clash with a built-in column, or with the same field kept earlier as another type.
 */
export function keptName({ column, type }: Pick<KeptColumn, "column" | "type">): string {
  return `${column}:${type}`;
}

/** Declares a column for each kept field. */
export function keptColumns(
  keptFields: KeptColumn[],
  of: "event" | "song" = "event",
): ColumnDeclarations {
  const flag = of === "song" ? "--keep-song-field" : "--keep-field";
  const declarations: ColumnDeclarations = {};
  for (const { column, type, path } of keptFields) {
    declarations[column] = [type, `Kept from the ${of} with ${flag} ${path}.`];
  }
  return declarations;
}

/** A kept field's values, in the type of its column. */
export function keptValue(field: KeptColumn): Expr {
  return pl.col(keptName(field)).cast(polarsType(field.type));
}

/** Adds each kept field under its column's name, to rows that have it under its `keptName`. */
export function withKeptFields(rows: LazyFrame, keptFields: KeptColumn[]): LazyFrame {
  if (!keptFields.length) return rows;
  const kept = keptFields.map((field) => keptValue(field).alias(field.column));
  return rows.withColumns(...kept);
}
