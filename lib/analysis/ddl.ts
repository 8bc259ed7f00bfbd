/**
 * Writes the SQL statements that register a lake's tables in the catalog that Athena, Glue jobs,
 * Spark and Redshift share. Athena finds a table's months by partition projection, which computes
 * their paths from a rule. The other readers see only the partitions that are registered.
 */
import { DELTA } from "../lake/layout.ts";
import type { LakeFile } from "../lake/manifest/manifest.ts";
import { type Model, MODELS } from "../lake/model_record.ts";
import { NULL_PARTITION } from "../lake/partition_names.ts";
import { partitionValues } from "../lake/partition_values.ts";
import { HIVE_TYPES, storedColumns, type Table } from "../tables/schema.ts";

const PROJECTION = {
  "projection.enabled": "true",
  "projection.year.type": "integer",
  "projection.month.type": "integer",
  "projection.month.range": "1,12",
};

const YEAR_RANGE = "projection.year.range";

/** No event is earlier. A table with no rows yet is projected from this year. */
const FIRST_POSSIBLE_YEAR = 2000;

/** Glue adds at most this many partitions in one request. */
const MAX_PARTITIONS_PER_STATEMENT = 100;

/** Athena and Glue refuse a longer comment on a column. */
const MAX_COMMENT_LENGTH = 255;

export interface TableFiles {
  table: Table;
  /** Absent for a lake that is yet to be built. */
  files?: LakeFile[];
  /** Whether the lake also publishes it as a Delta table. */
  delta?: boolean;
}

const literal = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
/** Every name is quoted, as `time`, `year`, `level` and others are reserved in some reader. */
const identifier = (text: string): string => `\`${text.replaceAll("`", "``")}\``;
const isProjected = (table: Table): boolean => table.partitionBy.join() === "year,month";

/**
 * Fits a description to a comment, which Glue wants on one line. A kept field's description holds
 * the user's own text, so two more things are replaced: `;`, at which simple clients split a
 * script, and `${`, which Spark and Hive expand as a variable even inside a string.
 */
function commentText(description: string): string {
  const line = description.replace(/\p{Cc}/gu, " ").replaceAll(";", ",").replaceAll("${", "$ {");
  if (line.length <= MAX_COMMENT_LENGTH) return line;
  const start = line.slice(0, MAX_COMMENT_LENGTH - "...".length);
  // The cut may have left the first half of a surrogate pair.
  return `${start.replace(/\p{Surrogate}$/u, "")}...`;
}

function columnDefinitions(table: Table, columns: string[]): string {
  return columns.map((column) => {
    const description = table.descriptions?.[column];
    const comment = description ? ` COMMENT ${literal(commentText(description))}` : "";
    return `  ${identifier(column)} ${HIVE_TYPES[table.columns[column]]}${comment}`;
  }).join(",\n");
}

/**
 * Returns the first and the last year to project. Athena lists every projected folder and advises
 * against many empty ones, so the range has only the table's years, this year and the next.
 */
function projectedYears({ table, files }: TableFiles): [number, number] {
  const thisYear = new Date().getUTCFullYear();
  const years = new Set(files?.map((file) => Number(partitionValues(table, file).year)));
  years.delete(0); // the file of an empty table has no year
  const first = years.size ? Math.min(thisYear, ...years) : FIRST_POSSIBLE_YEAR;
  return [first, Math.max(thisYear + 1, ...years)];
}

/** CREATE leaves a table that exists as it is, so this statement is what moves its range on. */
function updateProjection(tableFiles: TableFiles, fullName: string): string {
  const [first, last] = projectedYears(tableFiles);
  return `-- Athena sees only the years ${first} to ${last}. ` +
    `Run ddl again before ${last + 1}, and after loading any other year.\n` +
    `ALTER TABLE ${fullName} SET TBLPROPERTIES ('${YEAR_RANGE}' = '${first},${last}')`;
}

function createTable(tableFiles: TableFiles, fullName: string, lake: string): string {
  const { table } = tableFiles;
  const properties = {
    "classification": "parquet",
    ...isProjected(table) && { ...PROJECTION, [YEAR_RANGE]: projectedYears(tableFiles).join() },
  };
  const partitionedBy = table.partitionBy.length
    ? ["PARTITIONED BY (", columnDefinitions(table, table.partitionBy), ")"]
    : [];
  return [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${fullName} (`,
    columnDefinitions(table, storedColumns(table)),
    ")",
    ...partitionedBy,
    "STORED AS PARQUET",
    `LOCATION ${literal(`${lake}/${table.name}/`)}`,
    "TBLPROPERTIES (",
    Object.entries(properties).map((pair) => `  ${pair.map(literal).join(" = ")}`).join(",\n"),
    ")",
  ].join("\n");
}

/** A model has no partitions, even if it is built by day, so there are none to register. */
function createModelTable(
  name: string,
  { columns }: Model,
  fullName: string,
  lake: string,
): string {
  return [
    `-- A model. When its columns have changed, drop the table and run ddl again.`,
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${fullName} (`,
    columns.map(([column, type]) => `  ${identifier(column)} ${type}`).join(",\n"),
    ")",
    "STORED AS PARQUET",
    `LOCATION ${literal(`${lake}/${MODELS}/${name}/`)}`,
    "TBLPROPERTIES ('classification' = 'parquet')",
  ].join("\n");
}

/** Returns a `PARTITION` clause for each folder that holds one of the files. */
function partitionClauses(table: Table, files: LakeFile[], lake: string): string[] {
  const clauses = files.map((file) => {
    const values = partitionValues(table, file);
    const pairs = table.partitionBy.map((column) =>
      `${identifier(column)} = ${literal(String(values[column] ?? NULL_PARTITION))}`
    );
    const folder = file.key.replace(/[^/]*$/, "");
    return `  PARTITION (${pairs.join(", ")}) LOCATION ${literal(`${lake}/${folder}`)}`;
  });
  return [...new Set(clauses)];
}

function addPartitions(fullName: string, clauses: string[]): string[] {
  const statements: string[] = [];
  for (let start = 0; start < clauses.length; start += MAX_PARTITIONS_PER_STATEMENT) {
    const batch = clauses.slice(start, start + MAX_PARTITIONS_PER_STATEMENT);
    statements.push(`ALTER TABLE ${fullName} ADD IF NOT EXISTS\n${batch.join("\n")}`);
  }
  return statements;
}

function registerPartitions(
  { table, files }: TableFiles,
  fullName: string,
  lake: string,
): string[] {
  if (!table.partitionBy.length) return [];
  // MSCK registers thousands of folders in one statement, but it reads the values from the paths.
  // A file has `partition` when a value was too long for its path, and MSCK would then be wrong.
  const listEach = files && (isProjected(table) || files.some(({ partition }) => partition));
  const statements = listEach
    ? addPartitions(fullName, partitionClauses(table, files, lake))
    : [`MSCK REPAIR TABLE ${fullName}`];
  const again = listEach ? "Run ddl again" : "Run this again";
  const note = isProjected(table)
    ? `For Glue jobs, Spark and Redshift, not Athena. ${again} when the lake has a new month.`
    : `${again} whenever ${table.name} has changed.`;
  return statements.map((statement, n) => n === 0 ? `-- ${note}\n${statement}` : statement);
}

/**
 * A Delta table needs only a location, because its log lists its columns and partitions. Spark and
 * Athena have different syntax for it, and an `s3a://` location is only ever meant for Spark.
 */
function createDeltaTable(folder: string, fullName: string, lake: string): string {
  const location = `LOCATION ${literal(`${lake}/${DELTA}/${folder}/`)}`;
  return lake.startsWith("s3a:")
    ? `-- For Spark with Delta Lake.\nCREATE TABLE IF NOT EXISTS ${fullName}\nUSING DELTA\n${location}`
    : `-- For Athena. When its columns have changed, remove it with aws glue delete-table first.\n` +
      `CREATE EXTERNAL TABLE IF NOT EXISTS ${fullName}\n${location}\n` +
      "TBLPROPERTIES ('table_type' = 'DELTA')";
}

/** Returns the statements that register a lake's tables. Each is safe to run again. */
export function ddl(
  lake: string,
  tables: TableFiles[],
  database?: string,
  models: Record<string, Model> = {},
): string {
  const qualified = (table: string): string =>
    (database ? `${identifier(database)}.` : "") + identifier(table);
  const statements = tables.flatMap(({ table, files }) => {
    const fullName = qualified(table.name);
    return [
      createTable({ table, files }, fullName, lake),
      ...isProjected(table) ? [updateProjection({ table, files }, fullName)] : [],
      ...registerPartitions({ table, files }, fullName, lake),
    ];
  });
  for (const [name, model] of Object.entries(models)) {
    statements.push(createModelTable(name, model, qualified(name), lake));
  }
  for (const { table, delta } of tables) {
    if (delta) {
      statements.push(createDeltaTable(table.name, qualified(`${table.name}_delta`), lake));
    }
  }
  for (const name of tables.some(({ delta }) => delta) ? Object.keys(models) : []) {
    statements.push(createDeltaTable(`${MODELS}/${name}`, qualified(`${name}_delta`), lake));
  }
  if (database) statements.unshift(`CREATE DATABASE IF NOT EXISTS ${identifier(database)}`);
  return statements.map((statement) => `${statement};`).join("\n\n");
}
