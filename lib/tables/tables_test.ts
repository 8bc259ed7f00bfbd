import { deepStrictEqual, equal } from "node:assert/strict";
import pl from "nodejs-polars";
import { readCatalog, readPlays } from "../ingest/explore.ts";
import { inputOf, NOON, play, song } from "../testing/fixtures.ts";
import { artists } from "./artists.ts";
import { fold } from "./fold.ts";
import { distinctPlays } from "./plays.ts";
import { songplays } from "./songplays.ts";
import { songs } from "./songs.ts";
import { time } from "./time.ts";
import { users } from "./users.ts";

const catalogOf = async (...records) =>
  (await readCatalog({ input: inputOf(records.map(song), []) })).rows;
const playsOf = async (...events) =>
  distinctPlays((await readPlays({ input: inputOf([], events.map(play)) })).rows);
const cells = (frame, ...columns) =>
  frame.select(
    ...columns.map((name) => name === "songplay_id" ? pl.col(name).cast(pl.String) : name),
  ).collectSync().rows();

Deno.test("songplay_id ranks the plays of a millisecond in key order, nulls last", async () => {
  const plays = await playsOf({ userId: "" }, { userId: "9" }, { userId: "10" }, { ts: NOON + 1 });
  deepStrictEqual(cells(plays, "songplay_id", "user_id"), [
    ["1542024000000000000", "10"],
    ["1542024000000000001", "9"],
    ["1542024000000000002", null],
    ["1542024000001000000", "26"],
  ]);
});

Deno.test("a play delivered twice is kept once, whichever came first", async () => {
  const twice = [{ level: "paid", sessionId: null }, { level: "free", sessionId: null }];
  deepStrictEqual(cells(await playsOf(...twice), "level"), [["free"]]);
  deepStrictEqual(cells(await playsOf(...twice.reverse()), "level"), [["free"]]);
});

Deno.test("a user who upgrades has one row, at the last level", async () => {
  const plays = await playsOf({ ts: NOON + 1, level: "paid" }, {}, { userId: null });
  deepStrictEqual(cells(users(plays), "user_id", "level"), [["26", "paid"]]);
});

Deno.test("a play with two matching songs stays one play, of the smaller id", async () => {
  const catalog = await catalogOf({ song_id: "SO2" }, { song_id: "SO10", artist_id: "AR9" });
  const plays = await playsOf({}, { ts: NOON + 1, length: 305.6 });
  deepStrictEqual(cells(songplays(plays, catalog), "song_id", "artist_id"), [["SO10", "AR9"], [
    null,
    null,
  ]]);
  deepStrictEqual(cells(songplays(plays, catalog, { unmatched: "drop" }), "song_id"), [["SO10"]]);
});

Deno.test("a superseded record still matches, and gives the song's present artist", async () => {
  const catalog = await catalogOf({}, { year: 2005, title: "Other", artist_id: "AR2" });
  deepStrictEqual(cells(songs(catalog), "title", "year"), [["Other", 2005]]);
  deepStrictEqual(cells(songplays(await playsOf({}), catalog), "song_id", "artist_id"), [[
    "SO1",
    "AR2",
  ]]);
});

Deno.test("a loose match takes the nearest duration, and never beats an exact one", async () => {
  const catalog = await catalogOf({ song_id: "SO0", title: "JÓGA" }, {}, {
    song_id: "SO2",
    duration: 200,
  });
  const plays = await playsOf({}, {
    ts: NOON + 1,
    song: " jo\u0301ga",
    artist: "BjÃ¶rk",
    length: 210,
  });
  deepStrictEqual(cells(songplays(plays, catalog, { match: "loose" }), "song_id"), [["SO1"], [
    "SO2",
  ]]);
});

Deno.test("folding undoes Latin-1 and Windows-1252 double encoding, and keeps accents", () => {
  for (const spelling of ["Donâ€™t", "Donâ\x80\x99t", "DonÃ¢â‚¬â„¢t", " DON’T "]) {
    equal(fold(spelling), "don’t");
  }
  deepStrictEqual([fold("Björk") === fold("Bjork"), fold("ΟΔΟΣ") === fold("οδος")], [false, true]);
});

Deno.test("an artist gets the commonest values, and the shortest name in a tie", async () => {
  const catalog = await catalogOf(
    {
      song_id: "A",
      artist_name: "Kid Cudi / Kanye West",
      artist_location: "",
      artist_longitude: null,
    },
    { song_id: "B", artist_name: "Kid Cudi", artist_location: "Cleveland", artist_latitude: 41.5 },
  );
  deepStrictEqual(artists(catalog).collectSync().rows(), [[
    "AR1",
    "Kid Cudi",
    "Cleveland",
    41.5,
    -21.9,
  ]]);
});

Deno.test("the last day of 2018 is in ISO week 1, and in the year 2018", async () => {
  const rows = time(await playsOf({ ts: Date.parse("2018-12-31T23:59:59.999Z") }));
  deepStrictEqual(cells(rows, "hour", "week", "weekday", "weekday_name", "year"), [[
    23,
    1,
    0,
    "Mon",
    2018,
  ]]);
});
