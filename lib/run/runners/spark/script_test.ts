// --emit-sql and --staged from the command line, with real Spark between them.
import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { S3_KEYS } from "../../../../tasks/dev/tools/s3_server.ts";
import { openStore } from "../../../support/storage/location.ts";
import { build, SAMPLE, tempFolder, writeFiles } from "../../../testing/fixtures.ts";
import { plays, range } from "../../../testing/lakes.ts";
import { randomInput } from "../../../testing/random_data.ts";
import { copyFolder, localS3, s3Env, s3Folder, sparkify } from "../../../testing/services.ts";
import {
  assertSameRun,
  confFlags,
  eventLog,
  installSpark,
  keysStarting,
  sparkSql,
} from "../../../testing/spark.ts";

Deno.test("an emitted script runs on its own, and --staged publishes its output", async () => {
  await installSpark();
  const odd = join(tempFolder(), "it's; ${env:HOME} -- \\ \"%41");
  const files = { ...randomInput(3), "log_data/z.json": plays(range(0, 1500)) };
  const [s3, local] = [await localS3(), writeFiles(files)];
  const [input, output] = [await copyFolder(local, s3Folder(), s3), join(odd, "lake")];
  const [script, log] = [join(tempFolder(), "Ada's é", "build.sql"), eventLog()];
  const etl = (...flags) =>
    sparkify(["etl", "--input", input, "--output", output, "--json", ...flags], { env: s3Env(s3) });
  const conf = confFlags({ ...log.conf, "spark.sparkify.playsPerFile": 20 });
  const emitted = await etl("--emit-sql", script, "--master", "local[2]", ...conf);
  const { id, command } = JSON.parse(emitted.out);
  deepStrictEqual(await keysStarting(output, ""), []);

  // Spark's driver has no keys to hand on, so the executors find their own.
  const own = writeFiles({
    keys: `[default]\naws_access_key_id=${S3_KEYS.accessKeyId}\n` +
      `aws_secret_access_key=${S3_KEYS.secretAccessKey}\n`,
  });
  const env = { AWS_SHARED_CREDENTIALS_FILE: join(own, "keys") };
  match(await sparkSql(command, env), /The build is ready to be published/);
  // Each batch had a task of its own, and no stage had idle ones.
  const rounds = Map.groupBy(
    await keysStarting(output, "_meta/spark"),
    (key) => /(.*)\/\d+\.done$/.exec(key)?.[1],
  );
  const spread = [...rounds].filter(([round, batches]) => round && batches.length === 2);
  const stages = log.events("StageCompleted").map((event) => event["Stage Info"]);
  const ofBatches = stages.filter((stage) =>
    stage["Number of Tasks"] > 1 && stage["Parent IDs"].length
  );
  ok(spread.length > 0);
  deepStrictEqual(ofBatches.map((stage) => stage["Number of Tasks"]), spread.map(() => 2));

  const { code, out, err } = await etl("--staged", id);
  equal(code, 0, err);
  await assertSameRun({ ...JSON.parse(out), output }, await build({ input: local }));
  equal((await build({ input, output, s3 })).status, "unchanged");
});

Deno.test("a script on S3 has its runtime beside it, and no key in it or its command", async () => {
  const s3 = await localS3();
  const folder = s3Folder();
  const args = ["etl", "--input", SAMPLE, "--output", s3Folder(), "--emit-sql", `${folder}/b.sql`];
  const { out } = await sparkify(args, { env: s3Env(s3) });
  match(out, /spark-sql .*fs\.s3a\.endpoint=http.* -f s3a:.*b\.sql\n.*--staged \w+-\w+/);
  const store = await openStore(folder, s3);
  const [, archive] = (await store.list("")).map(({ key }) => key);
  const script = new TextDecoder().decode((await store.load("b.sql")).bytes);
  ok(script.includes(`ADD ARCHIVE '${folder.replace("s3:", "s3a:")}/${archive}#sparkify'`));
  doesNotMatch(out + script, new RegExp(Object.values(S3_KEYS).join("|")));
  await store.removeFolder("");
});

Deno.test("wrong Spark settings are refused, and a missing Spark is named", async () => {
  const args = ["etl", "--engine", "spark", "--input", SAMPLE, "--output", tempFolder()];
  const env = { SPARK_HOME: tempFolder() };
  for (
    const [setting, status, message] of [
      ["spark.hadoop.fs.s3a.secret.key=hush", 2, /would show a secret/],
      ["spark.sparkify.playsPerFile=0", 2, /a whole number from 1 up/],
      ["spark.sparkify.platform=arm", 2, /is one of linux-x64, linux-arm64/],
      ["spark.app.name=x", 1, /SPARK_HOME is .*, which has no bin\/spark-sql.*pip install/s],
    ]
  ) {
    const { code, err } = await sparkify([...args, "--spark-conf", setting], { env });
    match(err, message);
    deepStrictEqual([code, err.includes("hush")], [status, false]);
  }
});
