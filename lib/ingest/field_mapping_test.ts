import { deepStrictEqual, equal, match, throws } from "node:assert/strict";
import { mappingFlags, mappingFor, parseMapping } from "../input/field_mapping.ts";
import { SONG_INPUT } from "../input/input_schema.ts";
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
    [{ field: ["ts=a", "ts=b"] }, /from both a and b/],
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
  deepStrictEqual(await rowOf(record, options), await rowOf(play()));
  deepStrictEqual(await rowOf({ value: record }, options), await rowOf(play()));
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

Deno.test("kept fields have their types, and a value of another type is a reject", async () => {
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
  deepStrictEqual(Object.fromEntries(Object.entries(row).slice(13)), {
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
  const { rejects } = await read([record, { ...record, big: "x" }], { keepField });
  match(rejects[0].detail, /^big is "x", which is not a 64-bit whole number/);
});
