import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync } from "node:fs";
import { join } from "node:path";
import pl from "nodejs-polars";
import { MANIFEST } from "../../lake/layout.ts";
import { describeFile } from "../../lake/manifest/manifest.ts";
import { dyingAt } from "../../testing/faults.ts";
import {
  build,
  BUSY,
  fingerprint,
  inputOf,
  putFiles,
  quietUpTo,
  snapshot,
  song,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { alter, lakeOf, manifestOf, plays, range } from "../../testing/lakes.ts";
import { copyFolder, localS3, onBothStores, s3Folder, sparkify } from "../../testing/services.ts";
import { runEtl } from "../etl.ts";
import { runRollback } from "../rollback.ts";
import { verify } from "./verify.ts";

const LOGS = {
  a: [...plays([1]), ...plays([2], { userId: "27", song: "Unknown" })],
  home: plays([0, 3], { page: "Home" }),
  b: plays([100]),
  "song_data/2.json": [song({ song_id: "SO2", artist_id: "AR2", title: "Other" })],
};
const dayFile = (table, day) => `${table}/year=2018/month=11/part-2018-11-${day}.snappy.parquet`;
const FACTS = dayFile("songplays", 12);
const EVENTS = dayFile("events", 12);
const USERS = "users/part-00000.snappy.parquet";
const songFile = (artist) => `songs/year=1997/artist_id=${artist}/part-00000.snappy.parquet`;
const RECENT = { recent: true };

const faultsOf = async (lake, options, s3) =>
  (await verify(lake, s3, options)).faults.map(({ kind, file }) => [kind, file]);

/** Most of these tests are about days' files. Those of months' files come last. */
const busyLake = (logs, options) => lakeOf(logs, options, BUSY);
const shared = await busyLake(LOGS);
const copy = (lake = shared.output) => copyFolder(lake, tempFolder());

/** Changes the manifest, as a faulty writer might have written it. */
async function edited(lake, change) {
  const manifest = await manifestOf(lake);
  change(manifest);
  return writeFiles({ [MANIFEST]: JSON.stringify(manifest) }, lake);
}

/** Changes a table's file, and the manifest with it. `change` returns rows or bytes. */
function rewrite(lake, key, change, to = key) {
  const before = pl.readParquet(join(lake, key), { hivePartitioning: false });
  const after = change(before);
  const bytes = after.writeParquet?.({ compression: "snappy" }) ?? after;
  writeFiles({ [key]: null }, lake);
  writeFiles({ [to]: bytes }, lake);
  return edited(lake, ({ groups }) => {
    const file = Object.values(groups).flat().find((file) => file.key === key);
    Object.assign(file, describeFile(to, bytes, after.height ?? before.height));
  });
}

const set = (column, value) => (rows) =>
  rows.withColumn(pl.lit(value).cast(rows.getColumn(column).dtype).alias(column));

const DAMAGE = {
  missing: () => null,
  cut: (bytes) => bytes.subarray(0, -9),
  altered: (bytes) => Buffer.from(bytes).fill("!", 20, 21),
};
for (const [kind, damage] of Object.entries(DAMAGE)) {
  Deno.test(`a file that is ${kind} is named, and the advice repairs it though its log is gone`, async () => {
    const lake = await busyLake(LOGS);
    await lake.night({ a: null }, { missingInput: "keep" });
    const expected = await fingerprint(lake.output);
    const state = ["catalog", "logs/2018-11-12", "heard/2018-11"];
    for (const group of ["users", "songs", "songplays/2018-11-12", "events/2018-11-12", ...state]) {
      const [{ key }] = (await manifestOf(lake.output)).groups[group];
      writeFiles({ [key]: damage(Deno.readFileSync(lake.path(key))) }, lake.output);
      deepStrictEqual(await faultsOf(lake.output), [[kind, key]]);
      await lake.night({}, { full: true, missingInput: "keep" });
      deepStrictEqual([await faultsOf(lake.output), await fingerprint(lake.output)], [
        [],
        expected,
      ]);
    }
  });
}

const twice = (rows) => rows.vstack(rows);
const first = (rows) => rows.head(1);
const nextDay = (column, steps) => (rows) =>
  rows.withColumn(
    pl.col(column).cast(pl.Int64).add(pl.lit(86_400_000 * steps).cast(pl.Int64))
      .cast(rows.getColumn(column).dtype),
  );
/** By what is wrong: the file, its change, and the faults. */
const WRONG_ROWS = {
  "a repeated key": [USERS, twice, ["key", USERS]],
  "a repeated play": [FACTS, twice, ["key", FACTS]],
  "a null key": [FACTS, set("songplay_id", null), ["key", FACTS], ["reference", EVENTS]],
  "a key of another partition": [songFile("AR2"), set("song_id", "SO1"), ["key", songFile("AR2")]],
  "an id of another day": [FACTS, nextDay("songplay_id", 1e6), ["key", FACTS], [
    "reference",
    EVENTS,
  ]],
  "a time of another day": [
    dayFile("time", 12),
    nextDay("start_time", 1),
    ["key", dayFile("time", 12)],
    ["reference", FACTS],
  ],
  "a lost user": [USERS, first, ["reference", FACTS]],
  "a lost time": [dayFile("time", 12), first, ["reference", FACTS]],
  "an unknown song": [FACTS, set("song_id", "SO9"), ["reference", FACTS]],
  "an unknown artist": [FACTS, set("artist_id", "AR9"), ["reference", FACTS]],
  "a lost column": [USERS, (rows) => rows.drop("level"), ["unreadable", USERS]],
  "another type": [
    FACTS,
    (rows) => rows.withColumn(pl.col("session_id").cast(pl.Float64)),
    ["unreadable", FACTS],
  ],
  "a renamed column in one of many files": [
    songFile("AR2"),
    (rows) => rows.rename({ title: "titel" }),
    ["unreadable", songFile("AR2")],
  ],
  "a wrong number of rows": [USERS, (rows) => first(rows).writeParquet(), ["unreadable", USERS]],
  "a file that is no Parquet": [FACTS, () => Buffer.from("PAR1 or not PAR1"), [
    "unreadable",
    FACTS,
  ]],
  "a lost play": [FACTS, first, ["reference", EVENTS]],
  "a repeated event": [EVENTS, twice, ["key", EVENTS]],
  "a null event id": [EVENTS, set("event_id", null), ["key", EVENTS]],
  "an event id of another day": [EVENTS, nextDay("event_id", 1e6), ["key", EVENTS]],
  "an event time of another day": [EVENTS, nextDay("event_time", 1), ["key", EVENTS]],
  "an event with no time": [EVENTS, set("event_time", null), ["key", EVENTS]],
  "an event of an unknown play": [EVENTS, set("songplay_id", 5), ["reference", EVENTS]],
  "a lost link to a play": [EVENTS, set("songplay_id", null), ["count", MANIFEST]],
  "a lost event": [EVENTS, (rows) => rows.head(3), ["count", MANIFEST]],
  "a lost match": [FACTS, set("song_id", null), ["count", MANIFEST]],
};
for (const [name, [key, change, ...expected]] of Object.entries(WRONG_ROWS)) {
  Deno.test(`${name} is found though the manifest vouches for it, and --full repairs it`, async () => {
    const output = await rewrite(await copy(), key, change);
    deepStrictEqual(await faultsOf(output), expected);
    // To the audit, a table that loses its repeated rows has lost rows.
    await build({ input: shared.input, output, full: true, acceptLoss: change === twice }, BUSY);
    deepStrictEqual(await fingerprint(output), await fingerprint(shared.output));
    deepStrictEqual(await faultsOf(output), []);
  });
}

Deno.test("a file in the wrong folder is a fault", async () => {
  const [month, flat] = [FACTS.replace("=11", "=12"), "songs/year=1997/part-00000.snappy.parquet"];
  const moved = async (from, to) => faultsOf(await rewrite(await copy(), from, (rows) => rows, to));
  deepStrictEqual(await moved(FACTS, month), [["key", month]]);
  deepStrictEqual(await moved(songFile("AR1"), flat), [["unreadable", flat]]);
});

Deno.test("the manifest's figures for each day must be those of the tables", async () => {
  const dropping = await busyLake(LOGS, { unmatched: "drop" });
  const DAY = "2018-11-12";
  const cases = [
    [shared, ({ days }) => days[DAY].plays++, "3 plays, but songplays has 2"],
    [shared, ({ days }) => days[DAY].events++, "5 events, but events has 4"],
    [shared, ({ days }) => days[DAY].matched++, "2 matched plays, but songplays has 1"],
    [dropping, ({ days }) => days[DAY].matched++, "2 matched plays, but songplays has 1"],
    [shared, ({ days }) => days[DAY].times[1]++, "another first or last play than the tables have"],
    [shared, ({ days }) => delete days[DAY], "0 plays, but time has 2"],
  ];
  deepStrictEqual(await faultsOf(dropping.output), []);
  for (const [lake, change, wrong] of cases) {
    const output = await edited(await copy(lake.output), change);
    const detail = `for ${DAY} it has ${wrong}`;
    deepStrictEqual((await verify(output)).faults, [{ kind: "count", file: MANIFEST, detail }]);
    await build({ input: lake.input, output, full: true }, BUSY);
    deepStrictEqual(await faultsOf(output), []);
  }
});

Deno.test("a table that was not built, or not for a day, is one fault, and a plain run builds it", async () => {
  for (
    const [table, groups] of [["users", /^users/], ["time", /^time/], ["time", /^time.*13/], [
      "events",
      /^events/,
    ], ["events", /^events.*13/]]
  ) {
    const output = await copy();
    await edited(output, (manifest) => {
      for (const group of Object.keys(manifest.groups).filter((one) => groups.test(one))) {
        for (const { key } of manifest.groups[group]) Deno.removeSync(join(output, key));
        delete manifest.groups[group];
      }
    });
    deepStrictEqual(await faultsOf(output), [["missing", table]]);
    deepStrictEqual(await faultsOf(output, RECENT), [["missing", table]]);
    equal((await build({ input: shared.input, output }, BUSY)).files.read, 0);
    deepStrictEqual(await faultsOf(output), []);
  }
});

Deno.test("the parts of a large day must follow each other in time", async () => {
  const [input, output] = [inputOf([song()], plays(range(0, 60))), tempFolder()];
  await runEtl({ input, output }, {
    sizes: { ...BUSY.sizes, windowRows: 20, playsPerFile: 25 },
  });
  deepStrictEqual(await faultsOf(output), []);
  const { groups } = await manifestOf(output);
  const [facts, times, events] = ["songplays", "time", "events"].map((table) =>
    groups[`${table}/2018-11-12`]
  );
  ok(facts.length > 2);
  // Each part is sound by itself, and has the same keys as another.
  for (const files of [facts, times, events]) {
    await rewrite(output, files[1].key, () => pl.readParquet(join(output, files[0].key)));
  }
  deepStrictEqual(
    await faultsOf(output),
    [times, facts, facts, events, events].map(([, { key }]) => ["key", key]),
  );
});

Deno.test("kept fields are columns, and the file of an empty table is checked like any", async () => {
  const keepField = ["status:int64", "registration:timestamp", "auth"];
  const { output } = await busyLake(LOGS, { keepField, songsPartition: "year" });
  deepStrictEqual(await faultsOf(output), []);
  await rewrite(output, FACTS, (rows) => rows.drop("auth"));
  deepStrictEqual(await faultsOf(output), [["unreadable", FACTS]]);

  const empty = (await build({ input: inputOf("", "") })).output;
  deepStrictEqual(await faultsOf(empty), []);
  const keys = Object.keys(await fingerprint(empty));
  equal(keys.length, 6);
  for (const key of keys) {
    const lake = await rewrite(await copy(empty), key, (rows) => rows.drop(rows.columns[1]));
    deepStrictEqual(await faultsOf(lake), [["unreadable", key]]);
  }
});

Deno.test("a field that is kept as event_time or event_id may hold any time or number", async () => {
  const logs = { a: plays([1], { event_time: 1_400_000_000_000, event_id: 7 }) };
  const { output } = await busyLake(logs, {
    keepField: ["event_time:timestamp", "event_id:int64"],
  });
  deepStrictEqual(await faultsOf(output), []);
});

Deno.test("a day with no plays is sound, and its events are checked", async () => {
  const { output } = await busyLake({ ...LOGS, c: plays([200, 201], { page: "Error" }) });
  deepStrictEqual(await faultsOf(output), []);
  await rewrite(output, dayFile("events", 14), first);
  deepStrictEqual(await faultsOf(output), [["count", MANIFEST]]);
});

onBothStores("litter is no fault, and a stray file is one", async ({ place, s3 }) => {
  const { output } = await build({ input: shared.input, output: place(), s3 });
  const litter = ["songs/.DS_Store", "time/_SUCCESS", "users/.part-00000.snappy.parquet.crc"];
  await putFiles(Object.fromEntries([...litter, "notes.txt"].map((key) => [key, "x"])), output, s3);
  deepStrictEqual(await faultsOf(output, {}, s3), []);
  await putFiles({ "time/stray.parquet": "x" }, output, s3);
  deepStrictEqual(await faultsOf(output, {}, s3), [["stray", "time/stray.parquet"]]);
  deepStrictEqual(await faultsOf(output, RECENT, s3), [["stray", "time/stray.parquet"]]);
  await build({ input: shared.input, output, s3, full: true, overwrite: true });
  deepStrictEqual(await faultsOf(output, {}, s3), []);
});

Deno.test("a run that died, or an old manifest put back, is unfinished until a plain run", async () => {
  const lake = await busyLake(LOGS);
  const old = Deno.readFileSync(lake.path(MANIFEST));
  const options = { input: lake.write({ c: plays([200]) }), output: lake.output };
  for (let at = 0; !(await manifestOf(lake.output)).pending; at++) {
    await rejects(runEtl(options, { ...dyingAt(at), ...BUSY }), /injected/);
  }
  for (const putBack of [{}, { [MANIFEST]: old }]) {
    deepStrictEqual((await faultsOf(writeFiles(putBack, lake.output)))[0], [
      "unfinished",
      MANIFEST,
    ]);
    await lake.night();
    deepStrictEqual([await faultsOf(lake.output), await lake.plays()], [[], [1, 2, 100, 200]]);
  }
  await rejects(verify(tempFolder()), /There is no lake at/);
});

Deno.test("a run that commits during the check is not taken for damage", async () => {
  const lake = await busyLake(LOGS);
  const old = await copy(lake.output);
  await lake.night({ c: plays([3]) });
  const racing = verify(old); // it has read the manifest when it first waits for a listing
  for (let n = 0; n < 5; n++) await null;
  cpSync(lake.output, old, { recursive: true });
  deepStrictEqual((await racing).faults.map(({ detail }) => detail), [
    "a run changed it during the check",
  ]);
});

Deno.test("recent reads what the last changing run wrote, and lists the rest", async () => {
  const lake = await busyLake(LOGS);
  const { output } = lake;
  const whole = await verify(output, undefined, RECENT);
  equal(whole.read, whole.files);
  await lake.night({ c: plays([200]) });
  equal((await lake.night()).status, "unchanged");
  const state = (await manifestOf(output)).groups["logs/2018-11-14"][0].key;
  for (const key of [dayFile("songplays", 14), state]) {
    const other = await copy(output);
    alter(join(other, key));
    deepStrictEqual(await faultsOf(other, RECENT), [["altered", key]]);
  }
  const lostTime = await rewrite(await copy(output), dayFile("time", 14), (rows) => rows.head(0));
  deepStrictEqual(await faultsOf(lostTime, RECENT), [["reference", dayFile("songplays", 14)]]);

  alter(lake.path(FACTS));
  deepStrictEqual(await faultsOf(output, RECENT), []);
  writeFiles({ [songFile("AR1")]: null, [songFile("AR2")]: "PAR1" }, output);
  const listed = [["missing", songFile("AR1")], ["cut", songFile("AR2")]];
  deepStrictEqual(await faultsOf(output, RECENT), listed);
  // As in format 1, which does not say what was written.
  await edited(output, (manifest) => delete manifest.wrote);
  deepStrictEqual(await faultsOf(output, RECENT), [...listed, ["altered", FACTS]]);
});

Deno.test("recent reads what a rollback wrote", async () => {
  const lake = await busyLake(LOGS);
  await lake.night({ c: plays([3]) });
  await runRollback(lake.output, {}, BUSY);
  alter(lake.path(FACTS));
  alter(lake.path(dayFile("songplays", 13)));
  deepStrictEqual(await faultsOf(lake.output, RECENT), [["altered", FACTS]]);
});

Deno.test("recent asks S3 for one more shard of the manifest after 30 days than after 3", async () => {
  const s3 = await localS3();
  const asked = [];
  for (const days of [3, 30]) {
    const lake = await busyLake({ a: plays(range(0, days).map((day) => day * 100)) });
    await lake.night({ b: plays([9000]) });
    const [output, requests] = [await copyFolder(lake.output, s3Folder(), s3), {}];
    const { ok, read } = await verify(output, { ...s3, requests }, RECENT);
    asked.push([ok, read, requests]);
  }
  const [ok, read, requests] = asked[0];
  deepStrictEqual(asked[1], [ok, read, { ...requests, GET: requests.GET + 1 }]);
  deepStrictEqual(asked[0].slice(0, 2), [true, 6]);
});

Deno.test("a fault in a day between sound days is found", async () => {
  const { output } = await busyLake({ ...LOGS, c: plays([200]) });
  const key = dayFile("songplays", 13);
  const cases = [
    [twice, "key"],
    [set("user_id", "a user who is not there"), "reference"],
    [set("artist_id", "AR9"), "reference"],
  ];
  for (const [change, kind] of cases) {
    deepStrictEqual(await faultsOf(await rewrite(await copy(output), key, change)), [[kind, key]]);
  }
});

Deno.test("keys are compared by their exact bytes", async () => {
  const ids = ["é", "\ufeffé", "e\u0301", "é\0"];
  const logs = ids.flatMap((userId, n) => plays([n + 1], { userId }));
  const { output } = await busyLake({ a: logs }, { delta: true });
  deepStrictEqual(await faultsOf(output), []);
});

const NEWER = {
  "a day's file": [BUSY, 200],
  "a month's file": [{}, 3000],
  "the days' files of a month that was quiet": [quietUpTo(5), 200],
};
for (const [newer, [setup, number]] of Object.entries(NEWER)) {
  Deno.test(`the advice for an old _meta that lacks ${newer} keeps every play`, async () => {
    const lake = await lakeOf(LOGS, {}, setup);
    const backup = await copy(lake.path("_meta"));
    await lake.night({ c: plays([number]) });
    Deno.removeSync(lake.path("_meta"), { recursive: true });
    Deno.renameSync(backup, lake.path("_meta"));
    const { err } = await sparkify(["verify", "--lake", lake.output]);
    match(
      err,
      /faults\.\n[^\n]*Leave them, and run etl --full --overwrite --missing-input keep[^\n]*\n$/,
    );
    await lake.night({ c: null }, { full: true, overwrite: true, missingInput: "keep" });
    deepStrictEqual([await faultsOf(lake.output), await lake.plays()], [[], [1, 2, 100, number]]);
  });
}

Deno.test("the command says what to do about each fault, and changes nothing", async () => {
  const run = (lake, ...args) => sparkify(["verify", "--lake", lake, ...args]);
  const damaged = writeFiles({ [USERS]: null, "time/mine.txt": "x" }, await copy());
  const before = await snapshot(damaged);
  const { code, out, err } = await run(damaged, "--recent");
  equal(code, 1);
  match(out, /^stray: time\/mine\.txt: .*\nmissing: users\/part/);
  match(err, /2 faults\.\nMove the stray .*\n.*run etl --full with .* --missing-input keep/);
  deepStrictEqual(await snapshot(damaged), before);

  match((await run(await rewrite(await copy(), EVENTS, twice))).err, /add --accept-loss\.\n$/);

  const pending = await run(await edited(damaged, (one) => one.pending = [USERS]), "--json");
  equal(JSON.parse(pending.out).faults[0].kind, "unfinished");
  match(pending.err, /3 faults\.\nIf a run is under way[^\n]*verify again\.\n$/);
});

const monthFile = (table) => `${table}/year=2018/month=11/part-2018-11.snappy.parquet`;
const [MONTH_FACTS, MONTH_TIMES, MONTH_EVENTS] = ["songplays", "time", "events"].map(monthFile);
/** Its files have two plays and two other events of 12 November, and then a play of the 13th. */
const quiet = await lakeOf(LOGS);

const inLast = (change) => (rows) => rows.head(rows.height - 1).vstack(change(rows.tail(1)));
const withoutLast = (rows) => rows.head(rows.height - 1);
const FIRST_PLAY = pl.col("songplay_id").min();
/** By what is wrong: the file, its change, and the faults. */
const WRONG_MONTHS = {
  "a repeated play": [MONTH_FACTS, inLast(twice), ["key", MONTH_FACTS]],
  "a play that is repeated after a later day": [
    MONTH_FACTS,
    (rows) => rows.vstack(first(rows)),
    ["key", MONTH_FACTS],
  ],
  "an id of another day": [
    MONTH_FACTS,
    inLast(nextDay("songplay_id", 1e6)),
    ["key", MONTH_FACTS],
    ["reference", MONTH_EVENTS],
  ],
  "a time of another day": [
    MONTH_TIMES,
    inLast(nextDay("start_time", 1)),
    ["count", MONTH_TIMES],
    ["reference", MONTH_FACTS],
  ],
  "an event of another month": [
    MONTH_EVENTS,
    inLast(nextDay("event_time", 30)),
    ["key", MONTH_EVENTS],
  ],
  "an event with no time": [MONTH_EVENTS, inLast(set("event_time", null)), ["key", MONTH_EVENTS]],
  "a day out of order": [
    MONTH_EVENTS,
    (rows) => rows.tail(1).vstack(withoutLast(rows)),
    ["key", MONTH_EVENTS],
  ],
  "a link to a play of another day": [
    MONTH_EVENTS,
    (rows) =>
      rows.withColumn(
        pl.when(pl.col("songplay_id").isNotNull()).then(FIRST_PLAY).otherwise(pl.col("songplay_id"))
          .alias("songplay_id"),
      ),
    ["reference", MONTH_EVENTS],
  ],
  "an unknown user": [MONTH_FACTS, inLast(set("user_id", "9")), ["reference", MONTH_FACTS]],
  "a lost day": [MONTH_EVENTS, withoutLast, ["count", MONTH_EVENTS]],
  "a lost link": [MONTH_EVENTS, inLast(set("songplay_id", null)), ["count", MANIFEST]],
  "a lost match": [MONTH_FACTS, inLast(set("song_id", null)), ["count", MANIFEST]],
  "a lost column": [MONTH_TIMES, (rows) => rows.drop("start_time"), ["unreadable", MONTH_TIMES]],
};
for (const [name, [key, change, ...expected]] of Object.entries(WRONG_MONTHS)) {
  Deno.test(`${name} is found in a month's file, and --full repairs it`, async () => {
    const output = await rewrite(await copy(quiet.output), key, change);
    deepStrictEqual(await faultsOf(output), expected);
    const acceptLoss = expected.some(([kind]) => kind === "key");
    await build({ input: quiet.input, output, full: true, acceptLoss });
    deepStrictEqual(await fingerprint(output), await fingerprint(quiet.output));
    deepStrictEqual(await faultsOf(output), []);
  });
}

Deno.test("each day of a month's file must be what the file's entry and the figures say", async () => {
  const [DAY, LAST] = ["2018-11-12", "2018-11-13"];
  const listed = ({ groups }) => groups["time/2018-11"][0].days;
  const cases = [
    [({ days }) => days[LAST].plays++, MANIFEST, `for ${LAST} it has 2 plays, but songplays has 1`],
    [({ days }) => days[DAY].events++, MANIFEST, `for ${DAY} it has 5 events, but events has 4`],
    [
      ({ days }) => days[DAY].times[1]++,
      MANIFEST,
      `for ${DAY} it has another first or last play than the tables have`,
    ],
    [({ days }) => delete days[LAST], MANIFEST, `for ${LAST} it has 0 plays, but time has 1`],
    [(all) => listed(all)[DAY].rows--, MONTH_TIMES, `it has 2 rows of ${DAY}, not 1`],
    [(all) => delete listed(all)[LAST], MONTH_TIMES, `it has 1 row of ${LAST}, not 0`],
    [
      (all) => listed(all)["2018-11-20"] = listed(all)[LAST],
      MONTH_TIMES,
      "it has 0 rows of 2018-11-20, not 1",
    ],
  ];
  deepStrictEqual(await faultsOf(quiet.output), []);
  for (const [change, file, detail] of cases) {
    const output = await edited(await copy(quiet.output), change);
    deepStrictEqual((await verify(output)).faults, [{ kind: "count", file, detail }]);
    // To the audit, a day that was listed and never had a row has lost that row.
    await build({ input: quiet.input, output, full: true, acceptLoss: detail.includes("11-20") });
    deepStrictEqual(await faultsOf(output), [], detail);
  }
});

Deno.test("a day's file beside its month's is a fault, and the advice leaves each row once", async () => {
  const group = "songplays/2018-11-12";
  const files = (await manifestOf(shared.output)).groups[group];
  const output = await edited(await copy(quiet.output), ({ groups }) => groups[group] = files);
  writeFiles({ [FACTS]: Deno.readFileSync(shared.path(FACTS)) }, output);
  for (const options of [{}, RECENT]) {
    deepStrictEqual(await faultsOf(output, options), [["key", FACTS]]);
  }
  await build({ input: quiet.input, output, full: true, acceptLoss: true });
  deepStrictEqual(await fingerprint(output), await fingerprint(quiet.output));
});

Deno.test("a damaged month is one fault, and the advice repairs it though its log is gone", async () => {
  const lake = await lakeOf(LOGS);
  await lake.night({ a: null }, { missingInput: "keep" });
  const expected = await fingerprint(lake.output);
  for (const group of ["songplays/2018-11", "events/2018-11", "logs/2018-11"]) {
    const [{ key }] = (await manifestOf(lake.output)).groups[group];
    alter(lake.path(key));
    deepStrictEqual(await faultsOf(lake.output), [["altered", key]]);
    await lake.night({}, { full: true, missingInput: "keep" });
    deepStrictEqual([await faultsOf(lake.output), await fingerprint(lake.output)], [[], expected]);
  }
});

Deno.test("a table that lacks a month is not built, unless the month has no rows for it", async () => {
  const lake = await lakeOf({ ...LOGS, c: plays([3000], { page: "Error" }) });
  deepStrictEqual(await faultsOf(lake.output), []);
  Deno.removeSync(lake.path(MONTH_TIMES));
  await edited(lake.output, ({ groups }) => delete groups["time/2018-11"]);
  deepStrictEqual(await faultsOf(lake.output), [["missing", "time"]]);
  await lake.night();
  deepStrictEqual(await faultsOf(lake.output), []);
});

Deno.test("recent reads the month that the last run changed, and no other", async () => {
  const lake = await lakeOf({ ...LOGS, c: plays([3000]) });
  await lake.night({ d: plays([3100]) });
  const december = "songplays/year=2018/month=12/part-2018-12.snappy.parquet";
  for (const key of [MONTH_FACTS, december]) alter(lake.path(key));
  deepStrictEqual(await faultsOf(lake.output, RECENT), [["altered", december]]);
});
