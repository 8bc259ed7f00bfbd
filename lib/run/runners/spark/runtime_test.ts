import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { capture } from "../../../../tasks/setup/process.ts";
import { build, SAMPLE, tempFolder, writeFiles } from "../../../testing/fixtures.ts";
import { ownPlatform } from "./platforms.ts";
import { runtimeFor } from "./runtime.ts";
import { emitScript } from "./script.ts";
import { failureIn } from "./spark_failure.ts";
import { sparkSqlArguments } from "./spark_sql.ts";

Deno.test("another platform's runtime has its programs and no others, and refuses to run here", async () => {
  const [platform, machine] = ownPlatform() === "linux-arm64"
    ? ["linux-x64", 62]
    : ["linux-arm64", 183];
  const archive = await runtimeFor(platform);
  const cwd = tempFolder();
  const names = (await capture("tar", ["-xvzf", archive], { cwd })).trim().split("\n");
  const addons = names.filter((name) => name.endsWith(".node"));
  equal(addons.length, 1);
  for (const program of ["deno", ...addons]) {
    using file = Deno.openSync(join(cwd, program));
    const elfHeader = new Uint8Array(20);
    file.readSync(elfHeader);
    equal(elfHeader[18], machine);
  }
  const needless = /duckdb|playwright|observablehq|_test\.ts|lib\/(testing|analysis)\/|\.d\.ts$/;
  deepStrictEqual(names.filter((name) => needless.test(name)), []);

  const said = await capture(join(cwd, "run"), ["work"], { cwd }).catch(({ message }) => message);
  equal(
    failureIn(`Subprocess exited with status 1. Error: ${said}`.split("\n"), []).message,
    `The runtime is for ${platform}, but an executor runs on ${ownPlatform()}.\n` +
      `Add --spark-conf spark.sparkify.platform=${ownPlatform()}. ` +
      "All executors must be of one platform.",
  );

  const { ino } = Deno.statSync(archive);
  equal(Deno.statSync(await runtimeFor(platform)).ino, ino);
});

Deno.test("the runtime can start the threads that list a large lake's songs, as a script's plan does", async () => {
  const cwd = tempFolder();
  await capture("tar", ["-xzf", await runtimeFor(ownPlatform())], { cwd });
  const program = `
    import { checkSongFiles } from "./lib/lake/manifest/song_files_check.ts";
    import { openStore } from "./lib/support/storage/location.ts";
    const shards = [..."abcd"].map((name) => ({ first: "songs/" + name, listing: "lost" }));
    const manifest = { lists: { "song-files": shards } };
    console.log(JSON.stringify(await checkSongFiles(await openStore(Deno.args[0]), manifest)));`;
  const lake = writeFiles({ "songs/d/_SUCCESS": "" });
  Deno.writeTextFileSync(join(cwd, "check.ts"), program);
  const flags = ["-A", "--cached-only", "--no-lock", "--node-modules-dir=manual"];
  const said = await capture(join(cwd, "deno"), ["run", ...flags, "check.ts", lake], { cwd });
  deepStrictEqual(JSON.parse(said), { isIntact: false, litter: ["songs/d/_SUCCESS"] });
});

Deno.test("Spark's log gives causes without traces or keys, and a hint at memory", () => {
  const { message } = failureIn([
    "26/01/01 00:00:00 WARN TaskSetManager: Lost task 0.0",
    "org.apache.spark.SparkException: Subprocess exited with status 137. Error: hush",
    "Caused by: org.apache.spark.SparkException: Subprocess exited with status 137. Error: hush",
  ], ["hush"]);
  match(message, /^Spark failed:\n {2}Subprocess exited with status 137\. Error: \*\*\*\n[^\n]*$/);
  ok(message.includes("memoryOverhead"));
});

Deno.test("a fault that an earlier attempt met does not hide the one that ended the job", () => {
  const said = "org.apache.spark.SparkException: Subprocess exited with status";
  const endingWith = (last) =>
    failureIn([
      `WARN TaskSetManager: Lost task 0.0: ${said} 1. Error: sparkify says: S3 was busy.`,
      "ERROR TaskSetManager: Task 0 in stage 0.0 failed 4 times; aborting job",
      `${said} ${last}`,
    ], []).message;
  equal(endingWith("1. Error: sparkify says: The disk is full."), "The disk is full.");
  match(endingWith("137. Error: "), /status 137[^]*memoryOverhead/);
});

Deno.test("a local Spark gets as many attempts as a cluster, unless its URL gives a number", () => {
  const masterFor = (master, conf) => sparkSqlArguments({ master, conf }, {})[1];
  deepStrictEqual(
    ["local", "local[8]", "local[*]", "local[2,1]", "yarn"].map((master) => masterFor(master)),
    ["local[1,4]", "local[8,4]", "local[*,4]", "local[2,1]", "yarn"],
  );
  equal(masterFor("local[2]", { "spark.task.maxFailures": "9" }), "local[2,9]");
});

Deno.test("on Windows, Spark is refused before a script or an archive is written", async () => {
  const [real, folder] = [Deno.build, tempFolder()];
  const options = { input: SAMPLE, output: tempFolder(), engine: "spark" };
  const refusal = { name: "UsageError", message: /do not work on Windows.*WSL/ };
  Object.defineProperty(Deno, "build", { value: { ...real, os: "windows" }, configurable: true });
  try {
    await rejects(emitScript(options, {}, { file: join(folder, "build.sql") }), refusal);
    await rejects(build(options), refusal);
  } finally {
    Object.defineProperty(Deno, "build", { value: real });
  }
  deepStrictEqual([...Deno.readDirSync(folder)], []);
});
