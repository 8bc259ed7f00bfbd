/**
 * Writes the SQL statements that register a lake's tables in the catalog that Athena, Glue jobs,
 * Spark and Redshift share. Athena finds a table's months by partition projection, which computes
 * their paths from a rule. The other readers see only the partitions that are registered.
 */
import { columnsInFiles, type Dataset } from "../lake/dataset.ts";
import { DELTA } from "../lake/layout.ts";
import { NULL_PARTITION } from "../lake/partition_names.ts";
import { partitionValues } from "../lake/partition_values.ts";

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

export interface DdlOptions {
  database?: string;
  /** Whether the lake also publishes its datasets as Delta tables. */
  delta?: boolean;
  /** Set for a lake that is yet to be built, whose files are therefore unknown. */
  isPlanned?: boolean;
}

const literal = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
/** Every name is quoted, as `time`, `year`, `level` and others are reserved in some reader. */
const identifier = (text: string): string => `\`${text.replaceAll("`", "``")}\``;
const isProjected = (dataset: Dataset): boolean => dataset.partitionBy.join() === "year,month";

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

function columnDefinitions(dataset: Dataset, columns: string[]): string {
  return columns.map((column) => {
    const description = dataset.descriptions.get(column);
    const comment = description ? ` COMMENT ${literal(commentText(description))}` : "";
    return `  ${identifier(column)} ${dataset.columns.get(column)}${comment}`;
  }).join(",\n");
}

/**
 * Returns the first and the last year to project. Athena lists every projected folder and advises
 * against many empty ones, so the range has only the table's years, this year and the next.
 */
function projectedYears(dataset: Dataset): [number, number] {
  const thisYear = new Date().getUTCFullYear();
  const years = new Set(dataset.files.map((file) => Number(partitionValues(dataset, file).year)));
  years.delete(0); // the file of an empty table has no year
  const first = years.size ? Math.min(thisYear, ...years) : FIRST_POSSIBLE_YEAR;
  return [first, Math.max(thisYear + 1, ...years)];
}

/** CREATE leaves a table that exists as it is, so this statement is what moves its range on. */
function updateProjection(dataset: Dataset, fullName: string): string {
  const [first, last] = projectedYears(dataset);
  return `-- Athena sees only the years ${first} to ${last}. ` +
    `Run ddl again before ${last + 1}, and after loading any other year.\n` +
    `ALTER TABLE ${fullName} SET TBLPROPERTIES ('${YEAR_RANGE}' = '${first},${last}')`;
}

function createTable(dataset: Dataset, fullName: string, lake: string): string {
  const { folder, partitionBy, isModel } = dataset;
  const properties = Object.entries({
    "classification": "parquet",
    ...isProjected(dataset) && { ...PROJECTION, [YEAR_RANGE]: projectedYears(dataset).join() },
  }).map((pair) => pair.map(literal).join(" = "));
  return [
    ...isModel
      ? ["-- A model. When its columns have changed, drop the table and run ddl again."]
      : [],
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${fullName} (`,
    columnDefinitions(dataset, columnsInFiles(dataset)),
    ")",
    ...partitionBy.length ? ["PARTITIONED BY (", columnDefinitions(dataset, partitionBy), ")"] : [],
    "STORED AS PARQUET",
    `LOCATION ${literal(`${lake}/${folder}/`)}`,
    `TBLPROPERTIES (${isModel ? properties.join() : `\n  ${properties.join(",\n  ")}\n`})`,
  ].join("\n");
}

/** Returns a `PARTITION` clause for each folder that holds one of the files. */
function partitionClauses(dataset: Dataset, lake: string): string[] {
  const clauses = dataset.files.map((file) => {
    const values = partitionValues(dataset, file);
    const pairs = dataset.partitionBy.map((column) =>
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
  dataset: Dataset,
  fullName: string,
  lake: string,
  isPlanned: boolean,
): string[] {
  if (!dataset.partitionBy.length) return [];
  // MSCK registers thousands of folders in one statement, but it reads the values from the paths.
  // A file has `partition` when a value was too long for its path, and MSCK would then be wrong.
  const listEach = !isPlanned &&
    (isProjected(dataset) || dataset.files.some(({ partition }) => partition));
  const statements = listEach
    ? addPartitions(fullName, partitionClauses(dataset, lake))
    : [`MSCK REPAIR TABLE ${fullName}`];
  const again = listEach ? "Run ddl again" : "Run this again";
  const note = isProjected(dataset)
    ? `For Glue jobs, Spark and Redshift, not Athena. ${again} when the lake has a new month.`
    : `${again} whenever ${dataset.name} has changed.`;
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

/** Returns the statements that register a lake's datasets. Each is safe to run again. */
export function ddl(
  lake: string,
  datasets: Dataset[],
  { database, delta, isPlanned = false }: DdlOptions = {},
): string {
  const qualified = (name: string): string =>
    (database ? `${identifier(database)}.` : "") + identifier(name);
  const statements = datasets.flatMap((dataset) => {
    const fullName = qualified(dataset.name);
    return [
      createTable(dataset, fullName, lake),
      ...isProjected(dataset) ? [updateProjection(dataset, fullName)] : [],
      ...registerPartitions(dataset, fullName, lake, isPlanned),
    ];
  });
  for (const { name, folder } of delta ? datasets : []) {
    statements.push(createDeltaTable(folder, qualified(`${name}_delta`), lake));
  }
  if (database) statements.unshift(`CREATE DATABASE IF NOT EXISTS ${identifier(database)}`);
  return statements.map((statement) => `${statement};`).join("\n\n");
}
