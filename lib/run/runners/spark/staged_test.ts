// A script's steps, done here in Spark's place, so that each can be repeated or interrupted.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { runEtl } from "../../../commands/etl.ts";
import { DEFAULT_SIZES } from "../../../lake/writing/plan.ts";
import { erase, rollback, status } from "../../../mod.ts";
import { SparkifyError, TransientError } from "../../../support/errors.ts";
import { openStore } from "../../../support/storage/location.ts";
import { s3Error } from "../../../support/storage/s3_errors.ts";
import { assertInStep } from "../../../testing/delta_tables.ts";
import { intercepting } from "../../../testing/faults.ts";
import { build, snapshot, song, tempFolder, writeFiles } from "../../../testing/fixtures.ts";
import {
  alter,
  assertSound,
  datesIn,
  lakeOf,
  manifestOf,
  plays,
  range,
} from "../../../testing/lakes.ts";
import { assertSameRun, keysStarting } from "../../../testing/spark.ts";
import { attemptBatch } from "./attempt.ts";
import { scriptConfig } from "./script.ts";
import { runStep } from "./script_step.ts";

const SMALL = { sizes: { ...DEFAULT_SIZES, readBytes: 20_000, windowRows: 60, minBatchMs: 1 } };
/** A replay asks for the tasks that the script has done, so none is left to write anything. */
const NO_TASKS = intercepting((operation, name, [key]) => {
  ok(!(name === "put" && key.startsWith("_meta/staging")), key);
  return operation();
});
let clock = Date.now();

async function emit({ input, output }, options = {}, setup = SMALL) {
  const config = JSON.parse(
    JSON.stringify(await scriptConfig({ input, output, ...options }, setup)),
  );
  const lake = await openStore(output);
  return {
    config,
    /** `work` runs a batch. Returns what the script prints. */
    async run({ rounds = 16, work = (batch) => attemptBatch(lake, {}, batch), times = 1 } = {}) {
      const startTime = String(clock++);
      const step = async (position) => {
        const all = range(0, times).map(() =>
          runStep(lake, {}, config.script, { position, startTime, cores: 3 })
        );
        return (await Promise.all(all)).at(-1);
      };
      for (const n of range(0, rounds)) {
        for (const batch of await step(n ? "next" : "first")) await work(batch, lake);
      }
      return (await step("last")).join("\n");
    },
    async staged(more) {
      const all = {
        input,
        output,
        ...options,
        engine: "spark",
        spark: { staged: config.script.id },
      };
      return { output, ...await runEtl({ ...all, ...more }, NO_TASKS) };
    },
  };
}

/** Enough for rounds of several batches. */
const many = () => ({
  input: writeFiles({ "song_data/a.json": [song()], "log_data/a.json": plays(range(0, 200)) }),
  output: join(tempFolder(), "lake"),
});

Deno.test("steps and batches that run twice at once, or again later, do no harm", async () => {
  const folders = many();
  const script = await emit(folders, { delta: true });
  let batches = 0;
  async function work(batch, lake) {
    batches++;
    await Promise.all([attemptBatch(lake, {}, batch), attemptBatch(lake, {}, batch)]);
    await attemptBatch(lake, {}, batch);
  }
  match(await script.run({ work, times: 2 }), /ready/);
  ok(batches > 2);
  const keys = await keysStarting(folders.output, "_meta/spark");
  const attempts = new Set(keys.flatMap((key) => /\/attempts\/[^/]+/.exec(key) ?? []));
  ok(attempts.size <= keys.filter((key) => key.endsWith(".done")).length);
  const result = await script.staged();
  await assertSameRun(result, await build({ input: folders.input }));
  await assertInStep(folders.output);
  equal((await manifestOf(folders.output)).run, result.run);
});

Deno.test("a script with too few rounds finishes in its last step, and can be run again", async () => {
  const folders = many();
  const script = await emit(folders);
  await rejects(script.run({ work: () => Promise.reject(new Error("lost")) }), /lost/);
  await rejects(script.staged(), /holds no finished build/);
  writeFiles({ "log_data/b.json": plays([5000]) }, folders.input);
  match(await script.run({ rounds: 1 }), /ready/);
  const runs = (await keysStarting(folders.output, "_meta/spark")).map((key) => key.split("/")[3]);
  equal(new Set(runs).size, 1);
  await assertSameRun(await script.staged(), await build({ input: folders.input }));

  writeFiles({ "log_data/c.json": plays([5001]) }, folders.input);
  await script.run();
  const next = await script.staged();
  deepStrictEqual([next.files.read, next.plays], [1, 202]);
  await rollback(folders.output);
  equal((await status(folders.output)).plays, 201);
});

Deno.test("a script adds to a lake whose lists are in shards, and leaves a late file for later", async () => {
  const sharded = { sizes: { ...SMALL.sizes, shardEntries: 2, windowRows: 4 } };
  const filesOf = (numbers) =>
    Object.fromEntries(numbers.flatMap((n) => [
      [`song_data/${n}.json`, [song({ song_id: `SO${n}`, title: `T${n}`, artist_id: `AR${n}` })]],
      [`log_data/${n}.json`, plays([n], { song: `T${n}` })],
    ]));
  const input = writeFiles(filesOf([1, 2, 3, 4, 5, 6, 7, 8]));
  const folders = { input, output: join(tempFolder(), "lake") };
  await new Promise((resolve) => setTimeout(resolve, 2100)); // until the listing alone shows changes
  await runEtl(folders, sharded);

  writeFiles(filesOf([9]), input);
  const script = await emit(folders, {}, sharded);
  match(await script.run(), /ready/);
  writeFiles(filesOf([0]), input);
  const staged = await script.staged();
  deepStrictEqual([staged.tables.songs.rows, staged.plays, staged.matched], [9, 9, 9]);
  await assertSound(folders.output);
  const next = await runEtl(folders, sharded);
  deepStrictEqual([next.files.read, next.tables.songs.rows, next.matched], [2, 10, 10]);
  await assertSound(folders.output);

  const outdated = await emit(folders, {}, sharded);
  await outdated.run();
  writeFiles({ "log_data/4.json": plays([4, 44]) }, input);
  await rejects(outdated.staged(), /another version of 1 file:\n.*4\.json/);
});

Deno.test("a script takes a month over the limit of a quiet one, and back", async () => {
  const setup = { sizes: { ...SMALL.sizes, quietMonthEvents: 3 } };
  const lake = await lakeOf({ "a.json": plays([1, 100]) }, {}, setup);
  const nights = [[plays([2, 101]), ["2018-11-12", "2018-11-13"]], [plays([2]), ["2018-11"]]];
  for (const [log, dates] of nights) {
    lake.write({ "b.json": log });
    const script = await emit(lake, { missingInput: "drop" }, setup);
    await script.run();
    await script.staged();
    deepStrictEqual(await datesIn(lake.output, "songplays"), dates);
    await assertSound(lake.output);
  }
  deepStrictEqual(await lake.plays(), [1, 2, 100]);
});

Deno.test("a script repairs damage that it meets half-way", async () => {
  const lake = await lakeOf({ "a.json": plays([1, 2]) });
  alter(await lake.fileOf("logs/2018-11-12"));
  lake.write({ "b.json": plays([3]) });
  const script = await emit(lake);
  await script.run();
  match((await script.staged()).notices.join(), /missing or damaged/);
  deepStrictEqual(await lake.plays(), [1, 2, 3]);
  await assertSound(lake.output);
});

Deno.test("a script that fails says why, and so does --staged", async () => {
  const lake = await lakeOf({ "a.json": plays([1]) });
  lake.write({ "b.json": "{broken\n" });
  const script = await emit(lake, { maxRejects: 0 });
  const why = /Rejected 1 of 1 record[^]*b\.json, line 1/;
  match(await script.run(), why);
  await rejects(script.staged({ maxRejects: 5 }), why);
});

/** While `work` runs, the next files that tasks stage fail with these errors, one each. */
async function failingWrites(errors, work) {
  const write = Deno.writeFileSync;
  Deno.writeFileSync = (path, ...rest) => {
    if (errors.length && path.includes("/attempts/")) throw errors.shift();
    return write(path, ...rest);
  };
  return await work().finally(() => Deno.writeFileSync = write);
}

Deno.test("a batch that meets a transient fault leaves nothing, and succeeds when tried again", async () => {
  const folders = many();
  const script = await emit(folders);
  const noCredentials = Object.assign(new Error("timed out"), { name: "CredentialsProviderError" });
  const faults = [
    [new TransientError("S3 is busy."), /S3 is busy/],
    [new Error("No space left on device (os error 28)"), /the disk is full/],
    [new RangeError("Array buffer allocation failed"), /allocation failed/],
    [s3Error("read", "s3://raw/a", noCredentials, {}), /no AWS credentials/],
  ];
  async function work(batch, lake) {
    const before = await keysStarting(folders.output, "_meta/spark");
    for (const [fault, cause] of faults.splice(0)) {
      await rejects(failingWrites([fault], () => attemptBatch(lake, {}, batch)), cause);
      deepStrictEqual(await keysStarting(folders.output, "_meta/spark"), before);
    }
    await attemptBatch(lake, {}, batch);
  }
  match(await script.run({ work }), /ready/);
  equal(faults.length, 0);
  await assertSameRun(await script.staged(), await build({ input: folders.input }));
});

Deno.test("a step fails on a transient fault and then goes on, but records any other", async () => {
  const folders = many();
  const { config, staged } = await emit(folders);
  const lake = await openStore(folders.output);
  async function lastStepAfter(fault) {
    const startTime = String(clock++);
    const step = (position) => runStep(lake, {}, config.script, { position, startTime, cores: 3 });
    await step("first");
    const first = await failingWrites([fault], () => step("last")).catch((error) => error);
    return [first, await step("last")];
  }
  deepStrictEqual(await lastStepAfter(new SparkifyError("Denied.")), [["Denied."], ["Denied."]]);
  const [thrown, [printed]] = await lastStepAfter(new TransientError("S3 is busy."));
  ok(thrown instanceof TransientError);
  match(printed, /ready/);
  equal((await staged()).plays, 200);
});

Deno.test("a batch with a fault that will not pass is not tried again for a transient one", async () => {
  const script = await emit(many());
  const faults = [new SparkifyError("Denied."), new TransientError("S3 is busy.")];
  // Without other rounds, the last step has all the tasks that are left in one batch.
  equal(await failingWrites(faults, () => script.run({ rounds: 1, work() {} })), "Denied.");
  equal(faults.length, 0);
});

Deno.test("--staged refuses other options, changed input and lost files, and keeps the output", async () => {
  const lake = await lakeOf({ "a.json": plays([1]) });
  lake.write({ "b.json": plays([2]) });
  const script = await emit(lake);
  await script.run();
  const before = await snapshot(lake.output);
  await rejects(script.staged({ match: "loose" }), /other inputs or options/);
  await rejects(script.staged({ missingInput: "keep" }), /other inputs or options/);
  await rejects(script.staged({ signal: AbortSignal.abort(new Error("stop")) }), /stop/);
  deepStrictEqual(await snapshot(lake.output), before);

  Deno.removeSync(lake.path(Object.keys(before).find((key) => /attempts.*\/users\//.test(key))));
  await rejects(script.staged(), /users.*missing or has another size/);
  await script.run();
  lake.write({ "b.json": plays([2, 3]) });
  await rejects(script.staged(), /another version of 1 file:\n.*b\.json\nRun the script again/);
  script.config.script.version = "older";
  await script.run();
  await rejects(script.staged(), /another version of sparkify/);

  const fresh = await emit(lake);
  await fresh.run();
  lake.write({ "late.json": plays([4]) });
  match((await fresh.staged()).notices.join(), /Left for the next run.*\n.*late\.json/);
  deepStrictEqual(await lake.plays(), [1, 2, 3]);
  equal((await lake.night()).files.read, 1);
});

Deno.test("--staged does not undo a run that came between", async () => {
  const lake = await lakeOf({ "a.json": plays([1]) });
  lake.write({ "b.json": plays([2]) });
  const script = await emit(lake);
  await script.run();
  await lake.night({ "c.json": plays([3]) });
  await rejects(script.staged(), /The lake has changed since.*Run the script again/);
  await script.run();
  equal((await script.staged()).status, "unchanged");
  deepStrictEqual(await lake.plays(), [1, 2, 3]);
  await assertSound(lake.output);
});

Deno.test("an erasure ends a script that is under way, and nothing of the user stays", async () => {
  const lake = await lakeOf({ "a.json": plays([1], { userId: "stays" }) });
  lake.write({ "b.json": plays(range(100, 200)) });
  const script = await emit(lake);
  let erased;
  async function work(batch, store) {
    if (erased) return;
    // The erasure comes when the attempt has its batch, and before it has written anything.
    const load = async (key) => {
      const loaded = await store.load(key);
      erased ??= await erase(lake.output, { user: "26" });
      return loaded;
    };
    await attemptBatch({ ...store, load }, {}, batch);
    deepStrictEqual(await keysStarting(lake.output, "_meta/spark"), []);
  }
  await rejects(script.run({ work }), /An executor does not find .*plan\.json/);
  await rejects(script.staged(), /holds no finished build/);
  await script.run();
  equal((await script.staged()).plays, 1);
});
