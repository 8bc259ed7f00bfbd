/** The programs that are timed. Each is a whole process, started as its users would start it. */
import { join } from "node:path";
import { PROJECT } from "../cli/arguments.ts";
import { toolPath } from "../tools/install.ts";
import { capture } from "../tools/process.ts";

export interface Measurement {
  seconds: number;
  mib: number;
  output: string;
}

export type Contender = (input: string, output: string) => string[];

const script = (name: string): string => join(PROJECT, "tasks/bench", name);

export function sparkify(...flags: string[]): Contender {
  const task = [Deno.execPath(), "task", "-q", "--config", join(PROJECT, "deno.json"), "etl"];
  return (input, output) => [...task, "--input", input, "--output", output, "--json", ...flags];
}

export const duckdb: Contender = (
  ...paths
) => [toolPath("python"), script("duckdb_job.py"), ...paths];

export const pyspark: Contender = (...paths) => [
  toolPath("spark-submit"),
  ...["--master", "local[*]", "--driver-memory", "6g", "--conf", "spark.ui.enabled=false"],
  script("pyspark_job.py"),
  ...paths,
];

export async function measure(
  command: string[],
  env: Record<string, string> = {},
): Promise<Measurement> {
  const python = toolPath("python");
  env = {
    SPARK_LOCAL_IP: "127.0.0.1",
    PYSPARK_PYTHON: python,
    PYSPARK_DRIVER_PYTHON: python,
    ...env,
  };
  return JSON.parse(await capture(python, [script("measure.py"), ...command], { env }));
}

/** Equal for lakes that hold the same rows. */
export function digest(lake: string): Promise<string> {
  return capture(toolPath("python"), [script("digest.py"), lake]);
}
