/** Finds Spark, and runs a script on it. */
import { join } from "node:path";
import { SparkifyError } from "../base/errors.ts";
import { unlessAbsent, which } from "../storage/disk.ts";
import { isS3, type S3Options } from "../storage/location.ts";

/** Where the project's tasks install their tools. */
const TOOLS = join(import.meta.dirname ?? ".", "../../.tools");

export interface Launch {
  master?: string;
  conf: Record<string, string>;
  /** Credentials go here, and never in `conf`. */
  env: Record<string, string>;
}

export interface Spark {
  program: string;
  /** What this installation needs. */
  conf: Record<string, string>;
  env: Record<string, string>;
}

function namesIn(folder: string): string[] {
  return (unlessAbsent(() => [...Deno.readDirSync(folder)]) ?? []).map(({ name }) => name);
}

export function findSpark(): Spark {
  const exists = (path: string): boolean => !!unlessAbsent(() => Deno.statSync(path));
  const home = Deno.env.get("SPARK_HOME");
  const program = home ? join(home, "bin/spark-sql") : which("spark-sql");
  if (program && exists(program)) return { program, conf: {}, env: {} };

  const own = namesIn(join(TOOLS, "venv/lib"))
    .map((python) => join(TOOLS, "venv/lib", python, "site-packages/pyspark")).find(exists);
  if (home || !own) {
    throw new SparkifyError(
      (home ? `SPARK_HOME is ${home}, which has no bin/spark-sql.\n` : "Cannot find Spark.\n") +
        "Install Java 17 and Spark 3.5 or 4 (`pip install pyspark` will do), " +
        "then set SPARK_HOME or put spark-sql on the PATH. Or leave out --engine spark.",
    );
  }
  const jars = join(TOOLS, "jars/*");
  const conf = { "spark.driver.extraClassPath": jars, "spark.executor.extraClassPath": jars };
  return { program: join(own, "bin/spark-sql"), conf, env: { SPARK_HOME: own } };
}

/** Hadoop's settings for the S3 locations among these. None of them is secret. */
export function s3Conf(inputs: string[], lake: string, s3: S3Options): Record<string, string> {
  const bucket = (location: string): string => location.split("/")[2];
  const conf: Record<string, string> = {};
  if (![...inputs, lake].some(isS3)) return conf;
  if (s3.endpoint) {
    conf["spark.hadoop.fs.s3a.endpoint"] = s3.endpoint;
    conf["spark.hadoop.fs.s3a.endpoint.region"] = s3.region ?? "us-east-1";
    conf["spark.hadoop.fs.s3a.path.style.access"] = "true";
  }
  for (const input of s3.anonymous ? inputs.filter(isS3) : []) {
    if (isS3(lake) && bucket(lake) === bucket(input)) continue;
    conf[`spark.hadoop.fs.s3a.bucket.${bucket(input)}.aws.credentials.provider`] =
      "org.apache.hadoop.fs.s3a.AnonymousAWSCredentialsProvider";
  }
  return conf;
}

export function argumentsOf({ master, conf }: Omit<Launch, "env">, script: string): string[] {
  return [
    ...master ? ["--master", master] : [],
    ...Object.entries(conf).flatMap(([key, value]) => ["--conf", `${key}=${value}`]),
    ...["-f", script],
  ];
}

/** What Spark said was wrong, without its stack traces. */
function failure(lines: string[], env: Launch["env"]): SparkifyError {
  const causes = lines.filter((line) =>
    /^(\[[A-Z_.]+\]|Caused by|Error|Exception|\S+Exception)/.test(line)
  );
  let said = [...new Set(causes.length ? causes : lines.slice(-5))].slice(-4)
    .map((line) => `  ${line.slice(0, 600)}`).join("\n");
  for (const [name, value] of Object.entries(env)) {
    if (name.startsWith("AWS_")) said = said.replaceAll(value, "***");
  }
  const hint = said.includes("S3AFileSystem not found")
    ? "\nSpark needs hadoop-aws to reach S3, in the version of its own hadoop-client jar: " +
      "--spark-conf spark.jars.packages=org.apache.hadoop:hadoop-aws:VERSION"
    : "";
  return new SparkifyError(`Spark failed:\n${said}${hint}`);
}

/** Runs a script file to its end. `onStatement` is called as each statement finishes. */
export async function runScript(
  spark: Spark,
  launch: Launch,
  script: string,
  signal: AbortSignal,
  onStatement: () => void,
): Promise<void> {
  const conf = { "spark.app.name": "sparkify", ...spark.conf, ...launch.conf };
  const child = new Deno.Command(spark.program, {
    args: argumentsOf({ ...launch, conf }, script),
    env: { ...spark.env, ...launch.env },
    stdin: "null",
    stdout: "null",
    stderr: "piped",
    signal,
  }).spawn();
  let lines: string[] = [];
  let rest = "";
  for await (const chunk of child.stderr.pipeThrough(new TextDecoderStream())) {
    const parts = (rest + chunk).split(/[\r\n]/);
    rest = parts.pop()!;
    for (const line of parts) {
      if (line.startsWith("Time taken:")) {
        lines = [];
        onStatement();
      } else if (/^\S/.test(line) && lines.push(line) > 200) lines.shift();
    }
  }
  const { success } = await child.status;
  signal.throwIfAborted();
  if (!success) throw failure(lines, launch.env);
}
