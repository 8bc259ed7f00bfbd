// The audit must catch a loss whose cause nobody foresaw, so these tests break the steps before it.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { erase } from "../../commands/erase.ts";
import { build } from "../../run/build.ts";
import { planAhead } from "../../run/plan_run.ts";
import { inThreadWorker } from "../../run/runners/task_worker.ts";
import { openStore } from "../../support/storage/location.ts";
import { snapshot, song } from "../../testing/fixtures.ts";
import { assertSound, lakeOf, plays, range, rowsBelow } from "../../testing/lakes.ts";

const homes = (numbers) => plays(numbers, { page: "Home" });

/** Builds the next version with one task's input or result changed by `sabotage`. */
async function buildBroken(lake, taskName, sabotage, options = {}) {
  const plan = await planAhead({ input: lake.input, output: lake.output, ...options }, {});
  const worker = inThreadWorker(plan.job, openStore, {});
  const run = (task) => worker.run(task, () => {});
  try {
    const broken = (task) => task.name === taskName ? sabotage(task, run) : run(task);
    return await build(plan, { run: broken }, () => {});
  } finally {
    await worker.close();
  }
}

Deno.test("a day that is built without its old state is caught", async () => {
  const lake = await lakeOf({ a: [...plays([1, 2, 3]), ...homes([4])] });
  lake.write({ b: plays([5]) });
  const forgetful = (task, run) =>
    run({ ...task, input: { ...task.input, batch: { ...task.input.batch, old: [] } } });
  await rejects(
    buildBroken(lake, "buildDayBatch", forgetful),
    /events on 2018-11-12 has 4 rows, and would have 1.*songplays on 2018-11-12 has 3 rows.*--accept-loss/s,
  );
});

Deno.test("a loss on one day of a month's file is caught, though the month grows", async () => {
  const lake = await lakeOf({ a: plays([1, 2, 100]) });
  lake.write({ b: plays([3, 200, 201, 202]) });
  const forgetful = (task, run) =>
    run({ ...task, input: { ...task.input, batch: { ...task.input.batch, old: [] } } });
  await rejects(
    buildBroken(lake, "buildDayBatch", forgetful),
    /remove:\n +events on 2018-11-12 has 2 rows, and would have 1\n +songplays on 2018-11-12/,
  );
});

Deno.test("rows that are lost as their month's file is written are caught", async () => {
  const lake = await lakeOf({ a: plays([1, 100]) });
  lake.write({ b: plays([200]) });
  const withFiles = (change) => (task, run) =>
    run({ ...task, input: { ...task.input, files: change(task.input.files) } });
  await rejects(
    buildBroken(lake, "writeMonths", withFiles((files) => files.slice(1))),
    /events on 2018-11-13 has 1 row, and would have 0/,
  );
  // The audit cannot know of the new day's rows, so the task counts them itself.
  const oneMore = (files) => files.map((file) => ({ ...file, rows: file.rows + 1 }));
  await rejects(buildBroken(lake, "writeMonths", withFiles(oneMore)), /5 rows of \w+ became 3/);
});

Deno.test("reconciliation that removes the rows of a kept file is caught", async () => {
  const lake = await lakeOf({ a: plays([1, 2, 3]), b: plays([100]) });
  lake.write({ a: plays([3]) });
  const keepsNothing = (task, run) => run({ ...task, input: { ...task.input, kept: [] } });
  await rejects(
    buildBroken(lake, "rewriteState", keepsNothing, { missingInput: "keep" }),
    /has 3 rows, and would have 1/,
  );
});

Deno.test("an order to drop some rows does not excuse the loss of more", async () => {
  const lake = await lakeOf({ a: plays([1]), b: homes([2, 3]), c: plays([4]) });
  lake.write({ a: null });
  const alsoDropsB = async (task, run) => {
    const state = await rowsBelow(lake.output, "_meta/state");
    const { source } = state.find((row) => row.page === "Home");
    return run({ ...task, input: { ...task.input, reread: [source] } });
  };
  await rejects(
    buildBroken(lake, "rewriteState", alsoDropsB, { missingInput: "drop" }),
    /events on 2018-11-12 has 4 rows, and would have 1/,
  );
  equal((await lake.night({}, { missingInput: "drop" })).removed, 1);
});

Deno.test("a catalog that loses songs, and plays that lose their matches, are caught", async () => {
  const lake = await lakeOf({
    a: plays(range(0, 20)),
    "song_data/2": [song({ song_id: "SO2", title: "B" })],
  });
  lake.write({ "song_data/3": [song({ song_id: "SO3", title: "C" })] });
  const forgetful = (task, run) =>
    run({ ...task, input: { ...task.input, batch: { ...task.input.batch, old: [] } } });
  await rejects(
    buildBroken(lake, "buildSongWindow", forgetful),
    /has 20 values of song_id, and would have 0/,
  );
  await rejects(
    buildBroken(lake, "buildSongWindow", forgetful),
    /songs has 2 rows, and would have 1/,
  );
});

Deno.test("users who are lost between the days and their table are caught", async () => {
  const lake = await lakeOf({ a: plays([1], { userId: "9" }) });
  lake.write({ b: plays([100]) });
  const lastPlays = (task, run) => run({ ...task, input: { ...task.input, old: [], parts: [] } });
  await rejects(
    buildBroken(lake, "buildFromLastPlays", lastPlays),
    /users has 1 row, and would have 0/,
  );
});

/** Logs of 100 plays a day, of which `lacking` have no `place`, beside the usual `location`. */
const withPlaces = (days, lacking) =>
  range(0, days).flatMap((day) => plays(range(day * 100, day * 100 + 100)))
    .map((event, n) => n % 100 < lacking ? event : { ...event, place: "Oslo" });
const MOVED = { field: ["location=place"] };

Deno.test("a few lost values pass, as a few rejects would, but not more", async () => {
  equal((await (await lakeOf({ a: withPlaces(1, 10) })).night({}, MOVED)).status, "updated");
  await rejects(
    (await lakeOf({ a: withPlaces(1, 11) })).night({}, MOVED),
    /has 100 values of location, and would have 89/,
  );
});

Deno.test("small losses on many days add up", async () => {
  await rejects(
    (await lakeOf({ a: withPlaces(3, 5) })).night({}, MOVED),
    /2018-11-14 has 100 values of location, and would have 95/,
  );
});

Deno.test("a log that grows in the same run does not excuse a changed --field", async () => {
  const lake = await lakeOf({ a: plays(range(0, 5)) });
  await rejects(
    lake.night({ a: plays(range(0, 6)) }, MOVED),
    /has 5 values of location, and would have 0/,
  );
});

Deno.test("--accept-loss publishes what the audit refused, for that run only", async () => {
  const lake = await lakeOf({ a: withPlaces(1, 50) });
  const before = await snapshot(lake.output);
  await rejects(lake.night({}, MOVED), /The lake is unchanged/);
  deepStrictEqual(await snapshot(lake.output), before);
  match(
    (await lake.night({}, { ...MOVED, acceptLoss: true })).notices.join(),
    /publishes less.*would have 50/s,
  );
  equal((await rowsBelow(lake.output, "events")).filter(({ location }) => location).length, 50);
  await assertSound(lake.output);
  await rejects(lake.night({}, { field: ["location=place", "level=tier"] }), /values of level/);
});

Deno.test("what a run was told to do passes the audit", async () => {
  const logs = {
    a: [...plays(range(0, 20), { length: 300, device: "radio" }), ...homes(range(20, 40))],
  };
  const lake = await lakeOf(logs, { match: "loose", keepField: ["device"] });
  const orders = [{ match: "loose", keepField: [] }, {}, { unmatched: "drop" }, {
    playPage: "Home",
  }];
  for (const options of orders) ok((await lake.night({}, options)).files.written);
  deepStrictEqual([(await rowsBelow(lake.output, "events")).length, await lake.plays()], [
    40,
    range(20, 40),
  ]);
});

Deno.test("if an added path reveals an erased user, the advice is not to add it again", async () => {
  const lake = await lakeOf({ a: [...plays([1]), ...plays([2], { userId: "9" })] });
  await erase(lake.output, { user: "9" });
  await lake.night({ b: plays([100], { userId: undefined, user: { id: "9" } }) });
  const field = ["userId=user.id", "userId=userId"];
  await rejects(lake.night({}, { field }), ({ message }) => {
    match(message, /an erased user's.*--accept-loss/);
    return !message.includes("--field userId=");
  });
  await lake.night({}, { field, acceptLoss: true });
  deepStrictEqual(await lake.plays(), [1]);
});
