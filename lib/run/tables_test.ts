// Whole builds, read back by DuckDB and pyarrow.
import { deepStrictEqual, equal } from "node:assert/strict";
import pl from "nodejs-polars";
import { openLake } from "../analysis/open_lake.ts";
import { query } from "../analysis/query.ts";
import { verify } from "../commands/verify/verify.ts";
import {
  build,
  CATALOG_1944,
  fingerprint,
  inputOf,
  play,
  realDataTest,
  SAMPLE,
  song,
  SPARKIFY,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { randomInput } from "../testing/random_data.ts";
import {
  assertMatchesOracle,
  copyFolder,
  localS3,
  s3Folder,
  sparkify,
} from "../testing/services.ts";

const rowCounts = ({ tables }) => Object.values(tables).map(({ rows }) => rows);
const partitions = (files) => Object.keys(files).filter((key) => key.startsWith("songs/")).length;
const where = (frame, column, value) =>
  frame.filter(
    pl.col(column).cast(column === "start_time" ? pl.Int64 : pl.String).eq(pl.lit(value)),
  )
    .collectSync().toRecords();

async function assertPublishedRows(location, s3) {
  const lake = await openLake(location, s3);
  const [matched, ...others] = where(lake.songplays, "song_id", "SOZCTXZ12AB0182364");
  deepStrictEqual(
    [
      others,
      matched.start_time.toISOString(),
      matched.user_id,
      matched.level,
      matched.artist_id,
      matched.session_id,
    ],
    [[], "2018-11-21T21:56:47.796Z", "15", "paid", "AR5KOSW1187FB35FF4", 818],
  );
  const timeAt = (ms) => Object.values(where(lake.time, "start_time", ms)[0]).slice(1);
  deepStrictEqual(timeAt(Date.parse("2018-11-17T00:02:24.796Z")), [0, 17, 46, 5, "Sat", 2018, 11]);
  deepStrictEqual(timeAt(1542294199796), [15, 15, 46, 3, "Thu", 2018, 11]);
  const row = (...args) => Object.values(where(...args)[0]).slice(1);
  deepStrictEqual(row(lake.users, "user_id", "10"), ["Sylvie", "Cruz", "F", "free"]);
  deepStrictEqual(row(lake.songs, "song_id", "SOGVQGJ12AB017F169").slice(0, 3), [
    "Ten Tonne",
    337.68444,
    2005,
  ]);
  deepStrictEqual(row(lake.artists, "artist_id", "AR0IAWL1187B9A96D0"), [
    "Danilo Perez",
    "Panama",
    8.4177,
    -80.11278,
  ]);
  equal(where(lake.users, "level", "paid").length, 22);
  const counts = await query(
    lake,
    `SELECT count(DISTINCT page), countif(page = 'Home'), countif(page = 'Submit Upgrade'),
      countif(page = 'Submit Downgrade'), countif(user_id IS NULL), count(DISTINCT user_id),
      count(DISTINCT (user_id, session_id)) FILTER (user_id IS NOT NULL), count(songplay_id)
    FROM events`,
  );
  deepStrictEqual(counts.row(0), [13, 806, 8, 1, 286, 97, 911, 6820]);
}

const built = new Map();
/** A lake on disk that several tests read, and none changes. */
function sharedBuild({ match = "exact", ...input }) {
  const key = JSON.stringify([input, match]);
  if (!built.has(key)) built.set(key, build({ ...input, match }));
  return built.get(key);
}

realDataTest("the Sparkify data gives the published answers", async () => {
  const result = await sharedBuild(SPARKIFY);
  deepStrictEqual([rowCounts(result), result.matched], [[6820, 96, 71, 69, 6813, 8056], 1]);
  deepStrictEqual(result.files, { read: 101, skipped: 0, written: 74, deleted: 0 });
  const { fast, careful } = result.paths;
  deepStrictEqual([fast + careful, careful < 71], [8056 + 71, true]);
  equal(partitions(await fingerprint(result.output)), 69);
  await assertPublishedRows(result.output);
  await assertMatchesOracle(result.output, SPARKIFY);
});

for (const [match, matched] of [["exact", 39], ["loose", 41]]) {
  realDataTest(`the larger catalog matches ${matched} plays with --match ${match}`, async () => {
    const result = await sharedBuild({ ...CATALOG_1944, match });
    deepStrictEqual([rowCounts(result), result.matched], [
      [6820, 96, 1943, 1809, 6813, 8056],
      matched,
    ]);
    deepStrictEqual(result.records.songs, {
      read: 1944,
      kept: 1943,
      other: 0,
      duplicates: 1,
      rejected: 0,
    });
    equal(partitions(await fingerprint(result.output)), 1905);
    await assertMatchesOracle(result.output, { ...CATALOG_1944, match });
  });
}

for (
  const [name, input, matched] of [["Sparkify data", SPARKIFY, 1], [
    "larger catalog",
    CATALOG_1944,
    39,
  ]]
) {
  realDataTest(`the ${name} gives the same lake from S3 to S3`, async () => {
    const s3 = await localS3();
    const raw = s3Folder();
    await copyFolder(input.songs, `${raw}/song-data`, s3);
    await copyFolder(input.logs, `${raw}/log-data`, s3);
    const result = await build({ input: raw.replace("s3:", "s3a:"), output: s3Folder(), s3 });
    equal(result.matched, matched);
    const onDisk = await sharedBuild(input);
    deepStrictEqual(await fingerprint(result.output, s3), await fingerprint(onDisk.output));
    deepStrictEqual((await verify(result.output, s3)).faults, []);
    if (input === SPARKIFY) await assertPublishedRows(result.output, s3);
  });
}

Deno.test("songs, logs and the lake can each be on disk or on S3", async () => {
  const s3 = await localS3();
  const expected = await fingerprint((await build({ input: SAMPLE })).output);
  const songs = await copyFolder(`${SAMPLE}/song_data`, s3Folder(), s3);
  const logs = await copyFolder(`${SAMPLE}/log_data`, s3Folder(), s3);
  for (const remote of [{ songs }, { logs }, { output: s3Folder() }]) {
    const { output } = await build({ input: SAMPLE, ...remote, s3 });
    deepStrictEqual(await fingerprint(output, s3), expected);
  }
});

const OPTIONS = [
  {},
  { match: "loose" },
  { unmatched: "drop", songsPartition: "year" },
  { match: "loose", unmatched: "drop", songsPartition: "none" },
];
for (const [seed, options] of [...OPTIONS, ...OPTIONS].entries()) {
  Deno.test(`random input ${seed} with ${JSON.stringify(options)} gives the cells that SQL gives`, async () => {
    const input = writeFiles(randomInput(seed));
    const { output } = await build({ input, ...options });
    await assertMatchesOracle(output, { input, ...options });
    deepStrictEqual((await verify(output)).faults, []);
  });
}

Deno.test("the order of records and their split into files change no byte", async () => {
  const files = randomInput(11);
  const all = (folder) =>
    Object.entries(files).filter(([name]) => name.startsWith(folder)).flatMap(([, records]) =>
      records
    );
  const shuffled = inputOf(all("song_data").reverse(), all("log_data").reverse());
  deepStrictEqual(
    await fingerprint((await build({ input: shuffled })).output),
    await fingerprint((await build({ input: writeFiles(files) })).output),
  );
});

Deno.test("the time zone and locale change no byte", async () => {
  const input = writeFiles(randomInput(12));
  const expected = await fingerprint((await build({ input, match: "loose" })).output);
  for (const TZ of ["Pacific/Kiritimati", "America/Los_Angeles"]) {
    const output = tempFolder();
    await sparkify(["etl", "--input", input, "--output", output, "--match", "loose"], {
      env: { TZ, LC_ALL: "tr_TR.UTF-8" },
    });
    deepStrictEqual(await fingerprint(output), expected);
  }
});

Deno.test("input with no events and no songs gives a lake of empty, typed tables", async () => {
  const empty = await build({ input: inputOf("", ""), match: "loose" });
  const usual = await openLake((await build({ input: inputOf([song()], [play()]) })).output);
  for (const [name, frame] of Object.entries(await openLake(empty.output))) {
    deepStrictEqual([frame.collectSync().height, frame.collectSync().schema], [
      0,
      usual[name].collectSync().schema,
    ]);
  }
  deepStrictEqual((await verify(empty.output)).faults, []);
});
