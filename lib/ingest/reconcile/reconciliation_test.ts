// What becomes of the rows of files that change or go, in each mode of --missing-input.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { runEtl } from "../../commands/etl.ts";
import { status } from "../../commands/status.ts";
import { FileArchivedError } from "../../support/storage/store.ts";
import { intercepting } from "../../testing/faults.ts";
import { ndjson, play, rejectsOf, snapshot, song } from "../../testing/fixtures.ts";
import { assertSound, lakeOf, plays, range, rowsBelow } from "../../testing/lakes.ts";

const TEN = range(0, 10);
const KEEP = { missingInput: "keep" };
const STOP = { missingInput: "stop" };

const VANISHING = {
  "whose name is reused": [plays([20, 21]), 10],
  "whose name is reused, with late events among the old": [plays([3, 4, 5, 20]), 7],
  "that keeps just half": [plays([0, 2, 4, 6, 8, 20]), 5],
  "that is emptied": [[], 10],
  "that loses its end": [plays(range(0, 9)), 1],
  "that loses its end and gains a play on another day": [plays([...range(0, 9), 200]), 1],
  "that loses its oldest play and gains a newer one": [plays(range(1, 11)), 1],
  "that is deleted": [null, 10],
};
for (const [name, [content, lost]] of Object.entries(VANISHING)) {
  Deno.test(`the plays of a log ${name} stop a run, are kept, or are dropped`, async () => {
    const lake = await lakeOf({ "app.log": plays(TEN), "other.log": plays([100]) });
    const before = await snapshot(lake.output);
    const now = [...(content ?? []).map((event) => event.itemInSession), 100].sort((a, b) => a - b);
    await rejects(
      lake.night({ "app.log": content }),
      new RegExp(`app\\.log: ${lost} plays?\n.*--missing-input keep.*The lake is unchanged`, "s"),
    );
    deepStrictEqual(await snapshot(lake.output), before);

    const kept = await lake.night({}, KEEP);
    deepStrictEqual([kept.removed, kept.vanished.map((one) => [one.name, one.rows, one.fate])], [
      0,
      [
        ["app.log", lost, "kept"],
      ],
    ]);
    await lake.night({}, { ...KEEP, full: true });
    deepStrictEqual(new Set(await lake.plays()), new Set([...TEN, ...now]));
    equal((await lake.night()).status, "unchanged");
    await rejects(lake.night({}, STOP), /no longer be found/);

    equal((await lake.night({}, { missingInput: "drop" })).removed, lost);
    deepStrictEqual(await lake.plays(), now);
  });
}

const CORRECTIONS = {
  "grows": [plays(range(0, 12)), 0],
  "loses a play in the middle": [plays([0, 1, 2, 3, 4, 6, 7, 8, 9]), 1],
  "loses its first play, and gains none": [plays(range(1, 10)), 1],
  "gets other values": [plays(TEN, { level: "paid" }), 0],
  "gets other titles": [[...plays([0]), ...plays(range(1, 10), { song: "Mended" })], 0],
};
for (const [name, [content, removed]] of Object.entries(CORRECTIONS)) {
  Deno.test(`a log that ${name} is a correction, and replaces its rows`, async () => {
    const lake = await lakeOf({ "app.log": plays(TEN) });
    const result = await lake.night({ "app.log": content });
    deepStrictEqual([result.removed, /corrected.*app\.log: 1 play/s.test(result.notices)], [
      removed,
      !!removed,
    ]);
    deepStrictEqual(
      (await rowsBelow(lake.output, "songplays")).map((row) => [row.played_title, row.level]),
      content.map((event) => [event.song, event.level]),
    );
  });
}

Deno.test("a log's end is the end of its file, not its latest time", async () => {
  const lake = await lakeOf({ "app.log": plays([105, 7, 8, 100, 9, 1]) });
  await rejects(lake.night({ "app.log": plays([105, 7, 8, 100, 9]) }), /app\.log: 1 play\n/);
  equal((await lake.night({ "app.log": plays([7, 8, 100, 9, 1]) })).removed, 1);
});

Deno.test("renaming, compressing and merging logs needs no flag and stores nothing twice", async () => {
  const lake = await lakeOf({ a: plays([1, 100]), b: plays([2]), c: plays([3]) }, { retain: 0 });
  for (
    const changes of [
      { a: plays([4]), "a.1": plays([1, 100]) },
      { "a.1": null, "a.1.gz": gzipSync(ndjson(plays([1, 100]))) },
      { b: null, c: null, all: plays([2, 3]) },
      { "song_data/1.json": null, "song_data/all.json": [song()] },
    ]
  ) {
    const { removed, vanished } = await lake.night(changes);
    deepStrictEqual([removed, vanished, await lake.plays()], [0, [], [1, 2, 3, 4, 100]]);
    const stored = (await rowsBelow(lake.output, "_meta/state")).filter((row) => row.source);
    equal(stored.length, 6);
  }
});

Deno.test("under keep, a file that is renamed or compressed adds nothing to the state", async () => {
  const events = [...plays([1, 100]), ...plays([2], { page: "Home" })];
  const lake = await lakeOf({ a: events }, { ...KEEP, retain: 0 });
  for (
    const changes of [{ a: plays([4]), "a.1": events }, {
      "a.1": null,
      "a.1.gz": gzipSync(ndjson(events)),
    }]
  ) {
    deepStrictEqual((await lake.night(changes)).vanished, []);
    equal((await rowsBelow(lake.output, "_meta/state")).filter(({ ts }) => ts).length, 4);
  }
});

Deno.test("kept plays that other files have again no longer stop a run, nor count as kept", async () => {
  const lake = await lakeOf({ a: plays([1, 2, 3]), b: plays([100]) });
  await lake.night({ a: null }, KEEP);
  await rejects(lake.night({ c: plays([1, 2]) }, STOP), /a: 1 play\n/);
  await lake.night({ d: plays([3]) });
  deepStrictEqual((await status(lake.output)).kept, []);
  deepStrictEqual((await lake.night({}, STOP)).vanished, []);
  await assertSound(lake.output);
});

Deno.test("dropping a copy leaves the original's rows, and the run says how to drop those too", async () => {
  const lake = await lakeOf({ a: plays([1, 2]), c: plays([100]) }, KEEP);
  await lake.night({ a: null, copy: plays([1, 2, 3]) });
  const { notices } = await lake.night({ copy: null }, { dropInput: ["copy"] });
  deepStrictEqual(await lake.plays(), [1, 2, 100]);
  await lake.night({}, {
    dropInput: [/delivered them too:\n.*a: 2 plays, .* --drop-input (\S+)/.exec(notices.join())[1]],
  });
  deepStrictEqual(await lake.plays(), [100]);
});

Deno.test("an event takes the values of one event of the new version, and no more", async () => {
  const at = (itemInSession, song, page = "NextSong") => play({ itemInSession, song, page });
  const lake = await lakeOf({
    a: [at(1, "A"), at(2, "B"), at(2, "B"), at(3, "C"), at(4, null, "Home")],
  }, KEEP);
  await lake.night({ a: [at(3, "C"), at(1, "A, corrected"), at(9, null, "Home")] });
  const rows = await rowsBelow(lake.output, "events");
  deepStrictEqual(rows.map((row) => row.item_in_session), [1, 2, 3, 4, 9]);
  deepStrictEqual((await rowsBelow(lake.output, "songplays")).map((row) => row.played_title), [
    "A, corrected",
    "B",
    "C",
  ]);
});

Deno.test("reading a log again does not replace its kept plays by others of the same time", async () => {
  const at = (itemInSession) => play({ itemInSession });
  const lake = await lakeOf({ a: [at(1), at(2)] }, KEEP);
  await lake.night({ a: [at(2)] });
  for (const options of [{ full: true }, { keepField: ["device"] }]) {
    equal((await lake.night({}, options)).removed, 0);
    deepStrictEqual(await lake.plays(), [1, 2]);
  }
});

Deno.test("a log that comes back corrected after an absence replaces its rows", async () => {
  const lake = await lakeOf({ a: plays(TEN), b: plays([100]) });
  await lake.night({}, { ...KEEP, exclude: ["a"] });
  equal((await lake.night({ a: plays(range(1, 10)) }, STOP)).removed, 1);
});

Deno.test("--drop-input removes the kept rows of that name, and no others", async () => {
  const logs = { "2018/a*": plays([1, 2]), "2018/ab": plays([2, 3]), c: plays([100]) };
  const lake = await lakeOf(logs);
  const { message } = await lake.night({ "2018/a*": null, "2018/ab": null }).catch((e) => e);
  const advised = /--drop-input '(.*?)'/.exec(message)[1];
  await rejects(lake.night({}, { dropInput: [advised] }), /ab: 2 plays/);
  const { removed, notices } = await lake.night({}, { ...KEEP, dropInput: [advised, "c"] });
  deepStrictEqual([removed, await lake.plays()], [1, [2, 3, 100]]);
  match(notices.join(), /--drop-input c names no vanished input/);
});

Deno.test("the advice for a reused name drops one generation of it alone", async () => {
  const lake = await lakeOf({ "app.log": plays([1]) });
  await lake.night({ "app.log": plays([100, 101]) }, KEEP);
  const { message } = await lake.night({ "app.log": plays([200]) }, STOP).catch((error) => error);
  match(message, /2 plays of 2018-11-13, as app\.log@2/);
  await lake.night({}, { ...KEEP, dropInput: [/--drop-input (\S+),/.exec(message)[1]] });
  deepStrictEqual(await lake.plays(), [1, 200]);
});

Deno.test("a catalog file with no usable record left has vanished", async () => {
  const lake = await lakeOf({ a: plays([1]), "song_data/2.json": [song({ song_id: "SO2" })] });
  await rejects(lake.night({ "song_data/1.json": [] }), /1\.json: 1 song record/);
  equal((await lake.night({}, KEEP)).tables.songs.rows, 2);
  const refilled = await lake.night({ "song_data/1.json": [song({ year: 2001 })] }, STOP);
  deepStrictEqual([refilled.tables.songs.rows, refilled.vanished], [2, []]);
});

Deno.test("the rejects of a vanished log stay with its rows, and go with them", async () => {
  const lake = await lakeOf({ a: ndjson(plays([1])) + "oops\n", b: "oops\n", c: plays([2]) });
  await lake.night({ a: null, b: null }, KEEP);
  equal(rejectsOf(lake.output).length, 2);
  await lake.night({}, { missingInput: "drop" });
  equal(rejectsOf(lake.output).length, 0);
});

Deno.test("an archived log that must be read has vanished", async () => {
  const lake = await lakeOf({ cold: plays([1, 2]), warm: plays([100]) });
  const setup = intercepting((operation, name, [entry]) =>
    name === "read" && /cold/.test(entry.key)
      ? Promise.reject(new FileArchivedError(entry.key))
      : operation()
  );
  const run = (options) => runEtl({ input: lake.input, output: lake.output, ...options }, setup);
  equal((await run({})).status, "unchanged");
  await rejects(run({ full: true }), /cold: 2 plays.*1 archived file/s);
  match((await run({ ...KEEP, full: true })).notices.join(), /Did not read 1 archived file/);
  deepStrictEqual(await lake.plays(), [1, 2, 100]);
  lake.write({ "cold.2": plays([3]) });
  await rejects(run(STOP), /cold\.2: it is archived/);
  await run({ ...KEEP, keepField: ["auth"] });
  deepStrictEqual(await lake.plays(), [1, 2, 100]);
  ok((await lake.night()).plays === 4);
});

Deno.test("a dry run shows the vanished inputs, and the plays that only they hold", async () => {
  const lake = await lakeOf({ a: plays([1, 2, 100]), b: plays([2]), c: plays([3]) });
  await lake.night({ c: null }, KEEP);
  const before = await snapshot(lake.output);
  await rejects(lake.night({ a: null }, { ...STOP, dryRun: true }), /a: 2 plays\n.*c: 1 play\n/);
  const { vanished } = await lake.night({}, { dryRun: true, ...KEEP, dropInput: ["c"] });
  deepStrictEqual(vanished.map(({ name, rows, fate }) => [name, rows, fate]), [
    ["a", 2, "kept"],
    ["c", 1, "dropped"],
  ]);
  deepStrictEqual(await snapshot(lake.output), before);
});
