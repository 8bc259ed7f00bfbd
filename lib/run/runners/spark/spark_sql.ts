/**
 * Starts a `spark-sql` process and sends it statements through its standard input. All statements
 * then share one Spark application, which is slow to start.
 */
import { join } from "node:path";
import { openSpool } from "../../../support/storage/spool.ts";
import type { SparkOptions } from "../../options.ts";
import type { SparkInstallation } from "./installation.ts";
import { failureIn } from "./spark_failure.ts";

const JAVA_OPTIONS = [
  // Otherwise `spark-sql` would try to set up a terminal for editing lines.
  "-Djline.terminal=none",
  // The driver does so little that Java's optimizing compiler would cost more than it saves.
  "-XX:TieredStopAtLevel=1",
];
/** How long Spark has to end its application before it is killed. */
const GRACE_MS = 20_000;
/** How many of the latest lines of Spark's log are kept, to explain a failure. */
const MAX_LOG_LINES = 1000;
/** The default of `spark.task.maxFailures`, which is how often a cluster tries a task. */
const DEFAULT_ATTEMPTS = "4";

export interface SparkSql {
  /** Runs statements, and returns what they printed. A failure ends the application. */
  run(...statements: string[]): Promise<string>;
  /** Ends the application, even while a statement is running. */
  end(): Promise<void>;
}

export function isLocal({ master = "" }: SparkOptions): boolean {
  return /^local(\[|$)/.test(master);
}

/** A local Spark ignores `spark.task.maxFailures`, and tries a task once unless its URL says more. */
function withAttempts(master: string, conf: Record<string, string>): string {
  const attempts = conf["spark.task.maxFailures"] ?? DEFAULT_ATTEMPTS;
  return master.replace(
    /^local(?:\[(\d+|\*)\])?$/,
    (_, threads = "1") => `local[${threads},${attempts}]`,
  );
}

/** Returns the arguments of `spark-sql`. The user's settings override `defaults`. */
export function sparkSqlArguments(
  options: SparkOptions,
  defaults: Record<string, string>,
): string[] {
  // With this catalog, Spark does not connect to a metastore.
  const conf = { "spark.sql.catalogImplementation": "in-memory", ...defaults, ...options.conf };
  return [
    ...options.master ? ["--master", withAttempts(options.master, conf)] : [],
    ...Object.entries(conf).flatMap(([key, value]) => ["--conf", `${key}=${value}`]),
  ];
}

async function forEachLine(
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

/** Starts Spark. `keys` are the environment variables that hold credentials. */
export function startSparkSql(
  spark: SparkInstallation,
  options: SparkOptions,
  keys: Record<string, string>,
  notice: (message: string) => void,
): SparkSql {
  const spool = openSpool();
  const child = new Deno.Command(spark.program, {
    args: sparkSqlArguments(options, {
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
  let printed = "";
  let log: string[] = [];
  let reportedWaiting = false;
  /** Is set while statements are running, and called when Spark is ready for more. */
  let onReady: (() => void) | undefined;
  const exited = Promise.all([
    forEachLine(child.stdout, (line) => {
      printed += `${line}\n`;
      if (line.endsWith("sparkify-ready")) onReady?.();
    }),
    forEachLine(child.stderr, (line) => {
      // The lines of a stack trace are indented.
      if (/^\S/.test(line)) log.push(line);
      if (log.length > MAX_LOG_LINES) log.shift();
      if (reportedWaiting || !line.includes("has not accepted any resources")) return;
      reportedWaiting = true;
      notice("Spark is waiting for executors. See whether the cluster has room for them.");
    }),
    child.status,
  ]).then(() => spool[Symbol.dispose]());

  function signal(name: Deno.Signal): void {
    try {
      Deno.kill(-child.pid, name);
    } catch {
      // The process has already ended.
    }
  }

  async function end(): Promise<void> {
    input.close().catch(() => {});
    if (onReady) signal("SIGTERM");
    const timer = setTimeout(() => signal("SIGKILL"), GRACE_MS);
    await exited;
    clearTimeout(timer);
  }

  async function run(...statements: string[]): Promise<string> {
    printed = "";
    log = [];
    const ready = new Promise<void>((resolve) => onReady = resolve);
    // After a failure, `spark-sql` skips the rest of that line and goes on with the next. So the
    // first marker is printed only on success, and the second in any case.
    const line = [...statements, "VALUES 'sparkify-done'"].join("; ").replaceAll("\n", " ");
    input.write(new TextEncoder().encode(`${line};\nVALUES 'sparkify-ready';\n`)).catch(() => {});
    await Promise.race([ready, exited]);
    onReady = undefined;
    if (/sparkify-done$/m.test(printed)) return printed;
    await end();
    throw failureIn(log, Object.values(keys).filter(Boolean));
  }

  return { run, end };
}
