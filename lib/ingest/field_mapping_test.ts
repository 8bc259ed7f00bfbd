import { deepStrictEqual, equal, match, throws } from "node:assert/strict";
import { mappingFlags, mappingFor, parseMapping } from "../mapping/field_mapping.ts";
import { SONG_INPUT } from "../mapping/input_schema.ts";
import { NOON, play, song } from "../testing/fixtures.ts";
import { read } from "../testing/reading.ts";

/** Reads the record three times, so that both decoders see it, and returns its row. */
async function rowOf(record, options, fast = 2) {
  const { rows, paths, rejects } = await read([record, record, record], options);
  deepStrictEqual([rejects, rows.slice(1), paths.fast], [[], [rows[0], rows[0]], fast]);
  return rows[0];
}

Deno.test("flags that mean the same give the same field mapping, and come back from it", () => {
  const mapping = parseMapping({
    field: ["user_id = who.id", "TS=at", "level=level", "title=name"],
    playPage: "Listen",
    keepField: ["os:STRING", "app.buildNumber:int64"],
  });
  equal(JSON.stringify(parseMapping(mappingFlags(mapping))), JSON.stringify(mapping));
  deepStrictEqual(mappingFlags(mapping), {
    keepSongField: [],
    dropField: [],
    field: ["ts=at", "userId=who.id", "title=name"],
    playPage: "listen",
    keepField: ["app.buildNumber:int64", "os"],
  });
  equal(mapping.keptFields[0].column, "app_build_number");
  deepStrictEqual(mappingFor(SONG_INPUT, mapping), { fields: { title: "name" }, keptFields: [] });
  deepStrictEqual(parseMapping({ playPage: "NEXTSONG" }), parseMapping({}));
});

Deno.test("a flag that cannot work is refused, with the reason", () => {
  const refused = [
    [{ field: ["userId"] }, /must be KEY=PATH/],
    [{ field: ["when=ts"] }, /Did you mean ts=when\?/],
    [{ field: ["events=a", "events=b"] }, /from both a and b/],
    [{ field: ["ts=a..b"] }, /keys joined by dots/],
    [{ keepField: ["a:float"] }, /float is not a type/],
    [{ keepField: ["a.b", "aB"] }, /would both be the column a_b/],
    [{ keepField: ["1st"] }, /must start with a letter/],
  ];
  for (const [flags, reason] of refused) throws(() => parseMapping(flags), reason);
});

Deno.test("a key comes from a path through objects, arrays, strings and dotted keys", async () => {
  const { ts, userId, song, artist, length, page: _, ...rest } = play();
  const record = {
    ...rest,
    ts: "not this",
    at: { $date: ts },
    event: { Name: "listen" },
    "user.id": userId,
    track: { artists: [{ name: artist }, { name: "no" }], title: song },
    properties: JSON.stringify({ seconds: length }),
  };
  const field = "ts=at page=event.name userId=user.id song=track.title " +
    "artist=track.artists.0.name length=properties.seconds";
  const options = { field: field.split(" "), playPage: "LISTEN" };
  const expected = { ...await rowOf(play()), page: "listen" };
  deepStrictEqual(await rowOf(record, options), expected);
  deepStrictEqual(await rowOf({ value: record }, options), expected);
  deepStrictEqual((await read([record], options)).extraKeys, { ts: 1 });
});

Deno.test("a path is followed where earlier records had null", async () => {
  const { rows } = await read(
    [null, null, { id: 5 }, '{"id":6}', null].map((user) => play({ user })),
    { field: ["userId=user.id"] },
  );
  deepStrictEqual(rows.map((row) => row.user_id), [null, null, "5", "6", null]);
});

Deno.test("songs take other names too", async () => {
  const { song_id: id, artist_name: name, ...rest } = song();
  const options = { schema: SONG_INPUT, field: ["song_id=id", "artist_name=by.name"] };
  deepStrictEqual(
    await rowOf({ ...rest, id, by: { name } }, options),
    await rowOf(song(), { schema: SONG_INPUT }),
  );
});

Deno.test("with * every event is a play, and a logger's own line is none", async () => {
  const records = [
    play({ page: "Home" }),
    { ts: NOON, level: "info" },
    play({ page: undefined }),
    play({ ts: undefined }),
  ];
  const { rows, other, rejects } = await read(records, { playPage: "*" });
  deepStrictEqual([rows.length, other, rejects.map(({ detail }) => detail)], [2, 1, [
    "ts is missing",
  ]]);
});

Deno.test("kept fields have their types, and a value of another type is null", async () => {
  const keepField = [
    "on",
    "tags",
    "n",
    "big:int64",
    "x.y:double",
    "born:timestamp",
    "seen:timestamp",
    "none",
  ];
  const record = play({
    on: true,
    tags: ["a b", 1],
    n: 1.5,
    big: "-5",
    x: { y: 2 },
    born: "1970-01-02",
    seen: 9e8,
  });
  const row = await rowOf(record, { keepField });
  deepStrictEqual(Object.fromEntries(Object.entries(row).slice(18)), {
    big: -5,
    born: 86_400_000,
    n: "1.5",
    none: null,
    on: "true",
    seen: 9e11,
    tags: '["a b",1]',
    x_y: 2,
  });
  const pretty = await read(JSON.stringify(record, null, 2), { keepField: ["tags", "x"] });
  deepStrictEqual([pretty.rows[0].tags, pretty.rows[0].x], ['["a b",1]', '{"y":2}']);
  const { rows, notices } = await read([record, { ...record, big: "x" }], { keepField });
  deepStrictEqual(rows.map(({ big }) => big), [-5, null]);
  match(notices[0], /^1 value of big could not be read as a 64-bit whole number/);
});

Deno.test("repeated flags keep the order of paths, and give one mapping for the same pages", () => {
  const field = ["userId=user.id", "ts=at", "user_id=userId", "userId=user.id"];
  const mapping = parseMapping({ field, playPage: ["NextSong", "Listen", "LISTEN"] });
  deepStrictEqual(mapping, {
    fields: { ts: "at", userId: ["user.id", "userId"] },
    playPage: ["listen", "nextsong"],
    keptFields: [],
  });
  deepStrictEqual(parseMapping(mappingFlags(mapping)), mapping);
  equal(parseMapping({ playPage: ["Listen"] }).playPage, "listen");
  equal(parseMapping({ playPage: ["Listen", "*"] }).playPage, "*");
  deepStrictEqual(parseMapping({ playPage: ["NextSong"] }), parseMapping({}));
});

Deno.test("a mapping with one path for each key has the JSON that existing lakes have hashed", () => {
  equal(
    JSON.stringify(
      parseMapping({ field: ["page=e", "gender=g"], playPage: "A", keepField: ["b"] }),
    ),
    '{"fields":{"gender":"g","page":"e"},"playPage":"a",' +
      '"keptFields":[{"path":"b","type":"string","column":"b"}]}',
  );
});

Deno.test("a key with several paths comes from the first that has a value", async () => {
  const field = "userId=user.id userId=userId ts=at ts=ts page=kind page=page".split(" ");
  const cases = [
    [play({ user: { id: 1 }, at: NOON + 1, kind: "Home" }), ["1", NOON + 1, "Home"]],
    [play(), ["26", NOON, "NextSong"]],
    [play({ user: { id: null }, at: null, kind: "" }), ["26", NOON, "NextSong"]],
    [play({ user: { id: "" }, userId: null }), [null, NOON, "NextSong"]],
    [play({ at: NOON + 2, ts: "soon" }), ["26", NOON + 2, "NextSong"]],
    [{ at: NOON, kind: "NextSong" }, [null, NOON, "NextSong"]],
  ];
  for (const [record, expected] of cases) {
    const { user_id, ts, page } = await rowOf(record, { field });
    deepStrictEqual([user_id, ts, page], expected);
  }
  const { rejects } = await read([play({ at: "soon" }), play({ ts: null })], { field });
  match(rejects[0].detail, /^at is "soon"/);
  equal(rejects[1].detail, "at or ts is missing");
});

Deno.test("a key found at two of its paths does not make a logger's line an event", async () => {
  const line = { at: NOON, ts: NOON, level: "info" };
  const { rows, other } = await read([play(), line], { field: ["ts=at", "ts=ts"] });
  deepStrictEqual([rows.length, other], [1, 1]);
});

Deno.test("one path can fill several columns", async () => {
  const mapping = parseMapping({ field: ["level=auth"] });
  mapping.keptFields = [
    { path: "userId", type: "string", column: "id" },
    { path: "auth", type: "string", column: "kept auth" },
    { path: "gone", type: "string", column: "gone", hidden: true },
  ];
  const line = JSON.stringify(play()).replace('"26"', "26.0") + "\n";
  const { rows, notices, paths } = await read(line.repeat(2), { mapping });
  deepStrictEqual([notices, paths.fast], [[], 1]);
  for (const row of rows) {
    deepStrictEqual([row.user_id, row.id], ["26", "26"]);
    deepStrictEqual([row.auth, row.level, row["kept auth"]], Array(3).fill("Logged In"));
  }
});

Deno.test("any of several pages is a play", async () => {
  const records = ["Listen", "NextSong", "radio", "RADIO", "NextSong"].map((page) =>
    play({ page })
  );
  const { rows, other } = await read(records, { playPage: ["listen", "Radio"] });
  deepStrictEqual([rows.length, other], [5, 2]);
  const { notices } = await read([play()], { playPage: ["listen", "Radio"] });
  match(notices[0], /none has the page listen or radio\./);
});
