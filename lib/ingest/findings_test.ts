// Input that gives nothing, or something doubtful, must say so.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { DEFAULT_MAPPING } from "../mapping/field_mapping.ts";
import { LOG_INPUT, SONG_INPUT } from "../mapping/input_schema.ts";
import { NOON, play, song } from "../testing/fixtures.ts";
import { read } from "../testing/reading.ts";
import { addNote, mergeFindings, noticesOf } from "./findings.ts";

const failureOf = async (content, options) => (await read(content, options)).failure?.message;
const noticesFor = async (content, options) => (await read(content, options)).notices;

Deno.test("a file with no event or song is bad, and its keys are shown", async () => {
  const unrecognized = Array(3).fill({ kind: "listen", who: { id: 1 } });
  match(
    await failureOf(unrecognized),
    /^Cannot read f: it holds no event .* keys are kind, who\.id\..*--field page=PATH/,
  );
  match(
    await failureOf(unrecognized, { schema: SONG_INPUT }),
    /no song records.*--field song_id=PATH/,
  );
  match(await failureOf([play()], { schema: SONG_INPUT }), /no song records/);
  match(await failureOf(unrecognized, { cuts: [40] }), /keys are kind, who\.id/);
  for (const [schema, record] of [[LOG_INPUT, play()], [SONG_INPUT, song()]]) {
    const columns = Object.entries(record).map(([key, value]) => [key, { 0: value, 1: value }]);
    match(
      await failureOf([Object.fromEntries(columns)], { schema }),
      /In JSON, each \w+ must be an object of its own/,
    );
  }
});

Deno.test("events with no page name the option that reads them, wrapped or not", async () => {
  for (const event of [play({ page: undefined }), play({ page: null })]) {
    for (const records of [[event, event], [{ value: event }]]) {
      match(await failureOf(records), /If every event is a play, give --play-page '\*'/);
      equal((await read(records, { playPage: "*" })).rows.length, records.length);
    }
  }
});

Deno.test("an empty file, an empty batch and one event among other objects are not bad files", async () => {
  for (const content of ["", "[]", '{"count":0,"results":[]}', [{ a: 1 }, play(), { a: 1 }]]) {
    equal(await failureOf(content), undefined);
  }
  equal(await failureOf([play(), ...Array(200).fill({ a: 1 })], { cuts: [200] }), undefined);
});

Deno.test("events with no play among them list their pages", async () => {
  const events = ["Home", "Home", "played\x1b", "Home"].map((page) => play({ page }));
  match(
    (await noticesFor(events)).join(),
    /^No event is a play.* Home, played\\u001b\..*--play-page\.$/,
  );
  deepStrictEqual(await noticesFor([...events, play()]), []);
});

Deno.test("a key that no record has is reported, and one that some record has is not", async () => {
  const without = play({ length: undefined, gender: undefined });
  match((await noticesFor([without])).join(), /^No event .* keys length, gender\..*--field/);
  deepStrictEqual(await noticesFor([without, play({ length: null })]), []);
  match((await noticesFor([play()], { keepField: ["os"] })).join(), /has the key os\./);
  const songs = [song({ year: undefined })];
  match((await noticesFor(songs, { schema: SONG_INPUT })).join(), /^No song .* the key year\./);
});

Deno.test("a play later than its file is kept, with a warning", async () => {
  const late = play({ ts: NOON + 7_200_000 });
  for (const records of [[late, play()], [play(), late]]) {
    const { rows, notices } = await read(records, { modified: NOON });
    equal(rows.length, 2);
    match(notices.join(), /later than their file's own time/);
    deepStrictEqual(await noticesFor(records, { modified: late.ts - 60_000 }), []);
    deepStrictEqual(await noticesFor(records, { modified: 0 }), []);
  }
});

Deno.test("a file in ranges counts once in a notice", () => {
  const parts = [["a", "b"], ["b"], ["b", "c"]].map((files) => {
    const findings = mergeFindings([]);
    for (const file of files) addNote(findings, "seconds", file);
    return JSON.parse(JSON.stringify(findings));
  });
  deepStrictEqual(noticesOf(LOG_INPUT, DEFAULT_MAPPING, mergeFindings(parts)), [
    "ts was read as epoch seconds: a and 2 other files",
  ]);
});
