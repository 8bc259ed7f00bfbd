/** Makes a lake available to SQL: its tables, `runs` from the run reports, and `rejects`. */
import { Buffer } from "node:buffer";
import { isRejects } from "../../lake/layout.ts";
import { isBuilt, type LakeFile } from "../../lake/manifest/manifest.ts";
import { partitionValues } from "../../lake/partition_values.ts";
import { type LakeReader, loadUnchanged, notBuiltMessage } from "../../lake/reading.ts";
import { loadReports } from "../../lake/run_log.ts";
import { RUN_ID } from "../../support/run_id.ts";
import { columnsOf, HIVE_TYPES, type Table, timeColumnOf } from "../../tables/schema.ts";
import { filesInPeriod, type Period } from "../period.ts";
import { literal, quoted } from "./database.ts";
import { filesNeeded } from "./pruning.ts";
import { noRows, readParquet, type SqlTable } from "./sql_table.ts";

export function sqlTypeOf({ columns }: Table, name: string): string {
  return columns[name] === "timestamp" ? "TIMESTAMPTZ" : HIVE_TYPES[columns[name]];
}

/** A query for all rows of these files of a table. `paths` has where each is on this machine. */
export function queryOverFiles(table: Table, files: LakeFile[], paths: string[]): string {
  const typeOf = (name: string): string => sqlTypeOf(table, name);
  if (!files.length) {
    return noRows(Object.fromEntries(columnsOf(table).map((name) => [name, typeOf(name)])));
  }
  const partitions = files.map((file) => partitionValues(table, file));
  // Partition values come from the manifest. DuckDB's own parsing of folder names would read an
  // artist whose id is `NULL` as null.
  const columns = columnsOf(table).map((name) => {
    if (!table.partitionBy.includes(name)) return `${quoted(name)}::${typeOf(name)}`;
    const values = partitions.map((partition) => partition[name]);
    if (new Set(values).size === 1) return `${literal(values[0])}::${typeOf(name)}`;
    const list = `from_json(${literal(JSON.stringify(values))}, '["${typeOf(name)}"]')`;
    return `${list}[file_index::BIGINT + 1]`;
  }).map((value, n) => `${value} AS ${quoted(columnsOf(table)[n])}`);
  return `SELECT ${columns} FROM ${readParquet(paths)}`;
}

function lakeTable({ manifest, paths }: LakeReader, table: Table, period: Period): SqlTable {
  const emptyQuery = queryOverFiles(table, [], []);
  const time = timeColumnOf(table);
  const bounds = Object.entries({ ">=": period.start, "<": period.end })
    .filter(([, ms]) => ms !== undefined && time in table.columns)
    .map(([sign, ms]) => `${time} ${sign} to_timestamp(${ms! / 1000})`);
  return {
    emptyQuery,
    whyAbsent: isBuilt(manifest, table) ? undefined : notBuiltMessage(table),
    async fetch(db, scans) {
      const files = await filesNeeded(db, table, filesInPeriod(manifest, table, period), scans);
      if (!files.length) return emptyQuery;
      const where = bounds.length ? `WHERE ${bounds.join(" AND ")}` : "";
      return `${queryOverFiles(table, files, await paths(files))} ${where}`;
    },
  };
}

/** Makes a table from JavaScript objects, which are inserted one batch at a time. */
function recordTable(
  name: string,
  columns: Record<string, string>,
  batches: () => AsyncIterable<object[]>,
): SqlTable {
  const emptyQuery = noRows(columns);
  const struct = Object.entries(columns).map(([column, type]) => `${quoted(column)} ${type}`);
  // DuckDB refuses half a surrogate pair, which a rejected record may well have.
  const wellFormed = (_: string, value: unknown): unknown =>
    typeof value === "string" ? value.toWellFormed() : value;
  return {
    emptyQuery,
    async fetch(db) {
      await db.rows(
        `CREATE SCHEMA IF NOT EXISTS loaded; CREATE TABLE loaded.${name} AS ${emptyQuery}`,
      );
      for await (const records of batches()) {
        await db.rows(
          `INSERT INTO loaded.${name} SELECT unnest(record) FROM unnest(
            from_json($1::VARCHAR, ${
            literal(JSON.stringify([`STRUCT(${struct})`]))
          })) AS records(record)`,
          JSON.stringify(records, wellFormed),
        );
      }
      return `FROM loaded.${name}`;
    },
  };
}

function runs({ store }: LakeReader): SqlTable {
  const columns = {
    run: "TEXT",
    command: "TEXT",
    status: "TEXT",
    started: "TIMESTAMPTZ",
    seconds: "DOUBLE",
    engine: "TEXT",
    error: "TEXT",
    plays: "BIGINT",
    matched: "BIGINT",
    duplicates: "BIGINT",
    rejected: "BIGINT",
    removed: "BIGINT",
    erased: "BIGINT",
    files_read: "BIGINT",
    files_written: "BIGINT",
    bad_files: "STRUCT(file TEXT, reason TEXT)[]",
    notices: "TEXT[]",
  };
  return recordTable("runs", columns, async function* () {
    yield (await loadReports(store)).map((report) => ({
      ...report,
      ...report.status === "unfinished" && { seconds: null },
      ...!("error" in report) && {
        files_read: report.files.read,
        files_written: report.files.written,
        bad_files: report.badFiles,
      },
    }));
  });
}

function rejects({ store, manifest }: LakeReader): SqlTable {
  const columns = {
    run: "TEXT",
    file: "TEXT",
    line: "BIGINT",
    reason: "TEXT",
    detail: "TEXT",
    text: "TEXT",
  };
  return recordTable("rejects", columns, async function* () {
    for (const [group, files] of Object.entries(manifest.groups)) {
      for (const file of isRejects(group) ? files : []) {
        const run = new RegExp(RUN_ID).exec(group + file.key)?.[0];
        const lines = Buffer.from(await loadUnchanged(store, file)).toString().split("\n");
        yield lines.filter(Boolean).map((line) => ({ run, ...JSON.parse(line) }));
      }
    }
  });
}

export function sqlTablesOf(reader: LakeReader, period: Period): Record<string, SqlTable> {
  const tables = Object.values(reader.tables)
    .map((table) => [table.name, lakeTable(reader, table, period)]);
  return { ...Object.fromEntries(tables), runs: runs(reader), rejects: rejects(reader) };
}
