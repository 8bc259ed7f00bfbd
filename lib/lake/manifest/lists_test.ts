// A night loads and writes only the shards of the manifest that it needs, and still notices all that
// it would with the whole manifest.
import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { erase, openLake, query, rollback, status, verify } from "../../mod.ts";
import { intercepting } from "../../testing/faults.ts";
import { ndjson, rejectsOf } from "../../testing/fixtures.ts";
import { advised, history, KEEP, listens, refusalOf, tunes } from "../../testing/histories.ts";
import { assertSound, range } from "../../testing/lakes.ts";
import { DEFAULT_SIZES } from "../writing/plan.ts";

const sizes = { ...DEFAULT_SIZES, shardEntries: 3 };
const DAYS = range(0, 12);
const logName = (day) => `${String(day).padStart(2, "0")}.json`;
const logs = (days) => Object.fromEntries(days.map((day) => [logName(day), listens([100 * day])]));
const gone = (days) => Object.fromEntries(days.map((day) => [logName(day), null]));
const songFile = (n) => [`song_data/s${10 + n}.json`, tunes([n], { artist_id: `AR${10 + n}` })];
const numbers = (days) => days.map((day) => 100 * day);

/** Twelve logs and twelve song files, in shards of three, old enough to be known by the listing. */
async function shardedLake(more = {}) {
  const lake = await history(logs([0]), KEEP);
  await lake.write({ ...logs(DAYS), ...Object.fromEntries(DAYS.map(songFile)), ...more });
  await sleep(1050 - Date.now() % 1000); // Deno reports the ctime in whole seconds
  await lake.night({}, { full: true }, { sizes });
  /** Runs a night, and returns its result with the lists of which it read and wrote shards. */
  lake.watched = async (changes, options) => {
    const shards = { load: [], put: [] };
    const setup = intercepting((operation, name, [key]) => {
      const list = /^_meta\/lists\/.*?Z-\w+-\w+-(.*)\.json$/.exec(key)?.[1];
      if (list && !/groups|days/.test(list)) shards[name]?.push(list);
      return operation();
    });
    const result = await lake.night(changes, options, { ...setup, sizes });
    return { ...result, loaded: shards.load.sort(), written: shards.put.sort() };
  };
  return lake;
}

const root = ({ output }) => Deno.readTextFileSync(join(output, "_meta/manifest.json"));
const shardsOf = (lake, list) => JSON.parse(root(lake)).lists[list].map(({ key }) => key);
const songIds = async (lake) => (await lake.rows("songs")).map((row) => row.song_id).sort();

Deno.test("a night touches only the shards of what is new", async () => {
  const lake = await shardedLake();
  ok(!root(lake).includes("s11.json") && !root(lake).includes("AR11"));
  const idle = await lake.watched();
  deepStrictEqual([idle.status, idle.loaded, idle.written], ["unchanged", [], []]);
  deepStrictEqual([idle.plan.songs.unchanged, idle.tables.songs.rows], [13, 12]);

  const night = await lake.watched(logs([12]));
  deepStrictEqual([night.loaded, night.written], [["logs"], ["logs"]]);
  const newSong = await lake.watched(Object.fromEntries([songFile(12)]));
  deepStrictEqual(newSong.loaded.filter((list) => list !== "logs"), ["song-files", "songs"]);
  equal(newSong.tables.songs.rows, 13);
  equal((await songIds(lake)).length, 13);
  await lake.holds(numbers(range(0, 13)));
  await assertSound(lake.output);
});

Deno.test("a night notices a changed log, a lost table file and a stray one", async () => {
  const lake = await shardedLake();
  await lake.watched({ [logName(4)]: listens([400, 401]) });
  const before = await songIds(lake);
  lake.lose(`songs/year=${tunes([0])[0].year}/artist_id=AR15`);
  await lake.watched();
  deepStrictEqual(await songIds(lake), before);
  await lake.holds([...numbers(DAYS), 401].sort((a, b) => a - b));
  Deno.writeTextFileSync(join(lake.output, "songs/theirs.parquet"), "");
  match((await refusalOf(lake.watched())).message, /songs\/theirs\.parquet/);
});

Deno.test("a night notices a song's file that is cut short, and a stray one at either end", async () => {
  const lake = await shardedLake();
  const folder = join(lake.output, `songs/year=${tunes([0])[0].year}`);
  Deno.truncateSync(join(folder, "artist_id=AR20/part-00000.snappy.parquet"), 9);
  equal((await lake.watched()).files.written, 1);
  await assertSound(lake.output);
  for (const name of ["aa.parquet", "zz.parquet"]) {
    Deno.writeTextFileSync(join(folder, name), "");
    ok((await refusalOf(lake.watched())).message.includes(name));
    Deno.removeSync(join(folder, name));
  }
});

Deno.test("litter among the songs loads no shard, and a checksum leaves with its file", async () => {
  const lake = await shardedLake();
  const folder = join(lake.output, `songs/year=${tunes([0])[0].year}/artist_id=AR15`);
  Deno.writeTextFileSync(join(folder, ".part-00000.snappy.parquet.crc"), "");
  deepStrictEqual((await lake.watched()).loaded, []);
  await lake.watched({ "song_data/more.json": tunes([50], { artist_id: "AR15" }) });
  deepStrictEqual([...Deno.readDirSync(folder)].map(({ name }) => name), [
    "part-00000.snappy.parquet",
  ]);
});

Deno.test("damage that shows half-way is repaired from unchanged input, and from the tables", async () => {
  const lake = await shardedLake();
  await lake.watched({ [songFile(5)[0]]: null });
  for (const { name } of Deno.readDirSync(join(lake.output, "_meta/state"))) {
    const path = join(lake.output, "_meta/state", name);
    if (/-catalog\./.test(name)) Deno.writeFileSync(path, Deno.readFileSync(path).reverse());
  }
  const night = await lake.watched(Object.fromEntries([songFile(12)]));
  match(night.notices.join(), /missing or damaged/);
  // The first song file, the eleven that are left, and the new one.
  equal(night.files.read, 13);
  deepStrictEqual(await songIds(lake), range(0, 13).map((n) => `SO${n}`).sort());
  await assertSound(lake.output);
});

Deno.test("a song that leaves takes its file along, wherever that is in its shard", async () => {
  const lake = await shardedLake();
  for (const n of [3, 4, 5, 6]) {
    await lake.watched({ [songFile(n)[0]]: null }, { missingInput: "drop" });
  }
  deepStrictEqual(await songIds(lake), [0, 1, 10, 11, 2, 7, 8, 9].map((n) => `SO${n}`));
  await assertSound(lake.output);
});

Deno.test("a changed log does not cost the rows of one whose shard is not loaded", async () => {
  const lake = await shardedLake({ "zz.json": listens([1]) });
  await lake.watched({ [logName(0)]: listens([0], { level: "paid" }) });
  await lake.holds([0, 1, ...numbers(DAYS).slice(1)]);
});

Deno.test("expired logs are loaded only for their own days, and can still be dropped", async () => {
  const lake = await shardedLake();
  await lake.watched(gone(range(0, 11)));
  const night = await lake.watched(logs([12]));
  deepStrictEqual([night.loaded, night.plan.logs.vanished], [["logs"], 11]);
  equal((await status(lake.output)).kept.length, 11);

  // A log that comes back with a correction replaces its kept event.
  const back = await lake.watched({ [logName(5)]: listens([500], { level: "paid" }) });
  deepStrictEqual(back.loaded, ["kept-logs", "logs"]);
  equal((await lake.tally("songplays", "level")).paid, 1);
  await lake.watched(gone([11]));
  await lake.watched({}, { dropInput: [logName(1)] });
  await lake.holds(numbers([0, ...range(2, 13)]));
  match((await refusalOf(lake.watched({}, { missingInput: "stop" }))).message, /^10 input files/);
});

Deno.test("rejects stay while their log is unchanged, and leave when it is mended", async () => {
  const bad = (day) => ndjson(listens([100 * day])) + "{broken\n";
  const lake = await shardedLake({ [logName(1)]: bad(1), [logName(10)]: bad(10) });
  await lake.watched(logs([10]));
  deepStrictEqual(rejectsOf(lake.output).map(({ file }) => file.slice(-7)), [logName(1)]);
});

Deno.test("a new --field reaches the files of every shard", async () => {
  const lake = await shardedLake();
  const night = await lake.watched({}, { field: ["level=gender"] });
  equal(night.files.read, 12);
  deepStrictEqual(Object.values(await lake.tally("songplays", "level")), [12]);
  equal((await lake.tally("songplays", "level")).free, undefined);
});

Deno.test("a lake with shards rolls back and erases", async () => {
  const lake = await shardedLake();
  await lake.watched({
    "new.json": listens([1], { userId: "9" }),
    ...Object.fromEntries([songFile(12)]),
  });
  await rollback(lake.output);
  equal((await songIds(lake)).length, 12);
  await lake.watched();
  equal((await erase(lake.output, { user: "9" })).removed, 1);
  await lake.holds(numbers(DAYS));
  await assertSound(lake.output);
});

Deno.test("a rollback names the shard that its version has lost, and a backup repairs it", async () => {
  const lake = await shardedLake();
  const key = shardsOf(lake, "logs").at(-1);
  await lake.watched(logs([12]));
  const restore = lake.backUp("_meta/lists");
  lake.lose(key);
  const { message } = await refusalOf(rollback(lake.output));
  ok(message.includes(`${key} is missing. Put it back from a backup`), message);
  restore();
  await rollback(lake.output);
  await lake.holds(numbers(DAYS));
});

Deno.test("status and queries need no list of songs, nor the files of songs", async () => {
  const lake = await shardedLake();
  lake.lose("songs", ...shardsOf(lake, "songs"), ...shardsOf(lake, "song-files"));
  equal((await status(lake.output)).tables.songs.rows, 12);
  const sql = "SELECT count(*)::INT, count(DISTINCT artist_id)::INT FROM songs WHERE year > 0";
  deepStrictEqual((await query(await openLake(lake.output), sql)).rows(), [[12, 12]]);
  equal((await (await openLake(lake.output)).songs.collect()).height, 12);
});

for (const fault of ["missing", "altered"]) {
  Deno.test(`a shard that is ${fault} costs no expired play`, async () => {
    const lake = await shardedLake();
    await lake.watched(gone(range(0, 11)));
    await lake.watched(logs([12]));
    const [key] = shardsOf(lake, "kept-logs");
    const path = join(lake.output, key);
    if (fault === "missing") lake.lose(key);
    else Deno.writeTextFileSync(path, Deno.readTextFileSync(path).replace("00.json", "xx.json"));
    deepStrictEqual((await verify(lake.output)).faults.map(({ kind, file }) => [kind, file]), [[
      fault,
      key,
    ]]);

    const late = { "late.json": listens([1]) };
    const advice = fault === "missing"
      ? {}
      : advised((await refusalOf(lake.watched(late))).message, /Run etl (--full)/);
    match((await lake.watched(late, advice)).notices.join(), /recovered from/);
    await lake.holds([0, 1, ...numbers(range(1, 13))]);
  });
}

Deno.test("a recovery from the loss of every shard leaves no old index behind", async () => {
  const lake = await shardedLake();
  const indexes = () =>
    [...Deno.readDirSync(join(lake.output, "_meta/state"))].filter(({ name }) =>
      /heard/.test(name)
    );
  lake.lose("_meta/lists", "_meta/versions");
  await lake.watched();
  equal(indexes().length, 1);
  await lake.holds(numbers(DAYS));
});
