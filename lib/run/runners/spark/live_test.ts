// Real Spark must give the default engine's lake. Spark is slow to start, so each test shows much.
import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { S3_KEYS } from "../../../../tasks/dev/tools/s3_server.ts";
import { capture } from "../../../../tasks/setup/process.ts";
import { runEtl } from "../../../commands/etl.ts";
import { seeded } from "../../../commands/generate/random.ts";
import { assertInStep } from "../../../testing/delta_tables.ts";
import { dirtyFile } from "../../../testing/dirty_data.ts";
import {
  build,
  CATALOG_1944,
  fingerprint,
  inputOf,
  ndjson,
  play,
  quietUpTo,
  realDataTest,
  ROOT,
  SAMPLE,
  snapshot,
  song,
  tempFolder,
  writeFiles,
} from "../../../testing/fixtures.ts";
import { assertSound, lakeOf, plays, playsIn, range, rowsBelow } from "../../../testing/lakes.ts";
import { bzip2, tar, zip } from "../../../testing/packing.ts";
import { parquetOf } from "../../../testing/parquet_files.ts";
import { randomInput } from "../../../testing/random_data.ts";
import {
  assertMatchesOracle,
  copyFolder,
  localS3,
  s3Folder,
  spawnSparkify,
} from "../../../testing/services.ts";
import {
  assertSameRun,
  confFlags,
  eventLog,
  findBatchProcess,
  installSpark,
  keysStarting,
  onSpark,
  processesBelow,
  QUICK_JVM,
  startCluster,
} from "../../../testing/spark.ts";

await installSpark();

realDataTest("Spark gives every file of the real data, byte for byte", async () => {
  const options = { ...CATALOG_1944, match: "loose" };
  const [expected, actual] = [await build(options), await build({ ...options, ...onSpark() })];
  await assertSameRun(actual, expected);
  deepStrictEqual(await fingerprint(actual.output), await fingerprint(expected.output));
  deepStrictEqual([actual.engine, actual.matched, actual.tables.events.rows], ["spark", 41, 8056]);
  await assertMatchesOracle(actual.output, options);
});

async function dirtyInput() {
  const dirty = (folder, records) =>
    range(0, 25).map((n) => [`${folder}/dirty-${n}.json`, dirtyFile(seeded(n), records(n))]);
  const long = ndjson(range(0, 3000).map((n) => play({ ts: play().ts + n, userId: `${n % 50}` })));
  const some = (from) => ndjson(plays(range(from, from + 3)));
  return {
    ...randomInput(1),
    ...Object.fromEntries(dirty("log_data", (n) => plays(range(100 * n, 100 * n + 9)))),
    ...Object.fromEntries(dirty("song_data", (n) => [song({ song_id: `S${n}` })])),
    "log_data/long.json": long.replaceAll('"userId":"49"}', "oops"),
    "log_data/a b:[1]+%41é.json.gz": gzipSync(some(10)),
    "log_data/packed.zip": zip({ "a.json": some(20) }),
    "log_data/packed.tar.bz2": bzip2(tar({ "a.json": some(30) })),
    "log_data/wide.json": Buffer.from(`\ufeff${some(40)}`, "utf16le"),
    "log_data/sheet.csv": `ts;page;userId;song\n${play().ts + 60};NextSong;csv;Jóga\n`,
    "log_data/export.parquet": await parquetOf(plays([70], { userId: "parquet" })),
    "log_data/cut.json.gz": gzipSync(some(50)).subarray(0, 100),
  };
}

Deno.test("Spark reads dirty input of each form, and spreads a long log and a large day", async () => {
  const odd = join(tempFolder(), "it's; ${env:HOME} -- \\ \"%41");
  const options = {
    input: writeFiles(await dirtyInput(), join(odd, "in")),
    delta: true,
    ...{ maxRejects: "90%", badFiles: "skip", keepField: ["status:int64"], match: "loose" },
  };
  const [output, log, steps] = [join(odd, "lake"), eventLog(), new Map()];
  // November is busy, and December is quiet.
  const setup = quietUpTo(1000);
  const result = await runEtl({
    ...options,
    ...onSpark({ ...log.conf, "spark.sparkify.playsPerFile": "100" }),
    output,
    onProgress: ({ step, done, total }) => steps.set(step, done / total),
  }, { sizes: { ...setup.sizes, readBytes: 100_000, minBatchMs: 5 } });

  await assertSameRun({ ...result, output }, await build(options, setup));
  await assertInStep(output);
  ok(result.rejected > 60);
  const users = (await rowsBelow(output, "users")).map(({ user_id }) => user_id);
  ok(users.includes("csv") && users.includes("parquet"));
  ok(result.badFiles.some(({ reason }) => /cut\.json\.gz: the gzip/.test(reason)));
  ok((await keysStarting(output, "songplays/year=2018/month=11/part-2018-11-12-")).length > 25);
  equal((await keysStarting(output, "songplays/year=2018/month=12/")).length, 1);
  deepStrictEqual([...steps], [["reading", 1], ["building", 1], ["publishing", 1]]);
  // After the two stages that count the cores: reading, and each step of building the large day.
  const widths = log.events("StageCompleted").map((one) => one["Stage Info"]["Number of Tasks"]);
  ok(widths.slice(2).filter((width) => width === 2).length >= 4, widths.join());
  doesNotMatch(log.text(), /dirty-\d|long\.json/);
});

Deno.test("each engine carries on from the other, and from a lake of Spark's SQL", async () => {
  // The release that rendered SQL wrote this lake, with its first day in two files. Its input,
  // of one song and six plays, is gone.
  const twins = await Promise.all([0, 1].map(async () => {
    const cwd = tempFolder();
    await capture("tar", ["-xzf", join(ROOT, "lib/testing/format_1_spark.tgz")], { cwd });
    return cwd;
  }));
  equal((await keysStarting(twins[0], "songplays/year=2018/month=11/part-2018-11-12-")).length, 2);
  const input = tempFolder();
  async function night(changes, engine, more) {
    const options = { input: writeFiles(changes, input), missingInput: "keep", ...more };
    const actual = await build({ ...options, output: twins[0], ...engine });
    await assertSameRun(actual, await build({ ...options, output: twins[1] }));
    return actual;
  }
  const first = await night({
    "song_data/1.json": [song({ song_id: "SO3", title: "Third" })],
    "log_data/corrected.json": plays(range(200, 210), { userId: "7" }),
    "log_data/expires.json": plays(range(300, 303), { app: { os: "tv", on: true } }),
    "log_data/stays.json": plays(range(400, 403), { song: "Other" }),
  });
  equal(first.plays, 6 + 16);
  const second = await night(
    {
      "song_data/2.json": [song({ song_id: "SO2", title: "Other" })],
      "log_data/corrected.json": plays([200, ...range(202, 210)], { userId: "7", level: "paid" }),
      "log_data/expires.json": null,
      "log_data/late.json": plays([5], { app: { os: "web", on: false } }),
    },
    onSpark(),
    { keepField: ["app.on:boolean"], extraColumn: true },
  );
  // Under keep, the play that the corrected log no longer has stays.
  deepStrictEqual([second.files.read, second.removed, second.matched], [4, 0, second.plays]);
  const kept = (await rowsBelow(twins[0], "events")).filter(({ extra }) => extra);
  deepStrictEqual(kept.map(({ app_on, extra }) => `${app_on} ${extra}`), [
    'false {"app":{"os":"web"}}',
    ...new Array(3).fill('true {"app":{"os":"tv"}}'),
  ]);
  equal((await night({ "log_data/next.json": plays([500]) })).files.read, 1);

  // With nothing to do, Spark is not started, so it cannot refuse this master.
  equal((await night({}, { engine: "spark", spark: { master: "none" } })).status, "unchanged");
});

Deno.test("a failure on an executor is reported in our words, and the lake stays", async () => {
  const lake = await lakeOf({ "a.json": plays([1]) });
  const before = await snapshot(lake.output);
  const cut = gzipSync(ndjson(plays([2, 3]))).subarray(0, 100);
  const failure = (engine) => lake.night({ "cut.json.gz": cut }, engine).catch((e) => e.message);
  const log = eventLog();
  const message = await failure(onSpark(log.conf));
  // The fault will not pass, so Spark is given no failed attempt to repeat.
  match(log.text(), /SparkListenerTaskStart/);
  doesNotMatch(log.text(), /ExceptionFailure/);
  match(message, /^Cannot read .*cut\.json\.gz: the gzip[^]*The lake is unchanged\.$/);
  equal(message, await failure());
  deepStrictEqual(await snapshot(lake.output), before);
});

Deno.test("when Spark itself fails, the error has its cause and no stack trace", async () => {
  const spark = { master: "local[2]", conf: { "spark.driver.memory": "plenty" } };
  await rejects(build({ input: inputOf([song()], [play()]), engine: "spark", spark }), (error) => {
    match(error.message, /^Spark failed:\n[^]*plenty[^]*The lake is unchanged\.$/);
    doesNotMatch(error.message, /\bat org\./);
    return true;
  });
});

Deno.test("Ctrl-C ends Spark and its tasks, and leaves nothing", async () => {
  const output = tempFolder();
  const args = ["etl", "--engine", "spark", "--master", "local[2]", "--input", SAMPLE];
  const { child, done } = spawnSparkify([...args, "--output", output]);
  const task = await findBatchProcess(done, [child.pid]);
  const started = (await processesBelow(child.pid)).map(({ pid }) => pid);
  child.kill("SIGINT");
  const { code, err } = await done;
  equal(code, 1);
  match(err, /Reading 0 of[^]*Stopped by SIGINT\.\nThe lake is unchanged\./);
  ok(started.includes(task.parent));
  const states = await capture("ps", ["-o", "stat=", "-p", started.join()]).catch(() => "");
  match(states, /^(Z.*\n)*$/);
  deepStrictEqual(await snapshot(output), {});
});

Deno.test("a cluster builds from S3 to S3, loses an executor, and shows no key", async () => {
  const s3 = await localS3();
  const local = writeFiles({ ...randomInput(2), "log_data/z.json": plays(range(0, 1500)) });
  const [input, output] = [await copyFolder(local, s3Folder("public"), s3), s3Folder()];
  const { accessKeyId, secretAccessKey } = S3_KEYS;
  const cwd = writeFiles({
    "dl.cfg": `[AWS]\nAWS_ACCESS_KEY_ID=${accessKeyId}\nAWS_SECRET_ACCESS_KEY=${secretAccessKey}\n`,
  });
  await using cluster = await startCluster();
  const log = eventLog();
  const { child, done } = spawnSparkify([
    ...["etl", "--input", input, "--output", output, "--endpoint", s3.endpoint, "--anonymous"],
    ...["--engine", "spark", "--master", cluster.master, "--json"],
    ...confFlags({
      ...log.conf,
      "spark.ui.enabled": false,
      "spark.cores.max": 2,
      "spark.scheduler.minRegisteredResourcesRatio": 1,
      "spark.speculation": true,
      "spark.executor.extraJavaOptions": QUICK_JVM,
      "spark.sparkify.playsPerFile": 20,
    }),
  ], { cwd });
  const task = await findBatchProcess(done, cluster.workers);
  Deno.kill(task.parent, "SIGKILL");
  const commands = await Promise.all([child.pid, ...cluster.workers].map(processesBelow));
  const { code, out, err } = await done;
  equal(code, 0, err);

  const ends = log.events("TaskEnd");
  const ended = (reason) => ends.filter((end) => end["Task End Reason"].Reason === reason);
  ok(ended("ExecutorLostFailure").length > 0);
  ok(new Set(ended("Success").map((end) => end["Task Info"]["Executor ID"])).size > 1);
  const shown = [
    log.text(),
    await cluster.logs(),
    JSON.stringify(commands),
    task.command,
    out,
    err,
  ];
  doesNotMatch(shown.join(), new RegExp(`${accessKeyId}|${secretAccessKey}`));

  await assertSound(output, s3);
  const result = JSON.parse(out);
  ok(result.requests.PUT > result.files.written);
  const copy = await copyFolder(output, tempFolder(), s3);
  await assertSameRun({ ...result, output: copy }, await build({ input: local }));
  equal((await playsIn(copy)).length, result.plays);
  equal((await build({ input, output, s3 })).status, "unchanged");
});
