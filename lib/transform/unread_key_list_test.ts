import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { JsonNode } from "../ingest/decode/json_node.ts";
import { PathFinder } from "../ingest/key_paths.ts";
import { withoutKeyNames } from "../lake/unread_keys.ts";
import { DEFAULT_MAPPING } from "../mapping/field_mapping.ts";
import { LOG_INPUT } from "../mapping/input_schema.ts";
import { erase, status } from "../mod.ts";
import { song } from "../testing/fixtures.ts";
import { advised, history, KEEP, listens } from "../testing/histories.ts";
import { alter, manifestOf, range } from "../testing/lakes.ts";

const keysOf = async ({ output }) =>
  (await status(output)).unreadKeys.map((
    { input, path, first, last },
  ) => [input, path, first, last]);
const named = ({ notices }) => notices.filter((text) => text.startsWith("The lake keeps"));

Deno.test("a run names a key once, and status has its days until a column shows it", async () => {
  const lake = await history({ "a.json": listens([0], { status: "unfit" }) }, KEEP);
  deepStrictEqual(named(lake.first), []);
  const app = { app: { os: "web", build: { n: 1 } }, tags: [{ a: 1 }] };
  const [notice, ofSongs] = named(
    await lake.night({
      "b.json": listens([100], app),
      "song_data/new.json": [song({ song_id: "SO2", genre: "pop" })],
    }),
  ).reverse();
  match(
    notice,
    /3 new keys of the logs that no column shows:\n {2}app.build.n\n {2}app.os\n {2}tags\n/,
  );
  match(ofSongs, /genre\n.*--keep-song-field genre/);
  deepStrictEqual(
    named(await lake.night({ "b.json": null, "c.json": listens([300], { app: { os: "tv" } }) })),
    [],
  );
  deepStrictEqual(named(await lake.night({}, { full: true })), []);
  deepStrictEqual(await keysOf(lake), [
    ["logs", "app.build.n", "2018-11-13", "2018-11-13"],
    ["logs", "app.os", "2018-11-13", "2018-11-15"],
    ["logs", "tags", "2018-11-13", "2018-11-13"],
    ["songs", "genre", null, null],
    ["songs", "num_songs", null, null],
  ]);

  await lake.night({}, {
    ...advised(notice, /(--keep-field \S+)\. /),
    ...advised(ofSongs, /(--drop-field \S+)\./),
  });
  deepStrictEqual(await lake.tally("events", "app_build_n"), { 1: 1, null: 2 });
  deepStrictEqual((await keysOf(lake)).map(([, path]) => path), ["app.os", "tags", "num_songs"]);
  await lake.night({}, { dropInput: ["b.json"] });
  deepStrictEqual((await keysOf(lake))[0], ["logs", "app.os", "2018-11-15", "2018-11-15"]);
});

Deno.test("status fails if the list is damaged, and its advice makes the list again", async () => {
  const lake = await history({ "a.json": listens([0], { device: "tv" }) });
  const before = await keysOf(lake);
  alter(join(lake.output, (await manifestOf(lake.output)).groups["unread-keys"][0].key));
  const { problems: [problem] } = await status(lake.output);
  await lake.night({}, advised(problem, /Run etl (--full)/));
  deepStrictEqual(await keysOf(lake), before);
});

Deno.test("keys that are data become one path, and the list stays small", () => {
  const listed = (records) => {
    const finder = new PathFinder(LOG_INPUT, DEFAULT_MAPPING);
    for (const record of records) {
      const { text } = JsonNode.of(JSON.stringify(record));
      finder.add(text, 0, text.length);
    }
    return finder.paths().map(([path]) => path).sort();
  };
  const alike = [{ a: { b: "x" }, c: 1 }, { a: { b: 'y":"', c: 1 } }, { a: 1 }, { abcde: 1 }, {
    abcdf: 1,
  }];
  deepStrictEqual(listed(alike), ["a", "a.b", "a.c", "abcde", "abcdf", "c"]);
  const ids = ["17", "u20481", "3f2c9a1e-77b0-4c1d", "ada@b.example", "x".repeat(200)];
  deepStrictEqual(listed(ids.map((id) => ({ by: { [id]: { n: 1 } }, sha256: 1 }))), [
    "by.*",
    "sha256",
  ]);
  const words = range(0, 2000).map((n) =>
    n.toString(26).replace(/\d/g, (digit) => "qrstuvwxyz"[digit])
  );
  deepStrictEqual(listed(words.map((word) => ({ likes: { [word]: { at: 1 } }, os: 1 }))), [
    "likes.*",
    "os",
  ]);
  const huge = Object.fromEntries(range(0, 1_100_000).map((n) => [n, 1]));
  deepStrictEqual(listed([{ huge }]), ["huge"]);
  const crowd = words.slice(0, 320).map((word, n) => ({ [words[n % 10]]: { [word]: 1 } }));
  ok(listed([...crowd, { device: 1 }]).includes("device"));
  deepStrictEqual(listed([{ promo2024: 1, ctx: { res1080: 1 } }]), ["ctx.res1080", "promo2024"]);
  const flood = listed(words.map((word) => ({ [word]: 1 })));
  equal(flood.length, 301);
  ok(flood.includes("*"));
  deepStrictEqual(listed([{ a: { b: { c: { d: { e: { f: 1 } } } } }, none: {} }]), [
    "a.b.c.d.e",
    "none",
  ]);
});

Deno.test("the advice on a new key keeps the columns and drops that the lake has", async () => {
  const keys = { os: "tv", ip: "10.9.8.7" };
  const lake = await history({ "a.json": listens([0], keys) });
  await lake.night({}, { keepField: ["os"], dropField: ["ip"], extraColumn: true });
  const [notice] = named(await lake.night({ "b.json": listens([1], { ...keys, mail: "m" }) }));
  await lake.night({}, advised(notice, /lake, give (.*)\.$/));
  deepStrictEqual(await lake.tally("events", "extra"), { null: 2 });
  match(notice, /give --keep-field os --keep-field mail\. /);
});

Deno.test("a copy that lacks an unread key does not take it out of the lake unasked", async () => {
  const [rich, poor] = [listens(range(0, 4), { device: "tv" }), listens(range(0, 4))];
  const lake = await history({ "a.json": rich, "b.json": listens([100], { device: "pc" }) });
  const lost = /1 key that no column shows:\n {2}device, on 1 day from 2018-11-12\n/;
  match(await lake.refused({ "a.json": poor }), lost);
  match(await lake.refused({ "a.json": null, "export.json": poor }, KEEP), lost);
  await lake.night({}, { ...KEEP, exclude: ["export.json"] });
  await lake.night({}, { keepField: ["device"], exclude: ["export.json"] });
  deepStrictEqual(await lake.tally("events", "device"), { pc: 1, tv: 4 });

  const other = await history({ "a.json": rich, "b.json": poor });
  const message = await other.refused({ "a.json": null });
  doesNotMatch(withoutKeyNames(message), /device/);
  await other.night({}, advised(message, /any day, give (.*)\./));
  await other.holds(range(0, 4));
});

Deno.test("a catalog file that comes again without an unread key needs --accept-loss", async () => {
  const name = "song_data/songs.json";
  const lake = await history({ [name]: [song({ genre: "pop" })], "a.json": listens([0]) });
  match(await lake.refused({ [name]: [song()] }), /genre, from the catalog/);
  await lake.night({}, { acceptLoss: true });
});

Deno.test("keys leave with the rows that have them, and erase says that it searches none", async () => {
  const lake = await history({
    "a.json": [...listens([0], { userId: "7", device: "tv" }), ...listens([1], { by: "7" })],
  });
  match((await erase(lake.output, { user: "7" })).unreached.join("\n"), /only in a key/);
  deepStrictEqual((await keysOf(lake)).map(([, path]) => path), ["by", "num_songs"]);
});
