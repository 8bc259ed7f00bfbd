/** Finds Spark, and talks to one `spark-sql` process: one application, however many statements. */
import { join } from "node:path";
import { SparkifyError } from "../../base/errors.ts";
import { unlessAbsent } from "../../base/missing_files.ts";
import { which } from "../../base/which.ts";
import type { SparkOptions } from "../../pipeline/options.ts";
import { openSpool } from "../../storage/spool.ts";
import { SAYS } from "./runtime.ts";
import { PROJECT } from "./runtime_parts.ts";

const JAVA_OPTIONS = [
  // Or `spark-sql` would try to set up a terminal for editing lines.
  "-Djline.terminal=none",
  // The driver has too little to do for the optimizing compiler to earn its cores.
  "-XX:TieredStopAtLevel=1",
];
/** How long Spark has to end its application before it is killed. */
const GRACE_MS = 20_000;

export interface Spark {
  program: string;
  env: Record<string, string>;
}

export interface SparkSql {
  /** Runs statements, and gives what they printed. A failure ends the application. */
  run(...statements: string[]): Promise<string>;
  /** Ends the application, also in mid-statement. */
  end(): Promise<void>;
}

export function findSpark(): Spark {
  const exists = (path: string): boolean => !!unlessAbsent(() => Deno.statSync(path));
  const home = Deno.env.get("SPARK_HOME");
  const program = home ? join(home, "bin/spark-sql") : which("spark-sql");
  if (program && exists(program)) return { program, env: {} };

  const pythons = join(PROJECT, ".tools/venv/lib");
  const own = (unlessAbsent(() => [...Deno.readDirSync(pythons)]) ?? [])
    .map(({ name }) => join(pythons, name, "site-packages/pyspark")).find(exists);
  if (own && !home) return { program: join(own, "bin/spark-sql"), env: { SPARK_HOME: own } };
  throw new SparkifyError(
    (home ? `SPARK_HOME is ${home}, which has no bin/spark-sql.\n` : "Cannot find Spark.\n") +
      "Install Java 17 and Spark 3.5 or 4 (`pip install pyspark` will do), " +
      "then set SPARK_HOME or put spark-sql on the PATH. Or leave out --engine spark.",
  );
}

export function isLocal({ master = "" }: SparkOptions): boolean {
  return /^local(\[|$)/.test(master);
}

/** The arguments of `spark-sql`. The user's settings outrank `ours`. */
export function argumentsOf(options: SparkOptions, ours: Record<string, string>): string[] {
  // With this catalog, Spark asks no metastore.
  const conf = { "spark.sql.catalogImplementation": "in-memory", ...ours, ...options.conf };
  return [
    ...options.master ? ["--master", options.master] : [],
    ...Object.entries(conf).flatMap(([key, value]) => ["--conf", `${key}=${value}`]),
  ];
}

/** What an executor said was wrong, or else what Spark did, without its stack traces. */
export function failureIn(log: string[], secrets: string[]): SparkifyError {
  const hidden = log.map((line) =>
    secrets.reduce((rest, one) => rest.replaceAll(one, "***"), line)
  );
  const own = hidden.flatMap((line) => line.split(SAYS)[1] ?? []);
  if (own.length) return new SparkifyError([...new Set(own)].slice(-20).join("\n"));
  const causes = hidden.filter((line) =>
    /^(\[[A-Z_.]+\]|Caused by|Error|Invalid|Unrecognized|Exception|\S+Exception)/.test(line)
  ).map((line) => line.replace(/^(Caused by: )?[\w.]+Exception: /, "").slice(0, 600));
  const said = [...new Set(causes.length ? causes : hidden.slice(-5))].slice(-4);
  const hint = /exited with status 137|exit code:? 137|memory limits/i.test(hidden.join())
    ? "\nA task was killed, most often for memory. Each core of an executor needs 1 GiB outside " +
      "Java's heap: raise spark.executor.memoryOverhead."
    : "";
  return new SparkifyError(`Spark failed:\n${said.map((line) => `  ${line}`).join("\n")}${hint}`);
}

async function eachLine(
  stream: ReadableStream<Uint8Array<ArrayBuffer>>,
  onLine: (line: string) => void,
): Promise<void> {
  let rest = "";
  for await (const chunk of stream.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + chunk).split(/[\r\n]/);
    rest = lines.pop()!;
    lines.forEach(onLine);
  }
  onLine(rest);
}

/** `keys` are the variables that hold credentials. */
export function startSparkSql(
  spark: Spark,
  options: SparkOptions,
  keys: Record<string, string>,
  notice: (message: string) => void,
): SparkSql {
  const spool = openSpool();
  const child = new Deno.Command(spark.program, {
    args: argumentsOf(options, {
      "spark.app.name": "sparkify",
      "spark.sql.warehouse.dir": join(spool.folder, "warehouse"),
      ...isLocal(options) && { "spark.ui.enabled": "false" },
    }),
    env: {
      ...spark.env,
      ...keys,
      ...isLocal(options) && { SPARK_LOCAL_IP: Deno.env.get("SPARK_LOCAL_IP") ?? "127.0.0.1" },
      SPARK_SUBMIT_OPTS: [...JAVA_OPTIONS, Deno.env.get("SPARK_SUBMIT_OPTS") ?? ""].join(" "),
    },
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
    // In a process group of its own, so that one signal also reaches a local executor's tasks.
    detached: true,
  }).spawn();
  const input = child.stdin.getWriter();
  let [printed, log, waiting] = ["", [] as string[], false];
  let answer: (() => void) | undefined;
  const over = Promise.all([
    eachLine(child.stdout, (line) => {
      printed += `${line}\n`;
      if (line.endsWith("sparkify-ready")) answer?.();
    }),
    eachLine(child.stderr, (line) => {
      if (/^\S/.test(line) && log.push(line) > 1000) log.shift();
      if (waiting || !line.includes("has not accepted any resources")) return;
      waiting = true;
      notice("Spark is waiting for executors. See whether the cluster has room for them.");
    }),
    child.status,
  ]).then(() => spool[Symbol.dispose]());

  function signal(name: Deno.Signal): void {
    try {
      Deno.kill(-child.pid, name);
    } catch {
      // It has ended.
    }
  }

  async function end(): Promise<void> {
    input.close().catch(() => {});
    if (answer) signal("SIGTERM");
    const timer = setTimeout(() => signal("SIGKILL"), GRACE_MS);
    await over;
    clearTimeout(timer);
  }

  async function run(...statements: string[]): Promise<string> {
    [printed, log] = ["", []];
    const answered = new Promise<void>((resolve) => answer = resolve);
    // A failure skips the rest of its line, and no more.
    const line = [...statements, "VALUES 'sparkify-done'"].join("; ").replaceAll("\n", " ");
    input.write(new TextEncoder().encode(`${line};\nVALUES 'sparkify-ready';\n`)).catch(() => {});
    await Promise.race([answered, over]);
    answer = undefined;
    if (/sparkify-done$/m.test(printed)) return printed;
    await end();
    throw failureIn(log, Object.values(keys).filter(Boolean));
  }

  return { run, end };
}
