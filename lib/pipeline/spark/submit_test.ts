// Spark from the command line: on a cluster, by an emitted script, and as a reader.
import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { toolPath } from "../../../tasks/tools/install.ts";
import { capture } from "../../../tasks/tools/process.ts";
import { S3_KEYS } from "../../../tasks/tools/s3_server.ts";
import { verify } from "../../lake/verify.ts";
import {
  build,
  fingerprint,
  NOON,
  play,
  SAMPLE,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { randomInput } from "../../testing/random_data.ts";
import { copyFolder, localS3, s3Env, s3Folder, sparkify } from "../../testing/services.ts";
import { assertSameTables, QUICK, sparkSql, startCluster } from "../../testing/spark.ts";

const confFlags = (conf) =>
  Object.entries(conf).flatMap((pair) => ["--spark-conf", pair.join("=")]);

Deno.test("a standalone cluster builds from S3 to S3, and both workers run tasks", async () => {
  const s3 = await localS3();
  const local = writeFiles(randomInput(2));
  const [input, output] = [await copyFolder(local, s3Folder("public"), s3), s3Folder()];
  const { accessKeyId, secretAccessKey } = S3_KEYS;
  const cwd = writeFiles({
    "dl.cfg": `[AWS]\nAWS_ACCESS_KEY_ID=${accessKeyId}\nAWS_SECRET_ACCESS_KEY=${secretAccessKey}\n`,
  });
  await using cluster = await startCluster();
  const { code, err } = await sparkify([
    ...["etl", "--input", input, "--output", output, "--endpoint", s3.endpoint, "--anonymous"],
    ...["--engine", "spark", "--master", cluster.master, "--songs-partition", "year"],
    ...confFlags({
      ...QUICK,
      "spark.scheduler.minRegisteredResourcesRatio": 1,
      "spark.cores.max": 2,
    }),
  ], { cwd });
  equal(code, 0, err);

  for (const folder of cluster.workFolders) {
    const [app] = Deno.readDirSync(folder);
    const [executor] = Deno.readDirSync(join(folder, app.name));
    const log = Deno.readTextFileSync(join(folder, app.name, executor.name, "stderr"));
    match(log, /Finished task/);
    ok(!log.includes(secretAccessKey)); // the log starts with the executor's command line
  }
  deepStrictEqual((await verify(output, s3)).faults, []);
  deepStrictEqual(await fingerprint(output, s3, (key) => key.startsWith("_meta/staging")), {});
  const expected = await build({ input: local, songsPartition: "year" });
  await assertSameTables(await copyFolder(output, tempFolder(), s3), expected.output);
  equal((await build({ input, output, s3, songsPartition: "year" })).status, "unchanged");
});

Deno.test("an emitted script runs on its own, and --staged publishes its output", async () => {
  const odd = join(tempFolder(), "it's; ${env:HOME} -- [a]*\"%41");
  const input = writeFiles(randomInput(3), join(odd, "in"));
  const [output, script] = [join(odd, "lake"), join(tempFolder(), "build.sql")];
  const etl = (...flags) =>
    sparkify(["etl", "--engine", "spark", "--input", input, "--output", output, ...flags]);
  const { id, command } = JSON.parse(
    (await etl("--emit-sql", script, "--json", ...confFlags(QUICK))).out,
  );
  deepStrictEqual(await fingerprint(output, {}, () => true), {});
  match((await etl("--staged", id)).err, /holds no finished build/);

  await sparkSql(command.slice(1));
  match((await etl("--staged", id, "--match", "loose")).err, /other inputs or options/);
  const expected = await build({ input });
  const late = join(input, "log_data/late.json");
  writeFiles({ "log_data/late.json": [play({ ts: NOON })] }, input);
  match((await etl("--staged", id)).err, /Spark did not read 1 file:\n.*late\.json/);
  Deno.utimeSync(late, new Date(), new Date());
  const { code, err } = await etl("--staged", id);
  equal(code, 0, err);
  match(err, /Left for the next run.*\n.*late\.json/);
  await assertSameTables(output, expected.output);
  deepStrictEqual(await fingerprint(output, {}, (key) => key.startsWith("_meta/spark")), {});
  equal((await build({ input, output })).files.read, 1);
});

Deno.test("credentials are neither in a script nor in its command", async () => {
  const s3 = await localS3();
  const script = join(tempFolder(), "build.sql");
  const args = ["etl", "--input", SAMPLE, "--output", s3Folder(), "--emit-sql", script];
  const { out } = await sparkify(args, { env: s3Env(s3) });
  match(out, /spark-sql .*fs\.s3a\.endpoint=http.* -f .*build\.sql\n.*--staged \w+-\w+/);
  doesNotMatch(out + Deno.readTextFileSync(script), new RegExp(Object.values(S3_KEYS).join("|")));
  const refused = await sparkify([...args, "--spark-conf", "spark.hadoop.fs.s3a.secret.key=hush"]);
  deepStrictEqual([refused.code, refused.err.includes("hush")], [2, false]);
});

Deno.test("with no Spark, the error says what is missing", async () => {
  const args = ["etl", "--engine", "spark", "--input", SAMPLE, "--output", tempFolder()];
  const { code, err } = await sparkify(args, { env: { SPARK_HOME: tempFolder() } });
  equal(code, 1);
  match(err, /SPARK_HOME is .*, which has no bin\/spark-sql.*pip install pyspark/s);
});

const READ_LAKE = `
import json, sys
from pyspark.sql import SparkSession
spark = (SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    .config("spark.sql.shuffle.partitions", 4).enableHiveSupport().getOrCreate())
lake, ddl = sys.argv[1:]
for statement in ddl.split(";")[:-1]:
    spark.sql(statement)
found = {}
for name in ("songplays", "users", "songs", "artists", "time"):
    if name in ("songplays", "time"):  # only Athena has partition projection
        spark.sql(f"MSCK REPAIR TABLE music.{name}")
    files, table = spark.read.parquet(f"{lake}/{name}"), spark.table(f"music.{name}")
    found[name] = {"rows": len(files.collect())}
    assert files.dtypes == table.dtypes and table.count() == files.count(), name
    assert files.exceptAll(table).count() == 0, name
print(json.dumps(found))`;

Deno.test("Spark reads the default engine's folders, and the tables that ddl declares", async () => {
  const { output, tables } = await build({ input: SAMPLE });
  const { out } = await sparkify(["ddl", "--lake", output, "--database", "music"]);
  const env = { PYSPARK_PYTHON: toolPath("python") };
  const printed = await capture(toolPath("python"), ["-c", READ_LAKE, output, out], {
    cwd: tempFolder(),
    env,
  });
  deepStrictEqual(JSON.parse(printed), tables);
});
