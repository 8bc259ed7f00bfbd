/** The whole build as one script for `spark-sql -f`, in SQL that Spark 3.5 and 4 both have. */
import { hash } from "node:crypto";
import { UsageError } from "../base/errors.ts";
import { type Kind, LOGS, SONGS } from "../extract/kinds.ts";
import type { RejectLimit } from "../extract/tally.ts";
import type { LakeFile } from "../lake/manifest.ts";
import { ROW_GROUP_ROWS } from "../lake/layout.ts";
import { type TableOptions, tablesFor } from "../tables/schema.ts";
import { accountFor, type InputFolder, readInput } from "./accounts.ts";
import { writeAndCheck } from "./outputs.ts";
import { stateColumns } from "./records.ts";
import { definitions, filesView, noted, text, view, writeFolder } from "./sql.ts";
import { tableViews } from "./tables.ts";

export interface SparkInput extends InputFolder {
  /** Vanished files whose rows stay, and the state files that hold those rows. */
  carried: { sources: string[]; files: LakeFile[] };
}

export interface Build {
  id: string;
  /** The staging folder, which the script empties first. */
  folder: string;
  /** The folder of the lake's state. */
  state: string;
  inputs: Record<Kind["name"], SparkInput>;
  tables: TableOptions;
  maxRejects: RejectLimit;
  /** The user's Spark settings. */
  conf: Record<string, string>;
}

/** The row that a script writes first, directly in its folder. */
export interface StartRow {
  started: number;
  build: string;
}

/** What the results depend on. These outrank the cluster's settings and the user's. */
const FIXED = {
  "spark.sql.variable.substitute": false,
  "spark.sql.parser.escapedStringLiterals": false,
  "spark.sql.session.timeZone": "UTC",
  "spark.sql.timestampType": "TIMESTAMP_LTZ",
  "spark.sql.caseSensitive": false,
  "spark.sql.files.ignoreCorruptFiles": false,
  "spark.sql.files.ignoreMissingFiles": false,
  "spark.sql.files.maxRecordsPerFile": 0,
  "spark.sql.sources.partitionOverwriteMode": "static",
  "spark.sql.hive.manageFilesourcePartitions": false,
  "spark.sql.jsonGenerator.ignoreNullFields": true,
  "spark.sql.parquet.compression.codec": "snappy",
  "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MILLIS",
  "mapreduce.fileoutputcommitter.marksuccessfuljobs": true,
  "mapreduce.output.fileoutputformat.compress": false,
};

const TUNING = {
  // The default, 32, is more than the 26 letters at each level of the catalog.
  "spark.sql.sources.parallelPartitionDiscovery.threshold": 8,
  "spark.sql.sources.parallelPartitionDiscovery.parallelism": 64,
  "spark.sql.files.openCostInBytes": 256 << 10,
  "spark.sql.autoBroadcastJoinThreshold": 64 << 20,
  "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": true,
  "spark.sql.constraintPropagation.enabled": false,
  // Or Spark spends seconds on printing plans that hold regular expressions and Unicode tables.
  "spark.sql.ui.explainMode": "simple",
  "spark.sql.maxPlanStringLength": 64 << 10,
  "parquet.block.row.count.limit": ROW_GROUP_ROWS,
};

const PLAYS_PER_FILE = "spark.sparkify.playsPerFile";

function playsPerFile(conf: Build["conf"]): number {
  const value = conf[PLAYS_PER_FILE] ?? "2000000";
  if (/^[1-9]\d{0,8}$/.test(value)) return Number(value);
  throw new UsageError(`${PLAYS_PER_FILE} is a whole number from 1 up, not "${value}".`);
}

/** Tells whether a script's output is what this build would have written. */
export function fingerprint({ inputs: { songs, logs }, tables }: Build): string {
  const inputs = [songs, logs].map(({ root, carried }) => [root, carried.sources]);
  return hash("sha256", JSON.stringify([inputs, tables]));
}

function carriedRows(kind: Kind, { state, inputs }: Build): string[] {
  const { sources, files } = inputs[kind.name].carried;
  const columns = stateColumns(kind);
  const names = Object.keys(columns).join(", ");
  const carried = `${kind.name}_carried`;
  if (!files.length) {
    return [view(carried, `SELECT ${names} FROM ${kind.name}_records WHERE false`)];
  }
  const list = (items: string[]): string => `(\n  ${items.map(text).join(",\n  ")})`;
  const options = { pathGlobFilter: `{${files.map(({ key }) => key.split("/").at(-1))}}` };
  return [
    noted(
      `The rows of vanished ${kind.name}, from the state of the lake`,
      filesView("state_files", { format: "binaryFile", location: state, options }),
    ),
    `SELECT assert_true(count(*) = ${files.length},
  'The state that holds the rows of vanished inputs is missing or altered')
FROM state_files WHERE sha2(content, 256) IN ${list(files.map((f) => f.sha256))}`,
    filesView(`${kind.name}_state`, {
      format: "parquet",
      location: state,
      columns: definitions(columns),
      options,
    }),
    view(
      carried,
      `SELECT ${names} FROM ${kind.name}_state WHERE source IN ${list(sources)}`,
    ),
  ];
}

function usableRows(name: string, kind: Kind): string {
  return view(
    name,
    `SELECT ${Object.keys(stateColumns(kind)).join(", ")} FROM ${kind.name}_records
WHERE reason = 'kept' UNION ALL SELECT * FROM ${kind.name}_carried`,
  );
}

/** The statements of a build, in order. */
export function statementsOf(build: Build): string[] {
  const { id, folder, inputs, tables, conf } = build;
  const kinds = [SONGS, LOGS];
  const tuning = Object.entries(TUNING).filter(([key]) => !(key in conf));
  const start = `SELECT unix_millis(current_timestamp()) AS started, '${
    fingerprint(build)
  }' AS build`;
  return [
    ...[...Object.entries(FIXED), ...tuning].map(([key, value]) => `SET ${key}=${value}`),
    noted("This also clears what an earlier attempt left", writeFolder(folder, "json", start)),
    ...kinds.flatMap((kind) => readInput(kind, inputs[kind.name], folder)),
    ...accountFor(kinds, build.maxRejects, folder),
    ...kinds.flatMap((kind) => carriedRows(kind, build)),
    usableRows("catalog", SONGS),
    usableRows("events", LOGS),
    ...tableViews(tables, folder),
    ...writeAndCheck(tablesFor(tables), { id, folder, playsPerFile: playsPerFile(conf) }),
  ];
}

export function scriptOf(statements: string[]): string {
  return "-- Written by sparkify. It builds a lake in a staging folder, and publishes nothing.\n\n" +
    statements.map((statement) => `${statement};\n`).join("\n");
}
