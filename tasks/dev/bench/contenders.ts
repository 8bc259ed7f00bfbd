/** The programs that are timed. Each is a whole process, started as its users would start it. */
import { availableParallelism } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { PROJECT } from "../../cli/arguments.ts";
import { toolPath } from "../../setup/install.ts";
import { capture } from "../../setup/process.ts";

export interface Measurement {
  seconds: number;
  /** CPU seconds, of the process and of those that it started. */
  cpu: number;
  /** The peak memory of the largest of these processes. */
  mib: number;
  output: string;
}

/** Returns the command that builds a lake. */
export type Contender = (input: string, output: string) => string[];

const script = (name: string): string => join(PROJECT, "tasks/dev/bench", name);

const MASTER = `local[${availableParallelism()}]`;
const DRIVER_MEMORY = "6g";

/** The options that have `etl` use Spark as the PySpark job does. */
export const ON_SPARK: string[] = [
  ...["--engine", "spark", "--master", MASTER],
  ...["--spark-conf", `spark.driver.memory=${DRIVER_MEMORY}`],
];

export const duckdb: Contender = (input, output) => [
  toolPath("python"),
  script("duckdb_job.py"),
  input,
  output,
];

/** The options that have `etl` write `songs` without partitions. */
export const UNPARTITIONED: string[] = ["--songs-partition", "none"];

/** The DuckDB script, with `songs` in one file. */
export const duckdbUnpartitioned: Contender = (input, output) => [...duckdb(input, output), "none"];

export function pyspark(songsPartition: "year-artist" | "none"): Contender {
  return (input, output) => [
    toolPath("spark-submit"),
    ...["--master", MASTER, "--driver-memory", DRIVER_MEMORY, "--conf", "spark.ui.enabled=false"],
    ...[script("pyspark_job.py"), input, output, songsPartition],
  ];
}

export async function measure(
  command: string[],
  env: Record<string, string> = {},
): Promise<Measurement> {
  const python = toolPath("python");
  env = {
    // A checkout with no tools of its own gets the same Spark.
    PATH: dirname(python) + delimiter + Deno.env.get("PATH"),
    SPARK_LOCAL_IP: "127.0.0.1",
    PYSPARK_PYTHON: python,
    PYSPARK_DRIVER_PYTHON: python,
    ...env,
  };
  return JSON.parse(await capture(python, [script("measure.py"), ...command], { env }));
}

/** Returns a text that is equal for lakes that hold the same rows. */
export function digest(lake: string): Promise<string> {
  return capture(toolPath("python"), [script("digest.py"), lake]);
}
