// What runs commit to the Delta tables, and what they remove.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import pl from "nodejs-polars";
import { runErase } from "../../commands/erase.ts";
import { runEtl } from "../../commands/etl.ts";
import { erase, rollback, status } from "../../mod.ts";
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
import { intercepting } from "../../testing/faults.ts";
import {
  build,
  DAY,
  fingerprint,
  quietUpTo,
  song,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { assertSound, lakeOf, plays } from "../../testing/lakes.ts";

const ON = { delta: true };
/** Where every event is a play, `events` changes whenever `songplays` does. */
const at = (songplays, users, songs, artists, time) => ({
  songplays,
  users,
  songs,
  artists,
  time,
  events: songplays,
});
const deltaFiles = (lake) => fingerprint(lake, undefined, (key) => key.startsWith("delta/"));
const dataFiles = async (lake, table) =>
  (await keysBelow(lake, `delta/${table}`)).filter((key) => !key.includes("_delta_log"));

async function daysLater(days, work) {
  const RealDate = Date;
  const now = () => RealDate.now() + days * DAY;
  globalThis.Date = class extends RealDate {
    static now = now;
    constructor(...given) {
      super(...given.length ? given : [now()]);
    }
  };
  return await work().finally(() => globalThis.Date = RealDate);
}

Deno.test("a run commits once to each table that it changed, and names itself", async () => {
  const lake = await lakeOf({ a: plays([1]) }, ON);
  const first = await deltaFiles(lake.output);
  const night = await lake.night({ b: plays([3001]) });
  deepStrictEqual([lake.first.delta, night.delta], [at(0, 0, 0, 0, 0), at(1, 0, 0, 0, 1)]);
  const [{ commitInfo }, ...actions] = await commitOf(lake.output, "songplays", 1);
  deepStrictEqual(commitInfo.operationParameters, { command: "etl", run: night.run });
  deepStrictEqual(actions.flatMap(Object.keys), ["txn", "add"]);

  const moreSongs = { "song_data/2.json": [song({ song_id: "SO2", title: "Hunter", year: 1 })] };
  deepStrictEqual((await lake.night(moreSongs)).delta, at(1, 0, 1, 0, 1));
  equal((await liveFiles(lake.output, "songs")).length, 1);
  const now = await deltaFiles(lake.output);
  for (const key of Object.keys(first).filter((key) => !key.endsWith("_last_checkpoint"))) {
    equal(now[key], first[key], key);
  }
  equal((await lake.night()).status, "unchanged");
  await lake.night({}, { full: true });
  await lake.night({ c: plays([201]) }, { dryRun: true });
  deepStrictEqual(await deltaFiles(lake.output), now);
  deepStrictEqual((await status(lake.output)).delta, at(1, 0, 1, 0, 1));
  await assertInStep(lake.output);
  await assertSound(lake.output);
});

Deno.test("data is flushed, then dimensions commit, then the facts, then the manifest", async () => {
  const { input, output, write } = await lakeOf({ a: plays([1]) }, ON);
  write({ b: plays([101], { userId: "27" }) });
  const steps = [];
  const watching = intercepting((operation, name, [key]) => {
    if (name === "flush") steps.push(`flush ${key.filter((one) => /^delta/.test(one)).length}`);
    if (name === "swap" && /(0\d|manifest)\.json$/.test(key) && !/runs|versions/.test(key)) {
      steps.push(key.split("/")[1]);
    }
    return operation();
  });
  await runEtl({ input, output }, watching);
  equal(steps.join(), "manifest.json,flush 4,users,time,songplays,events,manifest.json");
});

Deno.test("the plain folders are the same with it, and without it delta/ is not looked at", async () => {
  const { input, output } = await lakeOf({ a: plays([1, 101]) }, ON);
  const [other, touched] = [tempFolder(), []];
  const watching = intercepting((operation, _name, [key]) => (touched.push(key), operation()));
  await runEtl({ input, output: other }, watching);
  deepStrictEqual(touched.flat().filter((key) => /^delta/.test(key)), []);
  deepStrictEqual(await fingerprint(output), await fingerprint(other));
});

Deno.test("it is switched on when the input has expired, off, and on again", async () => {
  const lake = await lakeOf({ a: plays([1, 101]) });
  const night = (changes, delta) => lake.night(changes, { missingInput: "keep", delta });
  await night({ a: null, "song_data/1.json": null });
  equal((await night({}, true)).files.written, 0);
  await assertInStep(lake.output);

  const frozen = await deltaFiles(lake.output);
  const off = await night({ b: plays([201]) }, false);
  match(off.notices.join(), /--delta from on to off\. The Delta tables stay as they are/);
  deepStrictEqual([off.delta, (await night({ c: plays([2]) })).delta], [undefined, undefined]);
  deepStrictEqual(await deltaFiles(lake.output), frozen);
  await assertSound(lake.output);

  deepStrictEqual((await night({}, true)).delta, at(1, 0, 0, 0, 1));
  deepStrictEqual(await deltaPlays(lake.output, { version: 0 }), [1, 101]);
  await assertInStep(lake.output);
});

Deno.test("old files and entries go after their days, and the properties say so", async () => {
  const lake = await lakeOf({ a: plays([1]) }, { ...ON, retain: 3 });
  const left = async () => [
    await logVersions(lake.output, "songplays"),
    await logVersions(lake.output, "songplays", undefined, "checkpoint.parquet"),
    (await dataFiles(lake.output, "songplays")).length,
  ];
  await daysLater(1, () => lake.night({ b: plays([2]) }));
  await daysLater(2, () => lake.night({ c: plays([3]) }));
  await daysLater(3.9, () => lake.night());
  deepStrictEqual(await left(), [[0, 1, 2], [0, 1, 2], 3]);
  // One run's clock may be wrong, so it takes a second run to expire a version.
  await daysLater(4.1, () => lake.night());
  deepStrictEqual(await left(), [[0, 1, 2], [0, 1, 2], 3]);
  await daysLater(4.2, () => lake.night());
  deepStrictEqual(await left(), [[1, 2], [1, 2], 2]);
  deepStrictEqual(await deltaPlays(lake.output, { version: 1 }), [1, 2]);
  for (const days of [30, 31]) await daysLater(days, () => lake.night());
  deepStrictEqual(await left(), [[2], [2], 1]);

  const properties = async (version) =>
    (await commitOf(lake.output, "songs", version)).find((one) => one.metaData).metaData;
  const before = await properties(0);
  equal(before.configuration["delta.logRetentionDuration"], "interval 3 days");
  deepStrictEqual((await lake.night({}, { retain: 0.5 })).delta, at(3, 1, 1, 1, 3));
  const { id, configuration } = await properties(1);
  equal(id, before.id);
  equal(configuration["delta.logRetentionDuration"], "interval 43200 seconds");
  await assertInStep(lake.output);
});

Deno.test("a checkpoint keeps tombstones until they expire, and the hint names it", async () => {
  const lake = await lakeOf({ a: plays([1]) }, ON);
  const tombstones = (version) => {
    const rows = pl.readParquet(lake.path(logKey("time", version, "checkpoint.parquet")));
    const hint = JSON.parse(
      Deno.readTextFileSync(lake.path("delta/time/_delta_log/_last_checkpoint")),
    );
    deepStrictEqual(hint, { version, size: rows.height });
    return rows.height - rows.getColumn("remove").nullCount();
  };
  await lake.night({ b: plays([2]) });
  await lake.night({ c: plays([3]) });
  equal(tombstones(2), 2);
  await daysLater(8, () => lake.night());
  await daysLater(8, () => lake.night({ d: plays([4]) }));
  equal(tombstones(3), 1);
});

Deno.test("a rollback is a new commit, and leaves the switch as it is", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  await lake.night({ b: plays([2, 101]) }, ON);
  deepStrictEqual((await rollback(lake.output)).delta, at(1, 0, 0, 0, 1));
  equal((await commitOf(lake.output, "songplays", 1))[0].commitInfo.operation, "RESTORE");
  deepStrictEqual(await deltaPlays(lake.output), [1]);
  deepStrictEqual(await deltaPlays(lake.output, { version: 0 }), [1, 2, 101]);
  await assertInStep(lake.output);

  await lake.night({}, { delta: false });
  equal((await rollback(lake.output)).delta, undefined);
  equal((await status(lake.output)).options.delta, "off");
});

Deno.test("a month crosses the limit in one commit each way, in a table and in a model", async () => {
  const models = writeFiles({ "items.sql": "-- by_day: start_time\nFROM songplays" });
  const lake = await lakeOf({ a: plays([1, 101]) }, { ...ON, models }, quietUpTo(2));
  await lake.night({ b: plays([2]) }, { models });
  await lake.night({ b: null }, { models, missingInput: "drop" });
  const quiet = [["2018-11"], [1, 101]];
  const versions = [quiet, [["2018-11-12", "2018-11-13"], [1, 2, 101]], quiet];
  for (const table of ["songplays", "events", "models/items"]) {
    deepStrictEqual(await logVersions(lake.output, table), [0, 1, 2]);
    for (const [version, expected] of versions.entries()) {
      const files = await liveFiles(lake.output, table, { version });
      const rows = await deltaRows(lake.output, table, { version });
      deepStrictEqual([
        files.map((key) => /part-([\d-]+)-\d{8}T/.exec(key)[1]),
        rows.map((row) => row.item_in_session),
      ], expected);
    }
  }
  await assertInStep(lake.output);
  await assertSound(lake.output);
});

const SECRET = { userId: "zz-secret", firstName: "Zzsecret" };

/** The files of a lake that have the user: in their bytes, or in a row. */
async function holding(lake) {
  const found = [];
  for (const key of await keysBelow(lake, "")) {
    const bytes = Deno.readFileSync(join(lake, key));
    const texts = [new TextDecoder().decode(bytes)];
    if (key.endsWith(".parquet")) {
      texts.push(pl.readParquet(join(lake, key)).writeJSON({ format: "lines" }));
    }
    if (/zz-?secret/i.test(texts.join())) found.push(key);
  }
  return found;
}

async function lakeWithSecret(setup) {
  const lake = await lakeOf({ a: [...plays([1]), ...plays([2, 101], SECRET)] }, ON, setup);
  await lake.night({ b: plays([3], { userId: "27" }) });
  await lake.night({ c: plays([201]) });
  const kinds = new Set(
    (await holding(lake.output)).filter((key) => key.startsWith("delta/")).map((key) =>
      key.replace(/.*?\./, "")
    ),
  );
  deepStrictEqual([...kinds].sort(), ["checkpoint.parquet", "json", "snappy.parquet"]);
  return lake;
}

Deno.test("erase leaves no file, statistic or checkpoint with the user, and says so", async () => {
  const lake = await lakeWithSecret();
  const summary = logKey("users", 0, `${"1".padStart(20, "0")}.compacted.json`);
  writeFiles({ [summary]: SECRET.userId, "delta/users/mine.txt": "x" }, lake.output);
  const { delta, notices } = await erase(lake.output, { user: SECRET.userId });
  deepStrictEqual(delta, at(3, 2, 0, 0, 3));
  match(notices.join(), /Time travel to before this erasure is gone.*stay.*\n.*users\/mine.txt$/);
  deepStrictEqual(await holding(lake.output), []);
  deepStrictEqual(await logVersions(lake.output, "songplays"), [3]);
  await rollback(lake.output, { to: lake.first.run });
  deepStrictEqual([await deltaPlays(lake.output), await holding(lake.output)], [[1], []]);
});

Deno.test("an erasure that makes a month quiet leaves neither its days' files nor the user", async () => {
  const lake = await lakeWithSecret(quietUpTo(3));
  equal((await liveFiles(lake.output, "songplays")).length, 3);
  await runErase(lake.output, { user: SECRET.userId }, quietUpTo(3));
  equal((await dataFiles(lake.output, "songplays")).length, 1);
  deepStrictEqual([await deltaPlays(lake.output), await holding(lake.output)], [[1, 3, 201], []]);
  await assertSound(lake.output);
});

Deno.test("erase removes tables that are switched off, and nobody else's files", async () => {
  const lake = await lakeWithSecret();
  await lake.night({}, { delta: false });
  Deno.removeSync(lake.path("delta/artists"), { recursive: true });
  const [copied] = await liveFiles(lake.output, "songs");
  const mine = {
    [logKey("artists", 0)]: '{"commitInfo":{}}\n',
    [logKey("artists", 1)]: '{"commitInfo":{}}\n',
    "delta/notes.txt": "x",
    [copied.replace("songs/", "songs/backup/")]: Deno.readFileSync(lake.path(copied)),
    "delta/songs/part-00000.snappy.parquet": Deno.readFileSync(lake.path(copied)),
  };
  writeFiles(mine, lake.output);
  const { notices } = await erase(lake.output, { user: SECRET.userId });
  match(notices.join(), /switched off, so this erasure removed them/);
  deepStrictEqual(await holding(lake.output), []);
  deepStrictEqual(await keysBelow(lake.output, "delta"), Object.keys(mine).sort());

  await rejects(lake.night({}, ON), /delta\/artists: another writer has committed version 0/);
  Deno.removeSync(lake.path("delta/artists"), { recursive: true });
  deepStrictEqual(
    (await lake.night({}, { ...ON, retain: 0, overwrite: true })).delta,
    at(0, 0, 0, 0, 0),
  );
  await assertInStep(lake.output);
  ok(Object.keys(mine).slice(2).every((key) => existsSync(lake.path(key))));
});

Deno.test("kept fields change the schema, in the commit that brings their files", async () => {
  const lake = await lakeOf({ a: plays([1, 101], { seen: "2020-01-02T03:04:05.678Z" }) }, ON);
  for (
    const [n, [keepField, type]] of [["seen:timestamp", "timestamp"], ["seen", "string"], ["none"]]
      .entries()
  ) {
    deepStrictEqual(
      (await lake.night({}, { keepField: [keepField] })).delta,
      at(n + 1, 0, 0, 0, 0),
    );
    const { metaData } = (await commitOf(lake.output, "songplays", n + 1)).find((one) =>
      one.metaData
    );
    equal(JSON.parse(metaData.schemaString).fields.find(({ name }) => name === "seen")?.type, type);
    await assertInStep(lake.output);
  }
});

Deno.test("input in delta/ is refused only while the lake writes there", async () => {
  const { input: raw } = await lakeOf({ a: plays([1]) });
  const output = tempFolder();
  const input = join(output, "delta");
  cpSync(raw, input, { recursive: true });
  await rejects(build({ input, output, ...ON }), /and the lake overlap/);
  await build({ input, output });
  await build({ input: raw, output, ...ON });
  await rejects(build({ input, output }), /and the lake overlap/);
});
