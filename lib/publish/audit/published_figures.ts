/**
 * The figures that the audit compares: the rows of each table and, for each day of a day table, its
 * rows and the values that are not null in each column. They normally come from the manifest. A
 * published file is read only where the manifest lacks them, or may be older than the file.
 */
import { dayOfKey, tableOf } from "../../lake/layout.ts";
import { type LakeFile, rowsIn, tableFiles, tableRows } from "../../lake/manifest/manifest.ts";
import { doubtfulFiles } from "../../lake/state/doubtful_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import { decodeParquet } from "../../lake/writing/frame_files.ts";
import { packByWeight } from "../../support/batching.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { type TableName, tablesFor } from "../../tables/all_tables.ts";
import { isDayTable, storedColumns, type Table } from "../../tables/schema.ts";

export interface Figures {
  rows: number;
  /** The values that are not null, by column. Only day tables have these. */
  values: Record<string, number>;
}

/** A table, or one day of it, as it is published and as it was rebuilt. */
export interface Comparison {
  table: TableName;
  day?: string;
  published: Figures;
  rebuilt: Figures;
}

const FILES_PER_TASK = 200;

function combine(all: Figures[], operation: (a: number, b: number) => number): Figures {
  const result: Figures = { rows: 0, values: {} };
  for (const { rows, values } of all) {
    result.rows = operation(result.rows, rows);
    for (const [column, count] of Object.entries(values)) {
      result.values[column] = operation(result.values[column] ?? 0, count);
    }
  }
  return result;
}

const add = (a: number, b: number): number => a + b;

/** `written` names the columns that the file was written with, if those may not be today's. */
function recordedFigures(table: Table, { rows, nulls }: LakeFile, written?: string[]): Figures {
  const columns = nulls
    ? storedColumns(table).filter((name) => written?.includes(name) ?? true)
    : [];
  return {
    rows,
    values: Object.fromEntries(columns.map((name) => [name, rows - (nulls![name] ?? 0)])),
  };
}

/** The task that reads published files for their figures. One that cannot be read has no rows. */
export function measureFiles(context: TaskContext, keys: string[]): Promise<Figures[]> {
  const tables = tablesFor(context.job.options);
  return mapConcurrent(keys, Math.min(context.lake.concurrency, 8), async (key) => {
    const table = tables[tableOf(key)!];
    const loaded = await context.lake.load(key);
    try {
      // A damaged file may repeat a row, which is no loss to leave out.
      const rows = decodeParquet(loaded!.bytes).lazy().dropNulls(table.key).unique({
        subset: [table.key],
        keep: "first",
      }).collectSync();
      const columns = isDayTable(table) ? rows.getColumns() : [];
      const values = columns.map((column) => [column.name, rows.height - column.nullCount()]);
      return { rows: rows.height, values: Object.fromEntries(values) };
    } catch {
      return { rows: 0, values: {} };
    }
  });
}

/** Sorts files by what the audit compares: a day of a day table, or a whole other table. */
function byUnit<File extends { key: string }>(files: File[]): Map<string, File[]> {
  return Map.groupBy(files, ({ key }) => [tableOf(key), dayOfKey(key) ?? []].flat().join("/"));
}

/** Returns a comparison for each table and day whose files differ from the published ones. */
export async function compareWithPublished(draft: Draft): Promise<Comparison[]> {
  const { plan } = draft;
  const tablesBefore = tablesFor(plan.base.options);
  const tablesNow = tablesFor(plan.job.options);
  const listed = byUnit(tableFiles(plan.base));
  const rebuilt = byUnit(tableFiles(draft));
  const doubtfulKeys = new Set(doubtfulFiles(plan));
  const doubtful = byUnit([...doubtfulKeys].map((key) => ({ key })));

  const isUnchanged = (unit: string): boolean => {
    const before = listed.get(unit) ?? [];
    const now = rebuilt.get(unit) ?? [];
    return !doubtful.has(unit) && before.length === now.length &&
      before.every(({ sha256 }, n) => sha256 === now[n].sha256);
  };
  const units = [...new Set([...listed.keys(), ...doubtful.keys()])].filter((unit) =>
    !isUnchanged(unit)
  ).sort();

  const uncounted = units.flatMap((unit) => listed.get(unit) ?? []).filter(({ key, nulls }) =>
    dayOfKey(key) && !nulls
  );
  const toMeasure = [...new Set([...doubtfulKeys, ...uncounted.map(({ key }) => key)])];
  const results = await Promise.all(
    packByWeight(toMeasure, (key) => (dayOfKey(key) ? 20 : 1) / FILES_PER_TASK).map((keys) =>
      draft.run(measureFiles, keys, 100)
    ),
  );
  const measured = new Map(results.flat().map((figures, n) => [toMeasure[n], figures]));

  return units.map((unit) => {
    const [table, day] = unit.split("/") as [TableName, string?];
    const files = listed.get(unit) ?? [];
    const written = plan.base.tableRules?.[table]?.columns;
    const recorded = files.map((file) => recordedFigures(tablesBefore[table], file, written));
    const visible = [
      ...files.flatMap(({ key }, n) =>
        doubtfulKeys.has(key) ? [] : measured.get(key) ?? recorded[n]
      ),
      ...(doubtful.get(unit) ?? []).map(({ key }) => measured.get(key)!),
    ];
    // The run has loaded only those files of a large table that it may have changed.
    const untouched = day ? 0 : tableRows(draft, table) - rowsIn(tableFiles(draft, table));
    const total = (parts: Figures[]): Figures =>
      combine([...parts, { rows: untouched, values: {} }], add);
    return {
      table,
      day,
      published: combine([total(recorded), total(visible)], Math.max),
      rebuilt: total(
        (rebuilt.get(unit) ?? []).map((file) => recordedFigures(tablesNow[table], file)),
      ),
    };
  });
}
