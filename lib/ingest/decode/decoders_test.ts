// The fast and the careful decoder must agree, however a file is split, and survive anything.
import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { deflateSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { pick, randomInt, seeded } from "../../commands/generate/random.ts";
import { mappingFor, parseMapping } from "../../mapping/field_mapping.ts";
import { LOG_INPUT, SONG_INPUT } from "../../mapping/input_schema.ts";
import { dirtyFile, mutate } from "../../testing/dirty_data.ts";
import { ndjson, NOON, play, song } from "../../testing/fixtures.ts";
import { read, rowsOf } from "../../testing/reading.ts";
import { UndecodableError } from "../limits.ts";
import { Decoder } from "./decoder.ts";
import { FieldLookup } from "./field_lookup.ts";
import { SplitCounter } from "./split_counter.ts";

/** `FUZZ=100` tries a hundred times as many. */
const SCALE = Number(Deno.env.get("FUZZ") ?? 1);

class CarefulOnly extends Decoder {
  decodeFast = () => -1;
}

/** Feeds one decoder in blocks of `step` bytes. Returns the result and the fast record count. */
function decode(Class, bytes, { schema = LOG_INPUT, growing = false, ...flags }, step = Infinity) {
  using decoder = new Class(new FieldLookup(schema, mappingFor(schema, parseMapping(flags))));
  const rejects = [];
  const counter = new SplitCounter(
    "f",
    NOON * 2,
    decoder.findings,
    (reject) => rejects.push(reject),
  );
  const framer = Object.assign(decoder.open(counter), { growing });
  try {
    for (let at = 0; at < bytes.length; at += step) {
      framer.push(bytes.subarray(at, at + step), false);
    }
    framer.push(new Uint8Array(), true);
  } catch (error) {
    if (error instanceof UndecodableError) return [{ failure: error.message }, 0];
    throw error;
  }
  const rows = rowsOf(decoder.rows.batch()).map(({ position: _, ...row }) => row);
  const { paths, ...findings } = decoder.finish();
  equal(counter.records, rows.length - counter.otherEvents + counter.other + rejects.length);
  equal(counter.records, paths.fast + paths.careful);
  return [{ ...counter.outcome(), rows, rejects, findings, lines: framer.line }, paths.fast];
}

const EVENTS = [play(), play({ ts: NOON + 1, song: "Hyperballad" }), play({ page: "Home" })];
const RENAMED = EVENTS.map(({ ts, userId, ...rest }) => (
  { ...rest, time: ts, user: { id: userId }, tags: ["a"], seen: 1e9 }
));
const SETTINGS = [
  [EVENTS, {}],
  [EVENTS, {}],
  [EVENTS, { growing: true }],
  [EVENTS, { playPage: "*" }],
  [EVENTS, { field: ["events=*.*"] }],
  [[...EVENTS, ...RENAMED], { field: ["ts=time", "ts=ts", "userId=user.id", "userId=userId"] }],
  [[song(), song({ song_id: "SO2", year: 0 })], { schema: SONG_INPUT }],
  [RENAMED, {
    field: ["ts=time", "userId=user.id", "level=tags.0"],
    keepField: ["auth", "status:int64", "registration:double", "seen:timestamp"],
  }],
];

function* files(seed, count, most) {
  for (let run = 0; run < count * SCALE; run++) {
    const random = seeded(seed + run);
    const [records, options] = pick(random, SETTINGS);
    let bytes = dirtyFile(random, records, run % 100 === 99 ? 400 : most);
    for (let n = pick(random, [0, 0, 1, 3]); n > 0; n--) bytes = mutate(random, bytes);
    const shown = `seed ${seed + run}: ${bytes.toString("latin1", 0, 20_000)}`;
    yield { random, bytes, options, shown };
  }
}

function agree(actual, expected, shown) {
  try {
    deepStrictEqual(actual, expected);
  } catch (error) {
    throw new Error(`${error.message}\n${shown}`);
  }
}

Deno.test("both decoders give the same rows, rejects, lines and findings, in any blocks", () => {
  let [records, fast, rejects] = [0, 0, 0];
  for (const { random, bytes, options, shown } of files(1, 700)) {
    const [expected] = decode(CarefulOnly, bytes, options);
    const [whole, fastRecords] = decode(Decoder, bytes, options);
    agree(whole, expected, shown);
    const step = 1 + randomInt(random, pick(random, [20, 2000]));
    agree(decode(Decoder, bytes, options, step)[0], expected, shown);
    records += expected.records ?? 0;
    fast += fastRecords;
    rejects += expected.rejects?.length ?? 0;
  }
  ok(fast > records / 3 && rejects > records / 50, `${records} ${fast} ${rejects}`);
});

/** Values that fit some columns and not others, or that mean null. */
const ODD_VALUES = [
  ...[
    undefined,
    null,
    "",
    " ",
    "auto",
    "\ud800",
    true,
    -1,
    1.5,
    3e9,
    "404",
    NOON / 1000,
    NOON * 2.1,
  ],
  ...[[], [1], {}, { code: 1 }, { $numberLong: "7" }, { NULL: true }],
  ...[{ seconds: 1.6e9 }, { seconds: "x" }],
];

function oddEvent(random, oddKeys) {
  const page = pick(random, ["NextSong", "NextSong", "listen", "Home", "Error", null]);
  const event = play({ page, bitrate: 320, at: NOON + 5, kind: "Help", uid: 7 });
  for (const key of oddKeys) if (random() < 0.3) event[key] = pick(random, ODD_VALUES);
  return event;
}

Deno.test("both decoders agree on events of any page with values that do not fit", () => {
  const keepField = ["bitrate:int64", "status", "uid"];
  const fallbacks = "ts=at ts=ts page=page page=kind userId=uid userId=bitrate userId=userId";
  const settings = [
    { keepField },
    { playPage: "*" },
    { playPage: ["listen", "NextSong"], field: fallbacks.split(" "), keepField },
    { field: ["status=bitrate", "status=status", "song=kind", "song=song"] },
  ];
  const wrappers = [
    (events) => events,
    (events) => events.map((event) => ({ log: JSON.stringify(event) })),
    (events) => [{ Records: events.slice(0, 5) }, { Records: events.slice(5) }],
  ];
  const keys = [...Object.keys(oddEvent(seeded(1), [])), "ts", "page", "status", "at", "uid"];
  const totals = { records: 0, fast: 0, unfit: 0, otherEvents: 0 };
  for (let seed = 1; seed <= 300 * SCALE; seed++) {
    const random = seeded(seed);
    const oddKeys = Array.from({ length: 3 }, () => pick(random, keys));
    const events = Array.from({ length: 40 }, () => oddEvent(random, oddKeys));
    const bytes = Buffer.from(ndjson(pick(random, wrappers)(events)));
    const options = pick(random, settings);
    const [expected] = decode(CarefulOnly, bytes, options);
    const [found, fast] = decode(Decoder, bytes, options);
    agree(found, expected, `seed ${seed}`);
    totals.records += found.records;
    totals.fast += fast;
    totals.otherEvents += found.otherEvents ?? 0;
    for (const { values } of Object.values(found.findings.unfit)) totals.unfit += values;
  }
  const { records, fast, unfit, otherEvents } = totals;
  ok(
    fast > records / 3 && unfit > records / 20 && otherEvents > records / 5,
    JSON.stringify(totals),
  );
});

Deno.test("both decoders agree on payloads that are cut or encoded, and on change feeds", () => {
  const text = JSON.stringify;
  const line = text(play({ sessionId: "s-1" }));
  const encoded = [line, gzipSync(line), `INFO ${line}`, `\ufeff${line}`, deflateSync(line)]
    .map((content) => Buffer.from(content).toString("base64"));
  const payloads = [line, line, "plain text", "plain text", "a {0} b", ...encoded];
  const wrappers = [(log) => ({ log }), (log, op) => ({ op, after: log }), (log) => [{ log }]];
  const escape = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  let fast = 0;
  for (let seed = 1; seed <= 200 * SCALE; seed++) {
    const random = seeded(seed);
    const [inner, outer] = [pick(random, wrappers), pick(random, [undefined, ...wrappers])];
    const lines = Array.from({ length: 30 }, () => {
      const [whole, op] = [pick(random, payloads), pick(random, ["c", "c", "c", "d", null])];
      const at = randomInt(random, whole.length);
      const payload = pick(random, [whole, whole, whole.slice(0, at), whole.slice(at)]);
      const wrapped = text(outer ? outer(text(inner(payload, op)), "c") : inner(payload, op));
      const pattern = pick(random, [/$^/g, /$^/g, /[ey4]/g, /(?<=\\"):|\}(?=\\")/g]);
      return wrapped.replace(pattern, escape);
    });
    const bytes = Buffer.from(lines.join("\n"));
    const [found, fastRecords] = decode(Decoder, bytes, {});
    agree(found, decode(CarefulOnly, bytes, {})[0], `seed ${seed}`);
    fast += fastRecords;
  }
  ok(fast > 300, `${fast}`);
});

Deno.test("what nearly fits a template is read as the careful decoder reads it", () => {
  const text = JSON.stringify;
  const A = text(play());
  const log = text({ log: A });
  const nearly = [
    [`{"all":[${A},{"beat":1}]}`, '{"all":[{"beat":1},{"beat":1}]}'],
    [text(A), `${text(A)} oops`],
    ...["0022", "005c", "000a"].map((code) => [log, log.replace("Ada", `A\\u${code}da`)]),
    [A, A, text(play({ length: "x" })), text(play({ userId: null })), A],
    [A, A, `    ${A}{"a":oops`, '  "b":1', A],
  ];
  for (const lines of nearly) {
    const bytes = Buffer.from(`${[lines[0], ...lines].join("\n")}\n`);
    const [found, fast] = decode(Decoder, bytes, {});
    agree(found, decode(CarefulOnly, bytes, {})[0], `${bytes}`);
    ok(fast > 0);
  }
});

Deno.test("ranges give what one pass gives, or say that they cannot", async () => {
  let [joined, all] = [0, 0];
  for (const { random, bytes, options, shown } of files(5_000_000, 400)) {
    const offsets = Array.from({ length: 3 }, () => 1 + randomInt(random, bytes.length - 1));
    const cuts = [...new Set(offsets)].sort((a, b) => a - b);
    const { paths: _, misaligned, ...found } = await read(bytes, { ...options, cuts });
    const { paths: __, ...expected } = await read(bytes, options);
    all++;
    if (misaligned) continue;
    joined++;
    agree(found, expected, `${cuts} ${shown}`);
  }
  ok(joined > 0.85 * all, `${joined} of ${all}`);
});

Deno.test("both decoders round every decimal as JavaScript does", () => {
  const random = seeded(5);
  const some = (most) =>
    Array.from({ length: 1 + randomInt(random, most) }, () => randomInt(random, 10)).join("");
  const numbers = Array.from({ length: 20_000 }, () => `${BigInt(some(10))}.${some(12)}`);
  const bytes = Buffer.from(numbers.map((n) => `{"song_id":"a","duration":${n}}\n`).join(""));
  const [{ rows }, fast] = decode(Decoder, bytes, { schema: SONG_INPUT });
  deepStrictEqual([rows.map((row) => row.duration), fast], [numbers.map(Number), 19_999]);
});

const RECORDS = Array.from({ length: 5 }, (_, n) => play({ ts: NOON + n }));
const FRAMINGS = [
  ndjson(RECORDS),
  ndjson(RECORDS).replaceAll("\n", "\r\n"),
  ndjson(RECORDS).replaceAll("\n", ""),
  JSON.stringify(RECORDS),
  JSON.stringify(RECORDS, null, 1),
  JSON.stringify({ Records: RECORDS }),
  ndjson(RECORDS.map((value) => ({ value }))),
  RECORDS.map((record) => JSON.stringify(record, null, 2)).join("\n"),
].map((text) => Buffer.from(text));

Deno.test("damage costs only the records that it touches, and none is lost without a trace", () => {
  const random = seeded(7);
  for (let run = 0; run < 1500 * SCALE; run++) {
    let bytes = pick(random, FRAMINGS);
    const mutations = 1 + randomInt(random, 3);
    for (let n = 0; n < mutations; n++) bytes = mutate(random, bytes);
    const [{ rows, rejects, records, other }] = decode(Decoder, bytes, {});
    const shown = bytes.toString("latin1");
    // Each time is in a row, in a reject's text, or in an event that no longer is a play.
    const accounted = [...rows.map(({ ts }) => ts), ...rejects.map(({ text }) => text)].join();
    const lost = RECORDS.filter(({ ts }) =>
      new RegExp(`"ts": ?${ts},`).test(shown) && !accounted.includes(ts)
    );
    ok(lost.length <= other + mutations - 1, shown);
    ok(records - rejects.length >= RECORDS.length - 2 * mutations, shown);
  }
});

Deno.test("a mutated line gives a row only if JSON.parse reads it, and with those values", () => {
  const random = seeded(11);
  const line = Buffer.from(JSON.stringify(play()));
  let rows = 0;
  for (let run = 0; run < 3000 * SCALE; run++) {
    const changed = mutate(random, line);
    // These are read more leniently than JSON.parse would.
    if (/[\r\n\ufffd]|NaN/.test(changed) || !/^\{"artist".*"\}$/.test(changed)) continue;
    const bytes = Buffer.concat([line, Buffer.from("\n"), changed]);
    const [{ rows: [, row], rejects }] = decode(Decoder, bytes, {});
    if (!row || rejects.length) continue;
    const parsed = JSON.parse(changed);
    const given = [parsed.ts, parsed.song, parsed.userAgent, parsed.length, parsed.sessionId];
    const found = [row.ts, row.played_title, row.user_agent, row.played_seconds, row.session_id];
    given.forEach((value, n) => ok(!value || n === 0 || value == found[n], `${changed}`));
    if (Number.isInteger(parsed.ts)) equal(`${row.ts}`.slice(0, 10), `${parsed.ts}`.slice(0, 10));
    rows++;
  }
  ok(rows > 300);
});

Deno.test("any JSON object that JSON.parse reads is framed as one record", () => {
  const object = fc.dictionary(fc.string().map((key) => `x${key}`), fc.jsonValue());
  fc.assert(
    fc.property(fc.array(object), fc.nat(3), (objects, indent) => {
      const text = objects.map((value) => JSON.stringify(value, null, indent)).join("");
      // The path keeps the strings from being searched, as some would pass for cut payloads.
      const options = { field: ["events=payload"] };
      const [{ other, rejects }] = decode(Decoder, Buffer.from(text), options, 7);
      deepStrictEqual([other, rejects], [objects.length, []]);
    }),
    { seed: 3, numRuns: 200 },
  );
});
