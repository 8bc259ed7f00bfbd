// Real Spark must give the default engine's lake. A build takes a minute, so each shows much.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { query } from "../../analysis/query.ts";
import { openLake } from "../../lake/open.ts";
import { verify } from "../../lake/verify.ts";
import { linesOf } from "../../testing/dirty_data.ts";
import {
  build,
  CATALOG_1944,
  DAY,
  fingerprint,
  inputOf,
  ndjson,
  NOON,
  play,
  realDataTest,
  rejectsOf,
  snapshot,
  song,
  SPARKIFY,
  writeFiles,
} from "../../testing/fixtures.ts";
import { randomInput } from "../../testing/random_data.ts";
import { assertSameTables, onSpark } from "../../testing/spark.ts";

const accounts = ({ tables, plays, matched, records, files, extraKeys, notices }) => ({
  tables,
  plays,
  matched,
  records,
  read: [files.read, files.skipped],
  extraKeys,
  notices: notices.filter((notice) => !notice.startsWith("Rejected")).sort(),
});

async function assertSameOnSpark(options, conf) {
  const expected = await build(options);
  const actual = await build({ ...options, ...onSpark(conf) });
  deepStrictEqual(rejectsOf(actual.output), rejectsOf(expected.output));
  await assertSameTables(actual.output, expected.output);
  deepStrictEqual(accounts(actual), accounts(expected));
  deepStrictEqual((await verify(actual.output)).faults, []);
  return [actual, expected];
}

const names = async ({ output }) => Object.keys(await fingerprint(output)).sort();

realDataTest("Spark gives every cell and file name of the Sparkify data", async () => {
  const [actual, expected] = await assertSameOnSpark(SPARKIFY);
  deepStrictEqual(await names(actual), await names(expected));
  deepStrictEqual([actual.engine, actual.paths], ["spark", { fast: 8056, careful: 71 }]);
  const top = await query(await openLake(actual.output), "top-artists");
  deepStrictEqual(top.rows().map(String), ["Elena,1"]);
  const again = await build({ ...SPARKIFY, output: actual.output });
  deepStrictEqual([again.status, again.files.read], ["unchanged", 0]);
});

realDataTest("Spark gives every cell of the larger catalog, matched loosely", async () => {
  const [{ matched }] = await assertSameOnSpark({ ...CATALOG_1944, match: "loose" });
  equal(matched, 41);
});

/** Pairs of spellings. All but the last are one title. */
const SPELLINGS = [
  ["Straße", "STRASSE"],
  ["ΟΔΥΣΣΕΥΣ", "οδυσσευς"],
  ["한글", "한글".normalize("NFD")],
  ["a\u0323\u0307", "A\u0307\u0323"],
  ["It’s", "Itâ€™s"],
  ["é", "ÃƒÂ©"],
  ["𐐀 x", "\u3000𐐨 X\t"],
  ["o\u0301\u0300", "o\u0300\u0301"],
];

Deno.test("the default engine carries on from Spark's lake of random data, and Spark from it", async () => {
  const input = writeFiles({
    ...randomInput(1),
    "song_data/z.json": [
      ...SPELLINGS.map(([title], n) => song({ song_id: `Z${n}`, title })),
      song({ song_id: "N", title: "N", artist_id: "__HIVE_DEFAULT_PARTITION__" }),
    ],
    "log_data/z.json": SPELLINGS.map(([, title], n) => play({ song: title, ts: NOON + n })),
  });
  const options = { input, match: "loose" };
  const [actual] = await assertSameOnSpark(options, { "spark.sparkify.playsPerFile": "40" });
  const { output } = actual;
  ok((await names(actual)).some((key) => /part-2018-12-31-0000\d\./.test(key)));
  const loose = "SELECT count(song_id) AS n FROM songplays WHERE year = 2018 AND month = 11";
  equal(Number((await query(await openLake(output), loose)).row(0)[0]), SPELLINGS.length - 1);

  writeFiles({
    "log_data/late.json": [play({ ts: Date.parse("2018-12-31") + 5 }), play({ ts: NOON + DAY })],
    "song_data/late.json": [song({ song_id: "A", title: "One", artist_name: "Kid" })],
  }, input);
  equal((await build({ ...options, output })).files.read, 2);
  await assertSameTables(output, (await build(options)).output);
  deepStrictEqual((await verify(output)).faults, []);

  const changed = { input, unmatched: "drop", songsPartition: "none" };
  const whole = await build(changed);
  writeFiles({ "log_data/a.json": null, "song_data/a.json": null }, input);
  const kept = await build({ ...changed, output, missingInput: "keep", ...onSpark() });
  await assertSameTables(output, whole.output);
  deepStrictEqual([kept.plays, (await verify(output)).faults], [whole.plays, []]);
});

const withToken = (record, key, token) =>
  JSON.stringify({ ...record, [key]: "@" }).replace('"@"', () => token) + "\n";
const TIMES = [
  ...[
    "1542024001",
    "1542024002.7959999",
    "1542024003000123",
    "1542024004000123456",
    "1.542024005e12",
  ],
  ...[
    '" 1542024006000 "',
    '"2018-11-12T12:00:07Z"',
    '"2018-11-12 13:30:08.1239+01:30"',
    '"20181113"',
  ],
  ...[
    '"2018-11-12T07:01-05"',
    '"2018-02-30"',
    '"2018-11-12T24:00:00"',
    '"1999-12-31"',
    "0",
    "-1",
    '""',
  ],
];

function dirtyInput() {
  const lines = (record, seed) => Buffer.concat(fc.sample(linesOf(record), { seed, numRuns: 400 }));
  let n = 0;
  const numbered = (bytes, from, to) => bytes.toString().replaceAll(from, () => to(n++));
  const plays = (count) => Array.from({ length: count }, () => play({ ts: NOON + n++ }));
  const songs = (count) => Array.from({ length: count }, () => song({ song_id: `S${n++}` }));
  const pretty = (record) => JSON.stringify(record, null, 2);
  const [cut, whole] = plays(2).map((record) => JSON.stringify(record));
  return {
    "log_data/values.json": numbered(lines(play(), 2), String(NOON), (n) => NOON + n),
    "log_data/times.json": TIMES.map((token) => withToken(play(), "ts", token)).join(""),
    "log_data/a b[1]+%41é.json.gz": gzipSync(`\ufeff${ndjson(plays(3)).replaceAll("\n", "\r\n")}`),
    "log_data/firehose": ndjson(plays(3)).replaceAll("\n", ""),
    "log_data/array.json": JSON.stringify([...plays(2), null, ...plays(1)]),
    "log_data/broken.json": `${cut.slice(0, 60)}${whole}\n\n42\n[1,2]\n[]\n{'a':1}\n{\nnope\n{}\n`,
    "log_data/1252.json": Buffer.from(ndjson(plays(2)).replace("Ada", "\x80"), "latin1"),
    "log_data/mixed.json": Buffer.from(ndjson(plays(1)).replace("Ada", "\xc3\xa9"), "latin1"),
    "log_data/drift.json": plays(3).map((one, n) => ({ ...one, [["a", "_ts", "b"][n]]: n })),
    "log_data/none.json": "[]\n",
    "log_data/empty.json": "",
    "log_data/empty.json.gz": gzipSync(""),
    "log_data/_a=b/x.json": plays(1),
    "log_data/Thumbs.db": "\0\0",
    "song_data/values.json": numbered(lines(song(), 3), "SO1", (n) => `S${n}`),
    "song_data/pretty.json": songs(3).map(pretty).join("\n").replace(": 305.5", ": 30 5") + "\n",
    "song_data/array.json.gz": gzipSync(pretty([...songs(2), {}, 7])),
    "song_data/joined.json": `\ufeff${ndjson(songs(3)).replaceAll("\n", "")}`,
    "song_data/none.json": " []\r",
  };
}

Deno.test("Spark reads and rejects dirty records as the default engine does", async () => {
  // Small blocks, so that line numbers span tasks.
  const conf = { "spark.sql.files.maxPartitionBytes": "100000" };
  const options = { input: writeFiles(dirtyInput()), maxRejects: "50%", songsPartition: "year" };
  const [{ rejected }] = await assertSameOnSpark(options, conf);
  ok(rejected > 100);
});

Deno.test("Spark names each file in a form that it cannot read, and the lake stays", async () => {
  const input = inputOf([song()], [play()]);
  const { output } = await build({ input });
  const before = await snapshot(output);
  const nested = JSON.parse("[".repeat(9) + "]".repeat(9));
  writeFiles({
    "log_data/array.json": `[\n${JSON.stringify(play())}\n]`,
    "log_data/deep.json": [play({ context: nested })],
    "log_data/packed.json": gzipSync(ndjson([play()])),
    "log_data/pretty.json": JSON.stringify(play(), null, 2),
    "log_data/wide.json": Buffer.from(ndjson([play()]), "utf16le"),
  }, input);
  const error = await build({ input, output, maxRejects: "100%", ...onSpark() }).catch((e) => e);
  match(
    error.message,
    /cannot read 5 files:\n.*array.json: an array.*\n.*deep.json: a record nests.*\n.*packed.json: it is not.*\n.*pretty.json: an event spans.*\n.*wide.json: it is not/,
  );
  deepStrictEqual(await snapshot(output), before);
});

Deno.test("on Spark too, a run fails past --max-rejects, and names the first", async () => {
  const input = inputOf([song()], `${ndjson([play()])}{broken\n`);
  const output = join(input, "lake");
  await rejects(
    build({ input, output, ...onSpark() }),
    /Rejected 1 of 3 records, and the limit is 1%:\n.*events.json, line 2: not valid JSON/,
  );
  deepStrictEqual(await snapshot(output), {});
});

Deno.test("when Spark itself fails, the error has its cause and no stack trace", async () => {
  const cut = gzipSync(ndjson([play()])).subarray(0, 100);
  const input = writeFiles({ "song_data/a.json": [song()], "log_data/cut.json.gz": cut });
  const { message } = await build({ input, ...onSpark() }).catch((error) => error);
  match(message, /^Spark failed:\n[^]*cut\.json\.gz[^]*The lake is unchanged\.$/);
  ok(!/\bat org\./.test(message), message);
});
