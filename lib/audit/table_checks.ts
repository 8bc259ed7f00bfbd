/** The checks that a table's rows must pass before they are published. */
import { failedCheck } from "../base/errors.ts";
import { count } from "../base/text.ts";
import { type DataFrame, type LazyFrame, pl, polarsType } from "../columns/polars.ts";
import { tablesFor } from "../tables/all_tables.ts";
import { columnsOf, type Table } from "../tables/schema.ts";

/** What a table's transform gives, as the table declares it, and in one chunk. */
export function tableRows(table: Table, input: LazyFrame, columns = columnsOf(table)): DataFrame {
  const rows = table.transform(input).select(...columns).collectSync().rechunk();
  const { schema } = rows;
  const others = columns.filter((name) => !polarsType(table.columns[name]).equals(schema[name]));
  if (!others.length) return rows;
  const cast = others.map((name) => pl.col(name).cast(polarsType(table.columns[name]), true));
  return rows.lazy().withColumns(...cast).collectSync();
}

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
  const [[lost]] = rows.select(on).dropNulls(on).join(keys.select(on), { on, how: "anti" })
    .select(pl.len()).collectSync().rows();
  if (lost) throw failedCheck(`${count(lost, `${on} value`)} of ${name} not in ${target.name}`);
}

/** `keys` has rows of the tables that this one may refer to. */
export function checkTable(table: Table, rows: DataFrame, keys: Record<string, LazyFrame>): void {
  checkKey(table, rows);
  const tables: Record<string, Table> = tablesFor({});
  for (const name of table.references) {
    if (!keys[name]) throw failedCheck(`${table.name} refers to ${name}, which is built after it`);
    checkReference(table.name, rows.lazy(), tables[name], keys[name]);
  }
}
