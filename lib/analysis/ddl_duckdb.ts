/**
 * Writes the SQL script that opens a lake in DuckDB, with a view over each table and model. A view
 * names folders and not files, so it shows what later runs publish without being made again.
 */
import { hash } from "node:crypto";
import { DELTA, MANIFEST } from "../lake/layout.ts";
import { type Model, MODELS } from "../lake/model_record.ts";
import { NULL_PARTITION } from "../lake/partition_names.ts";
import { SparkifyError } from "../support/errors.ts";
import { isS3, type S3Options } from "../support/storage/location.ts";
import { columnsOf, type Table } from "../tables/schema.ts";
import { escapeGlob, literal, quoted } from "./sql/database.ts";
import { sqlTypeOf } from "./sql/lake_tables.ts";

/** How DuckDB reaches a lake on S3. It finds the keys by itself, so there are none here. */
type S3Settings = Pick<
  S3Options,
  "region" | "endpoint" | "profile" | "anonymous" | "requestPayer" | "caBundle"
>;

export interface LakeViews {
  /** An absolute path, or `s3://bucket/prefix`. */
  lake: string;
  tables: Table[];
  models: Record<string, Model>;
  /** Whether the lake also keeps Delta tables. */
  delta: boolean;
  /** The schema to create the views in, instead of the current one. */
  schema?: string;
  s3?: S3Settings;
}

/** How the name of a shortened folder ends: with the start of the SHA-256 of its whole value. */
const HASH_LENGTH = 24;
const SHORTENED = `~[0-9a-f]{${HASH_LENGTH}}$`;

function select(columns: string[], from: string): string {
  return `SELECT\n${columns.map((column) => `  ${column}`).join(",\n")}\nFROM ${from}`;
}

/** Selects a table's columns in their declared order and types. */
function selectDeclared(table: Table, from: string, valueOf = quoted): string {
  const typed = (name: string): string =>
    `${valueOf(name)}::${sqlTypeOf(table, name)} AS ${quoted(name)}`;
  return select(columnsOf(table).map(typed), from);
}

/**
 * The column in which DuckDB gives each row's file. It skips files only by a column with the usual
 * name, but a kept field may have taken that.
 */
function fileColumn(table: Table): string {
  return "filename" in table.columns ? "file path" : "filename";
}

/** Reads the files of a folder. With a partitioned `table`, each row also has its file's path. */
function readFolder(lake: string, folder: string, table?: Table): string {
  const partitionBy = table?.partitionBy ?? [];
  const folders = [escapeGlob(lake), folder, ...partitionBy.map((column) => `${column}=*`)];
  const files = literal(`${folders.join("/")}/part-*.snappy.parquet`);
  const filename = partitionBy.length ? `, filename = ${literal(fileColumn(table!))}` : "";
  return `read_parquet(\n  ${files},\n  hive_partitioning = false${filename}\n)`;
}

/**
 * A partition column as its folder's name has it, still escaped. DuckDB's own `hive_partitioning`
 * would read the id `NULL` as null, and take a folder such as `level=x` above the lake for a column.
 * A filter on this expression skips files just as well.
 */
function folderName(table: Table, column: string): string {
  const depth = table.partitionBy.length - table.partitionBy.indexOf(column) + 1;
  return `parse_path(${quoted(fileColumn(table))})[-${depth}][${column.length + 2}:]`;
}

function columnValue(table: Table, column: string): string {
  if (!table.partitionBy.includes(column)) return quoted(column);
  const name = folderName(table, column);
  return table.columns[column] === "string"
    ? `url_decode(nullif(${name}, ${literal(NULL_PARTITION)}))`
    : name;
}

/**
 * A query over a table's own folder. A shortened folder lacks its whole value, which is found by
 * its hash in the table that has the column as its key. Only those folders go through that join, as
 * it would keep a filter from skipping the others.
 */
function parquetQuery(table: Table, { lake, tables }: LakeViews): string {
  const files = readFolder(lake, table.name, table);
  const valueOf = (column: string): string => columnValue(table, column);
  const owner = tables.find(({ key }) => table.partitionBy.includes(key));
  if (!owner) return selectDeclared(table, files, valueOf);
  const name = folderName(table, owner.key);
  const isShortened = `regexp_matches(${name}, ${literal(SHORTENED)})`;
  const wholeValues = `(SELECT ${quoted(owner.key)} AS whole FROM ${readFolder(lake, owner.name)})`;
  const sameHash = `left(sha256(whole), ${HASH_LENGTH}) = right(${name}, ${HASH_LENGTH})`;
  return [
    selectDeclared(table, files, valueOf),
    `WHERE NOT ${isShortened}`,
    `UNION ALL -- Each ${owner.key} that is too long for the name of a folder.`,
    selectDeclared(
      table,
      `${files}\nLEFT JOIN ${wholeValues} ON ${sameHash}`,
      (column) => column === owner.key ? `coalesce(whole, ${valueOf(column)})` : valueOf(column),
    ),
    `WHERE ${isShortened}`,
  ].join("\n");
}

/** After `--no-delta` the Delta tables stay as they were, so the view fails rather than mislead. */
function readDelta(lake: string, folder: string): string {
  const path = lake.split("/").map(encodeURIComponent).join("/").replace("%3A", ":");
  const url = isS3(lake) ? path : `file://${path.startsWith("/") ? "" : "/"}${path}`;
  const message = "This lake no longer updates its Delta tables. Run ddl --format duckdb again.";
  return `delta_scan(${literal(`${url}/${DELTA}/${folder}`)})
WHERE (
  SELECT if(content ->> '$.options.delta' = 'true', true, error(${literal(message)}))
  FROM read_text(${literal(`${escapeGlob(lake)}/${MANIFEST}`)})
)`;
}

/** The secret is temporary, because a persistent one would store the keys that DuckDB finds. */
function s3Statements(lake: string, s3: S3Settings): string[] {
  const endpoint = s3.endpoint ? new URL(s3.endpoint) : undefined;
  const settings = [
    "TYPE s3",
    !s3.anonymous && "PROVIDER credential_chain",
    !s3.anonymous && "REFRESH auto",
    !s3.anonymous && s3.profile && `PROFILE ${literal(s3.profile)}`,
    s3.region && `REGION ${literal(s3.region)}`,
    endpoint && `ENDPOINT ${literal(endpoint.host + endpoint.pathname.replace(/\/+$/, ""))}`,
    endpoint && `USE_SSL ${endpoint.protocol === "https:"}`,
    // A bucket with a dot in its name does not match the certificate of its own host name.
    (endpoint || lake.split("/")[2].includes(".")) && "URL_STYLE 'path'",
    s3.requestPayer && "REQUESTER_PAYS true",
    // The scope is compared with paths as they are written, so it ends before any escaping.
    `SCOPE ${literal(/^[\w:/.-]*/.exec(`${lake}/`)![0])}`,
  ].filter(Boolean);
  return [
    ...s3.caBundle ? [`SET ca_cert_file = ${literal(s3.caBundle)}`] : [],
    "-- How to reach the lake. This lasts for one session.\n" +
    `CREATE OR REPLACE SECRET sparkify_${hash("sha256", lake).slice(0, 8)} (\n` +
    `  ${settings.join(",\n  ")}\n)`,
  ];
}

/** Returns the script. It is safe to run again. */
export function duckdbDdl(views: LakeViews): string {
  const { tables, models, schema, s3 } = views;
  const onWindows = Deno.build.os === "windows" && !isS3(views.lake);
  const lake = onWindows ? views.lake.replaceAll("\\", "/") : views.lake;
  const [unreadable] = (isS3(lake) ? /[\\?]/ : /\\/).exec(lake) ?? [];
  if (unreadable) {
    throw new SparkifyError(
      `DuckDB cannot list the files of ${lake}, as its path has a "${unreadable}". Move the lake.`,
    );
  }
  // DuckDB's Delta reader decodes a path twice, so it cannot open one that looks escaped.
  const delta = views.delta && !/%[0-9a-f]{2}/i.test(lake);
  const qualified = (name: string): string => (schema ? `${quoted(schema)}.` : "") + quoted(name);
  const createView = (name: string, query: string, comment: string): string =>
    `CREATE OR REPLACE VIEW ${qualified(name)} AS\n${query};\n` +
    `COMMENT ON VIEW ${qualified(name)} IS ${literal(comment)}`;
  const tableView = (table: Table): string => {
    const query = delta
      ? selectDeclared(table, readDelta(lake, table.name))
      : parquetQuery(table, { ...views, lake });
    const comments = Object.entries(table.descriptions ?? {}).map(([column, text]) =>
      `COMMENT ON COLUMN ${qualified(table.name)}.${quoted(column)} IS ${literal(text)}`
    );
    return [createView(table.name, query, `One row per ${table.grain}.`), ...comments].join(";\n");
  };
  const modelView = ([name, { columns, source }]: [string, Model]): string => {
    const from = (delta ? readDelta : readFolder)(lake, `${MODELS}/${name}`);
    const query = select(columns.map(([column]) => quoted(column)), from);
    return createView(name, query, `The model in ${source}.`);
  };
  return [
    "-- The lake's days and months are those of UTC. This lasts for one session.\n" +
    "SET TimeZone = 'UTC'",
    ...s3 ? s3Statements(lake, s3) : [],
    ...schema ? [`CREATE SCHEMA IF NOT EXISTS ${quoted(schema)}`] : [],
    ...tables.map(tableView),
    ...Object.entries(models).map(modelView),
  ].map((statement) => `${statement};`).join("\n\n");
}
