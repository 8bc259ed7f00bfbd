import { deepStrictEqual, equal, ok, throws } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { parseMapping } from "../../mapping/field_mapping.ts";
import { SONG_INPUT } from "../../mapping/input_schema.ts";
import { NOON, play, song } from "../../testing/fixtures.ts";
import { read } from "../../testing/reading.ts";

/** A play with this JSON text as its last members. */
const withText = (members, changes) => `${JSON.stringify(play(changes)).slice(0, -1)},${members}}`;

/** What the state keeps of a record. It is read three times, so that both decoders have it. */
async function extraOf(record, options, { isFast = true } = {}) {
  const line = typeof record === "string" ? record : JSON.stringify(record);
  const { extras, paths } = await read(`${line}\n`.repeat(3), options);
  deepStrictEqual(extras, [extras[0], extras[0], extras[0]]);
  equal(paths.fast > 0, isFast);
  return extras[0];
}

Deno.test("the keys that no column took are kept as compact JSON, with every digit", async () => {
  equal(await extraOf(play()), null);
  equal(
    await extraOf(withText(
      '"id": 12345678901234567890123, "gain": -1.50e+3, "none": null,\n' +
        ' "app": { "os": "i OS", "tags": [ 1, "a\\" b", NaN ] }, "__proto__": true',
    )),
    '{"id":12345678901234567890123,"gain":-1.50e+3,"none":null,' +
      '"app":{"os":"i OS","tags":[1,"a\\" b",null]},"__proto__":true}',
  );
  equal(
    await extraOf(withText('"peak":[Infinity,-Infinity]'), {}, { isFast: false }),
    '{"peak":["Infinity","-Infinity"]}',
  );
  equal(
    await extraOf(song({ genre: "pop" }), { schema: SONG_INPUT }),
    '{"num_songs":1,"genre":"pop"}',
  );
});

Deno.test("a value that did not fit is kept, and one that a column has is not", async () => {
  equal(await extraOf(play({ status: "ok" })), '{"status":"ok"}');
  equal(await extraOf(play({ registration: { at: 1 } })), '{"registration":{"at":1}}');
  equal(await extraOf(play({ page: "Home", length: "long" })), '{"length":"long"}');
  const keepField = ["bitrate:int64", "device"];
  equal(
    await extraOf(play({ bitrate: "high", device: "tv" }), { keepField }),
    '{"bitrate":"high"}',
  );
  equal(await extraOf(play({ bitrate: 320, device: null }), { keepField }), null);
});

Deno.test("a path takes its value out of an object, and leaves arrays and spare paths", async () => {
  const field = ["userId=user.id", "userId=userId", "artist=by.0", "artist=artist"];
  const extraWith = (changes) => extraOf(play(changes), { field });
  equal(
    await extraWith({ userId: undefined, user: { id: 7, plan: "duo" } }),
    '{"user":{"plan":"duo"}}',
  );
  equal(await extraWith({ userId: null, user: { id: 7 } }), null);
  equal(await extraWith({ userId: "old", user: { id: 7 } }), '{"userId":"old"}');
  equal(await extraWith({ userId: "old", user: { id: "" } }), null);
  equal(await extraWith({ artist: undefined, by: ["A", "B"] }), '{"by":["A","B"]}');
});

Deno.test("of a wrapper, only the record's own keys are kept", async () => {
  const record = play({ app: { name: 'a "b" é' } });
  const expected = '{"app":{"name":"a \\"b\\" é"}}';
  equal(await extraOf({ offset: 5, value: record }), expected);
  equal(await extraOf({ stream: "stdout", log: JSON.stringify(record) }), expected);
  equal(await extraOf({ shard: 1, Records: [record] }), expected);
});

Deno.test("a record in Windows-1252 is kept as UTF-8, and a cell of CSV as its text", async () => {
  const latin = Buffer.from(withText('"café":"thé"'), "latin1");
  deepStrictEqual((await read(latin)).extras, ['{"café":"thé"}']);
  const csv = `ts,page,song,gain,note\n${NOON},NextSong,A,0.10,"x, y"\n${NOON},NextSong,B,007,\n`;
  deepStrictEqual((await read(csv)).extras, [
    '{"gain":"0.10","note":"x, y"}',
    '{"gain":"007","note":""}',
  ]);
});

Deno.test("--drop-field keeps a key out, in any spelling and wherever its path leads", async () => {
  const dropField = ["context.ip_address"];
  const extraWith = (changes, how) => extraOf(play(changes), { dropField }, how);
  equal(await extraWith({ context: { ipAddress: "x", os: "web" } }), '{"context":{"os":"web"}}');
  equal(await extraWith({ "context": { ip_address: "x" }, "context.ip_address.v6": "x" }), null);
  const careful = { isFast: false };
  equal(
    await extraWith({ context: [{ ip_address: "x", n: 1 }, { ip_address: "x" }] }, careful),
    '{"context":[{"n":1},{}]}',
  );
  equal(
    await extraWith({ context: '{"ip_address":"x","n":1}' }, careful),
    '{"context":"{\\"n\\":1}"}',
  );
  equal(await extraOf(play({ status: "ok", device: "tv" }), { dropField: ["*"] }), null);

  // A record that has no such key must not teach the fast decoder to pass it on.
  const timeless = play({ page: "Home", ts: null, context: { os: "web" } });
  const records = [timeless, play({ context: null }), play({ context: { ip_address: "x" } })];
  deepStrictEqual((await read(records, { dropField })).extras, ['{"context":null}', null]);
});

Deno.test("a rejected record loses its dropped keys too", async () => {
  for (const dropField of [["ip"], ["*"]]) {
    const { rejects: [{ text }] } = await read([play(), play({ ts: "soon", ip: "x" })], {
      dropField,
    });
    deepStrictEqual(JSON.parse(text), play({ ts: "soon" }));
  }
});

Deno.test("--drop-field refuses a key that a column would still have", () => {
  throws(() => parseMapping({ dropField: ["user_agent"] }), /a column is read from userAgent/);
  throws(() => parseMapping({ dropField: ["app.ip"], keepField: ["app"] }), /read from app,/);
  throws(() => parseMapping({ dropField: ["app.*"] }), /must be given alone/);
  ok(parseMapping({ dropField: ["userId", "user"], field: ["userId=user.id"] }));
});

Deno.test("a boolean is true or false in the usual spellings", async () => {
  const values = [true, "TRUE", "t", "yes", 1, "1", false, "False", "no", 0, null, "", 2, "maybe"];
  const { rows, extras } = await read(values.map((on) => play({ on })), {
    keepField: ["on:boolean"],
  });
  deepStrictEqual(rows.map(({ on }) => on), [1, 1, 1, 1, 1, 1, 0, 0, 0, 0, null, null, null, null]);
  deepStrictEqual(extras.filter(Boolean), ['{"on":2}', '{"on":"maybe"}']);
});

Deno.test("a typed null does not hide the value that the next record has in its place", async () => {
  const records = [{ user: { id: "5" }, userId: { NULL: true } }, {
    user: { id: null },
    userId: "1",
  }];
  const { rows } = await read([records[0], ...records].map((one) => play(one)), {
    field: ["userId=user.id", "userId=userId"],
  });
  deepStrictEqual(rows.map(({ user_id }) => user_id), ["5", "5", "1"]);
});
