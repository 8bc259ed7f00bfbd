import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { runEtl } from "../commands/etl.ts";
import { pick, randomInt, seeded } from "../commands/generate/random.ts";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { intercepting } from "../testing/faults.ts";
import { fingerprint, inputOf, song, tempFolder } from "../testing/fixtures.ts";
import { history, listens, tunes } from "../testing/histories.ts";
import { assertSound, range, rowsBelow } from "../testing/lakes.ts";

const WINDOWS = { sizes: { ...DEFAULT_SIZES, windowRows: 6, shardEntries: 4 } };
/** These sort differently as UTF-8 and as UTF-16, or share a folder's name on some systems. */
const ARTISTS = ["AR1", "ar1", "Ar1", "AR2", "\u{1F3B5}", "\uFF21", "é", "e\u0301", null];

function randomSongs(random, length) {
  return Array.from({ length }, () =>
    song({
      song_id: `${pick(random, ARTISTS) ?? "SO"}${randomInt(random, 5)}`,
      title: `Tune ${randomInt(random, 12)}`,
      artist_id: pick(random, ARTISTS),
      artist_location: pick(random, ["Oslo", "Bergen", null]),
      year: pick(random, [null, 1999, 2004]),
    }));
}

async function contentOf(lake) {
  const tables = ["songs/", "artists/", "songplays/"].map((table) => rowsBelow(lake, table));
  return [Object.keys(await fingerprint(lake)), ...await Promise.all(tables)];
}

for (const [seed, songsPartition] of ["year-artist", "year", "none"].entries()) {
  Deno.test(`a catalog that changes in windows equals one built at once: ${songsPartition}`, async () => {
    const random = seeded(seed, 22);
    const plays = listens(range(0, 12).map((n) => 100 * n), (n) => ({ song: `Tune ${n / 100}` }));
    const lake = await history({ "a.json": plays }, {
      songsPartition,
      missingInput: "drop",
      acceptLoss: true,
    });
    for (let night = 0; night < 5; night++) {
      const file = `song_data/${randomInt(random, 3)}.json`;
      await lake.night({ [file]: randomSongs(random, 1 + randomInt(random, 20)) }, {}, WINDOWS);
      const output = tempFolder();
      await runEtl({ input: lake.input, output, songsPartition }, {});
      deepStrictEqual(await contentOf(lake.output), await contentOf(output));
    }
    await assertSound(lake.output);
  });
}

Deno.test("a night with no new song reads no state of the catalog, and still matches", async () => {
  const lake = await history({ "a.json": listens([1]), "song_data/more.json": tunes([7, 8]) });
  const touched = [];
  const setup = intercepting((operation, name, [key]) => {
    if (
      /catalog\.v\d|^songs\/|^artists\//.test(key) || (name === "put" && /lookup|rows-/.test(key))
    ) {
      touched.push(key);
    }
    return operation();
  });
  await lake.night({ "b.json": listens([100], { song: "Tune 8" }) }, {}, setup);
  deepStrictEqual([touched, await lake.tally("songplays", "song_id")], [[], { SO1: 1, SO8: 1 }]);
});

Deno.test("a lost lookup is made again, and a song that comes that night matches old plays", async () => {
  const lake = await history({ "a.json": listens([1], { song: "Tune 7" }) });
  const { name } = [...Deno.readDirSync(`${lake.output}/_meta/catalog`)].find(({ name }) =>
    /lookup/.test(name)
  );
  lake.lose(`_meta/catalog/${name}`);
  await lake.night({ "song_data/more.json": tunes([7]) });
  deepStrictEqual(await lake.tally("songplays", "song_id"), { SO7: 1 });
});

Deno.test("a run says so before it writes very many files for songs, and the advice works", async () => {
  const songs = range(0, 2001).flatMap((n) => tunes([n], { artist_id: `AR${n}` }));
  const options = { input: inputOf(songs, listens([1])), output: tempFolder() };
  const seen = [];
  const setup = {
    ...intercepting((operation, name, [key]) => {
      if (name === "put" && /\/songs\/year=/.test(key)) seen.push("file");
      return operation();
    }),
    sizes: { ...DEFAULT_SIZES, manyFiles: 2000 },
  };
  await runEtl({ ...options, onNotice: (message) => seen.push(message) }, setup);
  match(seen[0], /About to write 2,001 files for songs.*--songs-partition year or none/);
  equal(seen.length, 2002);
  const { notices, files } = await runEtl({ ...options, songsPartition: "year" }, setup);
  ok(!notices.join().includes("About to"));
  equal(files.written, 1);
});
