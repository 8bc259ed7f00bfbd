/**
 * Opens the in-memory DuckDB in which SQL runs. It can access only the folders that it is given,
 * and cannot load extensions.
 */
import type { DuckDBConnection, DuckDBInstance, DuckDBValue } from "@duckdb/node-api";
import { messageOf } from "../../support/errors.ts";

export interface Database extends Disposable {
  connection: DuckDBConnection;
  rows<T = string>(sql: string, ...values: DuckDBValue[]): Promise<T[][]>;
}

export function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function literal(value: string | number | null): string {
  return typeof value === "string" ? `'${value.replaceAll("'", "''")}'` : String(value);
}

/** Escapes a path, because DuckDB treats every path as a glob pattern. */
export function escapeGlob(path: string): string {
  return path.replace(/[*?[]/g, "[$&]");
}

/** Returns DuckDB's own message, without the words that its Node client puts before some. */
export function duckdbMessage(error: unknown): string {
  return messageOf(error).replace(/^Failed to extract statements: /, "");
}

/** Returns the table that DuckDB's message says it lacks, as the statement spells it. */
export function missingTable(message: string): string | undefined {
  return /Table with name (.*) does not exist!/.exec(message)?.[1];
}

/**
 * These optimizers use a table's actual rows, or add scans that the statement does not have. With
 * them off, a plan over empty tables shows what the statement would need from full ones.
 */
const DATA_DEPENDENT_OPTIMIZERS = "statistics_propagation,empty_result_pullup,row_group_pruner," +
  "late_materialization,join_filter_pushdown,join_elimination,common_subplan";

/** After this optimizer has swapped a join's sides, `json_serialize_plan` may fail on the plan. */
const JOIN_SWAPPER = "build_side_probe_side";

export function planOnly(db: Database, on: boolean): Promise<unknown> {
  const disabled = on ? `${DATA_DEPENDENT_OPTIMIZERS},${JOIN_SWAPPER}` : "";
  return db.rows(`SET disabled_optimizers = '${disabled}'`);
}

let starting: Promise<DuckDBInstance> | undefined;

/** Loads DuckDB and starts the next database on another thread, so that this one can go on. */
export async function startDatabase(): Promise<void> {
  const { DuckDBInstance } = await import("@duckdb/node-api"); // only when SQL is run
  starting ??= DuckDBInstance.create(":memory:", {
    autoinstall_known_extensions: "false",
    autoload_known_extensions: "false",
    allow_persistent_secrets: "false",
    default_null_order: "nulls_last_on_asc_first_on_desc", // as in Polars and PostgreSQL
  });
}

/** `scratch` is the folder to which DuckDB spills what does not fit in memory. */
export async function openDatabase(scratch: string, folders: string[]): Promise<Database> {
  while (!starting) await startDatabase();
  const mine = starting;
  starting = undefined;
  const instance = await mine;
  const allowed = [scratch, ...folders].flatMap((folder) => [folder, escapeGlob(folder)]);
  const connection = await instance.connect();
  await connection.run(`
    SET temp_directory = ${literal(`${scratch}/duckdb`)};
    SET TimeZone = 'UTC';
    SET Calendar = 'gregorian'; -- or it follows the machine's locale
    SET allowed_directories = [${allowed.map(literal)}];
    SET enable_external_access = false`);
  return {
    connection,
    rows: async <T>(sql: string, ...values: DuckDBValue[]) =>
      (await connection.runAndReadAll(sql, values.length ? values : undefined))
        .getRowsJS() as T[][],
    [Symbol.dispose]() {
      connection.closeSync();
      instance.closeSync();
    },
  };
}
