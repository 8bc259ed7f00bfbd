// What reading does to a whole build.
import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import {
  build,
  fingerprint,
  inputOf,
  ndjson,
  NOON,
  play,
  rejectsOf,
  snapshot,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { zip } from "../testing/packing.ts";
import { readCatalog, readEvents, readPlays } from "./explore.ts";

const SONGS = [song(), song({ song_id: "SO2", title: "1979" })];
const EVENTS = [play(), play({ page: "Home" }), play({ ts: NOON + 9000, song: "1979" })];
const CLEAN = await fingerprint((await build({ input: inputOf(SONGS, EVENTS) })).output);

async function assertClean(input) {
  const result = await build({ input, maxRejects: 0 });
  deepStrictEqual(await fingerprint(result.output), CLEAN);
  return result;
}

Deno.test("files are found at any depth and by any name, and hidden ones are counted", async () => {
  const { files, notices } = await assertClean(writeFiles({
    "Song-Data/A/B/C/one.JSON": [SONGS[0]],
    "Song-Data/two [copy] *.jsonl.gz": gzipSync(ndjson([SONGS[1]])),
    "Song-Data/empty.json": "",
    "Song-Data/A/.ipynb_checkpoints/one-checkpoint.json": [song({ song_id: "NO" })],
    "log_data/2018/11/12/firehose-1-2018-11-12-12-00-00-5f3a": [EVENTS[0]],
    "log_data/a [1].ndjson": EVENTS.slice(1),
    "log_data/a 1.ndjson": "[]",
    "log_data/empty.json.gz": gzipSync(""),
    "log_data/.DS_Store": "\0\0\0",
    "log_data/_SUCCESS": "",
    "log_data/2018_$folder$": "",
    "log_data/__MACOSX/a.json": "\0",
    "log_data_bkp/a.json": [play({ ts: NOON - 1 })],
    "log-data/a.json": [play({ ts: NOON - 1 })],
  }));
  deepStrictEqual([files.read, files.skipped], [7, 5]);
  match(notices.join(), /Reading .*log_data, and not log-data/);
});

Deno.test("zip archives of either folder, or of both, are read", async () => {
  const songs = { "song_data/songs.json": ndjson(SONGS) };
  const logs = { "log_data/events.json": gzipSync(ndjson(EVENTS)) };
  const input = writeFiles({
    "song-data.zip": zip(songs),
    "log-data.zip": zip({ ...logs, "__MACOSX/log_data/._events.json": "\0\0" }),
  });
  equal((await assertClean(input)).files.skipped, 1);
  const both = join(writeFiles({ "data.zip": zip({ ...songs, ...logs }) }), "data.zip");
  await assertClean(both);
  equal((await readPlays({ input: both })).records, 3);
});

Deno.test("a single file can stand for a folder, and links are followed without looping", async () => {
  const raw = inputOf(SONGS, EVENTS);
  equal((await readPlays({ logs: join(raw, "log_data/events.json") })).records, 3);
  const songs = tempFolder();
  Deno.symlinkSync(join(raw, "song_data"), join(songs, "link"));
  Deno.symlinkSync(songs, join(songs, "loop"));
  equal((await readCatalog({ songs })).records, 2);
});

Deno.test("readPlays takes a field mapping, and names a file that it cannot read", async () => {
  const logs = writeFiles({ "a.json": [{ at: NOON, userId: 1, song: "Jóga", device: "tv" }] });
  await rejects(readPlays({ logs }), /a\.json: it holds no event records.*--play-page '\*'/);
  const { rows } = await readPlays({
    logs,
    playPage: "*",
    field: ["ts=at"],
    keepField: ["device"],
  });
  deepStrictEqual(rows.select("ts", "user_id", "device").collectSync().rows(), [[NOON, "1", "tv"]]);
});

Deno.test("readEvents gives every event, and readPlays only the plays and their columns", async () => {
  const pages = ["NextSong", "Home", "LISTEN", null];
  const logs = writeFiles({ "a.json": pages.map((page, n) => play({ page, ts: NOON + n })) });
  const options = { logs, playPage: ["NextSong", "listen"], keepField: ["status"] };

  const events = (await readEvents(options)).rows.collectSync();
  deepStrictEqual(
    events.select("page", "status", "status_kept").rows(),
    pages.map((page) => [page, 200, "200"]),
  );

  const { rows, records, other } = await readPlays(options);
  const plays = rows.collectSync();
  deepStrictEqual(plays.select("ts", "status").rows(), [[NOON, "200"], [NOON + 2, "200"]]);
  deepStrictEqual([records, other], [4, 2]);
  equal(
    plays.columns.join(" "),
    "ts user_id session_id item_in_session played_title played_artist played_seconds level " +
      "location user_agent first_name last_name gender status source",
  );
});

const line = (changes) => JSON.stringify(play(changes));
const plays = (count) => ndjson(Array.from({ length: count }, (_, n) => play({ ts: NOON + n })));

Deno.test("rejects within the limit are saved with a warning, until their file is mended", async () => {
  const input = inputOf([song()], plays(5000) + "oops\n" + plays(1) + line({ page: "Home" }));
  const result = await build({ input });
  deepStrictEqual(result.records.logs, {
    read: 5003,
    kept: 5000,
    other: 1,
    duplicates: 1,
    rejected: 1,
  });
  match(result.notices.join(), /Rejected 1 record: see .*_meta\/rejects/);
  const file = join(input, "log_data/events.json");
  const saved = [{
    file,
    line: 5001,
    reason: "broken_json",
    detail: "not valid JSON",
    text: "oops",
  }];
  deepStrictEqual(rejectsOf(result.output), saved);
  await build({
    input: writeFiles({ "log_data/more.json": plays(1) }, input),
    output: result.output,
  });
  deepStrictEqual(rejectsOf(result.output), saved);
  await build({
    input: writeFiles({ "log_data/events.json": plays(5001) + line({ page: "Home" }) }, input),
    output: result.output,
  });
  deepStrictEqual(rejectsOf(result.output), []);
});

Deno.test("past the limit the run fails, names the first rejects and changes nothing", async () => {
  const input = inputOf([song()], plays(1));
  const { output } = await build({ input });
  const before = await snapshot(output);
  writeFiles({ "log_data/new.json": plays(98) + `oops\n${line({ ts: "soon" })}` }, input);
  for (const maxRejects of [1, "1.9%"]) {
    await rejects(
      build({ input, output, maxRejects }),
      /Rejected 2 of 100 records.*new\.json, line 99: not valid JSON.*line 100: ts is "soon".*The lake is unchanged/s,
    );
    deepStrictEqual(await snapshot(output), before);
  }
  equal((await build({ input, output, maxRejects: "2%" })).rejected, 2);
});
