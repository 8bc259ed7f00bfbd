/**
 * Writes the SQL script that opens a lake in DuckDB, with a view over each table and model. A view
 * names folders and not files, so it shows what later runs publish without being made again.
 */
import { hash } from "node:crypto";
import type { Dataset } from "../lake/dataset.ts";
import { DELTA, MANIFEST } from "../lake/layout.ts";
import { NULL_PARTITION } from "../lake/partition_names.ts";
import { SparkifyError } from "../support/errors.ts";
import { isS3, type S3Options } from "../support/storage/location.ts";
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
  datasets: Dataset[];
  /** Whether the lake also keeps Delta tables. */
  delta: boolean;
  /** The schema to create the views in, instead of the current one. */
  schema?: string;
  s3?: S3Settings;
}

/** How the name of a shortened folder ends: with the start of the SHA-256 of its whole value. */
const HASH_LENGTH = 24;
const SHORTENED = `~[0-9a-f]{${HASH_LENGTH}}$`;

/** Selects a dataset's columns in their order and types. A model's files already have those. */
function selectDeclared(dataset: Dataset, from: string, valueOf = quoted): string {
  const columns = [...dataset.columns].map(([name, type]) =>
    dataset.isModel ? quoted(name) : `${valueOf(name)}::${sqlTypeOf(type)} AS ${quoted(name)}`
  );
  return `SELECT\n  ${columns.join(",\n  ")}\nFROM ${from}`;
}

/**
 * The column in which DuckDB gives each row's file. It skips files only by a column with the usual
 * name, but a kept field may have taken that.
 */
function fileColumn(dataset: Dataset): string {
  return dataset.columns.has("filename") ? "file path" : "filename";
}

/** Reads a dataset's files. If it has partitions, each row also has its file's path. */
function readFolder(lake: string, dataset: Dataset): string {
  const { folder, partitionBy } = dataset;
  const folders = [escapeGlob(lake), folder, ...partitionBy.map((column) => `${column}=*`)];
  const files = literal(`${folders.join("/")}/part-*.snappy.parquet`);
  const filename = partitionBy.length ? `, filename = ${literal(fileColumn(dataset))}` : "";
  return `read_parquet(\n  ${files},\n  hive_partitioning = false${filename}\n)`;
}

/**
 * A partition column as its folder's name has it, still escaped. DuckDB's own `hive_partitioning`
 * would read the id `NULL` as null, and take a folder such as `level=x` above the lake for a column.
 * A filter on this expression skips files just as well.
 */
function folderName(dataset: Dataset, column: string): string {
  const depth = dataset.partitionBy.length - dataset.partitionBy.indexOf(column) + 1;
  return `parse_path(${quoted(fileColumn(dataset))})[-${depth}][${column.length + 2}:]`;
}

function columnValue(dataset: Dataset, column: string): string {
  if (!dataset.partitionBy.includes(column)) return quoted(column);
  const name = folderName(dataset, column);
  return dataset.columns.get(column) === "string"
    ? `url_decode(nullif(${name}, ${literal(NULL_PARTITION)}))`
    : name;
}

/**
 * A query over a dataset's own folder. A shortened folder lacks its whole value, which is found by
 * its hash in the table that has the column as its key. Only those folders go through that join, as
 * it would keep a filter from skipping the others.
 */
function parquetQuery(dataset: Dataset, { lake, datasets }: LakeViews): string {
  const files = readFolder(lake, dataset);
  const valueOf = (column: string): string => columnValue(dataset, column);
  const owner = datasets.find(({ key, isModel }) =>
    !isModel && dataset.partitionBy.includes(key[0])
  );
  if (!owner) return selectDeclared(dataset, files, valueOf);
  const [key] = owner.key;
  const name = folderName(dataset, key);
  const isShortened = `regexp_matches(${name}, ${literal(SHORTENED)})`;
  const wholeValues = `(SELECT ${quoted(key)} AS whole FROM ${readFolder(lake, owner)})`;
  const sameHash = `left(sha256(whole), ${HASH_LENGTH}) = right(${name}, ${HASH_LENGTH})`;
  return [
    selectDeclared(dataset, files, valueOf),
    `WHERE NOT ${isShortened}`,
    `UNION ALL -- Each ${key} that is too long for the name of a folder.`,
    selectDeclared(
      dataset,
      `${files}\nLEFT JOIN ${wholeValues} ON ${sameHash}`,
      (column) => column === key ? `coalesce(whole, ${valueOf(column)})` : valueOf(column),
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
  const { datasets, schema, s3 } = views;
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
  function createView(dataset: Dataset): string {
    const view = qualified(dataset.name);
    const query = delta
      ? selectDeclared(dataset, readDelta(lake, dataset.folder))
      : parquetQuery(dataset, { ...views, lake });
    return [
      `CREATE OR REPLACE VIEW ${view} AS\n${query}`,
      `COMMENT ON VIEW ${view} IS ${literal(dataset.summary)}`,
      ...[...dataset.descriptions].map(([column, text]) =>
        `COMMENT ON COLUMN ${view}.${quoted(column)} IS ${literal(text)}`
      ),
    ].join(";\n");
  }
  return [
    "-- The lake's days and months are those of UTC. This lasts for one session.\n" +
    "SET TimeZone = 'UTC'",
    ...s3 ? s3Statements(lake, s3) : [],
    ...schema ? [`CREATE SCHEMA IF NOT EXISTS ${quoted(schema)}`] : [],
    ...datasets.map(createView),
  ].map((statement) => `${statement};`).join("\n\n");
}
