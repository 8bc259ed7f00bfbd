// Each ordinary form of input must give exactly the rows that the clean file gives.
import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { LOG_INPUT, SONG_INPUT } from "../mapping/input_schema.ts";
import { ndjson, NOON, play, song } from "../testing/fixtures.ts";
import { read } from "../testing/reading.ts";

const SONGS = [
  song(),
  song({ song_id: "SO2", title: "1979", artist_name: "112", artist_latitude: null }),
];
const EVENTS = [
  play({ ts: NOON + 796 }),
  play({ page: "Home", song: null, artist: null, length: null }),
  play({
    ts: NOON + 9000,
    userId: "007",
    song: "1979",
    artist: "112",
    location: 'Don’t {go}, ["x"]',
  }),
];
const INPUTS = [[SONG_INPUT, SONGS], [LOG_INPUT, EVENTS]];

const each = (records, write) => records.map(write).join("");
const pretty = (value) => JSON.stringify(value, null, 2);
const utf16 = (text) => Buffer.from(text, "utf16le");
const halves = (records, pack) => {
  const bytes = Buffer.from(ndjson(records));
  return Buffer.concat([pack(bytes.subarray(0, 99)), pack(bytes.subarray(99))]);
};
const entries = (change) => (records) =>
  ndjson(records.map((record) => Object.fromEntries(change(Object.entries(record)))));
const keys = (change) => entries((all) => all.map(([key, value]) => [change(key), value]));
const values = (change) => entries((all) => all.map(([key, value]) => [key, change(value, key)]));
const replacing = (pattern, by) => (records) => ndjson(records).replace(pattern, by);
const times = (write) => replacing(/"ts":(\d+)/g, (_, ms) => `"ts":${write(Number(ms))}`);
const iso = (ms) => new Date(ms).toISOString();

/** Forms that may also begin in the middle of a file. */
const FORMS = {
  "an array": (records) => JSON.stringify(records),
  "a pretty-printed array": pretty,
  "an array with an item a line": (records) =>
    `[\n${ndjson(records).trim().replaceAll("\n", ",\n")}\n]\n`,
  "pretty-printed objects": (records) => each(records, (record) => pretty(record) + "\n"),
  "pretty-printed objects with nothing between": (records) => each(records, pretty),
  "objects with nothing between": (records) => each(records, (record) => JSON.stringify(record)),
  "CRLF": replacing(/\n/g, "\r\n"),
  "CR": replacing(/\n/g, "\r"),
  "blank lines": replacing(/\n/g, "\n\n \t\n"),
  "no last line break": (records) => ndjson(records).trim(),
  "a byte-order mark": (records) => "\ufeff" + ndjson(records),
  "escapes": replacing(
    /[^\n -~]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  ),
  "Windows-1252": (records) => Buffer.from(ndjson(records).replaceAll("’", "\x92"), "latin1"),
  "a user id that is a number": replacing(/"26"/g, "26"),
  "a user id that is a float": replacing(/"26"/g, "26.0"),
  "whole numbers as floats": replacing(/("(?:sessionId|itemInSession|year|ts)":\d+)/g, "$1.0"),
  "numbers in quotes": replacing(/":(-?[\d.]+)/g, '":"$1"'),
  "titles and names that are numbers": replacing(/"(1979|112)"/g, "$1"),
  "NaN for null": replacing(/null/g, "NaN"),
  "epoch seconds": times((ms) => ms / 1000),
  "epoch seconds with float noise": times((ms) => (ms / 1000 - 2e-7).toPrecision(17)),
  "epoch microseconds": times((ms) => `${ms}999`),
  "epoch nanoseconds": times((ms) => `${ms}999999`),
  "epoch with an exponent": times((ms) => ms.toExponential()),
  "ISO 8601": times((ms) => `"${iso(ms)}"`),
  "ISO 8601 with no offset": times((ms) => `"${iso(ms).replace("T", " ").replace("Z", "000")}"`),
  "ISO 8601 with an offset": times((ms) => `"${iso(ms - 5.5 * 3_600_000).replace("Z", "-05:30")}"`),
  "numbers and dates as MongoDB exports them": values((value, key) =>
    key === "ts"
      ? { $date: { $numberLong: `${value}` } }
      : typeof value === "number"
      ? { $numberDecimal: `${value}` }
      : value
  ),
  "a date in words as MongoDB exports it": times((ms) => `{"$date":"${iso(ms)}"}`),
  "values as DynamoDB exports them": values((value) =>
    value === null ? { NULL: true } : { [typeof value === "string" ? "S" : "N"]: `${value}` }
  ),
  "values as Avro's unions": values((value) =>
    value === null ? null : { [typeof value === "string" ? "string" : "double"]: value }
  ),
  "values beside their type": values((value) => ({ type: typeof value, value })),
  "a time as seconds and nanoseconds": times((ms) =>
    `{"_seconds":${Math.floor(ms / 1000)},"_nanoseconds":${ms % 1000 * 1e6}}`
  ),
  "a time and a tag before each line": replacing(/^(?=.)/gm, "2018-11-12 12:00:00 +0000 app.log: "),
  "brackets before each line": replacing(/^(?=.)/gm, "[12:00:00] [INFO] "),
  "a number before each line": replacing(/^(?=.)/gm, "1542024000\t"),
  "syslog's header before each line": replacing(/^(?=.)/gm, '<14>1 - web app 7 - [meta id="é"] '),
  "a record separator before each line": replacing(/^(?=.)/gm, "\x1e"),
  "a tag before an array": (records) => `batch 7: ${JSON.stringify(records)}\n`,
  "keys in another order": entries((all) => all.reverse()),
  "keys in capitals": keys((key) => key.toUpperCase()),
  "keys in snake_case": keys((key) =>
    key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)
  ),
  "missing optional keys": entries((all) =>
    all.filter(([key, value]) => value !== null && key !== "num_songs")
  ),
  "extra keys": entries((all) => [["app", { os: ["a", 1], song: "not this" }], ...all]),
};

const WHOLE_FILE_FORMS = {
  "UTF-16LE with a mark": (records) => utf16("\ufeff" + ndjson(records)),
  "UTF-16BE with a mark": (records) => utf16("\ufeff" + pretty(records)).swap16(),
  "UTF-16LE with no mark": (records) => utf16(ndjson(records)),
  "UTF-16BE with no mark": (records) => utf16(ndjson(records)).swap16(),
  "gzip": (records) => gzipSync(ndjson(records)),
  "gzip in two members": (records) => halves(records, gzipSync),
  "gzip twice over": (records) => gzipSync(gzipSync(ndjson(records))),
  "gzip of UTF-16": (records) => gzipSync(utf16("\ufeff" + ndjson(records))),
  "zstd": (records) => zstdCompressSync(ndjson(records)),
  "zstd in two frames": (records) => halves(records, zstdCompressSync),
};

const rowsIn = async (content, schema) => (await read(content, { schema })).rows;

for (const [name, write] of Object.entries({ ...FORMS, ...WHOLE_FILE_FORMS })) {
  Deno.test(`${name} gives the clean rows`, async () => {
    for (const [schema, records] of INPUTS) {
      const found = await read(write(records), { schema });
      deepStrictEqual([found.rows, found.records], [await rowsIn(records, schema), records.length]);
    }
  });
}

/** Of these, the fast decoder leaves some records or all. */
const SLOW = /Windows-1252|seconds and nanoseconds/;

for (const [name, write] of Object.entries(FORMS)) {
  Deno.test(`${name} gives the clean rows after clean lines, and again and again`, async () => {
    for (const [schema, records] of INPUTS) {
      const again = Array(30).fill([Buffer.from(write(records)), Buffer.from("\n")]).flat();
      const found = await read(Buffer.concat([Buffer.from(ndjson(records)), ...again]), { schema });
      deepStrictEqual(found.rows, Array(31).fill(await rowsIn(records, schema)).flat());
      ok(SLOW.test(name) || found.paths.careful <= 2 * records.length, `${found.paths.careful}`);
    }
  });
}

Deno.test("clean records give the values that they have", async () => {
  deepStrictEqual(
    await rowsIn([play(), play()], LOG_INPUT),
    Array(2).fill({
      ts: NOON,
      user_id: "26",
      session_id: 7,
      item_in_session: 0,
      played_title: "Jóga",
      played_artist: "Björk",
      played_seconds: 305.5,
      level: "free",
      location: "Austin, TX",
      user_agent: '"Mozilla/5.0"',
      first_name: "Ada",
      last_name: "Ito",
      gender: "F",
      page: "NextSong",
      auth: "Logged In",
      method: "PUT",
      status: 200,
      registration: 1540919166796,
    }),
  );
  const { num_songs: _, ...columns } = song();
  deepStrictEqual(await rowsIn([song(), song()], SONG_INPUT), [columns, columns]);
});

Deno.test("each assumption comes with a notice, and extra keys are listed", async () => {
  const readForm = (form) =>
    read(
      Buffer.concat(
        [FORMS[form](EVENTS), "\n", FORMS[form](EVENTS)].map((text) => Buffer.from(text)),
      ),
    );
  match(
    (await readForm("Windows-1252")).notices.join(),
    /^Text that is not UTF-8 .* Windows-1252: f$/,
  );
  match(
    (await readForm("epoch nanoseconds")).notices.join(),
    /^ts was read as epoch nanoseconds: f$/,
  );
  match(
    (await readForm("a number before each line")).notices.join(),
    /^Text before the JSON .*: f$/,
  );
  deepStrictEqual((await readForm("extra keys")).extraKeys, { app: 6 });
  deepStrictEqual((await readForm("an array")).notices, []);
});

Deno.test("64-bit numbers keep every digit in both decoders", async () => {
  const line = ndjson([play()]).replace('"26"', "12345678901234567890")
    .replace(":7,", ":9007199254740993,");
  const { rows, paths } = await read(line + line);
  equal(paths.fast, 1);
  deepStrictEqual(
    rows.map((row) => [row.user_id, row.session_id]),
    Array(2).fill(["12345678901234567890", 9007199254740993n]),
  );
});

Deno.test("half a surrogate pair becomes U+FFFD, in a wrapper's string too", async () => {
  const cut = [play(), play({ song: "a\udc00b\ud83d" }), play({ song: "\ud83d\ude00" })];
  const inner = (record) =>
    JSON.stringify(record).replace(/\\ud[\da-f]{3}/g, (half) => JSON.parse(`"${half}"`));
  for (const records of [cut, cut.map((record) => ({ log: inner(record) }))]) {
    const { rows, notices } = await read(records);
    deepStrictEqual(rows.map((row) => row.played_title), ["Jóga", "a\ufffdb\ufffd", "😀"]);
    match(notices.join(), /Half of a surrogate pair was read as U\+FFFD: f/);
  }
});
