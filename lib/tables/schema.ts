/**
 * Defines what a table declares: its columns, key, partitions and transform. Writing, checking,
 * `verify`, DDL, SQL and the manual's column lists all follow from these declarations.
 */
import type { GivenKeys } from "../mapping/field_mapping.ts";
import type { ColumnType } from "../support/columns/batch.ts";
import type { LazyFrame } from "../support/columns/polars.ts";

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

/** A column that `--keep-field` adds to `songplays` and `events`, or `--keep-song-field` to `songs`. */
export interface KeptColumn {
  column: string;
  type: ColumnType;
  /** Where its value is in a record, as keys joined by dots. */
  path: string;
}

/** The options that a table's declaration may depend on. An absent one has its default. */
export interface SchemaOptions extends Partial<TableOptions>, GivenKeys {
  keptFields?: KeptColumn[];
  keptSongFields?: KeptColumn[];
  /** Whether `events` has the column `extra`. */
  extraColumn?: boolean;
}

export interface Table<Name extends string = string> {
  name: Name;
  /** What one row stands for. The report shows it, and the manual puts it after "One row per". */
  grain: string;
  /** The type of every column, in the table's order. Partition columns come last. */
  columns: Record<string, ColumnType>;
  /** What each column means, for the manual and the DDL. */
  descriptions?: Record<string, string>;
  /** The primary key: a column that is unique and never null. */
  key: string;
  /**
   * The tables that this one has foreign keys to. Each foreign key is the column that has the name
   * of the other table's `key`.
   */
  references: string[];
  partitionBy: string[];
  /**
   * The input of `transform`, which decides how much of the table a run must rebuild.
   *
   * - `catalog`: the chosen record of each song. If `key` is one of their columns, a large catalog
   *   comes in several parts, each with all records of some values of `key`.
   * - `plays`: the distinct plays of one day batch (some whole days, or a part of one day), in time
   *   order, with `song_id` and `artist_id`. The result must keep that order and `start_time`, and
   *   be partitioned by `year` and `month`. Two batches must never produce the same key.
   * - `events`: the same, but the distinct events of every page. Only plays have a `songplay_id`.
   *   The result must have their time as `event_time`.
   * - `last plays`: the last of all plays for each value of `key`.
   */
  from: "catalog" | "events" | "plays" | "last plays";
  /**
   * The columns that `transform` reads. The default is the table's own for `last plays`, and all of
   * a song's record for `catalog`.
   */
  inputColumns?: Record<string, ColumnType>;
  /** Returns the table's rows. The caller then orders and casts the columns as declared. */
  transform(input: LazyFrame): LazyFrame;
  /** Whether every play produces exactly one row, so that the two counts can be compared. */
  oneRowPerPlay?: boolean;
  /** Whether its rows with a `song_id` are exactly the plays that match a song. */
  hasAllMatchedPlays?: boolean;
}

/** A table's columns in order, as its file declares them. */
export type ColumnDeclarations = Record<string, [type: ColumnType, description: string]>;

/** Splits one declaration of the columns into the two fields that a `Table` has for them. */
export function declareColumns(
  declarations: ColumnDeclarations,
): Required<Pick<Table, "columns" | "descriptions">> {
  const columns: Record<string, ColumnType> = {};
  const descriptions: Record<string, string> = {};
  for (const [name, [type, description]] of Object.entries(declarations)) {
    columns[name] = type;
    descriptions[name] = description;
  }
  return { columns, descriptions };
}

/**
 * Returns whether two declarations of a table, made with different options, describe the same
 * files. Descriptions are not in the files, so they are ignored. Functions cannot be compared, so
 * an option that changes a transform must also change one of the other fields.
 */
export function sameDeclaration(a: Table, b: Table): boolean {
  const asText = (table: Table): string => JSON.stringify({ ...table, descriptions: undefined });
  return asText(a) === asText(b);
}

/** What Spark and Athena call each type. */
export const HIVE_TYPES: Record<ColumnType, string> = {
  string: "string",
  int32: "int",
  int64: "bigint",
  double: "double",
  timestamp: "timestamp",
  boolean: "boolean",
};

export function columnsOf(table: Table): string[] {
  return Object.keys(table.columns);
}

/** Returns the columns that are in a table's files. Partition columns are only in their paths. */
export function storedColumns(table: Table): string[] {
  return columnsOf(table).filter((column) => !table.partitionBy.includes(column));
}

/** Whether a table is built a day at a time, and has a file for each day. */
export function isDayTable({ from }: Table): boolean {
  return from === "plays" || from === "events";
}

/** The column that decides which day a row of a day table belongs to. */
export function timeColumnOf({ from }: Table): string {
  return from === "events" ? "event_time" : "start_time";
}
