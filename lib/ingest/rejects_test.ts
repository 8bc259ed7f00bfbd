import { deepStrictEqual, equal, match } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { SONG_INPUT } from "../mapping/input_schema.ts";
import { ndjson, NOON, play, song } from "../testing/fixtures.ts";
import { zip } from "../testing/packing.ts";
import { read as readFile, rejectsIn } from "../testing/reading.ts";

const line = (changes) => JSON.stringify(play(changes));
const [A, B] = [line({ ts: NOON + 1 }), line({ ts: NOON + 2 })];

async function read(text) {
  const found = await readFile(text);
  return [found.rows.length, rejectsIn(found)];
}

const BAD_LINES = {
  broken_json: [
    line().slice(0, 50),
    '{"artist":',
    '{"a":1,',
    "{",
    "}",
    "oops",
    "2018-11-12 ERROR x",
    "{'a': 1}",
    '{"a":{"b":1},',
    '{"a":1,}',
    '{"a":"\t"}',
    '{"a":01}',
    "[1,",
    '{"a":[',
    '12:00 app {"page":"NextSong","ts"',
  ],
  not_an_object: ["42", "null", '"text"', "[1, 2]", "[]"],
  bad_ts: [
    null,
    undefined,
    "",
    "soon",
    0,
    946684799999,
    4102444800000,
    -1,
    true,
    "2018-02-30T00:00:00Z",
    "2018-13-01",
    "2018-11-12T24:00:00Z",
    "0018-11-12",
    "12/11/2018",
  ].map((ts) => line({ ts })),
  bad_value: [
    ...[{ sessionId: 1.5 }, { sessionId: true }, { itemInSession: 2 ** 31 }, { length: "long" }, {
      length: "NaN",
    }].map(line),
    ...[{ song: true }, { song: ["a"] }, { userId: { id: 1 } }, { page: [] }, {
      user_id: "27",
    }].map(line),
    line().replace("305.5", "1e999"),
    line().replace("305.5", "Infinity"),
    line().replace("{", '{"song":"Other",'),
  ],
};
for (const [reason, lines] of Object.entries(BAD_LINES)) {
  Deno.test(`a line with ${reason} costs that line alone`, async () => {
    for (const bad of lines) {
      deepStrictEqual(await read(`${A}\n${bad}\n${B}\n`), [2, [[2, reason, bad]]]);
      deepStrictEqual(await read(`${A}\r\n\r\n${B}\r\n${bad}`), [2, [[4, reason, bad]]]);
    }
  });
}

Deno.test("broken lines in a row are a reject each", async () => {
  deepStrictEqual(await read(`{"a\n{"b":\noops\n${A}`), [1, [[1, "broken_json", '{"a'], [
    2,
    "broken_json",
    '{"b":',
  ], [3, "broken_json", "oops"]]]);
});

Deno.test("a cut record costs itself alone when records share a line", async () => {
  const cut = line().slice(0, 60);
  deepStrictEqual(await read(A + cut + B), [2, [[1, "broken_json", cut]]]);
  deepStrictEqual(await read(`[${A},${cut},${B}]`), [2, [[1, "broken_json", `${cut},`]]]);
  deepStrictEqual(await read(`[7,${A},null,${B}]`), [2, [[1, "not_an_object", "7"], [
    1,
    "not_an_object",
    "null",
  ]]]);
});

Deno.test("a broken pretty-printed record is one reject", async () => {
  const pretty = (text) => JSON.stringify(JSON.parse(text), null, 2);
  const bad = pretty(line({ app: { os: "x" } })).replace('"free",', "free");
  deepStrictEqual(await read([pretty(A), bad, pretty(B)].join("\n")), [2, [[
    21,
    "broken_json",
    bad,
  ]]]);
});

Deno.test("an array that is cut between records does not pass for whole", async () => {
  deepStrictEqual(await read(`[${A},\n${B},\n`), [2, [[1, "broken_json", "["]]]);
});

Deno.test("the remains of a record are not taken for text before the next", async () => {
  for (const remains of ['ng","userId":"26"}', '6"}', '"artist":']) {
    deepStrictEqual(await read(`${remains}${A}\n`), [1, [[1, "broken_json", remains]]]);
  }
});

Deno.test("damaged UTF-8 is rejected, and the lines around it stay UTF-8", async () => {
  const damaged = Buffer.from(`${A}\n${line({ location: "Ax" })}\n${A}`);
  damaged[damaged.indexOf("Ax") + 1] = 0xff;
  const { rows, rejects } = await readFile(damaged);
  deepStrictEqual(rejects.map(({ line, reason }) => [line, reason]), [[2, "bad_encoding"]]);
  deepStrictEqual(rows.map((row) => row.played_artist), ["Björk", "Björk"]);
});

Deno.test("each way of not being UTF-8 is noticed after clean lines", async () => {
  const [before, after] = line({ location: "|" }).split("|").map((text) => Buffer.from(text));
  const readWith = (hex) =>
    readFile(Buffer.concat([Buffer.from(A), before, Buffer.from(hex, "hex"), after]));
  for (
    const hex of "80 c0af c3 e09fbf e282 eda080 f08fbfbf f09f9841 f4908080 f5808080".split(" ")
  ) {
    equal((await readWith(hex)).rejects[0].reason, "bad_encoding");
  }
  for (const hex of "c280 e0a080 ed9fbf efbfbd f0908080 f48fbfbf".split(" ")) {
    equal((await readWith(hex)).paths.fast, 1);
  }
});

Deno.test("events that are not plays are not rejected, and missing pages are reported", async () => {
  const result = await readFile([play({ page: "Home", ts: "soon" }), play({ page: undefined })]);
  deepStrictEqual([result.other, result.rejects], [2, []]);
  match(result.notices.join(), /Some events have no page/);
});

Deno.test("a song needs an id, and a year that is a number", async () => {
  const songs = [
    song({ song_id: "" }),
    song({ song_id: undefined }),
    song({ year: "old" }),
    song({ year: undefined }),
  ];
  const { rejects } = await readFile(songs, { schema: SONG_INPUT });
  deepStrictEqual(rejects.map(({ reason }) => reason), ["no_song_id", "no_song_id", "bad_value"]);
});

const plays = (count) => ndjson(Array.from({ length: count }, (_, n) => play({ ts: NOON + n })));

const [GZIP, ZSTD] = [gzipSync(plays(50)), zstdCompressSync(plays(50))];
const flipped = (bytes, at) =>
  Buffer.from(bytes).fill(
    bytes.at(at) ^ 1,
    (at + bytes.length) % bytes.length,
    (at + bytes.length) % bytes.length + 1,
  );
const UNDECODABLE = [
  ["the gzip stream ends early", GZIP.subarray(0, -20)],
  ["the gzip stream is damaged", flipped(GZIP, -6)],
  ["the gzip stream is damaged", Buffer.concat([GZIP, Buffer.from(A)])],
  ["other data follows the gzip stream", Buffer.concat([GZIP, Buffer.from(`\0${A}`)])],
  ["the zstd stream ends early", ZSTD.subarray(0, -5)],
  ["the zstd stream ends early", Buffer.concat([ZSTD, ZSTD.subarray(0, 20)])],
  ["other data follows the zstd stream", Buffer.concat([ZSTD, Buffer.from(A)])],
  ["its UTF-16 text is damaged or cut short", Buffer.from(A, "utf16le").subarray(0, -1)],
  ["it is binary data", Buffer.from(Array.from({ length: 999 }, (_, n) => n * 7))],
  ["the Parquet file ends early", "PAR1\x15 and so on"],
  ["it is UTF-32 text", Buffer.from("fffe00007b000000", "hex")],
  ["the zip archive cannot be unpacked", "PK\x03\x04 cut short"],
  ["the record on line 2 nests more than 100 deep", `${A}\n{"a":${"[".repeat(1e6)}`],
  ["the record on line 2 is longer than 16 MiB", `${A}\n{"a":"${"x".repeat(17 << 20)}"}`],
  ["the record on line 2 is longer than 16 MiB", `${A}\n${"x".repeat(17 << 20)}\n${B}`],
  [
    "the record on line 2 nests more than 100 deep",
    `${line({ a: [] })}\n${line({ a: [] }).replace("[]", "[".repeat(100) + "]".repeat(100))}`,
  ],
  ["a record has more than 1,000,000 values", `{"a":[${"1,".repeat(1e6)}1]}`],
  ["it is packed more than 4 deep", [1, 2, 3, 4].reduce((bytes) => gzipSync(bytes), GZIP)],
  [
    "it expands to more than 500 times its size",
    Buffer.concat(Array(2000).fill(gzipSync(Buffer.alloc(8 << 20, " ")))),
  ],
];
for (const [n, [cause, content]] of UNDECODABLE.entries()) {
  Deno.test(`undecodable file ${n} is a bad file: ${cause}`, async () => {
    const { failure } = await readFile(content);
    equal(failure.cause, "bad");
    match(failure.message, new RegExp(`^Cannot read f: ${cause}`));
  });
}

Deno.test("a member of an archive is named in its reject, and when it cannot be read", async () => {
  const { rejects } = await readFile(zip({ "a.json": A, "b.json": `${B}\noops` }));
  deepStrictEqual(rejects.map(({ file, line }) => [file, line]), [["f!b.json", 2]]);
  for (const content of [GZIP.subarray(0, -20), "[".repeat(200)]) {
    const { failure } = await readFile(zip({ "a.json": A, "b.json": content }));
    match(failure.message, /^Cannot read f!b\.json: /);
  }
  const stored = zip({ "a.json": A });
  const { failure } = await readFile(flipped(stored, stored.lastIndexOf("PK\x01\x02") + 16));
  match(failure.message, /^Cannot read f!a\.json: .*the checksum is wrong/);
});
