/**
 * The interface between SQL and its tables. A table is first declared with no rows, so that a
 * statement can be planned, and its rows are fetched only if the plan reads it.
 */
import { type Database, escapeGlob, literal, quoted } from "./database.ts";
import type { ScanFilters } from "./planned_scans.ts";

/** A table that SQL can refer to by name. */
export interface SqlTable {
  /** A query that has the table's columns and no rows. It reads nothing from the lake. */
  emptyQuery: string;
  /** If set, the table is not declared, and a statement that needs it fails with this message. */
  whyAbsent?: string;
  /** Set if statements may have had a CTE of this name before the lake had the table. */
  yieldsToCte?: boolean;
  /** Fetches what these scans need, and returns a query for those rows. */
  fetch(db: Database, scans: ScanFilters): Promise<string>;
}

/** `columns` has the name and the type of each. */
export function noRows(columns: string[][]): string {
  const nulls = columns.map(([name, type]) => `NULL::${type} AS ${quoted(name)}`);
  return `SELECT ${nulls} LIMIT 0`;
}

export function readParquet(paths: string[]): string {
  return `read_parquet([${paths.map(escapeGlob).map(literal)}], hive_partitioning = false)`;
}
