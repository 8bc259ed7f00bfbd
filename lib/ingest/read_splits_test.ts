import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { DEFAULT_MAPPING, parseMapping } from "../mapping/field_mapping.ts";
import { LOG_INPUT, SONG_INPUT } from "../mapping/input_schema.ts";
import { columnOf, textAt } from "../support/columns/batch.ts";
import { SparkifyError } from "../support/errors.ts";
import {
  FileArchivedError,
  FileChangedError,
  FileUnreadableError,
} from "../support/storage/store.ts";
import { ndjson, NOON, play, song } from "../testing/fixtures.ts";
import { collector, read, rejectsIn, storeOf } from "../testing/reading.ts";
import { emptyBatch, readSplits } from "./read_splits.ts";

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const plays = (count) => many(count, (n) => play({ ts: NOON + n }));

function readAll(store, sink, schema = LOG_INPUT) {
  const splits = store.entries.map((entry) => ({ entry, source: entry.key }));
  return readSplits(schema, DEFAULT_MAPPING, store, splits, sink);
}

Deno.test("small files share a batch, and keep their own rows, counts and notes", async () => {
  const [other, half] = [play({ page: "Home" }), play({ ts: NOON + 3, song: "\ud800" })];
  const store = storeOf({
    a: [other, play()],
    b: [other],
    c: "",
    d: [half, other, half],
    e: [half],
  });
  const [sink, batches] = [collector(), []];
  const onRows = (batch) => (batches.push(batch.rows), sink.onRows(batch));
  const { outcomes, findings } = await readAll(store, { ...sink, onRows });
  deepStrictEqual([batches, sink.rows.map(({ source }) => source)], [[7], [..."aabddde"]]);
  deepStrictEqual(outcomes.map((one) => [one.records, one.other]), [
    [2, 1],
    [1, 1],
    [0, 0],
    [3, 1],
    [1, 0],
  ]);
  deepStrictEqual(findings.notes, { surrogate: { first: "d", last: "e", files: 2 } });
});

Deno.test("an empty batch has the columns of a full one", () => {
  const { rows, columns } = emptyBatch(LOG_INPUT, parseMapping({ keepField: ["at:timestamp"] }));
  deepStrictEqual([rows, ...columns.slice(-4).map(({ name, type }) => `${name} ${type}`)], [
    0,
    "registration int64",
    "at int64",
    "source string",
    "position int64",
  ]);
});

Deno.test("a fault of one file is its outcome, and any other is thrown", async () => {
  const faults = {
    a: new FileChangedError("a"),
    b: new FileArchivedError("b"),
    c: new FileUnreadableError("c", "no"),
  };
  const long = Buffer.concat([Buffer.from("[".repeat(200)), Buffer.alloc(20 << 20, " ")]);
  for (const local of [true, false]) {
    const store = { ...storeOf({ ...faults, d: long, e: plays(2) }), local, concurrency: 4 };
    const { outcomes } = await readAll(store, collector());
    deepStrictEqual(outcomes.map(({ failure, records }) => failure?.cause ?? records), [
      "changed",
      "archived",
      "bad",
      "bad",
      2,
    ]);
  }
  await rejects(readAll(storeOf({ a: new SparkifyError("refused") }), collector()), /refused/);
  const stop = new AbortController();
  const sink = { ...collector(), signal: stop.signal, onBytes: () => stop.abort() };
  await rejects(readAll(storeOf({ a: plays(1) }), sink), { name: "AbortError" });
});

Deno.test("remote files are fetched ahead, as many at once as the store allows", async () => {
  const files = storeOf(
    Object.fromEntries(many(200, (n) => [`f${n}`, [song({ song_id: `${n}` })]])),
  );
  let [running, most, bytes] = [0, 0, 0];
  async function slowly(...range) {
    most = Math.max(most, ++running);
    await new Promise((resolve) => setTimeout(resolve, 1));
    running--;
    return files.read(...range);
  }
  const sink = { ...collector(), onBytes: (more) => bytes += more };
  await readAll({ ...files, local: false, concurrency: 32, read: slowly }, sink, SONG_INPUT);
  deepStrictEqual(sink.rows.map((row) => row.song_id), many(200, String));
  deepStrictEqual([most, bytes], [32, files.entries.reduce((sum, { size }) => sum + size, 0)]);
});

Deno.test("readers that run at once do not mix their rows", async () => {
  const users = many(3, (n) => read(many(2000, () => play({ userId: `${n}` }))));
  const found = (await Promise.all(users)).map((
    { rows },
  ) => [...new Set(rows.map((row) => row.user_id))]);
  deepStrictEqual(found, [["0"], ["1"], ["2"]]);
});

Deno.test("batches stay bounded, and right, when no text repeats", async () => {
  for (const [count, width] of [[260_000, 1], [9000, 8000]]) {
    const title = (n) => `${n}`.padEnd(width, "x");
    const lines = many(count, (n) => `{"song_id":"S${n}","title":"${title(n)}","artist_id":"A"}\n`);
    let [rows, batches, wrong] = [0, 0, 0];
    const onRows = (batch) => {
      const { values, dictionary } = columnOf(batch, "title");
      ok(batch.rows <= 131_072 && dictionary.bytes.length < 33 << 20);
      for (let row = 0; row < batch.rows; row += 7) {
        wrong += textAt(dictionary, values[row]) !== title(rows + row);
      }
      rows += batch.rows;
      batches++;
    };
    await readAll(storeOf({ a: lines.join("") }), { onRows }, SONG_INPUT);
    deepStrictEqual([rows, batches, wrong], [count, 3, 0]);
  }
});

Deno.test("keys that never repeat do not keep plain records from the fast decoder", async () => {
  const records = [...many(3000, (n) => play({ [`key${n}`]: n })), ...plays(3000)];
  const { rows, paths, extraKeys } = await read(records);
  deepStrictEqual([rows.length, Object.keys(extraKeys).length], [6000, 100]);
  ok(paths.fast > 2800);
});

const pretty = (value) => JSON.stringify(value, null, 2);
const FRAMINGS = {
  "lines": ndjson,
  "lines with a tag": (records) => ndjson(records).replace(/^(?=.)/gm, "12:00 app "),
  "objects with nothing between": (records) => ndjson(records).replaceAll("\n", ""),
  "one array": JSON.stringify,
  "a pretty-printed array": pretty,
  "pretty-printed objects": (records) => records.map(pretty).join("\r\n"),
  "a wrapper": (data) => pretty({ data, count: 1 }),
};

for (const [name, write] of Object.entries(FRAMINGS)) {
  Deno.test(`ranges of ${name} give the rows, rejects and lines of one pass`, async () => {
    const records = plays(1500).map((one, n) =>
      n % 400 === 9 ? { ...one, ts: "soon" } : { ...one, location: '},{"a":1}' }
    );
    const content = write(records);
    const cuts = [1, 2, 100_000, 100_001, 300_000, content.length - 5];
    const { paths: _, ...whole } = await read(content);
    const { paths: __, ...split } = await read(content, { cuts });
    deepStrictEqual([split, whole.rejects.length], [whole, 4]);
  });
}

Deno.test("a range that starts within a record says so, and a packed file is read by its first", async () => {
  const nested = ndjson(plays(2)) +
    `{"queue":[\n${JSON.stringify(play())}],${JSON.stringify(play()).slice(1)}\n`;
  deepStrictEqual(await read(nested, { cuts: [nested.indexOf("queue") + 6] }), {
    misaligned: true,
  });
  const open = JSON.stringify(plays(9)).slice(0, -1);
  deepStrictEqual(await read(open, { cuts: [1000] }), { misaligned: true });
  const damaged = `${open.replace("},{", "},oops,{")},{"all":[${open.slice(1)}`;
  deepStrictEqual(await read(damaged, { cuts: [2000] }), { misaligned: true });
  equal((await read(gzipSync(ndjson(plays(9))), { cuts: [50, 99] })).rows.length, 9);
});

const GROWING = {
  ...FRAMINGS,
  "wrapped lines": (records) => ndjson(records.map((value) => ({ value, n: 1 }))),
};

for (const [name, write] of Object.entries(GROWING)) {
  Deno.test(`a growing file of ${name} is read to its last whole record, wherever it ends`, async () => {
    const all = Buffer.from(
      write([1, 2, 3].map((n) => ({ ts: NOON + n, page: "NextSong", song: "é\n" }))),
    );
    let before = 0;
    for (let end = 1; end <= all.length; end++) {
      const { rows, rejects, other, failure } = await read(all.subarray(0, end), { growing: true });
      deepStrictEqual([failure, rejects, other], [undefined, [], 0], `${all.subarray(0, end)}`);
      ok(rows.length >= before);
      before = rows.length;
    }
    equal(before, 3);
  });
}

Deno.test("only the end of a growing file is left, and it is reported", async () => {
  const [whole, cut] = [JSON.stringify(play()), '{"artist":'];
  const growing = await read(`${cut}\n${whole}\n${cut}`, { growing: true });
  deepStrictEqual([growing.rows.length, rejectsIn(growing), growing.unfinished], [1, [[
    1,
    "broken_json",
    cut,
  ]], true]);
  ok(growing.notices.some((notice) => /still being written/.test(notice)));
  equal((await read(`${cut}\n${whole}\n`, { growing: true })).rows.length, 1);
  equal((await read(`${whole}\n{"a":1,}`, { growing: true })).rejects.length, 1);
  equal((await read("[]", { growing: true })).unfinished, undefined);
  equal((await read(`${whole}\n${cut}`)).rejects.length, 1);
  equal((await read(gzipSync(`${whole}\n${cut}`), { growing: true })).rejects.length, 1);
  equal((await read(`\0\0\0${whole}\n${cut}`, { growing: true })).unfinished, true);
});
