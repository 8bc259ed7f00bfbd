// A month that crosses the limit of a quiet one changes its files' names. Neither a kill nor a
// recovery may then lose a row, or leave one twice.
import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { runErase } from "../commands/erase.ts";
import { runEtl } from "../commands/etl.ts";
import { runRollback } from "../commands/rollback.ts";
import { tableOf } from "../lake/layout.ts";
import { SparkifyError, verify } from "../mod.ts";
import { intercepting, killAtEachWrite } from "../testing/faults.ts";
import { build, fingerprint, quietUpTo, tempFolder } from "../testing/fixtures.ts";
import { history, KEEP, listens, mixed, refusalOf, THUMBS_UP } from "../testing/histories.ts";
import { assertSound, datesIn, rowsBelow, stateRows } from "../testing/lakes.ts";
import { copyFolder } from "../testing/services.ts";

const UP_TO_4 = quietUpTo(4);
const MONTH = ["2018-11"];
const DAYS = ["2018-11-12", "2018-11-13", "2018-11-14"];
const ZELDA = { userId: "49", firstName: "Zelda" };

const QUIET_EVENTS = [0, 1, 100];
const BUSY_EVENTS = [0, 1, 100, 200, 202];

/** A quiet lake whose only log has expired, and the log that makes its month busy. */
async function beforeCrossing() {
  const nightly = { ...KEEP, songsPartition: "none" };
  const lake = await history({ "old.json": mixed(QUIET_EVENTS) }, nightly, UP_TO_4);
  await lake.night({ "old.json": null });
  await lake.write({ "more.json": mixed([200, 202]) });
  return { lake, options: { input: lake.input, ...nightly } };
}

/** Each gives a lake, the options of the run that crosses, and the events that it must end with. */
const CROSSINGS = {
  busy: async () => ({ ...await beforeCrossing(), events: BUSY_EVENTS }),
  async quiet() {
    const { lake, options } = await beforeCrossing();
    await lake.night();
    await lake.write({ "more.json": null });
    return { lake, options: { ...options, dropInput: ["more.json"] }, events: QUIET_EVENTS };
  },
};

/** Asserts that the tables and the state have each of these events once, in the right files. */
async function assertOnce(output, events) {
  const stored = Object.values(await stateRows(output)).flat().reduce((a, b) => a + b);
  const shown = (await rowsBelow(output, "events/")).map((row) => row.item_in_session);
  deepStrictEqual(
    [shown.sort((a, b) => a - b), stored, await datesIn(output, "events")],
    [events, events.length, events.length > 4 ? DAYS : MONTH],
  );
  deepStrictEqual((await verify(output)).faults, []);
}

for (const [becomes, prepare] of Object.entries(CROSSINGS)) {
  Deno.test(`a month becomes ${becomes} through any kill, even if _meta is then damaged`, async () => {
    const { lake, options, events } = await prepare();
    const seen = new Set();
    async function recoverWithout(killed, ...keys) {
      const output = await copyFolder(killed, tempFolder());
      for (const key of keys) rmSync(join(output, "_meta", key), { recursive: true });
      await build({ ...options, output }, UP_TO_4);
      // What a recovery finds stays, even if it had just been dropped.
      const hasAll = (await rowsBelow(output, "events/")).length > events.length;
      await assertOnce(output, hasAll ? BUSY_EVENTS : events);
    }
    await killAtEachWrite(
      () => copyFolder(lake.output, tempFolder()),
      (output, setup) => runEtl({ ...options, output }, { ...setup, ...UP_TO_4 }),
      async (output) => {
        // A recovery depends on what the table folders show, and many kills leave the same there.
        const shown = Object.keys(await fingerprint(output)).join();
        if (!seen.has(shown)) {
          await recoverWithout(output, "manifest.json", "versions");
          await recoverWithout(output, "state");
        }
        seen.add(shown);
        await build({ ...options, output }, UP_TO_4);
        await assertOnce(output, events);
      },
    );
    ok(seen.size > 5);
  });
}

/** Fails a run when it has placed its new table files, and has not yet removed the old ones. */
const LEAVING_BOTH = intercepting((operation, name, [keys]) =>
  name === "remove" && keys.some(tableOf)
    ? Promise.reject(new SparkifyError("injected"))
    : operation()
);

for (const [becomes, before, after] of [["busy", [], [202]], ["quiet", [202], []]]) {
  Deno.test(`a play that is corrected as its month becomes ${becomes} is recovered once`, async () => {
    const log = (song, more) => [...listens([0], { song }), ...listens([2, 100, 200, ...more])];
    const lake = await history({ "a.json": log("Wrong", before) }, {}, UP_TO_4);
    const corrected = { "a.json": log("Right", after) };
    await refusalOf(lake.night(corrected, { missingInput: "drop" }, LEAVING_BOTH));
    deepStrictEqual(await datesIn(lake.output, "songplays"), [...MONTH, ...DAYS]);
    lake.lose("_meta/state");
    await lake.night({ "a.json": null }, KEEP);
    // The play that was dropped is back, as the tables still showed it.
    deepStrictEqual(await lake.tally("songplays", "played_title"), { Right: 1, Jóga: 4 });
  });
}

Deno.test("a month that several versions of the state have is recovered once", async () => {
  const lake = await history({ "a.json": mixed([0, 1]) }, KEEP, UP_TO_4);
  await lake.night({ "a.json": null, "b.json": mixed([100]) });
  await lake.night({ "b.json": null, "c.json": mixed([200]) });
  lake.lose("_meta/manifest.json", "_meta/versions");
  await lake.night({ "c.json": null });
  await assertOnce(lake.output, [0, 1, 100, 200]);
});

Deno.test("an erasure that makes a month quiet leaves the user in no version", async () => {
  const lake = await history(
    { "a.json": [...listens([0, 100]), ...listens([2], ZELDA)] },
    KEEP,
    UP_TO_4,
  );
  const second = await lake.night({ "a.json": null, "b.json": listens([200], ZELDA) });
  await lake.night({ "c.json": listens([202]) });
  deepStrictEqual(await datesIn(lake.output, "events"), DAYS);
  equal((await runErase(lake.output, { user: "49" }, UP_TO_4)).removed, 2);
  await assertOnce(lake.output, [0, 100, 202]);
  deepStrictEqual(await lake.filesWith("Zelda"), []);
  for (const { run: to } of [lake.first, second]) {
    await runRollback(lake.output, { to }, UP_TO_4);
    await assertOnce(lake.output, [0, 100]);
  }
  deepStrictEqual(await lake.filesWith("Zelda"), []);
  await assertSound(lake.output);
});

Deno.test("an erasure counts a user's events on each day of a month's file, and no others", async () => {
  const hers = [...listens([2], ZELDA), ...listens([200], { ...ZELDA, ...THUMBS_UP })];
  const lake = await history({ "a.json": [...listens([0, 100]), ...hers] });
  for (const dryRun of [true, false]) {
    const { removed, removedEvents, plan } = await runErase(
      lake.output,
      { user: "49", dryRun },
      {},
    );
    deepStrictEqual([removed, removedEvents], [1, 2]);
    if (dryRun) deepStrictEqual(plan.days, ["2018-11-12", "2018-11-14"]);
  }
  await assertOnce(lake.output, [0, 100]);
});

Deno.test("a day that only an erased user had is gone from the version that is restored", async () => {
  const lake = await history({ "a.json": [...listens([0]), ...listens([100], ZELDA)] }, KEEP);
  await runErase(lake.output, { user: "49" }, {});
  // Another user's play at the same time gives `time` the very file that the first version had.
  await lake.night({ "b.json": listens([100]) });
  await runRollback(lake.output, { to: lake.first.run }, {});
  equal((await lake.rows("time")).length, 1);
  await lake.holds([0]);
});

Deno.test("a rollback crosses the limit in each direction, and counts what leaves", async () => {
  const { lake } = await beforeCrossing();
  const quiet = await fingerprint(lake.output);
  await lake.night();
  const busy = await fingerprint(lake.output);
  for (const [files, events, left] of [[quiet, QUIET_EVENTS, 2], [busy, BUSY_EVENTS, 0]]) {
    equal((await runRollback(lake.output, {}, UP_TO_4)).removedEvents, left);
    deepStrictEqual(await fingerprint(lake.output), files);
    await assertOnce(lake.output, events);
  }
});
