// Living with a source: bad files, rejects, logs in use, and keys with other names.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { runEtl } from "../commands/etl.ts";
import { status } from "../commands/status.ts";
import { FileUnreadableError } from "../support/storage/store.ts";
import { intercepting } from "../testing/faults.ts";
import {
  build,
  inputOf,
  ndjson,
  NOON,
  rejectsOf,
  snapshot,
  song,
  writeFiles,
} from "../testing/fixtures.ts";
import { assertSound, lakeOf, plays, range, rowsBelow } from "../testing/lakes.ts";

const KEEP = { missingInput: "keep" };
const SKIP = { badFiles: "skip" };
const cutGzip = (events) => gzipSync(ndjson(events)).subarray(0, -9);

Deno.test("a bad file stops the run, and either way out that it names works", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  const before = await snapshot(lake.output);
  const changes = { "b[1].gz": cutGzip(plays([2])), "b1.gz": gzipSync(ndjson(plays([3]))) };
  const { message } = await lake.night(changes).catch((error) => error);
  match(message, /b\[1\]\.gz: the gzip stream ends early.*--bad-files skip.*unchanged/s);
  deepStrictEqual(await snapshot(lake.output), before);
  await lake.night({}, { exclude: [/--exclude '(.*?)'/.exec(message)[1]] });
  await lake.night({}, SKIP);
  deepStrictEqual(await lake.plays(), [1, 3]);
});

Deno.test("a skipped file is told until it is mended, and its earlier rows stay", async () => {
  const lake = await lakeOf({ a: plays([1, 2]) });
  const half = ndjson(plays(range(3, 99))) + `{"ts":1,"a":${"[".repeat(200)}\n`;
  for (const changes of [{ a: half, b: plays([100]) }, {}]) {
    const { badFiles, notices } = await lake.night(changes, SKIP);
    deepStrictEqual(badFiles.map(({ file }) => file), [join(lake.input, "log_data/a")]);
    match(notices.join(), /Skipping 1 file/);
    deepStrictEqual([await lake.plays(), (await status(lake.output)).ok], [[1, 2, 100], false]);
  }
  await lake.night({}, { ...SKIP, full: true });
  deepStrictEqual(await lake.plays(), [1, 2, 100]);
  deepStrictEqual((await lake.night({ a: plays([1, 2, 3]) })).badFiles, []);
  deepStrictEqual([await lake.plays(), (await status(lake.output)).ok], [[1, 2, 3, 100], true]);
});

Deno.test("a file that was skipped when it had to be read again is tried again", async () => {
  const lake = await lakeOf({ a: plays([1]), b: plays([2]) });
  const setup = intercepting((operation, name, [entry]) =>
    name === "read" && entry.key === "a"
      ? Promise.reject(new FileUnreadableError("a", "denied"))
      : operation()
  );
  await runEtl({ input: lake.input, output: lake.output, full: true, ...SKIP }, setup);
  equal((await lake.night()).files.read, 1);
});

Deno.test("a skipped file is no longer told once it is excluded or gone", async () => {
  const lake = await lakeOf({ a: plays([1]), b: "\x01\x00", "song_data/x": "\x01\x00" }, SKIP);
  equal(lake.first.badFiles.length, 2);
  deepStrictEqual((await lake.night({ b: null }, { exclude: ["x"] })).badFiles, []);
});

Deno.test("the rows from behind a skipped link to a folder stay, even under drop", async () => {
  const [lake, disk] = [await lakeOf({ a: plays([1]) }), writeFiles({ b: plays([2]) })];
  Deno.symlinkSync(disk, join(lake.input, "log_data/disk"));
  await lake.night();
  Deno.removeSync(disk, { recursive: true });
  await lake.night({}, { ...SKIP, missingInput: "drop" });
  deepStrictEqual(await lake.plays(), [1, 2]);
});

Deno.test("skipping does not make an empty lake a success", async () => {
  const input = inputOf([song()], [{ event: "play", at: 1 }]);
  await rejects(build({ input, ...SKIP }), /their keys are event, at.*No file of the logs/s);
});

Deno.test("rows that an excluded file gave earlier count as vanished", async () => {
  const lake = await lakeOf({ "x/a": plays([1]), b: plays([2]) });
  await rejects(lake.night({}, { exclude: ["x"] }), /x\/a: 1 play/);
  equal((await lake.night({}, { exclude: ["x/*"], dropInput: ["x/a"] })).removed, 1);
});

const oops = (lines) => "oops\n".repeat(lines);
const LIMITS = [
  ["10 rejects among few events", [song()], ndjson(plays([1])) + oops(10), undefined, true],
  ["11 rejects among few events", [song()], ndjson(plays([1])) + oops(11), undefined, false],
  ["1% of many events", [song()], ndjson(plays(range(0, 1188))) + oops(12), undefined, true],
  ["a reject beside one other event", [song()], '{"page":"Home","ts":1}\noops\n', undefined, true],
  ["a reject and nothing good", [song()], oops(1), undefined, false],
  ["a catalog that is all rejected", oops(1), plays(range(0, 500)), undefined, false],
  ["one reject, when 1% is asked for", [song()], ndjson(plays([1])) + oops(1), "1%", false],
  ["one reject, when none is asked for", [song()], ndjson(plays([1])) + oops(1), 0, false],
  ["a reject in each input, when one is asked for", ndjson([song()]) + oops(1), oops(1), 1, true],
];
for (const [name, songs, logs, maxRejects, passes] of LIMITS) {
  Deno.test(`the reject limit ${passes ? "allows" : "refuses"} ${name}`, async () => {
    const running = build({ input: inputOf(songs, logs), maxRejects });
    if (passes) ok((await running).rejected > 0);
    else await rejects(running, /Rejected .* the limit is .*line \d+: not valid JSON/s);
  });
}

Deno.test("a log in use is read to its last whole record, and the rest next time", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  const path = join(lake.input, "log_data/a");
  const rest = ndjson(plays([2, 3, 4]));
  const append = (from, to) => Deno.writeTextFileSync(path, rest.slice(from, to), { append: true });
  append(0, 500);
  let reads = 0;
  const setup = intercepting((operation, name) => {
    if (name === "read" && !reads++) append(500, 900);
    return operation();
  });
  await runEtl({ input: lake.input, output: lake.output }, setup);
  deepStrictEqual([await lake.plays(), rejectsOf(lake.output)], [[1, 2], []]);
  await lake.night();
  deepStrictEqual([await lake.plays(), rejectsOf(lake.output)], [[1, 2, 3], []]);
  append(900);
  await lake.night();
  deepStrictEqual([await lake.plays(), rejectsOf(lake.output)], [[1, 2, 3, 4], []]);
});

Deno.test("a log that rotates as it is read is looked at again", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  lake.write({ a: plays([1, 2]), gone: plays([3]) });
  let rotated = false;
  const setup = intercepting((operation, name) => {
    if (name === "read" && !rotated) {
      lake.write({ new: plays([4]), gone: null });
      Deno.renameSync(join(lake.input, "log_data/new"), join(lake.input, "log_data/a"));
      rotated = true;
    }
    return operation();
  });
  await runEtl({ input: lake.input, output: lake.output, ...KEEP }, setup);
  deepStrictEqual(await lake.plays(), [1, 4]);
});

const theirs = (numbers) =>
  plays(numbers).map(({ userId, ...event }) => ({
    ...event,
    user: { id: userId },
    client: { osName: "Haiku", seen: "2020-01-02T03:04:05Z" },
    volume: 7,
  }));
const column = async (lake, name) =>
  (await rowsBelow(lake.output, "songplays")).map((r) => r[name]);

Deno.test("changed fields reread the input that is there, and lose no kept play", async () => {
  const lake = await lakeOf({ old: theirs([1]), recent: theirs([2, 100]) });
  await lake.night({ old: null }, KEEP);
  const keepField = ["client.osName", "volume:int64", "client.seen:timestamp"];
  const { notices, removed } = await lake.night({}, {
    ...KEEP,
    field: ["userId=user.id"],
    keepField,
  });
  match(notices.join("\n"), /changes --field from none to userId=user\.id/);
  deepStrictEqual([removed, await column(lake, "user_id")], [0, ["26", "26", "26"]]);
  const [, second] = await rowsBelow(lake.output, "songplays");
  deepStrictEqual(Object.entries(second).slice(-4), [
    ["played_seconds", 305.5],
    ["client_os_name", "Haiku"],
    ["client_seen", new Date("2020-01-02T03:04:05Z")],
    ["volume", 7],
  ]);

  await lake.night({ recent: null, next: theirs([200]) }, KEEP);
  deepStrictEqual(await column(lake, "volume"), [7, 7, 7, 7]);
  await lake.night({}, { ...KEEP, keepField: ["none"] });
  deepStrictEqual(await column(lake, "volume"), Array(4).fill(undefined));
  await lake.night({}, {
    ...KEEP,
    keepField: ["volume:int64", "client.osName:double"],
    exclude: ["next"],
  });
  deepStrictEqual(await column(lake, "volume"), [7, 7, 7, 7]);
  await assertSound(lake.output);
});

Deno.test("taking the time from another key doubles no play", async () => {
  const events = (numbers) =>
    plays(numbers).map((event) => ({ ...event, received: event.ts + 500 }));
  const lake = await lakeOf({ a: events([1, 2]), growing: events([100]) });
  const changed = { ...KEEP, field: ["ts=received"] };
  const { notices } = await lake.night({ growing: events([100, 101]) }, changed);
  await lake.night({}, { dropInput: [/--drop-input (\S+)/.exec(notices.join(" "))[1]] });
  deepStrictEqual(await lake.plays(), [1, 2, 100, 101]);
});

Deno.test("another --play-page applies to expired logs too, and can be taken back", async () => {
  const lake = await lakeOf({
    a: [...plays([1]), ...plays([2, 3], { page: "Home" })],
    b: plays([100]),
  });
  const { removed, notices } = await lake.night({ a: null }, { ...KEEP, playPage: "Home" });
  deepStrictEqual([removed > 0, await lake.plays()], [true, [2, 3]]);
  await lake.night({}, {
    playPage: [...notices.join("\n").matchAll(/--play-page (\w+)(?= --|$)/gm)].map(([, page]) =>
      page
    ),
  });
  deepStrictEqual(await lake.plays(), [1, 2, 3, 100]);
});

Deno.test("a mistyped --play-page costs no play", async () => {
  const lake = await lakeOf({ a: plays([1, 2]) });
  for (const options of [{}, KEEP]) {
    await rejects(
      lake.night({}, { ...options, playPage: "NextSnog" }),
      /has 2 rows, and would have 0.*pages seen are NextSong/s,
    );
  }
  deepStrictEqual(await lake.plays(), [1, 2]);
});

Deno.test("a kept field whose name is taken gets _kept added, and is recovered too", async () => {
  const more = { sessionId: "s-1", level: "paid", level_kept: "x", year: 1997, trackId: "T1" };
  const keepField = ["sessionId", "level", "level_kept", "page", "year:int64", "trackId"];
  const lake = await lakeOf({ a: plays([0], more), b: plays([100]) }, {
    keepField,
    field: ["trackId=trackId"],
  });
  const kept = {
    level: "paid",
    level_kept: "x",
    level_kept_kept: "paid",
    page: "NextSong",
    session_id_kept: "s-1",
    track_id_kept: "T1",
    year_kept: 1997,
  };
  const tables = () => Promise.all(["songplays", "events"].map((t) => rowsBelow(lake.output, t)));
  const before = await tables();
  for (const [row] of before) {
    deepStrictEqual(
      Object.keys(kept).map((name) => `${row[name]}`),
      Object.values(kept).map(String),
    );
  }
  equal(before[1][0].page_kept, "NextSong");
  Deno.removeSync(await lake.fileOf("logs/2018-11"));
  await lake.night({ a: null }, KEEP);
  deepStrictEqual(await tables(), before);
});

Deno.test("a kept field may have a name that only the state uses, and is recovered too", async () => {
  const more = { source: "radio", position: "3", heard: "yes", firstName: "Ada", ts: NOON };
  const lake = await lakeOf({ a: plays([0], more), b: plays([100]) }, {
    keepField: Object.keys(more),
  });
  const before = await rowsBelow(lake.output, "songplays");
  deepStrictEqual(Object.values(before[0]).slice(-5), ["Ada", "yes", "3", "radio", `${NOON}`]);
  Deno.removeSync(await lake.fileOf("logs/2018-11"));
  await lake.night({ a: null }, KEEP);
  deepStrictEqual(await rowsBelow(lake.output, "songplays"), before);
});

const manifest = (rows) => "file,rows,bytes\n" + "a.json,2,300\n".repeat(rows);

Deno.test("a small unrelated table beside the logs is rejected and named", async () => {
  const lake = await lakeOf({ a: plays([1, 2]), "manifest.csv": manifest(2) });
  deepStrictEqual(await lake.plays(), [1, 2]);
  match(JSON.stringify(lake.first), /Rejected the lines of 1 table.*manifest\.csv/);
  equal((await rejectsOf(lake.output)).length, 3);

  // It may be the only new file of a run, and it may have no header.
  const night = await lake.night({ "sizes.csv": "a,2018-11-01,2,300\nb,2018-11-02,4,600\n" });
  match(JSON.stringify(night), /Rejected the lines of 1 table.*sizes\.csv/);
  deepStrictEqual(await lake.plays(), [1, 2]);
  await assertSound(lake.output);
});

Deno.test("a table with no records is a bad file if it is alone, too long, or had records", async () => {
  const listsKeys = /manifest\.csv: it holds no event records, as their keys are file, rows, bytes/;
  await rejects(lakeOf({ "manifest.csv": manifest(2) }, { maxRejects: "100" }), listsKeys);
  const lake = await lakeOf({ a: plays([1, 2]) });
  await rejects(lake.night({ "manifest.csv": manifest(500) }), listsKeys);
  await rejects(lake.night({ "manifest.csv": manifest(2) }, { maxRejects: "2" }), listsKeys);
  await lake.night({ "manifest.csv": plays([3]) });
  await rejects(lake.night({ "manifest.csv": manifest(2) }), listsKeys);
});
