// lib/testing/format_1.tgz has a lake that format 1's release wrote at s3://private/format-1, and
// what is left of its input. Plays 1 and 2 and the song SO2 are kept from files that have expired.
// That release made nothing of the wrapped play 200.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { capture } from "../../../tasks/setup/process.ts";
import { runEtl } from "../../commands/etl.ts";
import { erase, openLake, query, rollback, status, verify } from "../../mod.ts";
import { killAtEachWrite } from "../../testing/faults.ts";
import {
  build,
  fingerprint,
  putFiles,
  rejectsOf,
  ROOT,
  tempFolder,
} from "../../testing/fixtures.ts";
import {
  assertSound,
  fiveTables,
  manifestOf,
  plays,
  playsIn,
  rowsBelow,
} from "../../testing/lakes.ts";
import { copyFolder, localS3, s3Folder } from "../../testing/services.ts";

const HAD = [1, 2, 3, 100, 101, 102];

async function unpacked() {
  const cwd = tempFolder();
  await capture("tar", ["-xzf", join(ROOT, "lib/testing/format_1.tgz")], { cwd });
  return { input: join(cwd, "raw"), output: join(cwd, "lake"), missingInput: "keep" };
}

Deno.test("a format 1 lake is read as it is", async () => {
  const { output, ...options } = await unpacked();
  const everything = () => fingerprint(output, undefined, () => true);
  const before = await everything();
  deepStrictEqual((await verify(output)).faults, []);
  const { plays, firstPlay, newestPlay, runs } = await status(output);
  deepStrictEqual([plays, firstPlay, newestPlay, runs.map(({ command }) => command)], [
    6,
    "2018-11-12T12:00:00.001Z",
    "2018-11-13T12:00:00.002Z",
    ["etl", "etl"],
  ]);
  const sql = "SELECT count(*) FROM songplays JOIN songs USING (song_id)";
  deepStrictEqual((await query(await openLake(output), sql)).row(0).map(Number), [6]);
  await build({ ...options, output, dryRun: true });
  deepStrictEqual(await everything(), before);
});

Deno.test("a format 1 lake updates, rebuilds whole and rolls back, on S3", async () => {
  const [s3, local] = [await localS3(), await unpacked()];
  const input = await copyFolder(local.input, "s3://private/format-1/raw", s3);
  const output = await copyFolder(local.output, s3Folder(), s3);
  const options = { input, output, s3, missingInput: "keep" };
  const [{ run }, before] = [await manifestOf(output, s3), await fiveTables(output, s3)];
  await rejects(build({ ...options, missingInput: "stop" }), /old\.json: 2 plays/);
  const first = await build(options);
  // It reads the three logs, and the month's files replace two days of songplays and of time.
  deepStrictEqual([first.files.read, first.removed, first.files.deleted], [4, 0, 4]);
  await putFiles({ "log_data/app.log": plays([3, 100]) }, input, s3);
  const full = await build({ ...options, full: true });
  deepStrictEqual([await playsIn(output, s3), full.matched], [[...HAD, 200], 7]);
  await assertSound(output, s3);
  await rollback(output, { to: run, s3 });
  deepStrictEqual(await fiveTables(output, s3), before);
  const events = await rowsBelow(output, "events", s3);
  deepStrictEqual([await playsIn(output, s3), events.map((row) => row.item_in_session)], [
    HAD,
    HAD,
  ]);
});

Deno.test("a migration may be killed at any point", async () => {
  const writes = await killAtEachWrite(unpacked, runEtl, async (options) => {
    equal((await build(options)).tables.songs.rows, 2);
    deepStrictEqual([await playsIn(options.output), rejectsOf(options.output).length], [[
      ...HAD,
      200,
    ], 1]);
    await assertSound(options.output);
  });
  ok(writes > 15);
});

Deno.test("a format 1 lake that has lost its manifest is recovered from its state", async () => {
  const options = await unpacked();
  for (const key of ["_meta/manifest.json", "songplays", "songs"]) {
    Deno.removeSync(join(options.output, key), { recursive: true });
  }
  const { notices, matched } = await build({ ...options, full: true, overwrite: true, retain: 0 });
  match(notices.join(), /manifest\.json is missing/);
  deepStrictEqual([await playsIn(options.output), matched], [[...HAD, 200], 7]);
});

Deno.test("a user is erased from a format 1 lake", async () => {
  const { output } = await unpacked();
  equal((await erase(output, { user: "9" })).removed, 1);
  ok(!(await rowsBelow(output, "")).some((row) => row.user_id === "9"));
  await assertSound(output);
});

Deno.test("a lake of a later format is left alone, whatever the flags", async () => {
  const options = await unpacked();
  Deno.writeTextFileSync(join(options.output, "_meta/manifest.json"), '{"format":5}');
  await rejects(build({ ...options, full: true, overwrite: true }), /format version 5/);
});
