// Erasures that meet cut lines, backups, mistakes and second thoughts.
import { deepStrictEqual, equal, match, notDeepStrictEqual, ok } from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { erase, rollback, SparkifyError } from "../mod.ts";
import { ndjson, rejectsOf, tempFolder } from "../testing/fixtures.ts";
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
} from "../testing/histories.ts";
import { range } from "../testing/lakes.ts";
import { onBothStores } from "../testing/services.ts";

const ZELDA = { userId: "49", firstName: "Zelda", location: "Zeldaville" };

/** On each day, the first ten events are of user 26, and the next ten are Zelda's. */
const log = (...days) => mixed(onDays(days), (n) => n % 100 < 10 ? {} : ZELDA);
const cutBeforeUser = (event) => JSON.stringify(event).replace(/"userId".*/, "\n");

Deno.test("a line that was cut before its user loses its text in an erasure", async () => {
  const cut = cutBeforeUser(listens([50], ZELDA)[0]);
  const othersReject = listens([51], { ts: "never" });
  const lake = await history({ "a.json": ndjson(log(0)) + cut + ndjson(othersReject) });
  match(rejectsOf(lake.output)[0].text, /Zelda/);
  await erase(lake.output, { user: "49" });
  deepStrictEqual(await lake.filesWith("Zelda"), []);
  deepStrictEqual(rejectsOf(lake.output).map(({ line }) => line), [21, 22]);
  match(rejectsOf(lake.output)[1].text, /Ada/);

  await lake.night({}, { full: true });
  deepStrictEqual(await lake.filesWith("Zelda"), []);
});

Deno.test("a cut line of an expired log loses its text too", async () => {
  const cut = cutBeforeUser(listens([50], { ...ZELDA, ...THUMBS_UP })[0]);
  const lake = await history({ "a.json": cut + ndjson(listens(range(0, 20))) }, KEEP);
  await lake.night({ "a.json": null, "b.gz": gzipped(listens([100])) });
  notDeepStrictEqual(await lake.filesWith("Zelda"), []);
  await erase(lake.output, { user: "49" });
  deepStrictEqual(await lake.filesWith("Zelda"), []);
  await lake.holds([...range(0, 20), 100]);
});

for (const delta of [false, true]) {
  const kind = delta ? "with Delta tables" : "of plain tables";
  Deno.test(`a repeated erasure clears a piled-up backup ${kind}`, async () => {
    const lake = await history({ "0.json": log(0) }, { ...KEEP, delta });
    const backup = tempFolder();
    lake.backUp("", backup);
    await lake.night({ "0.json": null, "1.json": log(1) });
    lake.backUp("", backup);
    await erase(lake.output, { user: "49" });
    await lake.night({ "2.json": log(2) });
    const restore = lake.backUp("", backup);
    lake.lose("");
    restore();
    notDeepStrictEqual(await lake.filesWith("Zelda"), []);

    await erase(lake.output, { user: "49" });
    deepStrictEqual(await lake.filesWith("Zelda"), []);
    await lake.night();
    deepStrictEqual(await lake.filesWith("Zelda"), []);
    await lake.holds(onDays([0, 1, 2], 10), even(onDays([0, 1, 2], 10)));
  });
}

Deno.test("a user who never played is erased from old state that was copied back", async () => {
  const lake = await history({
    "a.json": [...listens(range(0, 10)), ...listens([10, 100], { ...ZELDA, ...THUMBS_UP })],
  });
  const restore = lake.backUp("_meta/state");
  await erase(lake.output, { user: "49" });
  restore();
  notDeepStrictEqual(await lake.filesWith("Zelda"), []);
  await erase(lake.output, { user: "49" });
  deepStrictEqual(await lake.filesWith("Zelda"), []);
  await lake.holds(range(0, 10));
});

for (const user of ["26,49", "94"]) {
  Deno.test(`erasing "${user}" finds nobody, keeps time travel, and can be lifted`, async () => {
    const lake = await history({ "0.json": log(0) }, { delta: true });
    await lake.night({ "late.json": listens([50]) });
    const deltaFiles = async () =>
      Object.entries(await lake.everyFile()).filter(([key]) => key.startsWith("delta/"));
    const before = await deltaFiles();
    const { notices, removedEvents } = await erase(lake.output, { user });
    match(notices.join("\n"), /found nobody/i);
    equal(removedEvents, 0);
    deepStrictEqual(await deltaFiles(), before);

    const [flag] = Object.keys(advised(notices.join("\n"), /erase (--\w+ ID)/));
    await erase(lake.output, { [flag]: user });
    await lake.night({ "1.json": listens([100], { userId: user }) });
    await lake.holds([...range(0, 20), 50, 100], [...even(range(0, 20)), 50, 100]);
    await rollback(lake.output, { to: lake.first.run });
    await lake.holds(range(0, 20), even(range(0, 20)));
  });
}

onBothStores("a lifted id is let in again, and what was erased stays erased", async (store) => {
  const { s3 } = store;
  const lake = await history({ "0.json": log(0), "1.json": log(1) }, KEEP, store);
  await erase(lake.output, { user: "49", s3 });
  await lake.night({ "0.json": null });
  equal((await erase(lake.output, { lift: "49", s3 })).erasure.lifted, 1);
  await lake.night({ "2.json": log(2) });
  const afterLift = [...onDays([0, 1], 10), ...onDays([2])];
  await lake.holds(afterLift, even(afterLift));

  await lake.night({}, { full: true });
  const reread = [...onDays([0], 10), ...onDays([1, 2])];
  await lake.holds(reread, even(reread));
  await rollback(lake.output, { to: lake.first.run, s3 });
  await lake.holds(onDays([0, 1], 10), even(onDays([0, 1], 10)));
});

Deno.test("lifting one id leaves the others erased", async () => {
  const ofThree = (numbers) => listens(numbers, (n) => ({ userId: `u${n % 100}` }));
  const lake = await history({ "0.json": ofThree([0, 1, 2]) });
  await erase(lake.output, { user: ["u1", "u2"] });
  await erase(lake.output, { lift: "u1" });
  await lake.night({ "1.json": ofThree([100, 101, 102]) });
  await lake.holds([0, 100, 101]);
});

onBothStores("a dry run of erase counts what leaves, and changes no file", async (store) => {
  const { s3 } = store;
  const reject = listens([50], { ...ZELDA, ts: "never" });
  const lake = await history({ "0.json": [...log(0), ...reject] }, {}, store);
  await lake.night({ "1.json": log(1) });
  const before = await lake.everyFile();
  const dry = await erase(lake.output, { user: "49", s3, dryRun: true });
  deepStrictEqual(await lake.everyFile(), before);
  const real = await erase(lake.output, { user: "49", s3 });
  for (const { removed, removedEvents, erasure: { users, rejects } } of [dry, real]) {
    deepStrictEqual([removed, removedEvents, users, rejects], [10, 20, 1, 1]);
  }
  deepStrictEqual([dry.status, dry.erasure], ["dry-run", real.erasure]);

  const erased = await lake.everyFile();
  equal((await erase(lake.output, { lift: "49", s3, dryRun: true })).erasure.lifted, 1);
  deepStrictEqual(await lake.everyFile(), erased);
});

/** Stops an erasure of Zelda as soon as it can be stopped, and returns the lake and the message. */
async function stoppedErasure() {
  const lake = await history({ "0.json": log(0) }, KEEP);
  await lake.night({ "0.json": null, "1.json": listens([100]) });
  const signal = AbortSignal.abort(new SparkifyError("Stopped."));
  const { message } = await refusalOf(erase(lake.output, { user: "49", signal }));
  return { lake, message };
}

Deno.test("a stopped erasure says that the next etl completes it, and that does", async () => {
  const { lake, message } = await stoppedErasure();
  match(message, /the next etl or erase completes it/);
  ok(!message.includes("unchanged"));
  await lake.night();
  deepStrictEqual(await lake.filesWith("Zelda"), []);
  await lake.holds([...range(0, 10), 100], [...even(range(0, 10)), 100]);
});

Deno.test("a stopped erasure can be called off as its message says", async () => {
  const { lake, message } = await stoppedErasure();
  const [flag] = Object.keys(advised(message, /call it off, run erase (--\w+ ID)/));
  await erase(lake.output, { [flag]: "49" });
  await lake.night();
  await lake.holds([...range(0, 20), 100], [...even(range(0, 20)), 100]);
});

Deno.test("an erasure names a copy of a table that stands beside the tables", async () => {
  const { output } = await history({ "a.json": ndjson(log(0)) });
  cpSync(`${output}/users`, `${output}/users.bak`, { recursive: true });
  const { unreached } = await erase(output, { user: "49" });
  deepStrictEqual(unreached.filter((line) => line.startsWith(output)), [
    `${join(output, "users.bak")}, which sparkify did not write and leaves alone`,
  ]);
});
