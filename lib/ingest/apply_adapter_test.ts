// A user's own adapter: what it gets and gives, and what the lake remembers of it.
import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { runEtl } from "../commands/etl.ts";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { erase, etl, readCatalog, readEvents, rollback } from "../mod.ts";
import { ndjson, NOON, rejectsOf, tempFolder, writeFiles } from "../testing/fixtures.ts";
import { gzipped, history, KEEP } from "../testing/histories.ts";
import { range, rowsBelow } from "../testing/lakes.ts";
import { withoutBigints } from "./apply_adapter.ts";

const saved = (code) => join(writeFiles({ "ours.ts": code }), "ours.ts");
/** An adapter for `heard`, with more members in its result. */
const ours = (more = "") =>
  saved(`export function event(r: any) {
    if (r.kind === "podcast") return null;
    if (r.kind === "odd") throw new Error("odd " + r.who);
    return { ts: r.at, page: "NextSong", userId: r.who, itemInSession: r.n, song: r.what, ${more} };
  }`);
const heard = (numbers, changes) =>
  numbers.map((n) => ({ at: NOON + n * 1000, who: "ann", n, what: "Tune", ...changes }));

async function read(content, adapter = ours(), options = {}) {
  const result = await readEvents({ logs: writeFiles({ a: content }), adapter, ...options });
  const rows = (await result.rows.collect()).toRecords();
  const lines = result.rejects.map(({ line, reason }) => [line, reason]).sort(([a], [b]) => a - b);
  return { ...result, rows, lines, numbers: rows.map((row) => row.item_in_session) };
}

Deno.test("an adapter gets the same records from every layout of JSON", async () => {
  const records = heard([1, 2, 3], { what: "Café" });
  const layouts = [
    ndjson(records),
    ndjson(records).replaceAll("\n", "\r\n"),
    ndjson(records).replaceAll("\n", ""),
    ndjson(records).replace(/^\{/gm, "INFO {"),
    JSON.stringify(records),
    JSON.stringify(records, null, 2),
    Buffer.from(ndjson(records), "latin1"),
    Buffer.from(`\ufeff${ndjson(records)}`, "utf16le"),
    gzipped(records),
  ];
  for (const layout of layouts) {
    const { rows } = await read(layout);
    deepStrictEqual(rows.map((row) => row.played_title + row.item_in_session), [
      "Café1",
      "Café2",
      "Café3",
    ]);
  }
});

Deno.test("--field events finds the records before the adapter, and other paths apply after it", async () => {
  const wrappers = [{ data: heard([1, 2]) }, { beat: 1 }, { data: JSON.stringify(heard([3])[0]) }];
  const field = ["events=data", "level=plan.name"];
  const { rows, other } = await read(ndjson(wrappers), ours("plan: { name: 'paid' }"), { field });
  deepStrictEqual(rows.map((row) => row.level + row.item_in_session), ["paid1", "paid2", "paid3"]);
  equal(other, 1);
});

Deno.test("every record is counted, and a reject has its line in the file", async () => {
  const [good, podcast, odd, timeless] = [{}, { kind: "podcast" }, { kind: "odd" }, { at: "x" }]
    .map((changes) => JSON.stringify(heard([1], changes)[0]));
  const cut = '{"parts":[{"at":1},{"at":2},';
  const { records, other, lines, numbers, rejects } = await read(
    [podcast, odd, cut, timeless, "7", good, ""].join("\n"),
  );
  deepStrictEqual({ records, other, numbers }, { records: 6, other: 1, numbers: [1] });
  deepStrictEqual(lines, [[2, "adapter_error"], [3, "broken_json"], [4, "bad_ts"], [
    5,
    "not_an_object",
  ]]);
  deepStrictEqual([rejects[0].detail, rejects[0].text], ["the adapter failed: odd ann", odd]);
});

Deno.test("a result that is no object is a reject that says so", async () => {
  for (const [result, detail] of [["Promise.reject(1)", /not be async/], ["'x'", /a string/]]) {
    const { rejects } = await read(
      ndjson(heard([1])),
      saved(`export const event = () => ${result}`),
    );
    match(rejects[0].detail, detail);
  }
});

Deno.test("whole numbers beyond 2^53 keep their digits", async () => {
  const line =
    '{"at":1541073600123999999,"who":9007199254740993,"n":NaN,"what":"a: 12345678901234567"}\n';
  const [row] = (await read(line)).rows;
  deepStrictEqual(
    [Number(row.ts), row.user_id, row.played_title],
    [1541073600123, "9007199254740993", "a: 12345678901234567"],
  );
  deepStrictEqual(withoutBigints({ a: [5n], b: 2n ** 53n + 1n }), {
    a: [5],
    b: "9007199254740993",
  });
});

Deno.test("song reshapes the catalog, and an input with no function is read as usual", async () => {
  const adapter = saved(
    "export const song = (r) => r.cuts.map((title) => ({ song_id: title, title }))",
  );
  const songs = writeFiles({ a: [{ cuts: ["x", "y"] }] });
  const catalog = await (await readCatalog({ songs, adapter })).rows.collect();
  deepStrictEqual([...catalog.getColumn("title")], ["x", "y"]);
  const usual = { Records: [{ ts: NOON, page: "NextSong", itemInSession: 4 }] };
  deepStrictEqual((await read(ndjson([usual]), adapter)).numbers, [4]);
});

Deno.test("a CSV file that no function reads keeps the usual rules for its cells", async () => {
  const songs = writeFiles({ "a.csv": "song_id;title;duration\nS1;One;201,5\n" });
  const catalog = await (await readCatalog({ songs, adapter: ours() })).rows.collect();
  deepStrictEqual([...catalog.getColumn("duration")], [201.5]);
});

Deno.test("the id columns appear only if the code gives their keys", async () => {
  const columns = async (more) =>
    Object.keys((await read(ndjson(heard([1])), ours(more))).rows[0])
      .filter((name) => /^(track|message)_id$/.test(name));
  deepStrictEqual(await columns("\n// messageId\nartist: r.trackId"), []);
  deepStrictEqual(await columns("track_id: 1"), ["track_id"]);
  deepStrictEqual(await columns("'messageId': 1"), ["message_id"]);
});

Deno.test("an adapter that cannot be used is wrong usage, with its cause", async () => {
  const cases = [
    ["spotfy", /Did you mean spotify/],
    ["s3://raw/ours.ts", /a file on this machine/],
    [join(tempFolder(), "gone.ts"), /Cannot read the adapter .*gone\.ts/],
    [saved("export function event( {"), /^Cannot load the adapter ours\.ts: (?![^]*base64)/],
    [saved('import "./other.ts"; export const event = () => null;'), /only node: modules/],
    [saved("export default () => null"), /must export a function named event or song/],
  ];
  const logs = writeFiles({ a: heard([1]) });
  for (const [adapter, message] of cases) {
    await rejects(etl({ logs, output: tempFolder(), adapter }), { name: "UsageError", message });
  }
});

Deno.test("workers and ranges give the rows and rejects that one pass gives", async () => {
  const records = range(0, 900).flatMap((n) => heard([n], n % 200 === 7 ? { kind: "odd" } : {}));
  const logs = writeFiles({ a: records, b: JSON.stringify(heard(range(900, 1500)), null, 1) });
  const output = tempFolder();
  const sizes = { ...DEFAULT_SIZES, readBytes: 9000 };
  await runEtl({ logs, output, adapter: ours() }, { workersFrom: 0, sizes });
  deepStrictEqual(
    (await rowsBelow(output, "songplays/")).map((row) => row.item_in_session),
    range(0, 1500).filter((n) => n > 900 || n % 200 !== 7),
  );
  deepStrictEqual(rejectsOf(output).map(({ line }) => line).sort((a, b) => a - b), [
    8,
    208,
    408,
    608,
    808,
  ]);
});

Deno.test("the lake knows a file by its hash, and stores none of its code", async () => {
  const lake = await history({ a: heard([1, 2]) }, { adapter: ours() });
  deepStrictEqual(await lake.filesWith("podcast"), []);
  match(await lake.refused({}, { adapter: undefined }), /adapter ours\.ts[^]*--adapter none/);
  equal((await lake.night({}, { adapter: ours() })).status, "unchanged");

  const edited = await lake.night({}, { adapter: ours("level: 'paid'") });
  match(edited.notices.join(), /changes --adapter from ours\.ts \(\w+\) to ours\.ts/);
  doesNotMatch(edited.notices.join(), /has the key/);
  deepStrictEqual(await lake.tally("songplays", "level"), { paid: 2 });
  match(await lake.refused({}), /This run changes --adapter/);

  await rollback(lake.output);
  deepStrictEqual(await lake.tally("songplays", "level"), { null: 2 });
});

Deno.test("the lake remembers a built-in adapter, until none unsets it", async () => {
  const scrobble = (n) => ({ uts: NOON / 1000 + n, artist: "A", track: "T" });
  const lake = await history({ a: [scrobble(1)] }, { adapter: "lastfm" });
  equal((await lake.night({ b: [scrobble(2)] }, { adapter: undefined })).plays, 2);
  match(await lake.refused({}, { adapter: "none" }), /holds no event records/);
});

Deno.test("an adapter that gives nothing stops a first run, and is a warning later", async () => {
  const podcasts = heard([5], { kind: "podcast" });
  await rejects(history({ a: podcasts }, { adapter: ours() }), /ours\.ts gave no event/);
  const lake = await history({ a: heard([1]) }, { adapter: ours() });
  match((await lake.night({ b: podcasts })).notices.join(), /gave no event for the 1 record/);
});

Deno.test("a log that is gzipped on the night when the adapter changes is not doubled", async () => {
  const lake = await history({ a: heard([1, 2]), old: heard([3]) }, { adapter: ours(), ...KEEP });
  const changes = { a: null, old: null, "a.gz": gzipped(heard([1, 2])) };
  await lake.night(changes, { adapter: ours("sessionId: 9") });
  await lake.holds([1, 2, 3]);
  deepStrictEqual(await lake.tally("songplays", "session_id"), { 9: 2, null: 1 });
});

Deno.test("erase needs no adapter, cleans its rejects, and the user stays away", async () => {
  const theirs = [{}, { kind: "odd", userId: "device-1" }, { at: "x" }]
    .flatMap((changes) => heard([2], { who: "zelda", ...changes }));
  const lake = await history({ a: [...heard([1]), ...theirs] }, { adapter: ours() });
  ok((await lake.filesWith("zelda")).length);
  await erase(lake.output, { user: ["zelda"] });
  deepStrictEqual(await lake.filesWith("zelda"), []);

  await lake.night({}, { adapter: ours("level: 'paid'") });
  const respelled = ours("level: 'paid', ...{ userId: 'app:' + r.who }");
  match(await lake.refused({}, { adapter: respelled }), /erased users would come back/);
  deepStrictEqual(await lake.filesWith("zelda"), []);

  await erase(lake.output, { user: ["app:zelda"] });
  await lake.night({}, { adapter: respelled });
  deepStrictEqual(await lake.tally("songplays", "user_id"), { "app:ann": 1 });
});
