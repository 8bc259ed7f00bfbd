/** What a table declares. The writer, the checks, `verify`, DDL and `query` all follow from it. */
import type { ColumnType } from "../columns/batch.ts";
import type { LazyFrame } from "../columns/polars.ts";

/** The choices that change what the tables hold or how they are laid out. */
export interface TableOptions {
  /** `loose` also matches plays whose spelling or duration differs from the catalog's. */
  match: "exact" | "loose";
  /** `drop` leaves plays that match no song out of `songplays`. */
  unmatched: "keep" | "drop";
  /** How `songs` is partitioned. */
  songsPartition: "year-artist" | "year" | "none";
}

/** The values of each option. The first is its default. */
export const CHOICES = {
  match: ["exact", "loose"],
  unmatched: ["keep", "drop"],
  songsPartition: ["year-artist", "year", "none"],
} as const;

export interface KeptColumn {
  column: string;
  type: ColumnType;
}

/** All that a table's shape may depend on. */
export interface SchemaOptions extends Partial<TableOptions> {
  keptFields?: KeptColumn[];
}

export interface Table<Name extends string = string> {
  name: Name;
  /** What there is one row for. */
  grain: string;
  /** Every column in order. Partition columns come last. */
  columns: Record<string, ColumnType>;
  /** Unique, and never null. */
  key: string;
  /** The tables that have every value of this one's column that is named like their key. */
  references: string[];
  partitionBy: string[];
  /**
   * What `transform` is given, which decides how little of the table a run must rebuild.
   *
   * - `catalog`: all catalog records.
   * - `plays`: the distinct plays of a stretch of time, in order, with `song_id` and `artist_id`.
   *   The rows must keep that order and `start_time`, and be partitioned by `year` and `month`.
   *   Two stretches must not give the same key.
   * - `last plays`: the last of those plays for each value of `key`, in the columns of `needs`.
   */
  from: "catalog" | "plays" | "last plays";
  /** The columns of last plays that `transform` needs, if they are not the table's own. */
  inputColumns?: Record<string, ColumnType>;
  /** Its columns are put in the declared order, and cast to the declared types. */
  transform(input: LazyFrame): LazyFrame;
  /** Whether every row of its input gives exactly one. */
  oneRowPerPlay?: boolean;
  /** Whether its rows with a `song_id` are exactly the plays that match a song. */
  hasAllMatchedPlays?: boolean;
}

/** What Spark and Athena call each type. */
export const HIVE_TYPES: Record<ColumnType, string> = {
  string: "string",
  int32: "int",
  int64: "bigint",
  double: "double",
  timestamp: "timestamp",
};

export function columnsOf(table: Table): string[] {
  return Object.keys(table.columns);
}

/** The columns that are in a table's files. The others are in their paths. */
export function storedColumns(table: Table): string[] {
  return columnsOf(table).filter((column) => !table.partitionBy.includes(column));
}
