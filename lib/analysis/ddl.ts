import {
  HIVE_TYPES,
  storedColumns,
  type Table,
  type TableOptions,
  tablesFor,
} from "../tables/schema.ts";

/** The years are all that a play may have, so a lake never outgrows its tables. */
const PROJECTION = {
  "projection.enabled": "true",
  "projection.year.type": "integer",
  "projection.year.range": "2000,2099",
  "projection.month.type": "integer",
  "projection.month.range": "1,12",
};

const quoted = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
/** Every name is quoted, as `time`, `year`, `level` and others are reserved somewhere. */
const name = (text: string): string => `\`${text.replaceAll("`", "``")}\``;

function statementsFor(table: Table, lake: string, database?: string): string[] {
  const fullName = (database ? `${name(database)}.` : "") + name(table.name);
  const typed = (column: string): string => `${name(column)} ${HIVE_TYPES[table.columns[column]]}`;
  const projected = table.partitionBy.includes("month");
  const properties = { "classification": "parquet", ...projected ? PROJECTION : {} };
  const create = [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${fullName} (`,
    storedColumns(table).map((column) => `  ${typed(column)}`).join(",\n"),
    ")",
    ...table.partitionBy.length
      ? [`PARTITIONED BY (${table.partitionBy.map(typed).join(", ")})`]
      : [],
    "STORED AS PARQUET",
    `LOCATION ${quoted(`${lake}/${table.name}/`)}`,
    "TBLPROPERTIES (",
    Object.entries(properties).map((pair) => `  ${pair.map(quoted).join(" = ")}`).join(",\n"),
    ")",
  ].join("\n");
  if (projected || !table.partitionBy.length) return [create];
  return [
    create,
    `-- Run this again whenever the catalog has changed.\nMSCK REPAIR TABLE ${fullName}`,
  ];
}

/** The statements that make a lake's tables known to Athena and Glue. */
export function ddl(
  lake: string,
  options: Pick<TableOptions, "songsPartition">,
  database?: string,
): string {
  const statements = Object.values(tablesFor(options)).flatMap((table) =>
    statementsFor(table, lake, database)
  );
  if (database) statements.unshift(`CREATE DATABASE IF NOT EXISTS ${name(database)}`);
  return statements.map((statement) => `${statement};`).join("\n\n");
}
