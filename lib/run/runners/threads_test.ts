// However work is cut into tasks, and whichever thread does them, the lake is the same.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { runEtl } from "../../commands/etl.ts";
import { DEFAULT_SIZES } from "../../lake/writing/plan.ts";
import { verify } from "../../mod.ts";
import { intercepting } from "../../testing/faults.ts";
import {
  build,
  BUSY,
  fingerprint,
  inputOf,
  ndjson,
  rejectsOf,
  song,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { alter, lakeOf, plays, range, rowsBelow } from "../../testing/lakes.ts";
import { randomInput } from "../../testing/random_data.ts";
import { copyFolder, localS3, s3Folder } from "../../testing/services.ts";

const WORKERS = { workersFrom: 0 };
const SMALL = { ...DEFAULT_SIZES, readBytes: 20_000, windowRows: 30, shardEntries: 5 };
const counts = ({ tables, records, matched }) => ({ tables, records, matched });
const tablesOf = (lake) =>
  Promise.all(["songplays", "time", "users", "events"].map((t) => rowsBelow(lake, t)));

Deno.test("workers, ranges and windows give the rows and rejects that one task gives", async () => {
  const files = randomInput(3);
  const lines = ndjson(files["log_data/a.json"]).split("\n");
  files["log_data/a.json"] = lines.map((line, n) => n % 97 === 96 ? "oops" : line).join("\n");
  const options = { input: writeFiles(files), match: "loose" };
  const whole = await build(options);
  const layouts = [{}, { quietMonthEvents: 0 }, { quietMonthEvents: 0, playsPerFile: 70 }];
  for (const layout of layouts) {
    const output = tempFolder();
    const result = await runEtl({ ...options, output }, {
      ...WORKERS,
      sizes: { ...SMALL, ...layout },
    });
    deepStrictEqual(counts(result), counts(whole));
    deepStrictEqual(await tablesOf(output), await tablesOf(whole.output));
    deepStrictEqual(rejectsOf(output), rejectsOf(whole.output));
    deepStrictEqual((await verify(output)).faults, []);
    const keys = Object.keys(await fingerprint(output));
    equal(keys.some((key) => /-\d\d-00001\./.test(key)), "playsPerFile" in layout);
  }
});

Deno.test("workers reach S3, and their requests and progress are counted", async () => {
  const s3 = await localS3();
  const local = writeFiles(randomInput(1));
  const [input, output, steps] = [await copyFolder(local, s3Folder(), s3), s3Folder(), new Map()];
  const onProgress = ({ step, done, total }) => steps.set(step, done / total);
  const { requests } = await runEtl({ input, output, s3, onProgress }, WORKERS);
  deepStrictEqual([...steps], [["reading", 1], ["building", 1], ["publishing", 1]]);
  ok(requests.GET >= 4);
  deepStrictEqual(
    await fingerprint(output, s3),
    await fingerprint((await build({ input: local })).output),
  );
});

Deno.test("a worker's failure is our own message, and damage that it finds is repaired", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  const run = (changes) => runEtl({ input: lake.write(changes), output: lake.output }, WORKERS);
  const cut = gzipSync(ndjson(plays([2]))).subarray(0, 40);
  await rejects(run({ b: cut }), {
    name: "SparkifyError",
    message: /b: the gzip stream ends early/,
  });
  alter(await lake.fileOf("logs/2018-11-12"));
  match((await run({ b: plays([2]) })).notices.join(), /held the events of 2018-11-12/);
  deepStrictEqual(await lake.plays(), [1, 2]);
});

Deno.test("a signal stops the workers, and nothing is left", async () => {
  const [parent, stop] = [tempFolder(), new AbortController()];
  const options = {
    input: inputOf([song()], plays(range(0, 2000))),
    output: join(parent, "lake"),
    signal: stop.signal,
    onProgress: () => stop.abort(new Error("enough")),
  };
  await rejects(runEtl(options, { ...WORKERS, sizes: SMALL }), /enough/);
  deepStrictEqual([...Deno.readDirSync(parent)], []);
});

Deno.test("a new song has only the days on which it was heard read again", async () => {
  const heard = plays([300, 4100], { song: " NEW " });
  const log = [...plays(range(0, 60).map((n) => n * 100 + 1)), ...heard];
  const lake = await lakeOf({ a: log }, {}, BUSY);
  for (const [match, title] of [["exact", " NEW "], ["loose", "new"]]) {
    await lake.night({}, { match });
    const days = new Set();
    const setup = intercepting((operation, name, [key]) => {
      if (name === "load") days.add(/logs-(2[\d-]+)\./.exec(key)?.[1]);
      return operation();
    });
    lake.write({ "song_data/2.json": [song({ song_id: match, title })] });
    const options = { input: lake.input, output: lake.output, match, missingInput: "drop" };
    const { matched } = await runEtl(options, { ...setup, ...BUSY });
    deepStrictEqual([matched, [...days].filter(Boolean).sort()], [62, [
      "2018-11-15",
      "2018-12-23",
    ]]);
  }
});

Deno.test("a busy day that gets a late event every night does not pile up state files", async () => {
  const lake = await lakeOf({ 0: plays([0]) }, { retain: 0 }, BUSY);
  for (const n of range(1, 11)) await lake.night({ [n]: plays([n]) });
  const names = [...Deno.readDirSync(lake.path("_meta/state"))].map(({ name }) => name);
  equal(names.filter((name) => name.includes("-logs-2018")).length, 3);
  deepStrictEqual(await lake.plays(), range(0, 11));
});
