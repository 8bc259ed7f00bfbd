// Lakes that are built with --repair-text, and the notice that names it.
import { deepStrictEqual, doesNotMatch, equal, match } from "node:assert/strict";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { rollback, status, verify } from "../mod.ts";
import {
  build,
  fingerprint,
  realDataTest,
  song,
  SPARKIFY,
  writeFiles,
} from "../testing/fixtures.ts";
import { history, KEEP, listens, THUMBS_UP } from "../testing/histories.ts";
import { range, rowsBelow } from "../testing/lakes.ts";

const ON = { repairText: true };
const OFF = { repairText: false };
const GARBLED = { song: "JÃ³ga", artist: "BjÃ¶rk" };
const values = async (lake, table, ...columns) =>
  (await lake.rows(table)).map((row) => columns.map((name) => row[name]));

Deno.test("the text of every table is repaired, and ids, pages and the state are not", async () => {
  const [bad, good] = ["Ã©", "é"];
  const text = { location: bad, userAgent: bad, firstName: bad, auth: bad, device: bad };
  const ids = { userId: bad, track: bad, uuid: "Ã¨" };
  const lake = await history({
    "a.json": [
      ...listens([0], { ...text, ...ids, song: bad, artist: bad }),
      ...listens([1], { ...THUMBS_UP, ...text, userId: bad, page: bad }),
    ],
    "song_data/songs.json": [
      song({ song_id: bad, artist_id: bad, title: bad, artist_name: bad, artist_location: bad }),
    ],
  }, { ...ON, keepField: ["device"], field: ["trackId=track", "messageId=uuid"] });
  deepStrictEqual(
    await values(lake, "songplays", "played_title", "played_artist", "user_agent", "device"),
    [[good, good, good, good]],
  );
  deepStrictEqual(
    await values(lake, "songplays", "user_id", "song_id", "artist_id", "track_id", "message_id"),
    [[bad, bad, bad, bad, "Ã¨"]],
  );
  deepStrictEqual(await values(lake, "events", "page", "location", "auth", "device"), [
    ["NextSong", good, good, good],
    [bad, good, good, good],
  ]);
  deepStrictEqual(await values(lake, "users", "user_id", "first_name"), [[bad, good]]);
  deepStrictEqual(await values(lake, "songs", "song_id", "title"), [[bad, good]]);
  deepStrictEqual(await values(lake, "artists", "name", "location"), [[good, good]]);
  const state = await rowsBelow(lake.output, "_meta/state");
  deepStrictEqual(
    new Set(state.flatMap((row) => row.played_title ?? row.title ?? [])),
    new Set([bad]),
  );
  await lake.holds([0, 1], [0]);
});

Deno.test("a garbled play matches a correct song, and a correct play a garbled song that comes later", async () => {
  const lake = await history({
    "a.json": [...listens([0], GARBLED), ...listens([100], { song: "Öll" })],
  }, ON);
  deepStrictEqual(await values(lake, "songplays", "song_id"), [["SO1"], [null]]);
  await lake.night({ "song_data/b.json": [song({ song_id: "SO2", title: "Ã–ll" })] });
  deepStrictEqual(await values(lake, "songplays", "song_id"), [["SO1"], ["SO2"]]);
});

for (const windowRows of [DEFAULT_SIZES.windowRows, 2]) {
  Deno.test(`an artist's spellings vote together, in windows of ${windowRows} rows`, async () => {
    const names = ["Björk", "BjÃ¶rk", "BjÃƒÂ¶rk", "Bjork", "Bjork"];
    const songs = names.map((artist_name, n) => song({ song_id: `SO${n}`, artist_name }));
    const lake = await history({ "a.json": listens([0]), "song_data/songs.json": songs });
    deepStrictEqual(await values(lake, "artists", "name"), [["Bjork"]]);
    await lake.night({}, ON, { sizes: { ...DEFAULT_SIZES, windowRows } });
    deepStrictEqual(await values(lake, "artists", "name"), [["Björk"]]);
  });
}

Deno.test("the ids stay as they are, even where the repair reorders plays or makes them equal", async () => {
  const titles = ["Ã©", "Ä", "é"];
  const lake = await history({ "a.json": titles.flatMap((song) => listens([0], { song })) });
  const ids = () => values(lake, "events", "event_id", "songplay_id");
  const before = await ids();
  await lake.night({}, ON);
  deepStrictEqual(await ids(), before);
  deepStrictEqual(await values(lake, "songplays", "played_title"), [["é"], ["Ä"], ["é"]]);
  await lake.holds([0, 0, 0]);
});

for (const unmatched of ["keep", "drop"]) {
  Deno.test(`it is remembered, and unset it gives the first bytes again, with --unmatched ${unmatched}`, async () => {
    const lake = await history({
      "a.json": [...listens([0, 100], { ...GARBLED, lastName: "ItÃ´" }), ...listens([1])],
      "song_data/b.json": [song({ song_id: "SO2", artist_id: "AR2", title: "Ã–ll" })],
    }, { unmatched, ...KEEP });
    const original = await fingerprint(lake.output);
    const on = await lake.night({}, ON);
    deepStrictEqual([on.matched, on.files.read], [3, 0]);
    match(on.notices.join("\n"), /changes --repair-text from off to on/);
    const fresh = await build({ input: lake.input, unmatched, ...ON });
    deepStrictEqual(await fingerprint(lake.output), await fingerprint(fresh.output));
    equal((await lake.night()).status, "unchanged");
    equal((await lake.night({ "a.json": null }, OFF)).matched, 1);
    deepStrictEqual(await fingerprint(lake.output), original);
  });
}

Deno.test("models and Delta tables follow the option, and rollback undoes it", async () => {
  const models = writeFiles({ "heard.sql": "SELECT played_artist FROM songplays" });
  const lake = await history({ "a.json": listens([0], GARBLED) }, { models, delta: true });
  const original = await fingerprint(lake.output);
  await lake.night({}, ON);
  deepStrictEqual(await values(lake, "models/heard", "played_artist"), [["Björk"]]);
  equal((await lake.filesWith("Björk")).some((key) => key.startsWith("delta/songplays")), true);
  await lake.holds([0]);
  await rollback(lake.output, { models });
  deepStrictEqual(await fingerprint(lake.output), original);
  deepStrictEqual(await values(lake, "models/heard", "played_artist"), [["BjÃ¶rk"]]);
  equal((await status(lake.output)).options["repair-text"], "off");
  await lake.holds([0]);
});

Deno.test("plays recovered from repaired tables are known again in their logs", async () => {
  for (const options of [ON, OFF]) {
    const lake = await history({ "a.json": listens([0, 1], GARBLED) }, ON);
    lake.lose("_meta/state");
    const { vanished } = await lake.night({}, options);
    deepStrictEqual(vanished, []);
    await lake.holds([0, 1]);
  }
});

Deno.test("recovered plays are not doubled by a log that comes back later", async () => {
  const log = listens([0, 1], GARBLED);
  const lake = await history({ "a.json": log, "b.json": listens([100]) }, { ...ON, ...KEEP });
  lake.lose("_meta/state");
  await lake.night({ "a.json": null });
  await lake.holds([0, 1, 100]);
  await lake.night({ "a.json": log.slice(1) }, OFF);
  await lake.holds([0, 1, 100]);
  deepStrictEqual(await lake.tally("songplays", "played_artist"), { "Björk": 2, "BjÃ¶rk": 1 });
});

Deno.test("recovery takes no play from the tables that the state still has", async () => {
  const lake = await history({ "a.json": listens([0, 1], GARBLED) }, { ...ON, ...KEEP });
  await lake.night({ "a.json": null, "b.json": listens([100]) });
  lake.lose("_meta/manifest.json");
  const { vanished } = await lake.night({}, { overwrite: true });
  deepStrictEqual(vanished.filter(({ name }) => name.startsWith("recovered/")), []);
  await lake.holds([0, 1, 100]);
});

Deno.test("a run names the option if it reads such text, and only then", async () => {
  const lake = await history({
    "a.json": [...listens([0, 100], GARBLED), ...listens([1], { song: "CAFÉ…" })],
    "song_data/b.json": [song({ song_id: "SO2", title: "Ã–ll" })],
  });
  match(
    lake.first.notices.join("\n"),
    /at least 2 events and 1 catalog record that this run read, such as Ã–ll for Öll\..* --repair-text/,
  );
  const said = async (...night) => (await lake.night(...night)).notices.join("\n");
  doesNotMatch(await said(), /double-encoded/);
  doesNotMatch(await said({ "b.json": listens([2]) }), /double-encoded/);
  match(
    await said({ "c.json": [...listens([3]), ...listens([5], { song: "JÃ³ga" })] }),
    /at least 1 event that/,
  );
  doesNotMatch(await said({ "d.json": listens([4], GARBLED) }, ON), /double-encoded/);
});

Deno.test("in a large log, every such event is counted and not only those of the sample", async () => {
  const events = range(0, 12_000).flatMap((n) =>
    listens([0], { sessionId: n, ...n % 101 === 0 && GARBLED })
  );
  const lake = await history({ "a.json": events });
  match(lake.first.notices.join("\n"), /double-encoded in at least 119 events/);
});

realDataTest("the real logs have 326 garbled plays, and none once they are repaired", async () => {
  const { output, notices } = await build(SPARKIFY);
  match(notices.join("\n"), /double-encoded in at least 326 events/);
  const before = await rowsBelow(output, "songplays");
  await build({ ...SPARKIFY, output, ...ON });
  const after = await rowsBelow(output, "songplays");
  const names = (row) => `${row.played_title} ${row.played_artist}`;
  equal(after.filter((row, n) => names(row) !== names(before[n])).length, 326);
  deepStrictEqual(after.map(names).filter((text) => /[ÃÂ][\x80-\xbf]/.test(text)), []);
  deepStrictEqual((await verify(output)).faults, []);
});
