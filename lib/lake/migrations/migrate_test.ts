// lib/testing/format_2_lakes.tgz has three lakes that the release of format 2 wrote below
// s3://private/format-2, each with what is left of its input. All ran with `--missing-input keep`,
// and with a `--retain` of a hundred years. An event's number is its item, as in `plays`.
//
// nightly    Built with `--delta --keep-field auth --keep-field bitrate:int64` from 12.json (plays
//            1 to 3, Home 4) and 13.json (plays 100 and 101, other events 102 to 104). Then user 9,
//            who had 3, 101 and 103, was erased. Then 12.json and the song SO2 expired, and 14.json
//            (play 200, Error 201) and 15.json (Home 300) came.
// play-page  Built with `--play-page Play` from 12.json (plays 1 and 2, Home 3), which has expired,
//            and 13.json (play 100, NextSong 101).
// killed     Had plays 1 and 2. A run that read live.json (plays 3, 100 and 101) was killed as soon
//            as songplays showed them. Then live.json was overwritten (play 200, Home 201).
//
// lib/testing/format_3.tgz has a lake that the release of format 3 wrote at s3://private/format-3,
// with the same options, `--delta`, `--keep-field bitrate:int64` and the `by_day` model in `models`.
// Its first version has plays 1 to 3 and 100, Home 4 and Thumbs Up 101. Play 3 is user 9's. Its
// second adds plays 5 and 1900, which is in December, and Error 200. All its input has expired.
import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { capture } from "../../../tasks/setup/process.ts";
import { runErase } from "../../commands/erase.ts";
import { runEtl } from "../../commands/etl.ts";
import { runRollback } from "../../commands/rollback.ts";
import { erase, openLake, query, rollback, status, verify } from "../../mod.ts";
import { assertInStep, deltaPlays, deltaRows, liveFiles } from "../../testing/delta_tables.ts";
import { killAtEachWrite } from "../../testing/faults.ts";
import {
  build,
  BUSY,
  fingerprint,
  ROOT,
  snapshot,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { filesWith } from "../../testing/histories.ts";
import {
  assertSound,
  datesIn,
  fiveTables,
  plays as playsNumbered,
  playsIn,
  rowsBelow,
  stateRows,
  timestampColumns,
} from "../../testing/lakes.ts";
import { copyFolder, localS3, python, s3Folder, sparkify } from "../../testing/services.ts";
import { DEFAULT_SIZES } from "../writing/plan.ts";

const PLAYS = [1, 2, 100, 200];
const EVENTS = [1, 2, 100, 102, 104, 200, 201, 300];
const DAYS = ["2018-11-12", "2018-11-13", "2018-11-14"];

async function unpacked(archive, folder) {
  const cwd = tempFolder();
  await capture("tar", ["-xzf", join(ROOT, "lib/testing", archive), ...folder ? [folder] : []], {
    cwd,
  });
  const [input, output] = ["raw", "lake"].map((name) => join(cwd, folder, name));
  return { input, output, missingInput: "keep" };
}

const format1 = () => unpacked("format_1.tgz", "");
const format2 = (name = "nightly") => unpacked("format_2_lakes.tgz", name);
const format3 = () => unpacked("format_3.tgz", "");

const formatOf = (lake) => JSON.parse(Deno.readTextFileSync(`${lake}/_meta/manifest.json`)).format;
const everything = (lake) => fingerprint(lake, undefined, () => true);
const numbersOf = (rows) => rows.map((row) => row.item_in_session).sort((a, b) => a - b);
const eventsIn = async (lake, s3) => numbersOf(await rowsBelow(lake, "events", s3));
const answer = async (lake, sql) => (await query(await openLake(lake), sql)).rows();

async function assertMigrated(lake, plays, events) {
  deepStrictEqual([formatOf(lake), await playsIn(lake), await eventsIn(lake)], [4, plays, events]);
  await assertSound(lake);
}

for (const [format, unpack, plays] of [[1, format1, 6], [2, format2, 4]]) {
  Deno.test(`a format ${format} lake opens as it is, and reading it writes nothing`, async () => {
    const { output, input } = await unpack();
    const before = await everything(output);
    deepStrictEqual((await verify(output)).faults, []);
    const report = await status(output);
    deepStrictEqual([report.ok, report.plays], [true, plays]);
    const lake = await openLake(output);
    equal((await lake.songplays.collect()).height, plays);
    const sql = "SELECT count(*)::INT FROM songplays JOIN songs USING (song_id)";
    deepStrictEqual(await answer(output, sql), [[plays]]);
    ok((await query(lake, "top-songs")).height > 0);
    await rejects(query(lake, "SELECT count(*) FROM events"), /etl/);
    await build({ input, output, missingInput: "keep", dryRun: true });
    await erase(output, { user: "26", dryRun: true });
    if (format === 2) await rollback(output, { dryRun: true });
    const { code, out } = await sparkify(["ddl", "--lake", output]);
    equal(code, 0);
    match(out, /CREATE .*songplays/);
    deepStrictEqual([formatOf(output), await everything(output)], [format, before]);
  });

  Deno.test(`someone else's events folder in a format ${format} lake is never deleted`, async () => {
    const options = await unpack();
    const { output } = options;
    const day = "year=2018/month=11/part-2018-11-12.snappy.parquet";
    const theirs = [
      ["part-00000.snappy.parquet", Buffer.from("theirs")],
      [day, Buffer.from("not Parquet")],
      [day, Deno.readFileSync(join(output, "songplays", day))],
    ];
    for (const [n, [name, content]] of theirs.entries()) {
      writeFiles({ [`events/${name}`]: content }, output);
      const before = await snapshot(output);
      deepStrictEqual((await verify(output)).faults, []);
      const advice = /Move or rename that folder/;
      for (
        const flags of [{}, { overwrite: true }, { overwrite: true, full: true, acceptLoss: true }]
      ) {
        await rejects(build({ ...options, ...flags }), advice);
      }
      await rejects(erase(output, { user: "26" }), advice);
      if (format === 2) await rejects(rollback(output), advice);
      deepStrictEqual(await snapshot(output), before);
      Deno.renameSync(join(output, "events"), join(output, `moved-${n}`));
    }
    await build({ ...options, overwrite: true });
    await assertSound(output);
    for (const [n, [name, content]] of theirs.entries()) {
      equal(Buffer.compare(Deno.readFileSync(join(output, `moved-${n}`, name)), content), 0);
    }
  });
}

Deno.test("etl adds the other events of the logs that are left, and changes no other table's data", async () => {
  const options = await format2();
  const { output } = options;
  const before = await fiveTables(output);
  equal((await build(options)).removed, 0);
  await assertMigrated(output, PLAYS, EVENTS);
  deepStrictEqual(await fiveTables(output), before);
  const sql = `SELECT item_in_session, page, user_id, auth, auth_kept, bitrate::INT, status,
    songplay_id IS NOT NULL FROM events WHERE item_in_session IN (1, 100, 102, 104, 201) ORDER BY 1`;
  deepStrictEqual(await answer(output, sql), [
    [1, "NextSong", "26", null, "Logged In", 320, null, true],
    [100, "NextSong", "26", "Logged In", "Logged In", 128, 200, true],
    [102, "Thumbs Up", "26", "Logged In", "Logged In", null, 307, false],
    [104, "Home", null, "Logged Out", "Logged Out", null, 200, false],
    [201, "Error", "26", "Logged In", "Logged In", null, 404, false],
  ]);
  equal((await build(options)).status, "unchanged");
});

Deno.test("a lake migrates on S3, where its input has not moved", async () => {
  const [s3, local] = [await localS3(), await format2()];
  const input = await copyFolder(local.input, "s3://private/format-2/nightly/raw", s3);
  const output = await copyFolder(local.output, s3Folder(), s3);
  const before = await fiveTables(output, s3);
  await build({ input, output, s3, missingInput: "keep" });
  deepStrictEqual([await fiveTables(output, s3), await eventsIn(output, s3)], [before, EVENTS]);
  deepStrictEqual((await status(output, { s3 })).playsOnlyDays, ["2018-11-12"]);
  await assertSound(output, s3);
  await assertInStep(output, s3);
});

Deno.test("the status command prints the days that have only their plays", async () => {
  const options = await format2();
  const printed = async () => (await sparkify(["status", "--lake", options.output])).out;
  match(await printed(), /only.*2018-11-12 to 2018-11-14/);
  await build(options);
  match(await printed(), /only.*2018-11-12/);
  doesNotMatch(await printed(), /only.*2018-11-1[34]/);
});

Deno.test("whichever run migrates a lake gives its timestamps their converted type", async () => {
  const runs = [
    [format1, build],
    [format1, ({ output }) => erase(output, { user: "9" })],
    [format2, build],
    [format2, ({ output }) => erase(output, { user: "someone else" })],
    [format2, ({ output }) => rollback(output)],
  ];
  for (const [unpack, run] of runs) {
    const options = await unpack();
    const plain = async () =>
      (await timestampColumns(options.output)).filter((column) => /^(songplays|time)/.test(column));
    deepStrictEqual(await plain(), ["songplays start_time null", "time start_time null"]);
    await run(options);
    deepStrictEqual(await plain(), [
      "songplays start_time TIMESTAMP_MILLIS",
      "time start_time TIMESTAMP_MILLIS",
    ]);
  }
});

Deno.test("a migration adds the converted type to the Delta tables too", async () => {
  const { output } = await build(await format2());
  for (const table of ["songplays", "time"]) {
    const columns = await timestampColumns(output, await liveFiles(output, table));
    deepStrictEqual(columns, ["delta start_time TIMESTAMP_MICROS"]);
  }
});

Deno.test("status lists the days that have only their plays", async () => {
  const options = await format2();
  const listed = async () => (await status(options.output)).playsOnlyDays;
  deepStrictEqual(await listed(), DAYS);
  await build(options);
  deepStrictEqual(await listed(), ["2018-11-12"]);
  await build({ ...options, full: true });
  deepStrictEqual(await listed(), ["2018-11-12"]);
  await build({ ...options, dropInput: ["12.json"] });
  deepStrictEqual(await listed(), []);
});

Deno.test("events is known as the lake's own when _meta is put back from before it", async () => {
  const options = await format2("play-page");
  const meta = join(options.output, "_meta");
  const backup = await copyFolder(meta, tempFolder());
  await build(options);
  Deno.removeSync(meta, { recursive: true });
  await copyFolder(backup, meta);
  writeFiles({ "log_data/13.json": null }, options.input);
  await rejects(build(options), /Run etl with --overwrite --missing-input keep/);
  await build({ ...options, overwrite: true });
  await assertMigrated(options.output, [1, 2, 100], [1, 2, 100, 101]);
});

Deno.test("a user who was erased stays away, though the logs still have their events", async () => {
  const options = await format2();
  match(Deno.readTextFileSync(join(options.input, "log_data/13.json")), /Zelda/);
  for (const full of [false, true]) {
    await build({ ...options, full });
    const rows = await rowsBelow(options.output, "");
    deepStrictEqual(rows.filter((row) => row.user_id === "9" || row.first_name === "Zelda"), []);
  }
  equal((await status(options.output)).erasedUsers, 1);
});

Deno.test("the Delta tables go on from their versions, and events joins them", async () => {
  const options = await format2();
  const { output } = options;
  const before = (await status(output)).delta;
  const { delta } = await build(options);
  deepStrictEqual(delta, {
    ...before,
    songplays: before.songplays + 1,
    time: before.time + 1,
    events: 0,
  });
  await assertInStep(output);
  deepStrictEqual(numbersOf(await deltaRows(output, "events")), EVENTS);
  deepStrictEqual(await deltaPlays(output, { version: before.songplays - 1 }), [1, 2, 100]);
});

Deno.test("a migrated lake rolls back to each version of format 2, and goes on from there", async () => {
  const options = await format2();
  const { output } = options;
  const [{ run, versions }, before] = [await status(output), await fiveTables(output)];
  await build(options);
  const { to, next } = await rollback(output);
  equal(to, run);
  match(
    next[0],
    new RegExp(
      `out ${EVENTS.length - PLAYS.length} other events? that the lake had. Any whose log is gone`,
    ),
  );
  await assertMigrated(output, PLAYS, PLAYS);
  deepStrictEqual([await fiveTables(output), (await status(output)).playsOnlyDays], [before, DAYS]);
  // The oldest version is from before the erasure.
  await rollback(output, { to: versions.at(-1).run });
  await assertMigrated(output, [1, 2, 100], [1, 2, 100]);
  await assertInStep(output);
  await build(options);
  await assertMigrated(output, PLAYS, EVENTS);
  deepStrictEqual(await fiveTables(output), before);
});

Deno.test("etl migrates a format 2 lake, even if it is killed at any point", async () => {
  const before = await fiveTables((await format2()).output);
  // Until the days' files have gone, their rows are also in their month's.
  const distinct = (folders) => new Set(Object.values(folders).flat());
  const writes = await killAtEachWrite(format2, runEtl, async (options) => {
    deepStrictEqual(distinct(await fiveTables(options.output)), distinct(before));
    await build(options);
    await assertMigrated(options.output, PLAYS, EVENTS);
    await assertInStep(options.output);
    deepStrictEqual(await fiveTables(options.output), before);
  });
  ok(writes > 15);
});

Deno.test("erase migrates a lake, even if it is killed at any point", async () => {
  const cases = [
    [format1, "9", [2, 3, 100, 101, 102], [2, 3, 100, 101, 102, 200]],
    [format2, "26", [], [104]],
  ];
  for (const [unpack, user, plays, eventsAfterEtl] of cases) {
    const eraseUser = ({ output }, setup = {}) => runErase(output, { user }, setup);
    const writes = await killAtEachWrite(unpack, eraseUser, async (options) => {
      await eraseUser(options);
      await assertMigrated(options.output, plays, plays);
      await build(options);
      deepStrictEqual(await eventsIn(options.output), eventsAfterEtl);
      ok(!(await rowsBelow(options.output, "")).some((row) => row.user_id === user));
    });
    ok(writes > 15);
  }
});

Deno.test("rollback migrates a format 2 lake, even if it is killed at any point", async () => {
  const [{ run: to }] = (await status((await format2()).output)).versions;
  const goBack = ({ output }, setup = {}) => runRollback(output, { to }, setup);
  const writes = await killAtEachWrite(format2, goBack, async (options) => {
    await goBack(options);
    await assertMigrated(options.output, [1, 2, 100], [1, 2, 100]);
    await assertInStep(options.output);
    await build(options);
    await assertMigrated(options.output, PLAYS, EVENTS);
  });
  ok(writes > 15);
});

Deno.test("the plays of an earlier format stay plays on a day that is built in windows", async () => {
  const options = await format1();
  const before = await playsIn(options.output);
  Deno.removeSync(join(options.input, "log_data"), { recursive: true });
  Deno.mkdirSync(join(options.input, "log_data"));
  await runEtl(options, { sizes: { ...DEFAULT_SIZES, windowRows: 1 } });
  deepStrictEqual(await playsIn(options.output), before);
});

Deno.test("a lake with its own play page keeps the plays of its expired logs", async () => {
  const options = await format2("play-page");
  const { output } = options;
  const before = await fiveTables(output);
  for (const full of [false, true]) {
    await build({ ...options, full });
    deepStrictEqual(await fiveTables(output), before);
    // Format 2 stored no page, and remembered the option in lower case.
    deepStrictEqual(await answer(output, "SELECT item_in_session, page FROM events ORDER BY 1"), [
      [1, "play"],
      [2, "play"],
      [100, "Play"],
      [101, "NextSong"],
    ]);
  }
  await build({ ...options, playPage: ["NextSong", "Play"] });
  await assertMigrated(output, [1, 2, 100, 101], [1, 2, 100, 101]);
});

Deno.test("what a killed run of format 2 had published stays, though its log is gone", async () => {
  const killed = () => format2("killed");
  deepStrictEqual(await playsIn((await killed()).output), [1, 2, 3, 100, 101]);
  await killAtEachWrite(killed, runEtl, async (options) => {
    await build(options);
    await assertMigrated(options.output, [1, 2, 3, 100, 101, 200], [1, 2, 3, 100, 101, 200, 201]);
  });
});

Deno.test("a play does not give way to another event that format 2 left out", async () => {
  const options = await format2();
  const sameTime = playsNumbered([200], { page: "Error", itemInSession: 202 });
  writeFiles({ "log_data/14.json": sameTime }, options.input);
  // The input has moved, and under keep its files would not count as versions of the old ones.
  await rejects(build({ ...options, missingInput: "stop" }), /14\.json: 1 play/);
});

const PLAYS_3 = [1, 2, 3, 5, 100, 1900];
const EVENTS_3 = [1, 2, 3, 4, 5, 100, 101, 200, 1900];

/** Prints the types and the rows, in order, of the tables and the model of each lake. */
const READ_CELLS = `
import glob, json, sys, pyarrow.parquet as pq
def cells(folder):
    files = [pq.ParquetFile(path) for path in sorted(glob.glob(f"{folder}/**/*.parquet", recursive=True))]
    types = sorted({str(file.schema_arrow) for file in files})
    return [types, [repr(row) for file in files for row in file.read().to_pylist()]]
names = ["songplays", "time", "events", "users", "songs", "artists", "models/daily"]
print(json.dumps([{name: cells(f"{lake}/{name}") for name in names} for lake in sys.argv[1:]]))`;

Deno.test("a format 3 lake opens as it is, and reading it writes nothing", async () => {
  const options = await format3();
  const { output } = options;
  const before = await everything(output);
  deepStrictEqual((await verify(output)).faults, []);
  const { ok: isContent, plays, playsOnlyDays } = await status(output);
  deepStrictEqual([isContent, plays, playsOnlyDays], [true, 6, []]);
  const sql = `SELECT (SELECT count(*) FROM events WHERE event_time < '2018-11-13')::INT,
    (SELECT sum(events) FROM daily)::INT`;
  deepStrictEqual(await answer(output, sql), [[5, 9]]);
  await build({ ...options, dryRun: true });
  equal((await erase(output, { user: "9", dryRun: true })).removed, 1);
  equal((await rollback(output, { dryRun: true })).removed, 2);
  deepStrictEqual([formatOf(output), await everything(output)], [3, before]);
});

Deno.test("a format 3 lake migrates with no input left, and by pyarrow no cell changes", async () => {
  const [old, options] = [await format3(), await format3()];
  const { output } = options;
  const models = join(output, "../models");
  const { delta } = await status(output);
  const { files, removedEvents } = await build({ ...options, models });
  deepStrictEqual([files.read, files.written, files.deleted, removedEvents], [0, 6, 10, 0]);
  await assertMigrated(output, PLAYS_3, EVENTS_3);
  deepStrictEqual(await datesIn(output, "events"), ["2018-11", "2018-12"]);
  deepStrictEqual(Object.values(await stateRows(output)), [[8], [1]]);

  const [before, after] = await python(["-c", READ_CELLS], [old.output, output]);
  // The model's query puts its rows in no order.
  for (const tables of [before, after]) tables["models/daily"][1].sort();
  deepStrictEqual([before.events[1].length, after], [9, before]);
  await assertInStep(output);
  deepStrictEqual(await deltaPlays(output, { version: delta.songplays - 1 }), [1, 2, 3, 100]);
  equal((await build({ ...options, models })).status, "unchanged");
});

Deno.test("a new kept field says how many rows are from before format 4", async () => {
  const options = await format3();
  await build(options);
  const { notices } = await build({ ...options, keepField: ["level"] });
  match(
    notices.join("\n"),
    /6 kept plays and 3 other events could not be reread .* before format 4/,
  );
  await assertMigrated(options.output, PLAYS_3, EVENTS_3);
});

Deno.test("the busy months of a format 3 lake keep their files", async () => {
  const options = await format3();
  const before = await fingerprint(options.output);
  await build(options, BUSY);
  deepStrictEqual([formatOf(options.output), await fingerprint(options.output)], [4, before]);
});

Deno.test("a migrated lake rolls back to a version of format 3, without a user who was erased", async () => {
  const options = await format3();
  const { output } = options;
  const { run, versions: [first] } = await status(output);
  await build(options);
  await erase(output, { user: "9" });
  deepStrictEqual(await filesWith("Zelda", output), []);
  await rollback(output, { to: first.run });
  await assertMigrated(output, [1, 2, 100], [1, 2, 4, 100, 101]);
  await rollback(output, { to: run });
  await assertMigrated(output, [1, 2, 5, 100, 1900], [1, 2, 4, 5, 100, 101, 200, 1900]);
  deepStrictEqual(await datesIn(output, "events"), ["2018-11", "2018-12"]);
  await assertInStep(output);
});

Deno.test("etl migrates a format 3 lake, even if it is killed at any point", async () => {
  const monthFiles = (lake) =>
    fingerprint(lake, undefined, (key) => /^\w+\/year=\d+\/month=/.test(key));
  const { output } = await build(await format3());
  const expected = [await monthFiles(output), await fiveTables(output)];
  await killAtEachWrite(format3, runEtl, async (options) => {
    await build(options);
    deepStrictEqual([await monthFiles(options.output), await fiveTables(options.output)], expected);
    deepStrictEqual(Object.values(await stateRows(options.output)), [[8], [1]]);
    await assertInStep(options.output);
  });
});
