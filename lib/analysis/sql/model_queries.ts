/** Makes a lake's models available to SQL, each under its own name. */
import { dayOfKey } from "../../lake/layout.ts";
import type { ModelReader } from "../../lake/model_reading.ts";
import type { Model } from "../../lake/model_record.ts";
import type { Period } from "../period.ts";
import { noRows, readParquet, type SqlTable } from "./sql_table.ts";

/** DuckDB's name for a type that the record names as Spark does. */
function sqlTypeOf(type: string): string {
  const [, item] = /^array<(.*)>$/.exec(type) ?? [];
  if (item) return `${sqlTypeOf(item)}[]`;
  return type === "timestamp" ? "TIMESTAMPTZ" : type;
}

function modelTable({ paths }: ModelReader, model: Model, period: Period): SqlTable {
  const { start = -Infinity, end = Infinity } = period;
  const emptyQuery = noRows(
    Object.fromEntries(model.columns.map(([name, type]) => [name, sqlTypeOf(type)])),
  );
  // A period is whole days, and each file of a model that is built by day has one day's rows.
  function isInPeriod(key: string): boolean {
    const midnight = Date.parse(dayOfKey(key)!);
    return midnight >= start && midnight < end;
  }
  return {
    emptyQuery,
    yieldsToCte: true,
    async fetch() {
      const files = model.files.filter(({ key, rows }) =>
        rows && (!model.byDay || isInPeriod(key))
      );
      return files.length ? `FROM ${readParquet(await paths(files))}` : emptyQuery;
    },
  };
}

/** Leaves out a model whose name is `taken`. As in SQL, case does not matter. */
export function modelSqlTables(
  reader: ModelReader,
  period: Period,
  taken: string[],
): Record<string, SqlTable> {
  return Object.fromEntries(
    Object.entries(reader.record.models)
      .filter(([name]) => !taken.some((other) => other.toLowerCase() === name))
      .map(([name, model]) => [name, modelTable(reader, model, period)]),
  );
}
