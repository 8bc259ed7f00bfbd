import { deepStrictEqual, doesNotMatch, match } from "node:assert/strict";
import { ndjson, play, song } from "../testing/fixtures.ts";
import { lakeOf, plays, range } from "../testing/lakes.ts";
import { tar } from "../testing/packing.ts";
import { read } from "../testing/reading.ts";

const renamed = (numbers) => plays(numbers, { userId: undefined, account: { id: "26" } });
const warningsOf = ({ notices }) =>
  notices.filter((text) => /has the key/.test(text)).map((text) => text.replace(/\/\S*\//g, ""));

Deno.test("files that lack a key which others have are named, with advice that works", async () => {
  const lake = await lakeOf({
    a: plays([1, 2]),
    b: renamed([3, 4]),
    c: renamed([5]),
    d: plays([6]),
  });
  deepStrictEqual(warningsOf(lake.first), [
    "No event in b and 1 other file has the key userId, which other files have. If a key has " +
    "another name there, give each of its names, as in --field userId=PATH --field userId=userId.",
  ]);
  const field = ["userId=account.id", "userId=userId"];
  deepStrictEqual(warningsOf(await lake.night({}, { field })), []);
});

Deno.test("the other files may have been read on an earlier night", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  for (const [name, number] of [["b", 2], ["c", 3]]) {
    const warnings = warningsOf(await lake.night({ [name]: renamed([number]) }));
    deepStrictEqual(warnings.map((text) => text.split(",")[0]), [
      `No event in ${name} has the key userId`,
    ]);
  }
});

Deno.test("a member of an archive and a file of the catalog are named too", async () => {
  const { first } = await lakeOf({
    "all.tar": tar({ "old.json": ndjson(plays([1])), "new.json": ndjson(renamed([2])) }),
    "song_data/2.json": [song({ song_id: "SO2", title: undefined, name: "Hunter" })],
  });
  match(warningsOf(first).join(), /No event in all\.tar!new\.json has the key userId,/);
  match(warningsOf(first).join(), /No song in 2\.json has the key title,/);
});

Deno.test("a file with no plays, a song with no place and a part of a file may lack keys", async () => {
  const { first } = await lakeOf({
    a: plays([1]),
    b: [play({ page: "Home", song: undefined, userId: undefined })],
    "song_data/2.json": [song({ song_id: "SO2", artist_location: undefined })],
  });
  deepStrictEqual(warningsOf(first), []);
  const { notices } = await read([...renamed(range(0, 20)), ...plays([20])], { cuts: [2000] });
  doesNotMatch(notices.join(), /has the key/);
});
