/** Helpers for tests that run real Spark on this machine, and compare its lakes with others. */
import { deepStrictEqual } from "node:assert/strict";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { install } from "../../tasks/setup/install.ts";
import { capture, freePorts, waitFor } from "../../tasks/setup/process.ts";
import { vanishedLines } from "../lake/run_reports.ts";
import { findSpark } from "../run/runners/spark/installation.ts";
import { fingerprint, rejectsOf, tempFolder } from "./fixtures.ts";
import { assertSound } from "./lakes.ts";
import { python } from "./services.ts";

Deno.env.set("SPARK_LOCAL_IP", "127.0.0.1");

/**
 * A test's JVM lives for seconds, so starting it is most of its cost. With the default room for
 * classes, it would stop for a full collection several times while it loads them.
 */
export const QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:MetaspaceSize=256m " +
  "-XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote";

/** Installs Spark, and makes the JVMs that this process starts from now on quick to start. */
export function installSpark() {
  for (const name of ["SPARK_LAUNCHER_OPTS", "SPARK_SUBMIT_OPTS", "SPARK_DAEMON_JAVA_OPTS"]) {
    Deno.env.set(name, QUICK_JVM);
  }
  return install("spark");
}

export const onSpark = (conf = {}) => ({ engine: "spark", spark: { master: "local[2]", conf } });

export const confFlags = (conf) =>
  Object.entries(conf).flatMap((pair) => ["--spark-conf", pair.join("=")]);

/** Returns settings that make Spark log all that its UI shows, and functions to read that log. */
export function eventLog() {
  const folder = tempFolder();
  const conf = {
    "spark.eventLog.enabled": "true",
    "spark.eventLog.dir": folder,
    "spark.eventLog.compress": "false",
    "spark.eventLog.rolling.enabled": "false",
  };
  const text = () =>
    [...Deno.readDirSync(folder)].filter(({ name }) => !name.startsWith("."))
      .map(({ name }) => Deno.readTextFileSync(join(folder, name))).join("");
  const events = (kind) =>
    text().trim().split("\n").map((line) => JSON.parse(line))
      .filter(({ Event }) => Event === `SparkListener${kind}`);
  return { conf, text, events };
}

/** Runs a command that `--emit-sql` has printed, and returns its output. */
export function sparkSql([, ...args], more = {}) {
  const { program, env } = findSpark();
  return capture(program, ["--conf", "spark.ui.enabled=false", ...args], {
    env: { ...env, ...more },
    cwd: tempFolder(),
  });
}

const COMPARE = `
import glob, json, os, re, sys, pyarrow.parquet as pq
def read(lake):
    files = {}
    for name in sorted(glob.glob("[!_]*/**/*.parquet", root_dir=lake, recursive=True)):
        if not name.startswith("delta/"):
            file = pq.ParquetFile(os.path.join(lake, name))
            whole = re.sub(r"(-\\d\\d-\\d\\d)-\\d{5}", r"\\1", name)
            files.setdefault(whole, [str(file.schema_arrow)]).extend(file.read().to_pylist())
    return files
a, b = map(read, sys.argv[1:])
print(json.dumps([len(a) > 4, [name for name in sorted(a | b) if a.get(name) != b.get(name)][:5]]))`;

const countsOf = ({ tables, matched, records, removed, files, extraKeys, vanished }) => (
  {
    tables,
    matched,
    records,
    removed,
    read: files.read,
    extraKeys,
    vanished: vanishedLines(vanished),
  }
);

/** Asserts that two runs gave the same counts and rejects, and by pyarrow the same rows in order. */
export async function assertSameRun(actual, expected) {
  deepStrictEqual(await python(["-c", COMPARE], [actual.output, expected.output]), [true, []]);
  deepStrictEqual(rejectsOf(actual.output), rejectsOf(expected.output));
  deepStrictEqual(countsOf(actual), countsOf(expected));
  await assertSound(actual.output);
}

/** Returns the keys in a lake that start with `prefix`. */
export const keysStarting = async (lake, prefix, s3) =>
  Object.keys(await fingerprint(lake, s3, (key) => key.startsWith(prefix)));

/** Returns all descendants of the process `root`. */
export async function processesBelow(root) {
  const all = (await capture("ps", ["-axww", "-o", "pid=,ppid=,args="])).trim().split("\n")
    .map((line) => /(\d+) +(\d+) +(.*)/.exec(line))
    .map(([, pid, parent, command]) => ({ pid: +pid, parent: +parent, command }));
  const below = (pid) =>
    all.filter(({ parent }) => parent === pid).flatMap((one) => [one, ...below(one.pid)]);
  return below(root);
}

/** Waits for a descendant of `roots` that runs a task batch. Fails if the command ends first. */
export async function findBatchProcess(done, roots) {
  while (true) {
    const all = (await Promise.all(roots.map(processesBelow))).flat();
    const found = all.find(({ command }) => /deno run .*executor\.ts work/.test(command));
    if (found) return found;
    const ended = await Promise.race([done, sleep(100)]);
    if (ended) throw new Error(`No task was seen.\n${ended.err}`);
  }
}

/** Starts a standalone master and two workers of one core each. They have no AWS keys. */
export async function startCluster() {
  const { program, env } = findSpark();
  const folder = tempFolder();
  const [port, ui, ...workerUis] = freePorts(4);
  const master = `spark://127.0.0.1:${port}`;
  const start = (daemon, args) =>
    new Deno.Command(join(dirname(program), "spark-class"), {
      args: [`org.apache.spark.deploy.${daemon}`, "--host", "127.0.0.1", ...args.map(String)],
      env: {
        ...env,
        SPARK_SCALA_VERSION: "2.13",
        SPARK_MASTER_OPTS: "-Dspark.master.rest.enabled=false",
      },
      cwd: folder,
      stdin: "null",
      stdout: "null",
      stderr: "null",
    }).spawn();
  const state = async () => (await fetch(`http://127.0.0.1:${ui}/json/`)).json();
  const daemons = [start("master.Master", ["--port", port, "--webui-port", ui])];
  const stop = async () => {
    for (const daemon of daemons) daemon.kill();
    await Promise.all(daemons.map(({ status }) => status));
  };
  try {
    await waitFor("Spark's master", state);
    for (const [n, ui] of workerUis.entries()) {
      const args = ["-c", 1, "-m", "1g", "-d", join(folder, `${n}`), "--webui-port", ui, master];
      daemons.push(start("worker.Worker", args));
    }
    await waitFor("Spark's workers", async () => (await state()).aliveworkers === 2);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    master,
    workers: daemons.slice(1).map(({ pid }) => pid),
    /** The executors' logs, which start with their command lines. */
    logs: () => capture("sh", ["-c", "cat */*/*/stderr */*/*/stdout"], { cwd: folder }),
    [Symbol.asyncDispose]: stop,
  };
}
