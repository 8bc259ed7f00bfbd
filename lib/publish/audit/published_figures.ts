/**
 * The figures that the audit compares: the rows of each table and, for each day of a day table, its
 * rows and the values that are not null in each column. They normally come from the manifest. A
 * published file is read only where the manifest lacks them, or may be older than the file.
 */
import { dateOfKey, GROUPS, isMonth, monthOf, tableOf } from "../../lake/layout.ts";
import {
  daysOf,
  type DayStats,
  type FileDay,
  type LakeFile,
  PROFILED_NULLS,
  rowsIn,
  tableFiles,
  tableRows,
} from "../../lake/manifest/manifest.ts";
import { doubtfulFiles } from "../../lake/state/doubtful_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { aggregateByDay } from "../../lake/writing/day_rows.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import { decodeParquet } from "../../lake/writing/frame_files.ts";
import { packByWeight } from "../../support/batching.ts";
import { type DataFrame, pl } from "../../support/columns/polars.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { tableList, type TableName, tablesFor } from "../../tables/all_tables.ts";
import { isDayTable, storedColumns, type Table, timeColumnOf } from "../../tables/schema.ts";

export interface Figures {
  rows: number;
  /** The values that are not null, by column, as far as that is known. */
  values: Record<string, number>;
}

/** A table, or one day of it, as it is published and as it was rebuilt. */
export interface Comparison {
  table: TableName;
  day?: string;
  published: Figures;
  rebuilt: Figures;
  /** Set if another comparison is about its rows, so that this one is only about its values. */
  isOfValues?: boolean;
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

/** What one file has of something that the audit compares: a day of a day table, or another table. */
interface Part extends FileDay {
  /** `TABLE` or `TABLE/DAY`. */
  unit: string;
  key: string;
}

function partsOf(file: LakeFile): Part[] {
  const { key, rows, sha256 } = file;
  if (!dateOfKey(key)) return [{ unit: tableOf(key)!, key, rows, hash: sha256 }];
  return daysOf(file).map(([day, part]) => ({ ...part, unit: `${tableOf(key)}/${day}`, key }));
}

/** `written` names the columns that the file was written with, if those may not be today's. */
function recordedFigures(table: Table, { rows, nulls }: FileDay, written?: string[]): Figures {
  const columns = nulls
    ? storedColumns(table).filter((name) => written?.includes(name) ?? true)
    : [];
  return {
    rows,
    values: Object.fromEntries(columns.map((name) => [name, rows - (nulls![name] ?? 0)])),
  };
}

function measureRows(table: Table, key: string, rows: DataFrame): Record<string, Figures> {
  const date = dateOfKey(key);
  const columns = isDayTable(table) ? rows.columns : [];
  const figuresOf = ([rows, ...values]: number[]): Figures => (
    { rows, values: Object.fromEntries(columns.map((name, n) => [name, values[n]])) }
  );
  const counts = [pl.len().alias("all rows"), ...columns.map((name) => pl.col(name).count())];
  if (!date || !isMonth(date)) {
    const unit = date ? `${table.name}/${date}` : table.name;
    return { [unit]: figuresOf(rows.lazy().select(...counts).collectSync().row(0)) };
  }
  const days = [...aggregateByDay<number[]>(rows.lazy(), timeColumnOf(table), ...counts)]
    .filter(([day]) => monthOf(day) === date);
  return Object.fromEntries(days.map(([day, found]) => [`${table.name}/${day}`, figuresOf(found)]));
}

/**
 * The task that reads published files, and returns the figures of each by unit. One that cannot be
 * read has none.
 */
export function measureFiles(
  context: TaskContext,
  keys: string[],
): Promise<Record<string, Figures>[]> {
  const tables = tablesFor(context.job.options);
  return mapConcurrent(keys, Math.min(context.lake.concurrency, 8), async (key) => {
    const table = tables[tableOf(key)!];
    const loaded = await context.lake.load(key);
    try {
      // A damaged file may repeat a row, which is no loss to leave out.
      const rows = decodeParquet(loaded!.bytes).lazy().dropNulls(table.key)
        .unique({ subset: [table.key], keep: "first" }).collectSync();
      return measureRows(table, key, rows);
    } catch {
      return {};
    }
  });
}

/** The figures that were found in one file for one unit. */
interface Measured {
  unit: string;
  key: string;
  figures: Figures;
}

async function measure(draft: Draft, keys: string[]): Promise<Map<string, Measured[]>> {
  const tasks = packByWeight(keys, (key) => (dateOfKey(key) ? 20 : 1) / FILES_PER_TASK);
  const results = await Promise.all(tasks.map((some) => draft.run(measureFiles, some, 100)));
  const measured = results.flat().flatMap((byUnit, n) =>
    Object.entries(byUnit).map(([unit, figures]) => ({ unit, key: keys[n], figures }))
  );
  return Map.groupBy(measured, ({ unit }) => unit);
}

/** Returns a comparison for each table and day whose rows may differ from the published ones. */
export async function compareWithPublished(draft: Draft): Promise<Comparison[]> {
  const { plan } = draft;
  const tablesBefore = tablesFor(plan.base.options);
  const tablesNow = tablesFor(plan.job.options);
  const [listed, rebuilt] = [plan.base, draft].map((version) =>
    Map.groupBy(tableFiles(version).flatMap(partsOf), ({ unit }) => unit)
  );
  const doubtfulKeys = new Set(doubtfulFiles(plan));
  const doubtful = await measure(draft, [...doubtfulKeys]);

  const isUnchanged = (unit: string): boolean => {
    const before = listed.get(unit) ?? [];
    const now = rebuilt.get(unit) ?? [];
    return !doubtful.has(unit) && before.length === now.length &&
      before.every(({ hash }, n) => hash === now[n].hash);
  };
  const units = [...new Set([...listed.keys(), ...doubtful.keys()])]
    .filter((unit) => !isUnchanged(unit)).sort();
  const isUncounted = ({ key, nulls }: Part): boolean => !!dateOfKey(key) && !nulls;
  const trusted = (unit: string): Part[] =>
    listed.get(unit)?.filter(({ key }) => !doubtfulKeys.has(key)) ?? [];
  const uncounted = await measure(
    draft,
    units.flatMap(trusted).filter(isUncounted).map(({ key }) => key),
  );

  const ofFiles = units.map((unit) => {
    const [table, day] = unit.split("/") as [TableName, string?];
    const written = plan.base.tableRules?.[table]?.columns;
    const recorded = (part: Part): Figures => recordedFigures(tablesBefore[table], part, written);
    const visible = [
      ...trusted(unit).filter((part) => !isUncounted(part))
        .map((part) => ({ key: part.key, figures: recorded(part) })),
      ...uncounted.get(unit) ?? [],
      ...doubtful.get(unit) ?? [],
    ];
    // A publish that was cut short may have left a day's rows both in its own file and its month's.
    const layouts = [...Map.groupBy(visible, ({ key }) => dateOfKey(key)).values()]
      .map((files) => files.map(({ figures }) => figures));
    // The run has loaded only those files of a large table that it may have changed.
    const untouched = day ? 0 : tableRows(draft, table) - rowsIn(tableFiles(draft, table));
    const total = (parts: Figures[]): Figures =>
      combine([...parts, { rows: untouched, values: {} }], add);
    return {
      table,
      day,
      published: combine([listed.get(unit)?.map(recorded) ?? [], ...layouts].map(total), Math.max),
      rebuilt: total(
        rebuilt.get(unit)?.map((part) => recordedFigures(tablesNow[table], part)) ?? [],
      ),
    };
  });
  return [...ofFiles, ...compareCatalogValues(draft), ...compareUserDetails(draft)];
}

/** The values of the catalog's tables are counted in the copies of their rows. */
function compareCatalogValues({ plan: { base, job }, groups }: Draft): Comparison[] {
  return tableList(job.options).filter(({ from }) => from === "catalog").flatMap((table) => {
    const [before, now] = [base.groups, groups].map((all) => all[GROUPS.rows(table.name)]);
    if (!before?.every(({ nulls }) => nulls) || before === now) return [];
    const total = (declared: Table, files: LakeFile[]): Figures =>
      combine(files.map((file) => recordedFigures({ ...declared, partitionBy: [] }, file)), add);
    const published = total(tablesFor(base.options)[table.name], before);
    return { table: table.name, published, rebuilt: total(table, now), isOfValues: true };
  });
}

/** `users` has only each user's last details, so they are counted in each day's plays instead. */
function compareUserDetails({ plan: { base }, days }: Draft): Comparison[] {
  const figuresOf = ({ plays, profile }: DayStats): Figures => ({
    rows: plays,
    values: Object.fromEntries(
      PROFILED_NULLS.map((name) => [name, plays - (profile!.nulls[name] ?? 0)]),
    ),
  });
  return Object.entries(base.days).flatMap(([day, before]) => {
    if (before === days[day] || !before.profile || !days[day]?.profile) return [];
    return {
      table: "users",
      day,
      published: figuresOf(before),
      rebuilt: figuresOf(days[day]),
      isOfValues: true,
    };
  });
}
