// Events of every page become rows, and values that do not fit cost no play and no event.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { ndjson, NOON, play } from "../../testing/fixtures.ts";
import { read } from "../../testing/reading.ts";

/** Reads a play and then an event three times, so that both decoders see that event. */
async function readRepeated(event, options) {
  const { rows: [, ...rows], ...result } = await read([play(), event, event, event], options);
  deepStrictEqual([result.rejects, rows], [[], [rows[0], rows[0], rows[0]]]);
  equal(result.paths.fast >= 2, true);
  return { ...result, row: rows[0] };
}

Deno.test("an event of any page, or of none, is a row and is counted as other", async () => {
  for (const page of ["Home", null, undefined]) {
    const { row, other, otherEvents } = await readRepeated(play({ page, status: 307 }));
    deepStrictEqual(
      [row.page, row.auth, row.method, row.status, row.registration, other, otherEvents],
      [page ?? null, "Logged In", "PUT", 307, 1540919166796, 3, 3],
    );
  }
});

Deno.test("the page is read under --play-page '*', and need not be text", async () => {
  const options = { playPage: "*" };
  const { row, other } = await readRepeated(play({ page: "Home" }), options);
  deepStrictEqual([row.page, other], ["Home", 0]);
  equal((await readRepeated(play({ page: ["a"] }), options)).row.page, null);
});

Deno.test("a registration that is written as a float is epoch milliseconds", async () => {
  const text = ndjson([play(), play()]).replaceAll("1540919166796", "1540919166796.0");
  const { rows } = await read(text);
  deepStrictEqual(rows.map((row) => row.registration), [1540919166796, 1540919166796]);
});

Deno.test("a play keeps its row if a value that only events need does not fit", async () => {
  const odd = { auth: { scheme: "basic" }, method: true, status: "ok", registration: "never" };
  const { row, unfit, notices } = await readRepeated(play(odd));
  for (const key of Object.keys(odd)) {
    deepStrictEqual([row[key], unfit[key]], [null, { values: 3, file: "f" }]);
  }
  equal(
    notices[2],
    "3 values of status could not be read as a 32-bit whole number, and became null. " +
      "The first is in f",
  );
});

Deno.test("a value that makes a play a reject is null in another event", async () => {
  const { row, unfit } = await readRepeated(play({ page: "Home", sessionId: 1.5 }));
  deepStrictEqual([row.session_id, unfit.sessionId.values], [null, 3]);
  const { rejects } = await read([play(), play({ sessionId: 1.5 })]);
  deepStrictEqual(rejects.map(({ reason }) => reason), ["bad_value"]);
});

Deno.test("a session id of digits is that number, and other text has a stable hash", async () => {
  const ids = [
    [7, 7],
    ["007", 7],
    ["-9223372036854775808", -(2n ** 63n)],
    // SHA-256 of "abc" is a published test vector.
    ["abc", BigInt.asIntN(64, 0xba7816bf8f01cfean)],
    [{ $oid: "abc" }, BigInt.asIntN(64, 0xba7816bf8f01cfean)],
    ["undefined", null],
    ["N/A", null],
  ];
  for (const [sessionId, expected] of ids) {
    equal((await readRepeated(play({ sessionId }))).row.session_id, expected);
  }
  const texts = ["a", "A", "12e45678", "1541073600.5", "9".repeat(20), "x".repeat(200), "é"];
  const { rows, paths } = await read([...texts, ...texts].map((sessionId) => play({ sessionId })));
  const hashes = rows.map((row) => row.session_id);
  deepStrictEqual([[...new Set(hashes)], paths.fast], [hashes.slice(texts.length), 13]);
});

Deno.test("an event that is no play and has no usable time has no row", async () => {
  const times = [NOON, "soon", "soon", null, undefined];
  const { rows, rejects, other, otherEvents, notices } = await read(
    times.map((ts) => play({ page: "Home", ts })),
  );
  deepStrictEqual([rows.length, rejects, other, otherEvents], [1, [], 5, 1]);
  match(notices[0], /have no usable time, and were left out: f$/);
});

Deno.test("the keys that only events need do not make an object an event", async () => {
  const accessLog = { ts: NOON, method: "GET", status: 200, auth: "none", registration: 0 };
  for (const playPage of ["NextSong", "*"]) {
    const { rows, other } = await read([play(), accessLog, accessLog], { playPage });
    deepStrictEqual([rows.length, other], [1, 2]);
    equal((await read([{ ...accessLog, body: play() }], { playPage })).rows[0].user_id, "26");
  }
});

Deno.test("the keys that only events need are missed only if --field names them", async () => {
  const { auth: _a, method: _m, status: _s, registration: _r, ...bare } = play();
  deepStrictEqual((await read([bare])).notices, []);
  deepStrictEqual((await read([{ ...bare, page: undefined }], { playPage: "*" })).notices, []);
  match((await read([bare], { field: ["status=code"] })).notices[0], /has the key code\./);
});

Deno.test("only a play that is later than its file causes a warning", async () => {
  const late = (page) => [play(), play({ page }), play({ page, ts: NOON + 1e8 })];
  deepStrictEqual((await read(late("Home"), { modified: NOON })).notices, []);
  match((await read(late("NextSong"), { modified: NOON })).notices[0], /a clock is wrong/);
});

Deno.test("the counts of a file's byte ranges add up", async () => {
  const text = ndjson(Array(10).fill([play(), play({ page: "Home", status: "x" })]).flat());
  const { otherEvents, unfit } = await read(text, { cuts: [2000, 4000] });
  deepStrictEqual([otherEvents, unfit.status.values], [10, 10]);
});
