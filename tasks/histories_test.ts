// Histories that need the real command: exit codes, signals, and advice that is typed as printed.
import { deepStrictEqual, doesNotMatch, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { intercepting, WRITES } from "../lib/testing/faults.ts";
import { fingerprint, inputOf, song, tempFolder } from "../lib/testing/fixtures.ts";
import { advisedWords, even, history, listens, mixed, onDays } from "../lib/testing/histories.ts";
import { playsIn, range } from "../lib/testing/lakes.ts";
import {
  copyFolder,
  localS3,
  s3Env,
  s3Folder,
  sparkify,
  spawnSparkify,
} from "../lib/testing/services.ts";
import { startProxy } from "./dev/tools/proxy.ts";

/** Runs a command that must exit with this code, and returns all that it printed. */
async function exits(expected, args, options) {
  const { code, out, err } = await sparkify(args, options);
  equal(code, expected, out + err);
  return out + err;
}

const etlOf = ({ input, output }) => ["etl", "--input", input, "--output", output];
const statusOf = ({ output }) => ["status", "--lake", output];

/** Sends a signal to a command once it is waiting for an object whose URL matches. */
async function signalled(signal, args, s3, slow) {
  const waiting = Promise.withResolvers();
  await using proxy = await startProxy(s3.endpoint, ({ method, url }) => {
    if (method !== "GET" || !slow.test(url)) return undefined;
    waiting.resolve();
    return { delay: 1500 };
  });
  const { child, done } = spawnSparkify(args, { env: s3Env(proxy) });
  await Promise.race([waiting.promise.then(() => child.kill(signal)), done]);
  return await done;
}

Deno.test("a rolling log exits 1, and its advice is needed only once", async () => {
  const log = (night) => ({ "recent.json": listens(onDays(range(night, night + 3))) });
  const lake = await history(log(0));
  await lake.write(log(1));
  const message = await exits(1, etlOf(lake));
  await exits(1, statusOf(lake));
  await exits(0, [...etlOf(lake), ...advisedWords(message, /add (--\S+ \w+) to keep/)]);
  await lake.write(log(2));
  await exits(0, etlOf(lake));
  await exits(0, statusOf(lake));
  await lake.holds(onDays(range(0, 5)));
});

Deno.test("a --field that blanks old users exits 1, and the advised flags work", async () => {
  const lake = await history({ "old.json": listens(onDays([0])) });
  await lake.write({ "new.json": listens(onDays([1]), { userId: undefined, user: { id: 7 } }) });
  const message = await exits(1, [...etlOf(lake), "--field", "userId=user.id"]);
  await exits(0, [...etlOf(lake), ...advisedWords(message, /((?:--field \S+ ?){2})/)]);
  deepStrictEqual(await lake.tally("songplays", "user_id"), { 26: 20, 7: 20 });
});

Deno.test("--play-page may be repeated", async () => {
  const pages = ["NextSong", "Radio", "Home"];
  const lake = await history({ "a.json": listens([0, 1, 2], (n) => ({ page: pages[n] })) });
  await exits(0, [...etlOf(lake), "--play-page", "NextSong", "--play-page", "Radio"]);
  await lake.holds([0, 1, 2], [0, 1]);
});

Deno.test("after Ctrl-C, erase does not claim that the lake is unchanged", async () => {
  const s3 = await localS3();
  const log = listens(range(0, 20), (n) => n < 10 ? {} : { userId: "49" });
  const lake = await history({ "a.json": log }, {}, { place: s3Folder, s3 });
  const args = ["erase", "--lake", lake.output, "--user", "49"];
  const { code, err } = await signalled("SIGINT", args, s3, /_meta\/state\/.*parquet/);
  equal(code, 1, err);
  doesNotMatch(err, /unchanged/);
  match(err, /the next etl or erase completes it/);
  await lake.holds(range(0, 20));
  await lake.night();
  await lake.holds(range(0, 10));
});

Deno.test("erase --user 26,49 says that it found nobody, and how to undo that", async () => {
  const lake = await history({ "a.json": listens([0]) });
  const text = await exits(0, ["erase", "--lake", lake.output, "--user", "26,49"]);
  match(text, /Found nobody/);
  doesNotMatch(text, /Erased/);
  const lift = advisedWords(text, /run (erase --\w+) ID/);
  match(await exits(0, [...lift, "26,49", "--lake", lake.output]), /Lifted the erasure of 1 id/);
  await lake.night({ "b.json": listens([1], { userId: "26,49" }) });
  await lake.holds([0, 1]);
});

Deno.test("erase and rollback say with --dry-run what would leave", async () => {
  const lake = await history({ "a.json": mixed(range(0, 10)) });
  await lake.night({ "b.json": mixed(range(10, 16), { userId: "49" }) });
  const before = await lake.everyFile();
  const dryRun = (...args) => exits(0, [...args, "--lake", lake.output, "--dry-run"]);
  match(await dryRun("erase", "--user", "26"), /would remove 1 user, 5 plays, 5 other events/);
  match(await dryRun("rollback"), /\b3 plays/);
  deepStrictEqual(await lake.everyFile(), before);
  await lake.holds(range(0, 16), even(range(0, 16)));
});

for (const signal of ["SIGKILL", "SIGTERM"]) {
  Deno.test(`status exits 1 after ${signal} during a build, until a run finishes`, async () => {
    const s3 = await localS3();
    const lake = await history({ "a.json": listens([0]) });
    await lake.write({ "b.json": listens([1]) });
    const input = await copyFolder(lake.input, s3Folder(), s3);
    await signalled(signal, etlOf({ ...lake, input }), s3, /\/b\.json/);
    match(await exits(1, statusOf(lake)), /The last etl run (has not finished|failed)/);
    await lake.night();
    await exits(0, statusOf(lake));
    await lake.holds([0, 1]);
  });
}

Deno.test("status exits 1 after a run on a disk that had room only for its start", async () => {
  const lake = await history({ "a.json": listens([0]) });
  let isFull = false;
  const filling = intercepting((operation, name, [key]) => {
    if (!WRITES.test(name) || name.startsWith("remove")) return operation();
    isFull ||= key.includes("_meta/staging");
    return isFull ? Promise.reject(new Error("No space left on device")) : operation();
  });
  const outcome = await lake.night({ "b.json": listens([1]) }, {}, filling).catch(String);
  match(outcome, /No space left/);
  await exits(1, statusOf(lake));
  await lake.holds([0]);
});

Deno.test("real input never joins the lake of the README's first command", async () => {
  const cwd = tempFolder();
  await exits(0, ["etl"], { cwd });
  const sample = await fingerprint(join(cwd, "data/lake"));
  const real = ["etl", "--input", inputOf([song()], listens([0, 1, 2]))];
  const message = await exits(2, real, { cwd });
  doesNotMatch(message, /--missing-input keep/);
  await exits(2, [...real, "--missing-input", "keep"], { cwd });

  const [flag] = advisedWords(message, /new lake for it with (--\w+)/);
  await exits(0, [...real, flag, "ours"], { cwd });
  await exits(2, ["etl", flag, "ours", "--missing-input", "keep"], { cwd });
  deepStrictEqual(await playsIn(join(cwd, "ours")), [0, 1, 2]);
  deepStrictEqual(await fingerprint(join(cwd, "data/lake")), sample);
});
