import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { randomInt, seeded } from "../../commands/generate/random.ts";
import { DEFAULT_SIZES } from "../../lake/writing/plan.ts";
import { erase, openLake, query, rollback, status, verify } from "../../mod.ts";
import { driftingEvent, growingMappings } from "../../testing/drifting_logs.ts";
import { song, writeFiles } from "../../testing/fixtures.ts";
import { history, KEEP, listens, mixed, onDays, tunes } from "../../testing/histories.ts";
import { manifestOf, range, stateRows } from "../../testing/lakes.ts";

const BOTH_IDS = { field: ["userId=user.id", "userId=userId"] };
const movedId = (id) => ({ userId: undefined, user: { id } });

Deno.test("options that are given after logs expire give the tables of a lake that always had them", async () => {
  for (let seed = 1; seed <= 3; seed++) {
    const random = seeded(seed);
    const logs = [0, 1, 2, 40].map((day) => [
      `${day}.json`,
      onDays([day], 30).map((n) => driftingEvent(random, n)),
    ]);
    const mappings = growingMappings(random, 3);
    const sizes = { ...DEFAULT_SIZES, ...seed % 2 && { windowRows: 20, quietMonthEvents: 50 } };
    const nightly = { ...KEEP, extraColumn: true };
    const late = await history(Object.fromEntries(logs), { ...nightly, ...mappings[0] }, { sizes });
    const expiry = logs.map(() => 1 + randomInt(random, 3));
    for (const night of [1, 2]) {
      const gone = logs.filter((_, n) => expiry[n] === night).map(([name]) => [name, null]);
      // A new path may change who a user is, or which song was played.
      const { notices } = await late.night(Object.fromEntries(gone), {
        ...mappings[night],
        acceptLoss: true,
      });
      doesNotMatch(notices.join("\n"), /could not be reread/);
    }
    const early = await history(Object.fromEntries(logs), { ...nightly, ...mappings[2] });
    for (const table of ["events", "songplays", "users", "time"]) {
      const rowsOf = async (lake) =>
        (await lake.rows(table)).map((row) => ({ ...row, extra: JSON.parse(row.extra ?? null) }));
      deepStrictEqual(await rowsOf(late), await rowsOf(early), `seed ${seed}, ${table}`);
    }
    deepStrictEqual((await verify(late.output)).faults, []);
  }
});

Deno.test("a moved id and a new key are mended after their logs are gone, with no loss to accept", async () => {
  const lake = await history({
    "a.json": listens(onDays([0])),
    "b.json": listens(onDays([1]), { ...movedId("77"), device: "tv", song: null, title: "Jóga" }),
  }, KEEP);
  await lake.night({ "a.json": null, "b.json": null, "c.json": listens([200]) });
  const field = [...BOTH_IDS.field, "song=song", "song=title"];
  await lake.night({}, { field, keepField: ["device"] });
  deepStrictEqual(await lake.tally("songplays", "user_id"), { 26: 21, 77: 20 });
  deepStrictEqual(await lake.tally("events", "device"), { null: 21, tv: 20 });
  deepStrictEqual(await lake.tally("songplays", "song_id"), { SO1: 41 });
  await lake.holds([...onDays([0, 1]), 200]);

  // The song index must know the new titles, or a change of the catalog would miss their days.
  await lake.night({ "song_data/songs.json": [song({ artist_id: "AR2" })] }, {
    missingInput: "keep",
  });
  deepStrictEqual(await lake.tally("songplays", "artist_id"), { AR2: 41 });
});

Deno.test("a run says how many rows stay as they were, after a change of the time or the adapter", async () => {
  const lake = await history({
    "a.json": mixed(range(0, 10), { at: 1_600_000_000_000, album: "A" }),
  }, KEEP);
  await lake.night({ "a.json": null, "b.json": listens([100]) });
  const timed = await lake.night({}, { field: ["ts=at", "ts=ts"] });
  match(timed.notices.join("\n"), /5 kept plays and 5 other events could not be reread.*time/);
  const adapter = join(writeFiles({ "same.ts": "export const event = (one) => one;" }), "same.ts");
  const adapted = await lake.night({}, {
    adapter,
    field: ["level=album", "level=level"],
    keepField: ["album"],
  });
  match(
    adapted.notices.join("\n"),
    /5 kept plays and 5 other events could not be reread.*--adapter/,
  );
  deepStrictEqual(await lake.tally("events", "level"), { free: 11 });
  deepStrictEqual(await lake.tally("events", "album"), { A: 10, null: 1 });
});

Deno.test("an erased user stays erased when a new path finds their id", async () => {
  const lake = await history({
    "a.json": listens([0, 1], (n) => ({ userId: ["ada-1", "bo-2"][n] })),
    "b.json": listens([100, 101], (n) => movedId(["ada-1", "bo-2"][n % 2])),
  }, KEEP);
  await lake.night({ "b.json": null });
  await erase(lake.output, { user: "ada-1" });
  const { notices } = await lake.night({}, BOTH_IDS);
  await lake.holds([1, 101]);
  match(
    notices.join("\n"),
    /1 kept event belonged to erased users.*run erase for those users again/,
  );
  ok((await lake.filesWith("ada-1")).length);
  await erase(lake.output, { user: "ada-1" });
  deepStrictEqual(await lake.filesWith("ada-1"), []);
  await rollback(lake.output, { to: lake.first.run });
  await lake.holds([1, 101]);
});

Deno.test("erase leaves nothing of a user's unread keys in any file of any version", async () => {
  const secret = { note: "secret-value", lists: { "secret-key": 1 }, "secret-top": 1 };
  const logOf = (day) =>
    listens(
      [day * 100, day * 100 + 1],
      (n) => n % 2 ? { note: "open" } : { userId: "ada-1", ...secret },
    );
  const lake = await history({ "a.json": logOf(0) }, { ...KEEP, extraColumn: true, delta: true });
  await lake.night({ "a.json": null, "b.json": logOf(1) });
  await lake.night({}, { keepField: ["note"] });
  ok((await lake.filesWith("secret-key")).length > 5);
  await erase(lake.output, { user: "ada-1" });
  deepStrictEqual(await lake.filesWith("secret"), []);
  await rollback(lake.output, { to: lake.first.run });
  deepStrictEqual(await lake.filesWith("secret"), []);
  const { unreadKeys } = await status(lake.output);
  deepStrictEqual(unreadKeys.map(({ path }) => path), ["note", "num_songs"]);
});

Deno.test("--drop-field takes a key out of the state, is remembered, and rollback undoes it", async () => {
  const logOf = (day) =>
    listens([day * 100], { app: { ip: "10.9.8.7", os: "web" }, mail: "a@b.example" });
  const lake = await history({ "a.json": logOf(0) }, {
    ...KEEP,
    extraColumn: true,
    keepField: ["mail"],
  });
  await lake.night({ "a.json": null, "b.json": logOf(1) });
  const dropping = { dropField: ["app.ip", "mail"], keepField: ["none"] };
  await lake.night({}, dropping);
  deepStrictEqual(await lake.tally("events", "extra"), { '{"app":{"os":"web"}}': 2 });
  await rollback(lake.output);
  deepStrictEqual(await lake.tally("events", "extra"), {
    '{"app":{"ip":"10.9.8.7","os":"web"}}': 2,
  });

  await lake.night({}, { ...dropping, retain: 0 });
  await lake.night({ "c.json": logOf(2) }, { keepField: undefined });
  await lake.night({ "d.json": logOf(3) }, { keepField: undefined });
  deepStrictEqual(
    [...await lake.filesWith("10.9.8.7"), ...await lake.filesWith("a@b.example")],
    [],
  );
  await lake.night({}, { dropField: ["*"], keepField: undefined });
  deepStrictEqual(await lake.tally("events", "extra"), { null: 4 });
});

Deno.test("extra tells no events apart, changes no other column, and is in no table unless asked", async () => {
  const lake = await history({
    "a.json": [
      ...listens([0], { auth: "B", try: 1, extra: "own" }),
      ...listens([0], { auth: "A", try: 2, extra: "own" }),
    ],
  }, { keepField: ["extra"] });
  const [before] = await lake.rows("events");
  equal(before.extra, "own");
  await lake.night({}, { extraColumn: true });
  await lake.night({ "song_data/more.json": tunes([2]) });
  deepStrictEqual(await lake.rows("events"), [{
    ...before,
    extra_kept: "own",
    extra: '{"try":2}',
  }]);
  await lake.night({}, { extraColumn: false });
  deepStrictEqual(await lake.rows("events"), [before]);
});

Deno.test("a catalog's keys become columns of songs after its file is gone, in SQL and Delta too", async () => {
  const more = (n) => ({ album: { name: `Album ${n}` }, explicit: n === 2, plays: 2 ** 40 });
  const lake = await history({
    "song_data/old.json": [2, 3].flatMap((n) => tunes([n], more(n))),
    "a.json": listens([0, 1], (n) => ({ skipped: n === 1 })),
  }, { ...KEEP, delta: true });
  await lake.night({ "song_data/old.json": null }, {
    keepSongField: ["album.name", "explicit:boolean", "plays:int64", "title"],
    keepField: ["skipped:boolean"],
  });
  const answer = async (sql) => (await query(await openLake(lake.output), sql)).rows();
  const sql = "SELECT song_id, album_name, explicit, plays > 5, title_kept FROM songs ORDER BY 1";
  const expected = [
    ["SO1", null, null, null, "Jóga"],
    ["SO2", "Album 2", true, true, "Tune 2"],
    ["SO3", "Album 3", false, true, "Tune 3"],
  ];
  deepStrictEqual(await answer(sql), expected);
  deepStrictEqual(await answer("SELECT item_in_session FROM songplays WHERE skipped"), [[1]]);
  deepStrictEqual((await verify(lake.output)).faults, []);

  // If the state is lost, the tables give the values back.
  const { groups } = await manifestOf(lake.output);
  lake.lose(...groups.catalog.map(({ key }) => key));
  await lake.night();
  deepStrictEqual(await answer(sql), expected);
});

Deno.test("large unread values are worked on a few at a time, and are not merged into a month's file", async () => {
  const blob = (n) => ({ blob: `${n} `.padEnd(1 << 20, "x") });
  const numbers = onDays([0, 1], 30);
  const sizes = { ...DEFAULT_SIZES, windowRows: 25_000 };
  const lake = await history({ "a.json": listens(numbers, blob), "b.json": listens([200]) }, KEEP, {
    sizes,
  });
  await lake.night({ "a.json": null }, { keepField: ["level"] });
  await lake.holds([...numbers, 200]);
  const files = await stateRows(lake.output);
  deepStrictEqual(Object.keys(files), ["2018-11-12", "2018-11-13", "2018-11-14"]);
  ok(Object.values(files).flat().every((rows) => rows <= 15), JSON.stringify(files));
});

Deno.test("a recovery from the state of several versions undoes no drop and doubles no event", async () => {
  const lake = await history({
    "a.json": listens([0, 1], { ...movedId("5"), ip: "10.9.8.7", os: "tv" }),
  }, { ...KEEP, extraColumn: true });
  await lake.night({ "a.json": null, "b.json": listens([100]) });
  await lake.night({}, { ...BOTH_IDS, dropField: ["ip"] });
  for (const path of ["manifest.json", "versions"]) {
    Deno.removeSync(join(lake.output, "_meta", path), { recursive: true });
  }
  await lake.night({});
  deepStrictEqual(await lake.tally("events", "user_id"), { 5: 2, 26: 1 });
  deepStrictEqual(await lake.tally("events", "extra"), { '{"os":"tv"}': 2, "null": 1 });
});
