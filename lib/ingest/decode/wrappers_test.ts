import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { LOG_INPUT, SONG_INPUT } from "../../mapping/input_schema.ts";
import { ndjson, NOON, play, song } from "../../testing/fixtures.ts";
import { read, rejectsIn } from "../../testing/reading.ts";

const text = JSON.stringify;
const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const plays = (count) => many(count, (n) => play({ ts: NOON + n }));
const pairs = (records) => many(records.length / 2, (n) => records.slice(2 * n, 2 * n + 2));
const each = (wrap) => (records) => ndjson(records.map(wrap));
const [A, B, C] = plays(3).map((record) => text(record));

/** The path of the records, and how to wrap them. */
const WRAPPED = {
  "an object": ["payload", each((payload) => ({ schema: { type: "struct" }, payload }))],
  "a logger's line": ["fields", each((fields) => ({ level: "info", ts: 1.5e9, fields }))],
  "a string": ["message", each((one) => ({ message: `${text(one)}\n`, pod: { name: "{a}" } }))],
  "a string with text first": ["log", each((one) => ({ log: `12:00 INFO ${text(one)}` }))],
  "a string of lines": ["body", (all) => ndjson(pairs(all).map((two) => ({ body: ndjson(two) })))],
  "strings within strings": ["a.b", each((one) => ({ a: text({ b: text(one) }) }))],
  "a line that is a string": ["", each((one) => text(one))],
  "a page of results": ["items", (items) => text({ page: 1, items, next: null })],
  "a pretty-printed array": ["a.b", (b) => text({ a: { n: 1, b, m: [] }, z: {} }, null, 2)],
  "small batches": ["batch", (all) => pairs(all).map((batch) => text({ batch })).join("")],
  "batches of strings": [
    "logEvents.message",
    (all) =>
      pairs(all).map((two) =>
        text({ filters: ["all"], logEvents: two.map((one, id) => ({ id, message: text(one) })) })
      ).join(""),
  ],
  "a string with an array": [
    "body",
    (all) => ndjson(pairs(all).map((two) => ({ body: text(two) }))),
  ],
  "pairs of a time and a string": [
    "streams.values",
    (all) => text({ streams: [{ labels: {}, values: all.map((one) => ["1542", text(one)]) }] }),
  ],
  "an object after a tag": [
    "record",
    (all) => each((record) => ({ record }))(all).replace(/^(?=.)/gm, "web "),
  ],
};
const CAREFUL_ONLY = ["a string of lines", "strings within strings"];

for (const [name, [path, wrap]] of Object.entries(WRAPPED)) {
  Deno.test(`records in ${name} are read, few or many, whole or in ranges`, async () => {
    const songs = many(400, (n) => song({ song_id: `SO${n}` }));
    const inputs = [[LOG_INPUT, plays(2)], [LOG_INPUT, plays(400)], [SONG_INPUT, songs]];
    for (const [schema, records] of inputs) {
      const content = wrap(records);
      const { rows, records: count, notices, paths, extraKeys } = await read(content, { schema });
      deepStrictEqual([rows, count, extraKeys], [
        (await read(records, { schema })).rows,
        records.length,
        {},
      ]);
      equal(notices[0], `Records were taken out of wrappers${path && `, at ${path}`}: f`);
      ok(CAREFUL_ONLY.includes(name) || paths.careful < 5, `${paths.careful} were not fast`);
      const cuts = [content.length >> 2, content.length >> 1];
      if (records.length > 2) deepStrictEqual((await read(content, { schema, cuts })).rows, rows);
    }
  });
}

Deno.test("a wrapper may be longer than a record may be", async () => {
  const padded = text(play({ auth: "x".repeat(9000) }));
  const { rows } = await read(`{"data":[${Array(2000).fill(padded)}],"count":2000}`);
  equal(rows.length, 2000);
  const { failure } = await read(
    `{"data":[${Array(2000).fill(padded.replace(/"(\w+)":/g, '"x$1":'))}]}`,
  );
  match(failure.message, /holds no event records, as their keys are xartist, xauth/);
});

Deno.test("a shipper's own records are counted as other", async () => {
  const control = [{ type: "CONTROL", log: "health check" }, { value: null }, { Records: [] }];
  for (const [schema, record] of [[LOG_INPUT, play()], [SONG_INPUT, song()]]) {
    const found = await read([...control, { log: text(record) }, ...control], { schema });
    deepStrictEqual([found.records, found.other, found.rows.length, found.notices.length], [
      7,
      6,
      1,
      1,
    ]);
  }
});

Deno.test("a record that has another within it is no wrapper", async () => {
  const history = [play({ ts: NOON - 1 })];
  const { rows, notices } = await read([{ history, last: history[0], ...play() }]);
  deepStrictEqual([rows.map(({ ts }) => ts), notices], [[NOON], []]);
});

Deno.test("a reject in a wrapper has its own line and text, and costs only itself", async () => {
  const bad = text(play({ ts: "soon" }));
  const cut = A.slice(0, 60);
  const cases = [
    [`${A}\n{"all":[\n${B},\n${bad},\n7]}`, 2, [[4, "bad_ts", bad], [5, "not_an_object", "7"]]],
    [`{"all":[${A},${cut},${B}]}\n{"all":[${C}]}`, 3, [[1, "broken_json", `${cut},`]]],
    [`{"all":[${A},${cut}\n{"all":[${C}]}`, 2, [[1, "broken_json", cut]]],
    [`\n{"all":[${A},${B}`, 2, [[2, "broken_json", "["]]],
    [ndjson([A, cut, bad].map((log) => ({ log }))), 1, [[2, "broken_json", cut], [
      3,
      "bad_ts",
      bad,
    ]]],
    [`{"v":${cut}\n{"v":${B}}`, 1, [[1, "broken_json", `{"v":${cut}`]]],
    [`{"v":${cut}{"v":${B}}`, 1, [[1, "broken_json", `{"v":${cut}`]]],
    [`{"a":${A},"b":${B},oops}\n${C}`, 1, [[1, "broken_json", `{"a":${A},"b":${B},oops}`]]],
  ];
  for (const [content, rows, rejects] of cases) {
    const found = await read(content);
    deepStrictEqual([found.rows.length, rejectsIn(found)], [rows, rejects]);
  }
  const songs = await read([{ v: song() }, { v: song({ song_id: undefined }) }], {
    schema: SONG_INPUT,
  });
  deepStrictEqual(songs.rejects.map(({ line, reason }) => [line, reason]), [[2, "no_song_id"]]);
});

Deno.test("several candidates are named, with options that settle it", async () => {
  const [first, second] = plays(2);
  const changes = [{ before: null, after: first }, { before: first, after: second }, {
    before: second,
  }];
  const content = changes.map((change) => ({ change }));
  equal(
    (await read(content)).failure.message,
    "Cannot read f: line 2 has events in several places: change.before, change.after. Say which " +
      "to read, as in --field events=change.after, or read all with --field 'events=change.*'.",
  );
  const times = async (field) =>
    (await read(content, { field: [field] })).rows.map(({ ts }) => ts - NOON);
  deepStrictEqual(await times("events=change.after"), [0, 1]);
  deepStrictEqual(await times("events=change.*"), [0, 0, 1, 1]);
  const { failure } = await read([{ old: song(), new: song() }], { schema: SONG_INPUT });
  match(failure.message, /--field songs=new/);
});

Deno.test("a second list after a long one is a candidate too", async () => {
  const content = text({ monday: plays(300), tuesday: plays(2) });
  match((await read(content)).failure.message, /several places: monday, tuesday/);
  for (const [route, rows] of [["monday", 300], ["tuesday", 2], ["*", 302]]) {
    equal((await read(content, { field: [`events=${route}`] })).rows.length, rows);
  }
  const withOne = text({ all: plays(300), last: play() });
  equal((await read(withOne, { field: ["events=*"] })).rows.length, 301);
});
