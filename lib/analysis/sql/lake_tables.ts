/** Makes a lake available to SQL: its datasets, `runs` from the run reports, and `rejects`. */
import { Buffer } from "node:buffer";
import {
  type Dataset,
  notBuiltMessage,
  readableDataset,
  tableDataset,
} from "../../lake/dataset.ts";
import { isRejects } from "../../lake/layout.ts";
import { isBuilt, type LakeFile } from "../../lake/manifest/manifest.ts";
import { partitionValues } from "../../lake/partition_values.ts";
import { type LakeReader, loadUnchanged } from "../../lake/reading.ts";
import { loadReports } from "../../lake/run_log.ts";
import { RUN_ID } from "../../support/run_id.ts";
import type { Table } from "../../tables/schema.ts";
import { filesInPeriod, type Period } from "../period.ts";
import { literal, quoted } from "./database.ts";
import { filesNeeded } from "./pruning.ts";
import { noRows, readParquet, type SqlTable } from "./sql_table.ts";

/** DuckDB's name for the type of a dataset's column. */
export function sqlTypeOf(type: string): string {
  const [, item] = /^array<(.*)>$/.exec(type) ?? [];
  if (item) return `${sqlTypeOf(item)}[]`;
  return type === "timestamp" ? "TIMESTAMPTZ" : type;
}

/** A query for all rows of these files of a dataset. `paths` has where each is on this machine. */
export function queryOverFiles(dataset: Dataset, files: LakeFile[], paths: string[]): string {
  const types = [...dataset.columns].map(([name, type]) => [name, sqlTypeOf(type)]);
  if (!files.length) return noRows(types);
  const partitions = files.map((file) => partitionValues(dataset, file));
  // Partition values come from the manifest. DuckDB's own parsing of folder names would read an
  // artist whose id is `NULL` as null.
  function valueOf(name: string, type: string): string {
    if (!dataset.partitionBy.includes(name)) return `${quoted(name)}::${type}`;
    const values = partitions.map((partition) => partition[name]);
    if (new Set(values).size === 1) return `${literal(values[0])}::${type}`;
    const list = `from_json(${literal(JSON.stringify(values))}, '["${type}"]')`;
    return `${list}[file_index::BIGINT + 1]`;
  }
  const columns = types.map(([name, type]) => `${valueOf(name, type)} AS ${quoted(name)}`);
  return `SELECT ${columns} FROM ${readParquet(paths)}`;
}

export function datasetAsSqlTable(reader: LakeReader, dataset: Dataset, period: Period): SqlTable {
  const emptyQuery = queryOverFiles(dataset, [], []);
  const { timeColumn, isModel } = dataset;
  const bounds = Object.entries({ ">=": period.start, "<": period.end })
    .filter(([, ms]) => ms !== undefined && timeColumn)
    .map(([sign, ms]) => `${quoted(timeColumn!)} ${sign} to_timestamp(${ms! / 1000})`);
  return {
    emptyQuery,
    yieldsToCte: isModel,
    async fetch(db, scans) {
      const files = await filesNeeded(db, dataset, filesInPeriod(dataset, period), scans);
      if (!files.length) return emptyQuery;
      const where = bounds.length ? `WHERE ${bounds.join(" AND ")}` : "";
      return `${queryOverFiles(dataset, files, await reader.paths(files))} ${where}`;
    },
  };
}

function builtInTable(reader: LakeReader, table: Table, period: Period): SqlTable {
  if (isBuilt(reader.manifest, table)) {
    return datasetAsSqlTable(reader, readableDataset(reader.manifest, table), period);
  }
  const declared = datasetAsSqlTable(reader, tableDataset(table), period);
  return { ...declared, whyAbsent: notBuiltMessage(table) };
}

/** Makes a table from JavaScript objects, which are inserted one batch at a time. */
function recordTable(
  name: string,
  columns: Record<string, string>,
  batches: () => AsyncIterable<object[]>,
): SqlTable {
  const emptyQuery = noRows(Object.entries(columns));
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
    .map((table) => [table.name, builtInTable(reader, table, period)]);
  return { ...Object.fromEntries(tables), runs: runs(reader), rejects: rejects(reader) };
}
