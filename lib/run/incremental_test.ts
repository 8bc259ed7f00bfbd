import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import { pick, randomInt, seeded } from "../commands/generate/random.ts";
import { verify } from "../commands/verify/verify.ts";
import { loadReports, RUNS_KEPT } from "../lake/run_log.ts";
import { diskStore } from "../support/storage/disk.ts";
import {
  build,
  BUSY,
  DAY,
  fingerprint,
  inputOf,
  NOON,
  play,
  putFiles,
  quietUpTo,
  snapshot,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { randomEvent, randomSong } from "../testing/random_data.ts";
import { copyFolder, onBothStores, onDisk } from "../testing/services.ts";

const START = {
  "song_data/1.json": [song()],
  "song_data/2.json": [song({ song_id: "SO2", title: "Other", year: 2001 })],
  "log_data/12.json": [play(), play({ ts: NOON + 1, song: "Late" })],
  "log_data/13.json": [play({ ts: NOON + DAY, level: "paid" })],
  "log_data/14.json": [play({ ts: NOON + 2 * DAY, userId: "27" })],
};

async function assertEqualsFullBuild(result, files, options, s3, setup) {
  const present = Object.entries(files).filter(([, content]) => content !== null);
  const full = await build({ input: writeFiles(Object.fromEntries(present)), ...options }, setup);
  deepStrictEqual(await fingerprint(result.output, s3), await fingerprint(full.output));
  deepStrictEqual([result.tables, result.matched, result.plays], [
    full.tables,
    full.matched,
    full.plays,
  ]);
}

const [DAY_12, DAY_13] = ["12", "13"].map((day) => `year=2018/month=11/part-2018-11-${day}`);
const CHANGES = {
  "nothing new": [{}, {}, []],
  "a file written again with the same content": [
    { "log_data/13.json": START["log_data/13.json"] },
    {},
    [],
  ],
  "a late event for an old day": [{ "log_data/15.json": [play({ ts: NOON + 5 })] }, {}, [
    `events/${DAY_12}`,
    `songplays/${DAY_12}`,
    `time/${DAY_12}`,
  ]],
  "a duplicate in another file": [{ "log_data/15.json": [play()] }, {}, []],
  "a replaced file that takes a user's last play away": [
    { "log_data/13.json": [play({ page: "Home" })] },
    { missingInput: "drop" },
    [
      `events/${DAY_12}`,
      `events/${DAY_13}`,
      `songplays/${DAY_13}`,
      `time/${DAY_13}`,
      "users/part-00000",
    ],
  ],
  "a late song": [{ "song_data/3.json": [song({ song_id: "SO3", title: "Late" })] }, {}, [
    `songplays/${DAY_12}`,
    "songs/year=1997/artist_id=AR1/part-00000",
  ]],
  "a song that moves partition": [
    { "song_data/2.json": [song({ song_id: "SO2", year: 2002 })] },
    {},
    ["songs/year=2001/artist_id=AR1/part-00000", "songs/year=2002/artist_id=AR1/part-00000"],
  ],
  "a changed option": [{}, { unmatched: "drop" }, [`events/${DAY_12}`, `songplays/${DAY_12}`]],
};
/** The store decides how an unchanged, a rewritten, a new and a replaced file are told apart. */
const ALSO_ON_S3 = [
  "nothing new",
  "a file written again with the same content",
  "a late event for an old day",
  "a song that moves partition",
];
for (const [name, [changes, options, touched]] of Object.entries(CHANGES)) {
  const assertTouches = async ({ place, s3 }, setup, touched) => {
    const input = s3 ? await putFiles(START, place(), s3) : writeFiles(START);
    const { output } = await build({ input, output: place(), s3 }, setup);
    const before = await fingerprint(output, s3);
    await (s3 ? putFiles(changes, input, s3) : writeFiles(changes, input));
    const result = await build({ input, output, s3, ...options }, setup);
    const after = await fingerprint(output, s3);
    const differing = Object.keys({ ...before, ...after }).filter((key) =>
      before[key] !== after[key]
    );
    deepStrictEqual(differing.map((key) => key.replace(".snappy.parquet", "")).sort(), touched);
    equal(result.files.written + result.files.deleted, touched.length);
    const sameETag = s3 && name.includes("same content");
    equal(result.files.read, sameETag ? 0 : Object.keys(changes).length);
    await assertEqualsFullBuild(result, { ...START, ...changes }, options, s3, setup);
  };
  const ofMonth = [...new Set(touched.map((key) => key.replace(/(2018-11)-\d\d/, "$1")))];
  const test = ALSO_ON_S3.includes(name) ? onBothStores : onDisk;
  test(`${name} changes only its own files`, (store) => assertTouches(store, {}, ofMonth));
  onDisk(
    `${name} changes only its own days of a busy month`,
    (store) => assertTouches(store, BUSY, touched),
  );
}

for (let seed = 0; seed < 4; seed++) {
  Deno.test(`random history ${seed} always equals a full build`, async () => {
    const random = seeded(seed, 9);
    const some = (most, make) =>
      Array.from({ length: randomInt(random, most) }, () => make(random));
    // `known` is what the lake should hold: the files that are there, and the vanished ones it keeps.
    const known = { "song_data/base": some(9, randomSong), "log_data/base": some(30, randomEvent) };
    const [input, output, vanished] = [writeFiles(known), tempFolder(), new Set()];
    const setup = seed % 2 ? quietUpTo(15) : {};
    let options = {};
    for (let step = 0; step < 10; step++) {
      for (
        const name of step
          ? some(3, () => `${pick(random, ["song", "log", "log"])}_data/${randomInt(random, 3)}`)
          : []
      ) {
        const remove = known[name] && !vanished.has(name) && random() < 0.4;
        if (remove) vanished.add(name);
        else if (vanished.has(name)) continue;
        else {
          known[name] = name.startsWith("song")
            ? [randomSong(random), ...some(9, randomSong)]
            : [...known[name] ?? [], ...some(20, randomEvent)];
        }
        writeFiles({ [name]: remove ? null : known[name] }, input);
        if (!remove) break;
      }
      if (random() < 0.25) {
        options = {
          match: pick(random, ["exact", "loose"]),
          unmatched: pick(random, ["keep", "drop"]),
          songsPartition: pick(random, ["year-artist", "year", "none"]),
        };
      }
      const missingInput = pick(random, ["keep", "keep", "drop"]);
      const full = random() < 0.1;
      const result = await build({ input, output, missingInput, full, ...options }, setup);
      if (missingInput === "drop") {
        for (const name of vanished) vanished.delete(name) && delete known[name];
      }
      await assertEqualsFullBuild(result, known, options, undefined, setup);
    }
    deepStrictEqual((await verify(output)).faults, []);
  });
}

onBothStores(
  "vanished input stops a run, until it is told to keep or drop the rows",
  async ({ place, s3 }) => {
    const input = await putFiles(START, place(), s3);
    const { output } = await build({ input, output: place(), s3 });
    const before = await snapshot(output, s3);
    await putFiles(
      { "log_data/12.json": null, "log_data/13.json": null, "log_data/14.json": null },
      input,
      s3,
    );
    for (const full of [false, true]) {
      await rejects(
        build({ input, output, s3, full }),
        /3 input files .* no longer be found.*12\.json.*--missing-input keep/s,
      );
    }
    deepStrictEqual(await snapshot(output, s3), before);
    equal((await build({ input, output, s3, missingInput: "keep" })).files.written, 0);
    await rejects(build({ input, output, s3, missingInput: "drop" }), /no input files/);

    const late = { "log_data/late.json": [play({ ts: NOON + 7 })] };
    await putFiles(late, input, s3);
    for (const full of [false, true]) {
      await assertEqualsFullBuild(
        await build({ input, output, s3, full, missingInput: "keep" }),
        { ...START, ...late },
        {},
        s3,
      );
    }
    equal((await build({ input, output, s3, missingInput: "drop" })).tables.songplays.rows, 1);
  },
);

Deno.test("input that has moved replaces its namesakes, unless they are to be kept", async () => {
  const input = writeFiles(START);
  const { output } = await build({ input });
  const moved = await build({ input: await copyFolder(input, tempFolder()), output });
  deepStrictEqual([moved.files.read, moved.files.written], [5, 0]);
  const other = writeFiles({ ...START, "log_data/12.json": [play({ ts: NOON + 9 })] });
  equal((await build({ input: other, output, missingInput: "keep" })).tables.songplays.rows, 5);
});

onBothStores("a dry run shows the plan and writes nothing", async ({ place, s3 }) => {
  const [input, output] = [writeFiles(START), place()];
  const everything = () => fingerprint(output, s3, () => true);
  equal((await build({ input, output, s3, dryRun: true })).plan.full, true);
  deepStrictEqual(await everything(), {});
  await build({ input, output, s3 });
  const before = await everything();
  writeFiles({ "log_data/13.json": [], "log_data/15.json": [] }, input);
  const { plan } = await build({ input, output, s3, dryRun: true });
  deepStrictEqual([plan.logs, plan.days], [{ new: 1, changed: 1, unchanged: 2, vanished: 0 }, [
    "2018-11-13",
  ]]);
  deepStrictEqual(await everything(), before);
});

Deno.test("duplicates count this run's repeats, also of plays already in the lake", async () => {
  const input = writeFiles({ ...START, "log_data/again.json": [play()] });
  const { output, duplicates } = await build({ input });
  writeFiles(
    { "log_data/new.json": [play(), play({ ts: NOON + 3 }), play({ ts: NOON + 3 })] },
    input,
  );
  const { records } = await build({ input, output });
  deepStrictEqual([duplicates, records.logs], [1, {
    read: 3,
    kept: 1,
    other: 0,
    duplicates: 2,
    rejected: 0,
  }]);
});

Deno.test("every run leaves a report, failed ones too, and the oldest are dropped", async () => {
  const input = writeFiles(START);
  const { output } = await build({ input });
  for (let n = 1; n < RUNS_KEPT; n++) await build({ input, output });
  Deno.removeSync(join(input, "log_data/12.json"));
  await rejects(build({ input, output }));
  const reports = await loadReports(diskStore(output));
  deepStrictEqual([reports.length, reports[0].status, reports.at(-1).status], [
    RUNS_KEPT,
    "unchanged",
    "failed",
  ]);
  match(reports.at(-1).error, /12\.json/);
});

Deno.test("a dry run counts the unchanged logs that a new --field would read again", async () => {
  const input = inputOf([song()], [play()]);
  const { output } = await build({ input });
  const toRead = async (more) =>
    (await build({ input, output, dryRun: true, ...more })).plan.filesToRead;
  deepStrictEqual([await toRead(), await toRead({ field: ["level=gender"] })], [0, 1]);
});
