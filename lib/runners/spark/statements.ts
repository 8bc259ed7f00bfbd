/** All the SQL that Spark is given, in a form that Spark 3.5 and 4 both have. */
import { KEY_VARIABLES, type Keys, type Ticket } from "./ticket.ts";

/** What an executor's program gets on a line of its input. */
export interface Row extends Keys {
  ticket: string;
  /** The key of a pack to do, or in a step of a script the number of cores. */
  item: string | number;
}

export const SETTINGS: string[] = [
  // The queries are so small that compiling them would take longer than running them.
  "SET spark.sql.codegen.wholeStage=false",
  "SET spark.sql.codegen.factoryMode=NO_CODEGEN",
];

/** Leaves nothing in a text that SQL, `spark-sql` or a URI would give a meaning to. */
function escaped(text: string): string {
  return encodeURIComponent(text).replace(/['!*()]/g, (c) => `%${c.charCodeAt(0).toString(16)}`);
}

/** A value as a string literal that a person can still read. */
function literal(value: unknown): string {
  return `'${
    escaped(JSON.stringify(value)).replace(/%(2[2CF]|3A|[57][BD])/g, decodeURIComponent)
  }'`;
}

export function fromLiteral<T>(text: string): T {
  return JSON.parse(decodeURIComponent(text));
}

/** `archive` is a path, or a location with the scheme that Spark's Hadoop knows S3 by. */
export function addRuntime(archive: string): string {
  const [, bucket, key] = /^(s3a?:\/\/[^/]+)(.*)$/s.exec(archive) ?? [];
  const path = key ?? archive;
  return `ADD ARCHIVE '${bucket ?? "file://"}${path.split("/").map(escaped).join("/")}#sparkify'`;
}

/** One row, whose `item` is the number of tasks that Spark can run at once. */
export const CORES =
  "SELECT max(n) + 1 AS item FROM (SELECT spark_partition_id() AS n FROM range(100000))";

/** Prints an executor's platform, and on the next line `CORES`. */
export const PROBE =
  `SELECT TRANSFORM(item) USING 'uname -sm; cat' AS (item string) FROM (${CORES})`;

/**
 * Makes the view that `transform` needs. Spark works out a query on VALUES in its driver, and shows
 * only the names of its columns. So the keys travel as data, and are in no plan, setting or log.
 */
export function declareTicket(ticket: Ticket): string {
  // For a variable that is not set, `reflect` gives the word null.
  const keys = Object.entries(ticket.s3 ? KEY_VARIABLES : {}).map(([field, name]) =>
    `nullif(reflect('java.lang.System', 'getenv', '${name}'), 'null') AS ${field}`
  );
  const columns = [`${literal(ticket)} AS ticket`, ...keys].join(",\n  ");
  return `CREATE OR REPLACE TEMPORARY VIEW access AS SELECT\n  ${columns}\nFROM VALUES (1)`;
}

/** Runs `executor.ts` on each partition of `rows`, with `step` as its arguments. */
export function transform(step: string, rows: string): string {
  // Spark 4 unpacks an archive into a folder of the session, and Spark 3 into the work folder.
  const command = `for r in sparkify */sparkify; do [ -f $r/run ] && exec $r/run ${step}; done`;
  return `SELECT TRANSFORM(to_json(struct(*))) USING '${command}' AS (item string)
FROM (SELECT /*+ BROADCAST(access) */ * FROM (${rows}) CROSS JOIN access)`;
}

/** A row for each pack of a round, each in a partition of its own. */
export function packRows(round: string, packs: number): string {
  return `SELECT concat('${round}/', id) AS item FROM range(0, ${packs}, 1, ${packs})`;
}
