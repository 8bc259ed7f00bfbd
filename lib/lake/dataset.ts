/**
 * A dataset is a named set of files with columns and a key. Each built-in table is one, and so is
 * each model. Readers, the DDL and the table formats work on datasets, and so serve both alike.
 */
import { SparkifyError } from "../support/errors.ts";
import { tablesFor } from "../tables/all_tables.ts";
import { HIVE_TYPES, isDayTable, type Table, timeColumnOf } from "../tables/schema.ts";
import { GROUPS } from "./layout.ts";
import { isBuilt, type LakeFile, type Manifest, tableFiles } from "./manifest/manifest.ts";

/** It has no functions, so that it can be sent to a thread. */
export interface Dataset {
  name: string;
  /** Its folder within the lake. */
  folder: string;
  isModel: boolean;
  /** One sentence that says what it is. */
  summary: string;
  /** In order, each column's type as Spark and Athena name it, such as `array<bigint>`. */
  columns: Map<string, string>;
  /** What each column means. */
  descriptions: Map<string, string>;
  /** The columns that together are unique and never null. A model may have none. */
  key: string[];
  /** These columns are only in the paths of the files. */
  partitionBy: string[];
  /** The column that says which day a row belongs to. */
  timeColumn?: string;
  /** Whether it is built by day. Each file then has one day or one month, as `daysOf` tells. */
  isDaily: boolean;
  files: LakeFile[];
}

export function tableDataset(table: Table, files: LakeFile[] = []): Dataset {
  const { name, grain, columns, descriptions = {}, key, partitionBy } = table;
  return {
    name,
    folder: name,
    isModel: false,
    summary: `One row per ${grain}.`,
    columns: new Map(Object.entries(columns).map(([column, type]) => [column, HIVE_TYPES[type]])),
    descriptions: new Map(Object.entries(descriptions)),
    key: [key],
    partitionBy,
    timeColumn: timeColumnOf(table) in columns ? timeColumnOf(table) : undefined,
    isDaily: isDayTable(table),
    files,
  };
}

/** The columns that are in a dataset's files. */
export function columnsInFiles({ columns, partitionBy }: Dataset): string[] {
  return [...columns.keys()].filter((column) => !partitionBy.includes(column));
}

/** What a reader is told about a table that is newer than the lake's last run. */
export function notBuiltMessage({ name }: Table): string {
  return `This lake has no table ${name} yet. Run etl, which builds it.`;
}

/**
 * The tables as readers have them. `songs` is read from the copy of its rows, if the lake has that,
 * as its own files may be hundreds of thousands. The copy has no partitions.
 */
export function readableTables({ options, groups }: Manifest): Record<string, Table> {
  const tables = tablesFor(options);
  if (groups[GROUPS.rows("songs")]) tables.songs = { ...tables.songs, partitionBy: [] };
  return tables;
}

/** A readable table with its files that have rows. Those named for a date are in time order. */
export function readableDataset(manifest: Manifest, table: Table): Dataset {
  const nameOf = ({ key }: LakeFile): string => key.slice(key.lastIndexOf("/"));
  if (!isBuilt(manifest, table)) throw new SparkifyError(notBuiltMessage(table));
  const copy = table.name === "songs" && manifest.groups[GROUPS.rows(table.name)];
  if (copy) return tableDataset(table, copy.toSorted((a, b) => a.keys![0]! < b.keys![0]! ? -1 : 1));
  const files = tableFiles(manifest, table.name).filter(({ rows }) => rows)
    .sort((a, b) => nameOf(a) < nameOf(b) ? -1 : nameOf(a) > nameOf(b) ? 1 : 0);
  return tableDataset(table, files);
}
