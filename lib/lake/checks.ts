/** The checks that rows must pass before they are published. */
import pl from "nodejs-polars";
import { failedCheck } from "../base/errors.ts";
import { count } from "../base/text.ts";
import type { Frame } from "../tables/expressions.ts";
import type { Table } from "../tables/schema.ts";

export async function checkKey(table: Table, rows: Frame): Promise<void> {
  const key = pl.col(table.key);
  const [[nulls, repeats]] = (await rows.select(
    key.nullCount().alias("nulls"),
    pl.len().sub(key.nUnique()).alias("repeats"),
  ).collect()).rows();
  if (nulls) throw failedCheck(`${table.name} has ${count(nulls, "row")} with no ${table.key}`);
  if (repeats) throw failedCheck(`${table.name} has ${count(repeats, `repeated ${table.key}`)}`);
}

/** Every value that `facts` has for a dimension's key must be in that dimension. */
export async function checkReferences(facts: Frame, table: Table, rows: Frame): Promise<void> {
  const { height } = await facts.select(table.key).dropNulls(table.key)
    .join(rows.select(table.key), { on: table.key, how: "anti" }).collect();
  if (height) {
    throw failedCheck(`${count(height, `${table.key} value`)} of songplays not in ${table.name}`);
  }
}
