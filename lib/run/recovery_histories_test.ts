// Kills, lost and restored files, and wrong clocks, and what a user expects of the lake afterwards.
import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { erase, rollback, SparkifyError, status } from "../mod.ts";
import { intercepting, WRITES } from "../testing/faults.ts";
import { BUSY, NOON } from "../testing/fixtures.ts";
import {
  advised,
  even,
  gzipped,
  history,
  KEEP,
  listens,
  mixed,
  onDays,
  refusalOf,
  THUMBS_UP,
  tunes,
  withClockOff,
} from "../testing/histories.ts";
import { range } from "../testing/lakes.ts";
import { onBothStores } from "../testing/services.ts";

const TO_RECOVER = /(--overwrite(?: --missing-input \w+)?)/;
const SONGS = "song_data/songs.json";

/** As good as a kill just after a file whose key matches has become visible. */
function dyingAfter(visible) {
  let dead = false;
  return intercepting((operation, name, given) => {
    if (!WRITES.test(name) || given[0].includes("_meta/lock")) return operation();
    if (dead) return Promise.reject(new SparkifyError("injected"));
    dead = ["promote", "put"].includes(name) && visible.test(given[name === "put" ? 0 : 1]);
    return operation();
  });
}

onBothStores("a day that a killed run made visible outlives its log", async (store) => {
  const lake = await history({ "app.log": listens(onDays([0])) }, KEEP, { ...store, ...BUSY });
  const dying = dyingAfter(/^songplays\/.*11-13/);
  await refusalOf(lake.night({ "app.log": listens(onDays([1])) }, {}, dying));
  equal((await lake.rows("songplays")).length, 40);
  await lake.night({ "app.log": listens(onDays([2])) });
  await lake.holds(onDays([0, 1, 2]));
});

Deno.test("events that a killed run added to a day stop a run that would lose them", async () => {
  const lake = await history({ "app.log": listens(range(0, 20)) });
  const late = { "late.gz": gzipped(listens(range(20, 30), THUMBS_UP)) };
  await refusalOf(lake.night(late, {}, dyingAfter(/^events\//)));
  equal((await lake.rows("events")).length, 30);
  const message = await lake.refused({ "late.gz": null });
  await lake.night({}, advised(message, /add (--missing-input \w+) to keep/));
  await lake.holds(range(0, 30), range(0, 20));
});

Deno.test("songs that a killed run made visible outlive their file", async () => {
  const nightly = { ...KEEP, songsPartition: "none" };
  const lake = await history({ [SONGS]: tunes([0]), "a.json": listens([0]) }, nightly);
  await refusalOf(lake.night({ [SONGS]: tunes([1]) }, {}, dyingAfter(/^songs\//)));
  await lake.night({ [SONGS]: tunes([2]) });
  deepStrictEqual(await lake.tally("songs", "song_id"), { SO0: 1, SO1: 1, SO2: 1 });
});

for (const [name, make, playsOf] of [["plays", listens, (all) => all], ["events", mixed, even]]) {
  Deno.test(`after an older _meta is put back, the advice keeps late ${name}`, async () => {
    const sharingTimes = (n) => ({ ts: NOON + n % 20 * 1000, userId: `u${Math.floor(n / 20)}` });
    const lake = await history({ "a.json": make(range(0, 20), sharingTimes) }, KEEP, BUSY);
    const restore = lake.backUp("_meta");
    await lake.night({ "late.json": [...make(range(20, 30), sharingTimes), ...make(onDays([1]))] });
    await lake.night({ "late.json": null });
    lake.lose("_meta");
    restore();
    await lake.night({}, advised(await lake.refused(), TO_RECOVER));
    await lake.night();
    const all = [...range(0, 30), ...onDays([1])];
    await lake.holds(all, playsOf(all));
  });
}

Deno.test("an older _meta loses no late events, even if no day is new", async () => {
  const sharingTimes = (n) => ({ ts: NOON + n % 20 * 1000, userId: `u${Math.floor(n / 20)}` });
  const lake = await history({ "a.json": mixed(range(0, 20), sharingTimes) }, KEEP);
  const restore = lake.backUp("_meta");
  await lake.night({ "late.json": mixed(range(20, 30), sharingTimes) });
  lake.lose("_meta");
  restore();
  await lake.night({ "late.json": null, "b.json": mixed(range(40, 44), sharingTimes) });
  const all = [...range(0, 30), ...range(40, 44)];
  await lake.holds(all, even(all));
});

Deno.test("an older _meta loses no day that a month's file has gained since", async () => {
  const lake = await history({ "a.json": mixed(onDays([0])) }, KEEP);
  const restore = lake.backUp("_meta");
  await lake.night({ "b.json": mixed(onDays([1, 2])) });
  lake.lose("_meta");
  restore();
  await lake.night({ "b.json": null });
  await lake.holds(onDays([0, 1, 2]), even(onDays([0, 1, 2])));
});

Deno.test("a rollback under an older _meta waits for the run that saves the newer rows", async () => {
  const lake = await history({ "a.json": listens([0]) }, KEEP);
  await lake.night({ "b.json": listens([100]) });
  const restore = lake.backUp("_meta");
  await lake.night({ "c.json": listens([200]) });
  await lake.write({ "c.json": null });
  lake.lose("_meta");
  restore();
  match((await rollback(lake.output).catch((error) => error)).message, /Run etl, and then/);
  const { run } = await lake.night();
  await rollback(lake.output, { to: lake.first.run });
  await lake.holds([0]);
  await rollback(lake.output, { to: run });
  await lake.holds([0, 100, 200]);
});

async function lakeWithoutMeta() {
  const log = (day) => mixed(onDays([day]), (n) => ({ userId: `u${n % 100 >> 4}`, device: "tv" }));
  const lake = await history({ "a.json": log(0), "b.json": log(1) }, KEEP);
  await lake.night({}, { keepField: ["device"] });
  await erase(lake.output, { user: "u1" });
  await lake.night({ "a.json": null });
  const restore = lake.backUp("_meta");
  lake.lose("_meta");
  return { lake, restore, left: onDays([0, 1], 16) };
}

Deno.test("without _meta, the nightly run stops, and a backup mends the lake", async () => {
  const { lake, restore, left } = await lakeWithoutMeta();
  for (const _night of [1, 2]) {
    match(await lake.refused(), /cannot know[^]*erased[^]*--keep-field[^]*backup/);
  }
  restore();
  await lake.night();
  await lake.holds(left, even(left));
  deepStrictEqual(await lake.tally("events", "device"), { tv: 32 });
});

Deno.test("without _meta or a backup, the advice recovers every row and column", async () => {
  const { lake, left } = await lakeWithoutMeta();
  const recover = advised(await lake.refused(), TO_RECOVER);
  match(await lake.refused({}, recover), /device[^]*--keep-field/);
  await lake.night({}, { ...recover, keepField: ["device"] });
  await erase(lake.output, { user: "u1" });
  await lake.night();
  await lake.holds(left, even(left));
  deepStrictEqual(await lake.tally("events", "device"), { tv: 32 });
});

for (const expired of [[SONGS], [SONGS, "a.json"]]) {
  Deno.test(`a lake that has no manifest recovers without ${expired.join(" or ")}`, async () => {
    const lake = await history({ "a.json": mixed(onDays([0, 1])) }, KEEP);
    lake.lose("_meta/manifest.json", "_meta/versions");
    const { matched } = await lake.night(Object.fromEntries(expired.map((name) => [name, null])));
    equal(matched, 20);
    await lake.holds(onDays([0, 1]), even(onDays([0, 1])));
    equal((await lake.night({ "b.json": listens([200]) })).matched, 21);
  });
}

Deno.test("a run whose clock is a year ahead expires no recent version", async () => {
  const lake = await history({ "0.json": listens([0]) });
  await lake.night({ "1.json": listens([1]) });
  await withClockOff(365, () => lake.night({ "2.json": listens([2]) }));
  await lake.night({ "3.json": listens([3]) });
  await rollback(lake.output, { to: lake.first.run });
  await lake.holds([0]);
});

for (const days of [365, -365]) {
  Deno.test(`runs keep their order when one has its clock ${days} days off`, async () => {
    const lake = await history({ "0.json": listens([0]), "1.json": listens([1]) });
    const odd = await withClockOff(days, () => lake.night({ "2.json": listens([2]) }));
    await lake.refused({ "0.json": null });
    const { ok: isContent, runs } = await status(lake.output);
    deepStrictEqual([isContent, runs[0].status, runs[1].run], [false, "failed", odd.run]);

    await lake.night({ "3.json": listens([3]) }, KEEP);
    ok((await status(lake.output)).ok);
    equal((await rollback(lake.output)).to, odd.run);
    await lake.holds([0, 1, 2]);

    await withClockOff(days, () => lake.refused({}, { missingInput: "stop" }));
    equal((await status(lake.output)).ok, false);
  });
}

for (const name of ["bad.json.gz", "song_data/bad.json.gz"]) {
  Deno.test(`a skipped ${name} that expires is reported as never read`, async () => {
    const cut = gzipped(name.startsWith("song") ? tunes(range(0, 20)) : listens(onDays([1])))
      .subarray(0, 150);
    const lake = await history({ "a.json": listens([0]), [name]: cut }, {
      ...KEEP,
      badFiles: "skip",
    });
    equal((await status(lake.output)).ok, false);
    const { notices } = await lake.night({ [name]: null });
    match(notices.join("\n"), /never read[^]*bad\.json\.gz/);
    match((await status(lake.output)).problems.join("\n"), /never read/);
  });
}

Deno.test("a skipped file that is replaced by a whole one is not reported", async () => {
  const whole = gzipped(listens(onDays([1])));
  const lake = await history({ "a.json": listens([0]), "b.gz": whole.subarray(0, 150) }, {
    badFiles: "skip",
  });
  deepStrictEqual((await lake.night({ "b.gz": whole })).neverRead, []);
  ok((await status(lake.output)).ok);
  await lake.holds([0, ...onDays([1])]);
});

onBothStores("a dry run of rollback counts what leaves, and changes no file", async (store) => {
  const { s3 } = store;
  const lake = await history({ "a.json": mixed(range(0, 20)) }, {}, store);
  await lake.night({ "b.json": mixed([...range(20, 30), ...onDays([1])]) });
  const before = await lake.everyFile();
  const dry = await rollback(lake.output, { s3, dryRun: true });
  deepStrictEqual(await lake.everyFile(), before);
  const real = await rollback(lake.output, { s3 });
  for (const { to, removed, removedEvents } of [dry, real]) {
    deepStrictEqual([to, removed, removedEvents], [lake.first.run, 15, 30]);
  }
  deepStrictEqual([dry.status, dry.next], ["dry-run", real.next]);
  await lake.holds(range(0, 20), even(range(0, 20)));
});
