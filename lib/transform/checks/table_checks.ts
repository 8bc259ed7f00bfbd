/**
 * The checks that a table's new rows must pass before they are staged: its key is unique and never
 * null, and each of its references leads to a row.
 */
import { type DataFrame, isAmong, type LazyFrame } from "../../support/columns/polars.ts";
import { failedCheck } from "../../support/errors.ts";
import { count } from "../../support/text.ts";
import { tablesFor } from "../../tables/all_tables.ts";
import type { Table } from "../../tables/schema.ts";

function checkKey({ name, key }: Table, rows: DataFrame): void {
  const column = rows.getColumn(key);
  const [nulls, repeats] = [column.nullCount(), rows.height - column.nUnique()];
  if (nulls) throw failedCheck(`${name} has ${count(nulls, "row")} with no ${key}`);
  if (repeats) throw failedCheck(`${name} has ${count(repeats, `repeated ${key}`)}`);
}

/** Every value that `rows` have for the key of `target` must be among `keys`. */
export function checkReference(
  name: string,
  rows: LazyFrame,
  target: Table,
  keys: LazyFrame,
): void {
  const on = target.key;
  const [values, known] = [rows, keys].map((frame) => frame.select(on).dropNulls(on).collectSync());
  // Often the two are the very same column, and comparing costs far less than hashing.
  if (values.height === known.height && values.frameEqual(known)) return;
  const lost = values.height - values.filter(isAmong(on, known)).height;
  if (lost) throw failedCheck(`${count(lost, `${on} value`)} of ${name} not in ${target.name}`);
}

/** Checks the key and the references. `keys` has, by table, the rows that may be referred to. */
export function checkTable(table: Table, rows: DataFrame, keys: Record<string, LazyFrame>): void {
  checkKey(table, rows);
  const tables: Record<string, Table> = tablesFor({});
  for (const name of table.references) {
    if (!keys[name]) throw failedCheck(`${table.name} refers to ${name}, which is built after it`);
    checkReference(table.name, rows.lazy(), tables[name], keys[name]);
  }
}

/** A table, and the rows of it that a task has built. */
export interface BuiltTable {
  table: Table;
  rows: DataFrame;
}

/** Checks the tables that were built from some plays, against each other and against the catalog. */
export function checkDayTables(
  plays: DataFrame,
  tables: BuiltTable[],
  lastPlays: BuiltTable[],
  catalogKeys: Record<string, LazyFrame>,
): void {
  const keys = { ...catalogKeys };
  for (const { table, rows } of [...lastPlays, ...tables]) keys[table.name] = rows.lazy();
  for (const { table, rows } of tables) {
    if (table.oneRowPerPlay && rows.height !== plays.height) {
      throw failedCheck(`${plays.height} plays gave ${rows.height} rows of ${table.name}`);
    }
    checkTable(table, rows, keys);
  }
}
