// What ordinarily happens to logs, catalogs and field mappings, and what a user expects of the lake.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { erase, status } from "../mod.ts";
import { NOON, writeFiles } from "../testing/fixtures.ts";
import {
  advised,
  even,
  gzipped,
  history,
  KEEP,
  listens,
  mixed,
  onDays,
  THUMBS_UP,
  tunes,
} from "../testing/histories.ts";
import { range } from "../testing/lakes.ts";
import { onBothStores } from "../testing/services.ts";

const TO_KEEP = /add (--missing-input \w+) to keep/;
const TO_DROP = /(--drop-input [^\s,)]+)/;
const TO_READ_BOTH = /((?:--field \S+ ?){2,})/;
const SONGS = "song_data/songs.json";

// Logs that change

const lastThreeDays = (night) => onDays(range(night, night + 3), 30);

Deno.test("under keep, a log that holds the last three days loses no play", async () => {
  const lake = await history({ "recent.json": listens(lastThreeDays(0)) }, KEEP);
  for (const night of range(1, 6)) {
    equal((await lake.night({ "recent.json": listens(lastThreeDays(night)) })).removed, 0);
  }
  await lake.holds(onDays(range(0, 8), 30));
});

onBothStores("a rolling gzipped log stops the run, and the advice keeps all", async (store) => {
  const log = (night) => ({ "recent.json.gz": gzipped(mixed(lastThreeDays(night))) });
  const lake = await history({ "recent.json.gz": gzipped(mixed(onDays([0, 1], 30))) }, {}, store);
  await lake.night(log(0));
  await lake.night({}, advised(await lake.refused(log(1)), TO_KEEP));
  await lake.night(log(2));
  await lake.holds(onDays(range(0, 5), 30), even(onDays(range(0, 5), 30)));
});

Deno.test("a log that holds the last 40 lines of one day stops the run", async () => {
  const lake = await history({ "tail.json": listens(range(0, 40)) });
  const message = await lake.refused({ "tail.json": listens(range(5, 45)) });
  match(message, /tail\.json: 5 plays/);
  await lake.night({}, advised(message, TO_KEEP));
  await lake.holds(range(0, 45));
});

Deno.test("under keep, the lines that a live log loses stay until they are dropped", async () => {
  const lake = await history({ "app.log": listens(range(0, 60)) }, KEEP);
  const now = [...range(0, 45), ...range(60, 80)];
  const notices = (await lake.night({ "app.log": listens(now) })).notices.join("\n");
  await lake.holds(range(0, 80));
  match(notices, /app\.log: 15 plays/);
  equal((await lake.night({}, advised(notices, TO_DROP))).removed, 15);
  await lake.holds(now);
});

Deno.test("under stop, a live log that loses its end and grows again stops the run", async () => {
  const lake = await history({ "app.log": mixed(range(0, 60)) });
  const message = await lake.refused({ "app.log": mixed([...range(0, 45), ...range(60, 80)]) });
  await lake.night({}, advised(message, TO_KEEP));
  await lake.holds(range(0, 80), even(range(0, 80)));
});

for (const missingInput of ["keep", "stop"]) {
  Deno.test(`under ${missingInput}, a live log may grow and rotate on one night`, async () => {
    const lake = await history({ "app.log": mixed(range(0, 20)) }, { missingInput });
    await lake.night({ "app.log.1": mixed(range(0, 30)), "app.log": mixed(range(100, 110)) });
    await lake.night({
      "app.log.2.gz": gzipped(mixed(range(0, 30))),
      "app.log.1": mixed(range(100, 130)),
      "app.log": [],
    });
    await lake.holds(onDays([0, 1], 30), even(onDays([0, 1], 30)));
  });
}

/** Three servers each log an event in every second. The third server is in the second place. */
const ofServers = (make, numbers, changes) =>
  make(numbers, (n) => ({ ts: NOON + Math.floor(n / 3) * 1000, ...changes(n) }));
const withoutOneServer = (numbers) => numbers.filter((n) => n % 3 !== 1);

Deno.test("under keep, a log that is uploaded without one server's third loses none", async () => {
  const log = (numbers) => ofServers(listens, numbers, (n) => ({ userId: `u${n % 3}` }));
  const lake = await history({ "day.json": log(range(0, 300)) }, KEEP);
  const { notices } = await lake.night({ "day.json": log(withoutOneServer(range(0, 300))) });
  match(notices.join("\n"), /day\.json: 100 plays/);
  await lake.holds(range(0, 300));
});

Deno.test("under keep, events of one user and second stay, and the rest are corrected", async () => {
  const log = (numbers, level) => gzipped(ofServers(mixed, numbers, () => ({ level })));
  const lake = await history({ "day.gz": log(range(0, 60), "free") }, KEEP);
  await lake.night({ "day.gz": log(withoutOneServer(range(0, 60)), "paid") });
  await lake.holds(range(0, 60), even(range(0, 60)));
  deepStrictEqual(await lake.tally("events", "level"), { free: 20, paid: 40 });
});

Deno.test("under keep, a large log that loses a whole day is not taken for renamed", async () => {
  const lake = await history({ "a.json": listens(onDays([0, 1])) }, KEEP);
  const dayByDay = { sizes: { ...DEFAULT_SIZES, windowRows: 40 } };
  await lake.night({ "a.json": listens(onDays([0])) }, {}, dayByDay);
  await lake.holds(onDays([0, 1]));
});

Deno.test("the advice to drop a vanished log removes that log alone", async () => {
  const lake = await history({ "a.json": mixed(onDays([0])), "b.json": mixed(onDays([1])) });
  await lake.night({}, advised(await lake.refused({ "a.json": null }), TO_DROP));
  await lake.holds(onDays([1]), even(onDays([1])));
});

Deno.test("keep is remembered until a run gives another value", async () => {
  const lake = await history(
    Object.fromEntries(range(0, 5).map((day) => [`${day}.json`, listens(onDays([day]))])),
  );
  await lake.night({}, KEEP);
  await lake.night({ "0.json": null });
  await erase(lake.output, { user: "nobody" });
  await lake.refused({ "1.json": null }, { missingInput: "stop" });
  await lake.night();
  await lake.holds(onDays(range(0, 5)));
  equal((await status(lake.output)).options["missing-input"], "keep");

  await lake.night({}, { missingInput: "drop" });
  await lake.holds(onDays([2, 3, 4]));
  await lake.refused({ "2.json": null });
  await lake.night({}, KEEP);
  await lake.night({ "2.json": listens(onDays([2])) }, { missingInput: "stop" });
  await lake.refused({ "3.json": null });
});

// Catalogs that change

const ofSixTunes = (numbers) => listens(numbers, (n) => ({ song: `Tune ${n % 6}` }));
const sixTunes = (options, store) =>
  history({ [SONGS]: tunes(range(0, 6)), "a.json": ofSixTunes(range(0, 60)) }, options, store);
const titlesIn = async (lake) =>
  Object.fromEntries((await lake.rows("songs")).map((row) => [row.song_id, row.title]));

Deno.test("under keep, a catalog that shrinks changes nothing", async () => {
  const lake = await sixTunes(KEEP);
  const { matched, tables, files } = await lake.night({ [SONGS]: tunes([0]) });
  deepStrictEqual([matched, tables.songs.rows, files.written, files.deleted], [60, 6, 0, 0]);
  equal((await lake.night({ "b.json": ofSixTunes(range(100, 112)) })).matched, 72);
});

Deno.test("under stop, a catalog that shrinks stops the run, and the advice keeps it", async () => {
  const lake = await sixTunes();
  for (const left of [[0], [5], [0, 1, 2, 3]]) await lake.refused({ [SONGS]: tunes(left) });
  const message = await lake.refused({ [SONGS]: null, "song_data/new.gz": gzipped(tunes([2])) });
  const { matched, tables } = await lake.night({}, advised(message, TO_KEEP));
  deepStrictEqual([matched, tables.songs.rows], [60, 6]);
});

Deno.test("under keep, a corrected title is in songs, and every spelling matches", async () => {
  const lake = await history({ [SONGS]: tunes([0]), "a.json": ofSixTunes([0, 6]) }, KEEP);
  for (const [n, title] of [[100, "Zither"], [200, "Air"]]) {
    await lake.night({
      [SONGS]: tunes([0], { title }),
      [`${n}.json`]: listens([n], { song: title }),
    });
    deepStrictEqual(await titlesIn(lake), { SO0: title });
  }
  await lake.night({ [SONGS]: null, "song_data/other.json": tunes([1]) }, { full: true });
  deepStrictEqual(await titlesIn(lake), { SO0: "Air", SO1: "Tune 1" });
  deepStrictEqual(await lake.tally("songplays", "song_id"), { SO0: 4 });
});

Deno.test("under keep, a corrected artist's name is in artists, and old plays match", async () => {
  const lake = await sixTunes(KEEP);
  const { matched } = await lake.night({ [SONGS]: tunes(range(0, 6), { artist_name: "Bjork" }) });
  deepStrictEqual([matched, await lake.tally("artists", "name")], [60, { Bjork: 1 }]);
});

for (const [name, year] of [[SONGS, 2001], ["song_data/export.json", 1990]]) {
  Deno.test(`under keep, a year that is corrected in a moved ${name} wins`, async () => {
    const lake = await sixTunes({ ...KEEP, songsPartition: "none" });
    const input = writeFiles({
      [name]: [...tunes([0], { year }), ...tunes([1, 2])],
      "log_data/b.json": ofSixTunes(range(100, 106)),
    });
    equal((await lake.night({}, { input })).matched, 66);
    deepStrictEqual(await lake.tally("songs", "year"), { [year]: 1, 1997: 5 });
    await lake.holds([...range(0, 60), ...range(100, 106)]);
  });
}

// Replays

onBothStores("a poorer replay of expired plays costs nothing, nor does its drop", async (store) => {
  const lake = await history(
    { "a.json": listens(onDays([0])), "b.json": listens(onDays([1])) },
    KEEP,
    store,
  );
  const assertWhole = async () => {
    await lake.holds(onDays([0, 1]));
    deepStrictEqual(await lake.tally("songplays", "location"), { "Austin, TX": 40 });
  };
  await lake.night({ "a.json": null });
  await lake.night({ "replay.json": listens(onDays([0]), { location: undefined }) });
  await assertWhole();
  await lake.night({}, { exclude: ["replay.json"], dropInput: ["replay.json"] });
  await assertWhole();
});

Deno.test("an exact replay can be dropped, and events leave with their last file", async () => {
  const lake = await history({ "a.json": mixed(onDays([0])), "b.json": mixed(onDays([1])) }, KEEP);
  await lake.night({ "a.json": null });
  await lake.night({ "replay.gz": gzipped(mixed(onDays([0]))) });
  await lake.night({ "replay.gz": null }, { dropInput: ["replay.gz"] });
  await lake.holds(onDays([0, 1]), even(onDays([0, 1])));
  await lake.night({}, { dropInput: ["a.json"] });
  await lake.holds(onDays([1]), even(onDays([1])));
});

// Field mappings that change

const twoUsers = (n) => n % 4 < 2 ? "26" : "49";

for (const [name, make, playsOf] of [["plays", listens, (all) => all], ["events", mixed, even]]) {
  Deno.test(`a --field that old ${name} lack stops the run, and the advice works`, async () => {
    const lake = await history({
      "old.json": make(range(0, 40), (n) => ({ userId: twoUsers(n) })),
    });
    await erase(lake.output, { user: "49" });
    const nested = (n) => ({ userId: undefined, user: { id: twoUsers(n) } });
    const message = await lake.refused({ "new.json": make(range(100, 140), nested) }, {
      field: ["userId=user.id"],
    });
    await lake.night({}, advised(message, TO_READ_BOTH));
    await lake.night({}, { full: true });
    const left = onDays([0, 1], 40).filter((n) => twoUsers(n) === "26");
    await lake.holds(left, playsOf(left));
    deepStrictEqual(await lake.tally("events", "user_id"), { 26: 40 });
  });
}

Deno.test("a --field that only old events that are not plays lack stops the run too", async () => {
  const lake = await history({
    "old.json": listens(onDays([0]), THUMBS_UP),
    "new.json": listens(onDays([1]), { location: undefined, geo: { city: "Oslo" } }),
  });
  const message = await lake.refused({}, { field: ["location=geo.city"] });
  await lake.night({}, advised(message, TO_READ_BOTH));
  deepStrictEqual(await lake.tally("events", "location"), { "Austin, TX": 20, Oslo: 20 });
});

Deno.test("a --field that the catalog lacks stops the run, until the loss is accepted", async () => {
  const lake = await sixTunes();
  const field = ["title=name"];
  const newer = tunes([6], { title: undefined, name: "Tune 6" });
  const message = await lake.refused({ "song_data/new.json": newer }, { field });
  const { matched, tables } = await lake.night({}, advised(message, TO_READ_BOTH));
  deepStrictEqual([matched, tables.songs.rows], [60, 7]);

  const second = await lake.refused({}, { field });
  equal((await lake.night({}, { field, ...advised(second, /(--accept-loss)/) })).matched, 0);
  await lake.refused({}, { field: [...field, "location=nowhere"] });
});

for (const missingInput of ["keep", "stop"]) {
  Deno.test(`under ${missingInput}, a new --field does not double a gzipped log`, async () => {
    const log = mixed(onDays([0]), { account: "A-26" });
    const lake = await history({ "a.json": log }, { missingInput });
    await lake.night({ "a.json": null, "a.json.gz": gzipped(log) }, { field: ["userId=account"] });
    await lake.holds(onDays([0]), even(onDays([0])));
    deepStrictEqual(await lake.tally("events", "user_id"), { "A-26": 20 });
  });
}

Deno.test("a new --field does not double a live log that grows and rotates", async () => {
  const log = (numbers) => mixed(numbers, { visit: 99 });
  const lake = await history({ "app.log": log(range(0, 20)) }, KEEP);
  await lake.night({ "app.log.1": log(range(0, 30)), "app.log": log(range(30, 40)) }, {
    field: ["sessionId=visit"],
  });
  await lake.holds(range(0, 40), even(range(0, 40)));
  deepStrictEqual(await lake.tally("events", "session_id"), { 99: 40 });
});

Deno.test("a new --field does not double a log that rotated on an earlier night", async () => {
  const log = (numbers) => mixed(numbers, { account: "A-26" });
  const lake = await history({ "app.log": log(range(0, 20)) }, KEEP);
  await lake.night({ "app.log.1": log(range(0, 30)), "app.log": log(range(30, 40)) });
  await lake.night({}, { field: ["userId=account"] });
  await lake.holds(range(0, 40), even(range(0, 40)));
  deepStrictEqual(await lake.tally("events", "user_id"), { "A-26": 40 });
});

Deno.test("a new --field does not double a play whose song is corrected that night", async () => {
  const log = (song) => listens([0, 1], (n) => ({ account: "A-26", ...n && { song } }));
  const lake = await history({ "a.json": log("Joga") }, KEEP);
  equal((await lake.night({ "a.json": log("Jóga") }, { field: ["userId=account"] })).matched, 2);
  await lake.holds([0, 1]);
});

for (const [type, good] of [["int64", 320], ["double", 0.5]]) {
  Deno.test(`old events stay, with null, if a new kept field is not a ${type}`, async () => {
    const lake = await history({
      "a.json": mixed(range(0, 40), (n) => ({ bitrate: n < 8 ? "auto" : good })),
    });
    equal((await lake.night({}, { keepField: [`bitrate:${type}`] })).removed, 0);
    await lake.holds(range(0, 40), even(range(0, 40)));
    deepStrictEqual(await lake.tally("songplays", "bitrate"), { null: 4, [good]: 16 });
    deepStrictEqual(await lake.tally("events", "bitrate"), { null: 8, [good]: 32 });
  });
}

Deno.test("another --play-page costs no event, and the advice has both as plays", async () => {
  const radio = (numbers) => listens(numbers, (n) => n % 2 ? { page: "Radio" } : {});
  const lake = await history({ "a.json": radio(onDays([0])), "b.json": radio(onDays([1])) }, KEEP);
  const { notices } = await lake.night({ "a.json": null }, { playPage: ["Radio"] });
  await lake.holds(onDays([0, 1]), onDays([0, 1]).filter((n) => n % 2));
  await lake.night({}, advised(notices.join("\n"), /give: (--play-page .*)/));
  await lake.holds(onDays([0, 1]));
});
