// Files that are exported again, rotated or renamed, with other values than before.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { NOON, play, song } from "../../testing/fixtures.ts";
import { advised, gzipped, history, KEEP, listens, tunes } from "../../testing/histories.ts";
import { range } from "../../testing/lakes.ts";

const MODES = ["stop", "keep", "drop"].map((missingInput) => ({ missingInput }));
const ALL = range(0, 30);

Deno.test("a log that is exported again with an empty column stops the run, in every mode", async () => {
  const lake = await history({ "a.json": listens(ALL) });
  const emptied = { song: null, level: null, location: null };
  for (const mode of MODES) {
    const message = await lake.refused({ "a.json": listens(ALL, emptied) }, mode);
    match(message, /30 values of played_title, and would have 0[^]*A file of the logs has changed/);
  }
  match(
    await lake.refused({ "a.json": listens(ALL, { itemInSession: undefined }) }),
    /of item_in_session/,
  );
  for (const mode of MODES) {
    match(
      await lake.refused({ "a.json": listens(ALL, { userId: null }) }, mode),
      /30 values of user_id/,
    );
  }
  const atOtherTimes = listens(ALL, (n) => ({ ...emptied, ts: NOON + n + 1 }));
  match(
    await lake.refused({ "a.json": atOtherTimes }, { missingInput: "drop" }),
    /of played_title/,
  );
  const message = await lake.refused({ "a.json": listens(ALL, { firstName: null }) });
  match(message, /users on 2018-11-12 has 30 values of first_name/);
  await lake.night({}, advised(message, /once with (--accept-loss)/));
  // Other values, and a few that are gone, are a correction.
  await lake.night({ "a.json": listens(ALL, (n) => ({ level: n < 3 ? null : "paid" })) });
  deepStrictEqual(await lake.tally("songplays", "level"), { paid: 27, null: 3 });
});

Deno.test("a changed catalog may not unmatch plays or empty a column, and a dropped song only its own", async () => {
  const plays = listens(range(0, 60), (n) => ({ song: `Tune ${n % 3}` }));
  const files = {
    "song_data/a.json": tunes([0, 1]),
    "song_data/b.json": tunes([2]),
    "a.json": plays,
  };
  for (const unmatched of ["keep", "drop"]) {
    const lake = await history(files, { unmatched });
    const inMilliseconds = { "song_data/a.json": tunes([0, 1], { duration: 305_500 }) };
    const lost = unmatched === "keep"
      ? /60 values of song_id, and would have /
      : /60 values of songplay_id/;
    match(await lake.refused(inMilliseconds), lost);
    match(await lake.refused({ "song_data/b.json": null }, { missingInput: "drop" }), lost);
    await lake.night({ "song_data/a.json": tunes([0, 1]) }, { missingInput: "drop" });
    equal((await lake.rows("songplays")).filter(({ song_id }) => song_id).length, 40);
  }
  const lake = await history({ "a.json": listens(ALL) });
  match(
    await lake.refused({ "song_data/songs.json": [song({ artist_id: null })] }),
    /values of artist_id/,
  );
  match(
    await lake.refused({ "song_data/songs.json": [song({ artist_location: null })] }),
    /artists has 1 value of location/,
  );
  match(
    await lake.refused({ "song_data/songs.json": [song({ year: null })] }, KEEP),
    /songs has 1 value of year[^]*A file of the catalog has changed/,
  );
});

Deno.test("a log that rotates within a second keeps the last event of the old file and the first of the new", async () => {
  for (const hasItems of [true, false]) {
    const at = (second, n) =>
      play({
        ts: NOON + second * 1000,
        song: `Tune ${n}`,
        itemInSession: hasItems ? n : undefined,
      });
    const lake = await history({ "app.log": [at(0, 0), at(1, 1)] }, KEEP);
    await lake.night({ "app.log": [at(1, 2), at(2, 3)] });
    deepStrictEqual(
      Object.keys(await lake.tally("songplays", "played_title")),
      range(0, 4).map((n) => `Tune ${n}`),
    );
    // The same log with other titles is a correction, with or without item numbers.
    await lake.night({ "app.log": [{ ...at(1, 2), song: "A" }, { ...at(2, 3), song: "B" }] });
    deepStrictEqual(await lake.tally("songplays", "played_title"), {
      "Tune 0": 1,
      "Tune 1": 1,
      "A": 1,
      "B": 1,
    });
  }
});

Deno.test("a log that is corrected and renamed in one night is treated as if it had kept its name", async () => {
  const before = listens(range(0, 6), { level: "free", song: "Typo" });
  const after = listens(range(0, 6), (n) => ({ level: "paid", song: n < 3 ? "Fixed" : "Typo" }));
  for (
    const changes of [
      { "a.json": null, "a.json.gz": gzipped(after) },
      { "a.json": listens([50], { level: "paid", song: "Next" }), "a.json.1": after },
    ]
  ) {
    const lake = await history({ "a.json": before }, KEEP);
    await lake.night(changes);
    const { Next = 0, ...titles } = await lake.tally("songplays", "played_title");
    deepStrictEqual(titles, { Fixed: 3, Typo: 3 });
    deepStrictEqual(await lake.tally("songplays", "level"), { paid: 6 + Next });
  }
});

Deno.test("a present file's values outrank a kept one's, until that file is dropped", async () => {
  const lake = await history({ "a.json": listens([0, 1], { level: "free" }) }, KEEP);
  const levels = () => lake.tally("songplays", "level");
  await lake.night({ "a.json": null, "other.json": listens([100], { level: "other" }) });
  await lake.night({ "b.json": listens([0], { level: "paid" }) });
  deepStrictEqual(await levels(), { free: 1, paid: 1, other: 1 });
  await lake.night({ "b.json": null }, { full: true });
  deepStrictEqual(await levels(), { free: 1, paid: 1, other: 1 });
  await lake.night({}, { dropInput: ["b.json"] });
  deepStrictEqual(await levels(), { free: 2, other: 1 });
});

Deno.test("a corrected song may take the only match of a day, within the usual allowance", async () => {
  const lake = await history({
    "song_data/a.json": tunes([2]),
    "a.json": [...listens([0]), ...listens([100], { song: "Tune 2" })],
  });
  await lake.night({ "song_data/a.json": tunes([2], { duration: 200 }) });
  deepStrictEqual(await lake.tally("songplays", "song_id"), { SO1: 1, null: 1 });
});

Deno.test("a day whose user ids are delivered again, mended, does not count twice", async () => {
  for (const userId of [null, "undefined"]) {
    const lake = await history({ "a.json": listens(ALL, { userId }) }, KEEP);
    await lake.night({ "a.json": listens(ALL) });
    deepStrictEqual(await lake.tally("songplays", "user_id"), { 26: 30 });
  }
});

Deno.test("a rotated log without item numbers loses nothing for the few seconds that it shares", async () => {
  const logOf = (numbers, song) => listens(numbers, { itemInSession: undefined, song });
  const lake = await history({ "app.log": logOf(range(0, 10), "Old") }, KEEP);
  await lake.night({ "app.log": logOf(range(8, 18), "New") });
  deepStrictEqual(await lake.tally("songplays", "played_title"), { Old: 10, New: 10 });
});
