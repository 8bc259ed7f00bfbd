// Services that log the id of a track or of an event, and services with no catalog.
import { deepStrictEqual, doesNotMatch, equal, match, rejects } from "node:assert/strict";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { etl, openLake, query, readCatalog, UsageError, verify } from "../mod.ts";
import { DAY, NOON, play, song, tempFolder, writeFiles } from "../testing/fixtures.ts";
import { advised, history, KEEP, listens, THUMBS_UP, tunes } from "../testing/histories.ts";
import { range, rowsBelow } from "../testing/lakes.ts";

const heardAt = (track, changes) => ({
  ts: NOON,
  page: "NextSong",
  userId: "7",
  track,
  ...changes,
});
const BY_TRACK = { field: ["trackId=track"] };
const BY_MESSAGE = { field: ["messageId=uuid"] };
const pairs = async (lake, a, b) => (await lake.rows("songplays")).map((row) => [row[a], row[b]]);

Deno.test("a track's id tells plays apart, and is tried before the title", async () => {
  const events = [
    heardAt("SO1"),
    heardAt("SO2"),
    heardAt("SO2"),
    play({ track: "SO7", ts: NOON + 1 }),
    play({ track: "other", ts: NOON + 2 }),
  ];
  const lake = await history(
    { "a.json": events, "song_data/b.json": tunes([7], { title: null }) },
    BY_TRACK,
  );
  deepStrictEqual(await pairs(lake, "track_id", "song_id"), [["SO1", "SO1"], ["SO2", null], [
    "SO7",
    "SO7",
  ], ["other", "SO1"]]);
  await lake.night({ "song_data/c.json": tunes([2], { artist_id: "AR2" }) });
  deepStrictEqual((await pairs(lake, "song_id", "artist_id"))[1], ["SO2", "AR2"]);
  deepStrictEqual((await verify(lake.output)).faults, []);
  const top = await query(await openLake(lake.output), "top-songs");
  equal(top.getColumn("title").toArray().includes("Tune 2"), true);
});

Deno.test("the ids are read only when asked for, and the hint to do so works", async () => {
  const events = ["SO1", "SO2"].map((id) => heardAt(undefined, { trackId: id, messageId: id }));
  const lake = await history({ "a.json": events });
  deepStrictEqual(await pairs(lake, "track_id", "message_id"), [[undefined, undefined]]);
  const advice = advised(lake.first.notices.join("\n"), /give (--field trackId=\w+)\./);
  await lake.night({}, advice);
  deepStrictEqual(await pairs(lake, "track_id", "song_id"), [["SO1", "SO1"], ["SO2", null]]);
});

for (
  const [name, sizes] of [["at once", DEFAULT_SIZES], ["in windows", {
    ...DEFAULT_SIZES,
    windowRows: 3,
  }]]
) {
  Deno.test(`of a day's events with one message id the earliest stays, built ${name}`, async () => {
    const uuid = (n) => n === 11 ? null : `m${n % 100 % 8}`;
    const lake = await history({ "a.json": listens([100], { uuid: "m0" }) }, BY_MESSAGE);
    const night = await lake.night(
      { "b.json": listens(range(1, 12), (n) => ({ uuid: uuid(n) })) },
      {},
      { sizes },
    );
    equal(night.duplicates, 2);
    await lake.holds([...range(1, 9), 11, 100]);
    // An earlier delivery of m0 takes the place of number 8.
    await lake.night({ "c.json": listens([0], { uuid: "m0" }) }, {}, { sizes });
    await lake.holds([...range(0, 8), 11, 100]);
  });
}

Deno.test("events that differ only in their message id all stay, also when the state is lost", async () => {
  const events = ["a", "b"].flatMap((
    id,
  ) => [play({ uuid: id }), play({ ...THUMBS_UP, uuid: `t${id}` })]);
  const lake = await history({ "a.json": events, "b.json": [play({ ts: NOON + DAY })] }, {
    ...BY_MESSAGE,
    ...KEEP,
  });
  const pages = () => lake.tally("events", "page");
  deepStrictEqual(await pages(), { "NextSong": 3, "Thumbs Up": 2 });
  const state = [...Deno.readDirSync(`${lake.output}/_meta/state`)].filter(({ name }) =>
    /logs-/.test(name)
  );
  lake.lose(...state.map(({ name }) => `_meta/state/${name}`));
  await lake.night();
  deepStrictEqual(await pages(), { "NextSong": 3, "Thumbs Up": 2 });
});

Deno.test("merged plays that differ get a warning, and true repeats get none", async () => {
  const lake = await history({ "a.json": [play({ uuid: "a" }), play({ uuid: "a" })] });
  doesNotMatch(lake.first.notices.join(), /merged/);
  const { notices } = await lake.night({ "b.json": [play({ length: 999, uuid: "b" })] });
  match(notices.join(), /1 event had .* merged into it.*--field messageId=PATH/);
  doesNotMatch((await lake.night({}, BY_MESSAGE)).notices.join(), /merged/);
  equal((await lake.rows("songplays")).length, 2);
});

Deno.test("lengths in milliseconds get a warning, and one long play does not", async () => {
  const lake = await history({ "a.json": listens([1, 2, 3], (n) => n === 1 && { length: 9000 }) });
  doesNotMatch(lake.first.notices.join(), /lasts hours/);
  const { notices } = await lake.night({ "b.json": listens([100, 101], { length: 180_000 }) });
  match(notices.join(), /usual play lasts hours.*--adapter/);
});

Deno.test("a run names --match loose only if that would help, and then it does", async () => {
  const lake = await history({ "a.json": listens([1, 2], { song: "Unknown" }) });
  doesNotMatch(lake.first.notices.join(), /loose/);
  const { notices } = await lake.night({
    "b.json": listens([100, 101], { length: song().duration + 0.00001 }),
  });
  equal(
    (await lake.night({}, advised(notices.join(), /but (--match loose) would match 2/))).matched,
    2,
  );
});

Deno.test("logs alone make a lake, which says what needs a catalog and can gain one", async () => {
  const input = writeFiles({ "logs/a.json": listens([1, 2]), "songs/a.json": [song()] });
  const options = { logs: `${input}/logs`, output: tempFolder() };
  await rejects(etl({ ...options, unmatched: "drop" }), /would drop every play/);
  const first = await etl(options);
  deepStrictEqual([first.plays, first.tables.songs.rows, first.tables.artists.rows], [2, 0, 0]);
  match(first.notices.join(), /no catalog/);
  equal((await etl(options)).status, "unchanged");
  deepStrictEqual((await verify(options.output)).faults, []);
  equal((await (await readCatalog(options)).rows.collect()).height, 0);

  async function noticesOf(text) {
    const notices = [];
    await query(await openLake(options.output), text, { onNotice: (one) => notices.push(one) });
    return notices.join();
  }
  match(await noticesOf("top-artists"), /needs a catalog.*top-played-artists/);
  match(await noticesOf("SELECT * FROM songplays JOIN songs USING (song_id)"), /needs a catalog/);
  equal(await noticesOf("top-played-artists") + await noticesOf("FROM songplays"), "");

  equal((await etl({ ...options, songs: `${input}/songs` })).matched, 2);
  await rejects(etl({ ...options, missingInput: "drop" }), UsageError);
  equal((await rowsBelow(options.output, "songs/")).length, 1);
});
