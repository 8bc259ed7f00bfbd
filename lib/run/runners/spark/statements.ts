/**
 * All the SQL that is sent to Spark, in a form that both Spark 3.5 and Spark 4 accept.
 *
 * An application runs `SETTINGS` and `setUpExecutors`, and then `runBatches` once for each round of
 * tasks. The keys of a round's batches come from `batchKeysOf` where the round is already known,
 * and from `batchKeysFromStep` in a script, which is written before any round is.
 */
import type { Round } from "./batch_files.ts";
import { type AwsKeys, type ExecutorConfig, KEY_VARIABLES } from "./executor_config.ts";

/** One line of input to the program that Spark starts on an executor. */
export interface ExecutorRow extends AwsKeys {
  /** The executor config, to be decoded with `fromLiteral`. */
  config: string;
  /** The key of the task batch to run or, for a step of a script, the number of cores. */
  item: string | number;
}

/** Where a scheduling step stands in a script. The first also plans, and the last also reports. */
export type StepPosition = "first" | "next" | "last";

/** What a script's last step prints if the build has succeeded. */
export const READY_MESSAGE = "The build is ready to be published.";

export const SETTINGS: string[] = [
  // The queries are so small that compiling them would take longer than running them.
  "SET spark.sql.codegen.wholeStage=false",
  "SET spark.sql.codegen.factoryMode=NO_CODEGEN",
];

/** The further settings that `batchKeysFromStep` needs. */
export const STEP_SETTINGS: string[] = Object.entries({
  "variable.substitute": true,
  // With these, REPARTITION makes one Spark task for each batch, and none without a batch.
  "shuffle.partitions": 2000,
  "adaptive.enabled": true,
  "adaptive.coalescePartitions.enabled": true,
  "adaptive.coalescePartitions.initialPartitionNum": 2000,
  "adaptive.coalescePartitions.parallelismFirst": false,
  "adaptive.coalescePartitions.minPartitionSize": 1,
  "adaptive.advisoryPartitionSizeInBytes": 1,
}).map(([key, value]) => `SET spark.sql.${key}=${value}`);

/** Selects one row, whose `item` is the number of tasks that Spark can run at once. */
const CORES =
  "SELECT max(n) + 1 AS item FROM (SELECT spark_partition_id() AS n FROM range(100000))";

/** Prints an executor's platform, and on the next line the number of cores. */
export const PROBE =
  `SELECT TRANSFORM(item) USING 'uname -sm; cat' AS (item string) FROM (${CORES})`;

/** Percent-encodes every character that has a meaning in SQL, to `spark-sql` or in a URI. */
function percentEncode(text: string): string {
  return encodeURIComponent(text).replace(/['!*()]/g, (c) => `%${c.charCodeAt(0).toString(16)}`);
}

/** Encodes a value as a SQL string. JSON's punctuation is harmless, and is kept for readability. */
function toLiteral(value: unknown): string {
  const encoded = percentEncode(JSON.stringify(value));
  return `'${encoded.replace(/%(2[2CF]|3A|[57][BD])/g, decodeURIComponent)}'`;
}

export function fromLiteral<T>(text: string): T {
  return JSON.parse(decodeURIComponent(text));
}

function addRuntime(archive: string): string {
  const [, bucket, key] = /^(s3a?:\/\/[^/]+)(.*)$/s.exec(archive) ?? [];
  const path = (key ?? archive).split("/").map(percentEncode).join("/");
  return `ADD ARCHIVE '${bucket ?? "file://"}${path}#sparkify'`;
}

/**
 * Creates the one-row view that holds the executor config and the AWS keys. Spark evaluates a query
 * on VALUES in its driver, and shows only the names of its columns. So the keys travel as data, and
 * appear in no query plan, setting or log.
 */
function createAccessView(config: ExecutorConfig): string {
  // For a variable that is not set, `reflect` returns the word null.
  const keys = Object.entries(config.s3 ? KEY_VARIABLES : {}).map(([field, name]) =>
    `nullif(reflect('java.lang.System', 'getenv', '${name}'), 'null') AS ${field}`
  );
  const columns = [`${toLiteral(config)} AS config`, ...keys].join(",\n  ");
  return `CREATE OR REPLACE TEMPORARY VIEW access AS SELECT\n  ${columns}\nFROM VALUES (1)`;
}

/**
 * Sends the executors their program and their config. `archive` is a path, or an S3 location with
 * the scheme that this Spark's Hadoop supports.
 */
export function setUpExecutors(archive: string, config: ExecutorConfig): string[] {
  return [addRuntime(archive), createAccessView(config)];
}

/** Pipes each partition of the query `rows` through `executor.ts`, which is started with `args`. */
function pipeToExecutor(args: string, rows: string): string {
  // Spark 4 unpacks an archive into a folder of the session, and Spark 3 into the work folder.
  const command = `for r in sparkify */sparkify; do [ -f $r/run ] && exec $r/run ${args}; done`;
  return `SELECT TRANSFORM(to_json(struct(*))) USING '${command}' AS (item string)
FROM (SELECT /*+ BROADCAST(access) */ * FROM (${rows}) CROSS JOIN access)`;
}

/** Runs a round. The query `batchKeys` selects each batch's key, in a partition of its own. */
export function runBatches(batchKeys: string): string {
  return pipeToExecutor("work", batchKeys);
}

/** Selects the keys of a round that has already been written. */
export function batchKeysOf({ folder, batchKeys: { length } }: Round): string {
  return `SELECT concat('${folder}/', id) AS item FROM range(0, ${length}, 1, ${length})`;
}

function stepOutput(position: StepPosition): string {
  return pipeToExecutor(`${position} \${spark.app.startTime}`, CORES);
}

/** Runs a step of a script, and selects the keys of the round that it writes. */
export function batchKeysFromStep(position: StepPosition): string {
  return `SELECT /*+ REPARTITION */ item FROM (\n${stepOutput(position)})`;
}

/** Runs the last step of a script, prints its message, and fails the script if the build failed. */
export const END_OF_SCRIPT: string[] = [
  // The message is printed rather than raised, so that it stays out of Spark's UI.
  `CACHE TABLE verdict AS ${stepOutput("last")}`,
  "SELECT item FROM verdict",
  `SELECT assert_true(every(item = '${READY_MESSAGE}'),
  'The build failed. The reason is in the output above, and --staged repeats it.') FROM verdict`,
];
