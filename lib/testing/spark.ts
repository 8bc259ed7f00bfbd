/** Real Spark, on loopback. */
import { deepStrictEqual } from "node:assert/strict";
import { dirname, join } from "node:path";
import { install, installS3aJars } from "../../tasks/tools/install.ts";
import { capture, freePorts, waitFor } from "../../tasks/tools/process.ts";
import { findSpark } from "../spark/launch.ts";
import { tempFolder } from "./fixtures.ts";
import { python } from "./services.ts";

await install("spark");
Deno.env.set("SPARK_LOCAL_IP", "127.0.0.1");
// With a region and these two, the AWS SDK for Java asks no metadata service.
Deno.env.set("AWS_EC2_METADATA_DISABLED", "true");
Deno.env.set("AWS_REGION", "us-east-1");

/** Small data needs few tasks, and is done before Java's optimizing compiler would pay off. */
export const QUICK = {
  "spark.sql.shuffle.partitions": "4",
  "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
  "spark.ui.enabled": "false",
};
export const onSpark = (conf = {}) => ({
  engine: "spark",
  spark: { master: "local[2]", conf: { ...QUICK, ...conf } },
});

/** Runs `spark-sql`, and gives the lines that it printed. */
export async function sparkSql(args) {
  const { program, env } = findSpark();
  const all = ["--master", "local[2]", "--conf", "spark.ui.enabled=false", ...args];
  return (await capture(program, all, { env, cwd: tempFolder() })).trim().split("\n");
}

const COMPARE = `
import glob, json, os, sys, pyarrow.parquet as pq
def read(lake):
    files = {}
    for table in ("songplays", "users", "songs", "artists", "time"):
        for name in sorted(glob.glob(table + "/**/*.parquet", root_dir=lake, recursive=True)):
            whole = name[:name.index("part-") + 15] if table in ("songplays", "time") else name
            file = pq.ParquetFile(os.path.join(lake, name))
            types = [(c.name, c.physical_type, str(c.logical_type)[:62]) for c in file.schema]
            files.setdefault(whole, [types]).extend(file.read().to_pylist())
    return files
a, b = map(read, sys.argv[1:])
print(json.dumps([[name, [str(pair) for pair in zip(a.get(name, []) + [0], b.get(name, []) + [0]) if pair[0] != pair[1]][:2]]
    for name in sorted(a | b) if a.get(name) != b.get(name)][:5]))`;

/** Asserts by pyarrow that two lakes on disk have the same files, types, and rows in order. */
export async function assertSameTables(actual, expected) {
  deepStrictEqual(await python(["-c", COMPARE], [actual, expected]), []);
}

/** A standalone master with two workers of one core each. */
export async function startCluster() {
  await installS3aJars();
  const { program, env } = findSpark();
  const folder = tempFolder();
  const [port, ui, ...workerUis] = freePorts(4);
  const master = `spark://127.0.0.1:${port}`;
  const start = (daemon, args) =>
    new Deno.Command(join(dirname(program), "spark-class"), {
      args: [`org.apache.spark.deploy.${daemon}`, "--host", "127.0.0.1", ...args.map(String)],
      // The workers get no keys: those must come with the job.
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
  const workFolders = workerUis.map((_, n) => join(folder, `worker-${n}`));
  const daemons = [start("master.Master", ["--port", port, "--webui-port", ui])];
  const cluster = {
    master,
    workFolders,
    async [Symbol.asyncDispose]() {
      for (const daemon of daemons) daemon.kill();
      await Promise.all(daemons.map(({ status }) => status));
    },
  };
  try {
    await waitFor("Spark's master", state);
    daemons.push(
      ...workerUis.map((ui, n) =>
        start("worker.Worker", [
          "-c",
          1,
          "-m",
          "1g",
          "-d",
          workFolders[n],
          "--webui-port",
          ui,
          master,
        ])
      ),
    );
    await waitFor("Spark's workers", async () => (await state()).aliveworkers === 2);
    return cluster;
  } catch (error) {
    await cluster[Symbol.asyncDispose]();
    throw error;
  }
}
