// Kills, other writers and damage must leave each Delta table whole, or say what to do.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { runErase } from "../../commands/erase.ts";
import { runEtl } from "../../commands/etl.ts";
import { erase, rollback } from "../../mod.ts";
import { openStore } from "../../support/storage/location.ts";
import {
  assertInStep,
  commitOf,
  deltaPlays,
  deltaRows,
  keysBelow,
  liveFiles,
  logKey,
  logVersions,
} from "../../testing/delta_tables.ts";
import { intercepting, killAtEachWrite } from "../../testing/faults.ts";
import {
  build,
  putFiles,
  quietUpTo,
  snapshot,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { alter, assertSound, lakeOf, plays, rowsBelow } from "../../testing/lakes.ts";
import { copyFolder, onBothStores } from "../../testing/services.ts";

const ON = { delta: true };
const remove = (path) => Deno.removeSync(path, { recursive: true });

function copyOf(folder, to = tempFolder()) {
  cpSync(folder, to, { recursive: true });
  return to;
}

/** `songplays` has two months and is at version 1, and `users` at 0. */
async function twoNights() {
  const lake = await lakeOf({ a: plays([1, 3001]) }, ON);
  await lake.night({ b: plays([2]) });
  return lake;
}

Deno.test("after a kill at any point each table is whole, and the next run catches up", async () => {
  const lake = await lakeOf({ a: plays([1]) }, { ...ON, retain: 0 });
  const input = lake.write({ b: plays([2], { userId: "27" }) });
  const seen = new Set();
  await killAtEachWrite(
    () => copyOf(lake.output),
    (output, setup) => runEtl({ input, output }, setup),
    async (output) => {
      seen.add(`${await deltaPlays(output)} of ${(await deltaRows(output, "users")).length}`);
      const { delta } = await build({ input, output });
      deepStrictEqual(Object.values(delta), [1, 1, 0, 0, 1, 1]);
      await assertInStep(output);
      // A data file, a commit, a checkpoint and the hint.
      equal((await keysBelow(output, "delta")).length, 6 * 4);
    },
  );
  deepStrictEqual([...seen], ["1 of 1", "1 of 2", "1,2 of 2"]);
});

Deno.test("a kill as a month becomes busy leaves each table with the month or with its days", async () => {
  const limit = quietUpTo(2);
  const lake = await lakeOf({ a: plays([1, 101]) }, ON, limit);
  const input = lake.write({ b: plays([2]) });
  const seen = new Set();
  await killAtEachWrite(
    () => copyOf(lake.output),
    (output, setup) => runEtl({ input, output }, { ...setup, ...limit }),
    async (output) => {
      seen.add(String(await deltaPlays(output)));
      equal((await build({ input, output }, limit)).delta.songplays, 1);
      await assertInStep(output);
    },
  );
  deepStrictEqual([...seen], ["1,101", "1,2,101"]);
});

for (const delta of [true, false]) {
  Deno.test(`an erasure that is killed is finished by the next etl, with Delta ${delta ? "on" : "off"}`, async () => {
    const lake = await lakeOf({ a: [...plays([1]), ...plays([2], { userId: "27" })] }, ON);
    await lake.night({}, { delta });
    // The other writes are those of any erasure, and have their own test.
    for (let at = 0, died = true; died; at++) {
      let left = at;
      const dying = intercepting((operation, name, [key]) => {
        const counts = /^(swap|remove$)/.test(name) && /^delta\/(users|songplays)/.test(key);
        if (counts && left-- <= 0) return Promise.reject(new Error("injected"));
        return operation();
      });
      const output = copyOf(lake.output);
      died = await runErase(output, { user: "27" }, dying).then(() => false, (error) => {
        return equal(error.message, "injected"), true;
      });
      await build({ input: lake.input, output });
      const users = (await rowsBelow(output, "delta")).flatMap(({ user_id }) => user_id ?? []);
      deepStrictEqual(users, delta ? ["26", "26", "26"] : []);
      deepStrictEqual(await logVersions(output, "users"), delta ? [1] : []);
      ok(died || at > 3);
    }
  });
}

const THEIRS = '{"commitInfo":{"timestamp":1,"operation":"OPTIMIZE"}}\n';

onBothStores(
  "another writer's commit is never overwritten, even in a race",
  async ({ place, s3 }) => {
    const lake = await lakeOf({ a: plays([1]) }, ON);
    const output = await copyFolder(lake.output, place(), s3);
    const options = { input: lake.write({ b: plays([2]) }), output, s3 };
    const [key, store] = [logKey("songplays", 1), await openStore(output, s3)];
    const racing = intercepting(async (operation, name, [written]) => {
      if (name === "swap" && written === key) await putFiles({ [key]: THEIRS }, output, s3);
      return operation();
    });
    const refusal = /delta\/songplays: another writer has committed version 1\. Move that folder/;
    await rejects(runEtl(options, racing), refusal);

    const before = await snapshot(output, s3);
    await rejects(build(options), refusal);
    await rejects(build({ ...options, dryRun: true }), refusal);
    deepStrictEqual(await snapshot(output, s3), before);
    equal(new TextDecoder().decode((await store.load(key)).bytes), THEIRS);

    await store.removeFolder("delta/songplays");
    const { delta, notices } = await build(options);
    deepStrictEqual([delta.songplays, delta.time], [0, 1]);
    match(notices.join(), /delta\/songplays has lost its log up to version 1, and is made anew/);
    await assertInStep(output, s3);
    await assertSound(output, s3);
  },
);

Deno.test("such a commit stops every command, also in a table that would not change", async () => {
  const lake = await twoNights();
  writeFiles({ [logKey("artists", 1)]: THEIRS }, lake.output);
  const refusal = /delta\/artists: another writer[^]*The lake is unchanged/;
  await rejects(lake.night({ c: plays([3]) }), refusal);
  await rejects(rollback(lake.output), refusal);
  equal((await lake.night({}, { delta: false })).plays, 4);
  await rejects(erase(lake.output, { user: "26" }), refusal);
});

const DAMAGE = {
  "a lost data file": async (lake) =>
    remove(lake.path((await liveFiles(lake.output, "songplays"))[0])),
  "a data file cut short": async (lake) =>
    Deno.truncateSync(lake.path((await liveFiles(lake.output, "songs"))[0]), 9),
  "a lost checkpoint": (lake) => remove(lake.path(logKey("songplays", 1, "checkpoint.parquet"))),
  "an altered checkpoint": (lake) =>
    Deno.writeTextFileSync(lake.path(logKey("users", 0, "checkpoint.parquet")), "PAR1"),
  "a lost last commit": (lake) => remove(lake.path(logKey("songplays", 1))),
  "a lost last version": (lake) =>
    ["json", "checkpoint.parquet"].forEach((end) => remove(lake.path(logKey("songplays", 1, end)))),
  "a wrong hint": (lake) =>
    Deno.writeTextFileSync(lake.path("delta/time/_delta_log/_last_checkpoint"), '{"version":9}'),
  "a lost log": (lake) => remove(lake.path("delta/time/_delta_log")),
  "a lost manifest": (lake) => remove(lake.path("_meta/manifest.json")),
  "the loss of all but _meta": (lake) => {
    for (const { name } of Deno.readDirSync(lake.output)) {
      if (name !== "_meta") remove(lake.path(name));
    }
  },
};

Deno.test("the next etl mends", async (test) => {
  const original = await twoNights();
  for (const [name, damage] of Object.entries(DAMAGE)) {
    await test.step(name, async () => {
      const output = copyOf(original.output);
      await damage({ output, path: (key) => join(output, key) });
      const { delta } = await build({ input: original.input, output });
      await assertInStep(output);
      await assertSound(output);
      for (const [table, version] of Object.entries(delta)) {
        const hint = Deno.readTextFileSync(
          join(output, `delta/${table}/_delta_log/_last_checkpoint`),
        );
        equal(JSON.parse(hint).version, version);
        equal((await logVersions(output, table, undefined, "checkpoint.parquet")).at(-1), version);
      }
      equal((await build({ input: original.input, output })).status, "unchanged");
    });
  }
});

Deno.test("--full replaces a data file that was altered, under a new name, as no change of data", async () => {
  const lake = await twoNights();
  const [altered, other] = await liveFiles(lake.output, "songplays");
  alter(lake.path(altered));
  const { delta, notices } = await lake.night({}, { full: true });
  deepStrictEqual(Object.values(delta), [2, 0, 0, 0, 1, 1]);
  match(notices.join(), /delta\/songplays had 1 file missing or damaged/);
  const files = await liveFiles(lake.output, "songplays");
  deepStrictEqual([files.includes(altered), files.includes(other)], [false, true]);
  const actions = await commitOf(lake.output, "songplays", 2);
  deepStrictEqual(actions.flatMap(({ add, remove }) => (add ?? remove)?.dataChange ?? []), [
    false,
    false,
  ]);
  await assertInStep(lake.output);
});

Deno.test("a plain file that a power cut has spoilt is built again, and not copied", async () => {
  const lake = await lakeOf({ a: plays([1, 101]) });
  alter(await lake.fileOf("songplays/2018-11"));
  equal((await lake.night({}, ON)).files.written, 1);
  await assertInStep(lake.output);
  await assertSound(lake.output);
});

Deno.test("the tables go on from their logs when the manifest knows less", async () => {
  const lake = await twoNights();
  const backup = copyOf(lake.path("_meta"));
  await lake.night({ c: plays([201]) });
  remove(lake.path("_meta"));
  copyOf(backup, lake.path("_meta"));
  equal((await lake.night({}, { overwrite: true })).delta.songplays, 2);
  remove(lake.path("_meta/versions"));
  remove(lake.path("_meta/manifest.json"));
  equal((await lake.night({}, ON)).delta.songplays, 2);
  await assertInStep(lake.output);
});

Deno.test("a log that cannot be replayed stops the run, which says how to go on", async () => {
  const lake = await twoNights();
  remove(lake.path(logKey("time", 1, "checkpoint.parquet")));
  Deno.truncateSync(lake.path(logKey("time", 1)), 30);
  await rejects(
    lake.night(),
    /delta\/time: its log cannot be read as far as version 1\. Move that/,
  );
  Deno.renameSync(lake.path("delta/time"), join(tempFolder(), "time"));
  await lake.night();
  await assertInStep(lake.output);
});
