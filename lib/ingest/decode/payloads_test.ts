// Payloads that a shipper has encoded or cut, and the updates and deletes of change feeds.
import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { erase } from "../../commands/erase.ts";
import { SONG_INPUT } from "../../mapping/input_schema.ts";
import { ndjson, NOON, play, rejectsOf, song } from "../../testing/fixtures.ts";
import { lakeOf } from "../../testing/lakes.ts";
import { read } from "../../testing/reading.ts";

const text = JSON.stringify;
const base64 = (content) => Buffer.from(content).toString("base64");
const [A, B, C] = [0, 1, 2].map((n) => play({ ts: NOON + n }));
const timesIn = ({ rows }) => rows.map(({ ts }) => ts - NOON);

/** A log whose first lines teach the fast decoder both a record and a line of plain text. */
const logOf = (...payloads) =>
  [text(A), "starting", "started", ...payloads].map((log) => ({ log, stream: "stdout" }));

const ENCODINGS = {
  base64,
  "base64 for URLs": (json) => Buffer.from(json).toString("base64url"),
  "base64 in lines": (json) => base64(json).replace(/.{76}/g, "$&\r\n"),
  "a byte order mark": (json) => base64(`\ufeff${json}`),
  "a logger's prefix": (json) => base64(`12:00:00 INFO ${json}\n`),
  "an indented array": (json) => base64(text([JSON.parse(json)], null, 2)),
  "base64 twice": (json) => base64(text({ body: base64(json) })),
  gzip: (json) => base64(gzipSync(json)),
  zlib: (json) => base64(deflateSync(json)),
  CloudWatch: (message) => base64(gzipSync(text({ owner: "1", logEvents: [{ id: 1, message }] }))),
};

Deno.test("an encoded payload is read", async () => {
  const plain = await read([A, B, C]);
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    const log = logOf(encode(text(B)), encode(text(C)));
    const escaped = ndjson(log).replaceAll("/", "\\/").replaceAll("=", "\\u003d");
    for (
      const content of [log, escaped, [{ Records: log }], log.map((one) => ({ m: text(one) }))]
    ) {
      const { rows, other, rejects } = await read(content);
      deepStrictEqual([rows, other, rejects], [plain.rows, 2, []], name);
    }
    const songs = await read([{ data: encode(text(song())) }], { schema: SONG_INPUT });
    equal(songs.rows[0].title, "Jóga");
  }
});

Deno.test("an encoded payload that cannot be read is rejected", async () => {
  const packed = gzipSync(ndjson([B, C]));
  const payloads = [
    [base64(text(B)).slice(0, 101) + "...", "broken_json"],
    [base64(packed.subarray(0, -20)), "bad_encoding"],
    [base64(packed.subarray(0, -4)), "bad_encoding"],
    [base64(zstdCompressSync(text(B))), "bad_encoding"],
    [base64([0xf3, 0x89, 0x9a, 0xc2, ...Buffer.from(text(B))]), "bad_encoding"],
  ];
  for (const [payload, expected] of payloads) {
    const { other, rejects } = await read(logOf(payload));
    deepStrictEqual([other, rejects.map(({ line, reason }) => [line, reason])], [2, [[
      4,
      expected,
    ]]]);
  }
});

Deno.test("the payloads of one record may not unpack beyond a record's limit", async () => {
  const large = base64(gzipSync(" ".repeat(9 << 20)));
  equal((await read(logOf(large, large))).other, 4);
  match((await read([{ a: large, b: large }])).failure.message, /unpack to more than 16 MiB/);
});

Deno.test("wherever a line is split, its pieces are rejected and are not other events", async () => {
  const line = text({ trace: "x".repeat(30), user: { id: 1 }, ...B, build: 17 });
  for (let at = 2; at < line.length - 1; at++) {
    const found = await read(logOf(line.slice(0, at), `${line.slice(at)}\n`, text(C)));
    const lines = [...new Set(found.rejects.map(({ line }) => line))];
    deepStrictEqual([timesIn(found), lines], [[0, 2], [4, 5]], line.slice(at));
  }
  const middle = await read(logOf('xx","a":1,"b":"yy'));
  equal(middle.rejects.length, 1);
});

Deno.test("a cut payload is rejected even if its wrapper has some keys of an event", async () => {
  const cut = text(B).slice(0, 80);
  const found = await read([A, { ts: NOON, userId: "9", body: cut }, { a: cut, b: cut }]);
  deepStrictEqual([found.other, found.rejects.map(({ line }) => line)], [0, [2, 3, 3]]);
});

Deno.test("a logger's plain text is no reject", async () => {
  const lines = [
    "listening on port 80\n",
    "[INFO] 3 workers",
    'Get "http://db:5432": connection refused',
    'the key "userId": missing',
    'config {"port":80} loaded',
    'Post "/a": failed for {"userId":5}',
    "GET /songs/{id} took {0} ms",
    "{ port: 80 }",
    '  "port": 80,\n',
    "}\n",
    base64("a line of plain text, in base64"),
    base64(gzipSync("health check")),
    `${base64('{"alg":"HS256","typ":"JWT"}')}.e30.c2ln`,
    "eJ0123456789abcdefghijklmnopqrstuvwxyz",
  ];
  const { other, rejects } = await read(logOf(...lines));
  deepStrictEqual([other, rejects], [2 + lines.length, []]);
  const among = await read([{ log: `starting\n${text(A)}\n80 ports, all open\n${text(B)}` }]);
  deepStrictEqual([timesIn(among), among.rejects], [[0, 1], []]);
});

Deno.test("erasing a user leaves nothing of theirs in the rejects of payloads", async () => {
  const hers = text({ userId: "4711", ...play({ userId: "4711", lastName: "Zebra" }) });
  const packed = base64(gzipSync(hers)).slice(0, -12);
  const pieces = [hers.slice(0, 40), hers.slice(40), hers.slice(40) + text(B)];
  const log = ndjson(logOf(...pieces, packed, base64(hers).slice(0, -20)));
  const beside = `{"userId":"26","data":"${base64(hers)}",oops}\n`;
  const lake = await lakeOf({ a: log + beside + ndjson([play({ ts: "soon" })]) });
  equal(rejectsOf(lake.output).length, 7);
  await erase(lake.output, { user: "4711" });
  const left = rejectsOf(lake.output).map(({ text }) => text);
  deepStrictEqual(left, ["", "", "", "", text(play({ ts: "soon" }))]);
});

/** For each feed, how it wraps a record, and its words for an insert, an update and a delete. */
const FEEDS = {
  Debezium: [(op, after) => ({ payload: { before: null, after, op } }), "c", "u", "d"],
  "Debezium in a string": [(op, after) => ({ value: text({ op, after }) }), "r", "u", "d"],
  "Debezium, flattened": [(__deleted, row) => ({ ...row, __deleted }), "false", "true", true],
  Maxwell: [(type, data) => ({ database: "app", type, data }), "insert", "update", "delete"],
  Canal: [(type, row) => ({ data: [row], database: "app", type }), "INSERT", "UPDATE", "DELETE"],
  DynamoDB: [
    (eventName, NewImage) => ({ Records: [{ eventName, dynamodb: { NewImage } }] }),
    ...["INSERT", "MODIFY", "REMOVE"],
  ],
  MongoDB: [
    (operationType, fullDocument) => ({ operationType, fullDocument }),
    ...["insert", "replace", "delete"],
  ],
};
const NOT_APPLIED = /updates and deletes of a change feed are not applied.*: f$/m;

Deno.test("the updates and deletes of a change feed get a warning, and its inserts none", async () => {
  for (const [name, [wrap, insert, ...changes]] of Object.entries(FEEDS)) {
    const inserts = [wrap(insert, A), wrap(insert, B), wrap(insert, B)];
    const { notices, paths } = await read(inserts);
    ok(!NOT_APPLIED.test(notices.join("\n")) && paths.fast > 0, name);
    for (const change of changes) {
      match((await read([...inserts, wrap(change, C)])).notices.join("\n"), NOT_APPLIED, name);
    }
  }
  deepStrictEqual((await read([play({ op: "delete", type: "update" })])).notices, []);
});

Deno.test("a file with nothing but deletes is no bad file, and each such file is counted", async () => {
  const feed = [{ op: "c", before: null, after: A }, { op: "u", before: A, after: B }];
  const deletes = [{ op: "d", before: A, after: null }];
  const { first } = await lakeOf({ a: feed, b: feed, c: deletes }, { field: ["events=after"] });
  match(first.notices.join("\n"), /are not applied.*\/a and 2 other files/);
});
