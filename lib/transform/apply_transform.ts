/** Applies a table's transform, and gives the result the columns and types that it declares. */
import type { LakeOptions } from "../lake/manifest/manifest.ts";
import { type DataFrame, type LazyFrame, pl, polarsType } from "../support/columns/polars.ts";
import { tableList } from "../tables/all_tables.ts";
import { columnsOf, isDayTable, type Table } from "../tables/schema.ts";

/** The rows come in one chunk, so that the same rows are always written as the same bytes. */
export function applyTransform(
  table: Table,
  input: LazyFrame,
  columns = columnsOf(table),
): DataFrame {
  const rows = table.transform(input).select(...columns).collectSync().rechunk();
  const { schema } = rows;
  const others = columns.filter((name) => !polarsType(table.columns[name]).equals(schema[name]));
  if (!others.length) return rows;
  const cast = others.map((name) => pl.col(name).cast(polarsType(table.columns[name]), true));
  return rows.lazy().withColumns(...cast).collectSync();
}

/** The tables that are built by day. */
export function dayTables(options: LakeOptions): Table[] {
  return tableList(options).filter(isDayTable);
}
