import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { killAtEachWrite } from "../testing/faults.ts";
import {
  build,
  fingerprint,
  ndjson,
  putFiles,
  rejectsOf,
  song,
  tempFolder,
} from "../testing/fixtures.ts";
import { assertSound, lakeOf, manifestOf, plays, playsIn, rowsBelow } from "../testing/lakes.ts";
import { copyFolder, onBothStores } from "../testing/services.ts";
import { rollback, runRollback } from "./rollback.ts";
import { status } from "./status.ts";

const WITH_REJECT = ndjson(plays([1, 2])) + "oops\n";

onBothStores("a rollback undoes a run, and can itself be undone", async ({ place, s3 }) => {
  const files = { "song_data/1": [song()], "log_data/a": WITH_REJECT, "log_data/b": plays([100]) };
  const input = await putFiles(files, place(), s3);
  const { output, run } = await build({ input, output: place(), s3 });
  const good = await fingerprint(output, s3, (key) => !/^_meta\/(?!rejects)/.test(key));
  await putFiles({ "log_data/a": null, "log_data/bad": plays([200], { userId: "9" }) }, input, s3);
  await build({ input, output, s3, missingInput: "drop", songsPartition: "none" });
  const bad = await fingerprint(output, s3);

  const back = await rollback(output, { s3 });
  deepStrictEqual([back.to, back.removed, back.plays, back.versions.length], [run, 1, 3, 2]);
  match(
    back.next.join(),
    /next etl reads them.*log_data[\\/]bad.*was gone.*log_data[\\/]a.*year-artist/s,
  );
  deepStrictEqual(await fingerprint(output, s3, (key) => !/^_meta\/(?!rejects)/.test(key)), good);
  await assertSound(output, s3);
  equal((await rollback(output, { s3 })).removed, 2);
  deepStrictEqual(await fingerprint(output, s3), bad);

  await rollback(output, { s3, to: run });
  await build({ input, output, s3, missingInput: "keep", exclude: ["bad"] });
  deepStrictEqual(await playsIn(output, s3), [1, 2, 100]);
});

Deno.test("a rollback to what is not there lists the versions that are", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  await rejects(rollback(lake.output), /no version before this one.*kept for 7 days/);
  const { run } = await lake.night({ b: plays([2]) });
  const listed = new RegExp(`--to RUN:\n  ${lake.first.run}  etl, had 1 play`);
  await rejects(rollback(lake.output, { to: "yesterday" }), listed);
  await rejects(rollback(lake.output, { to: run }), /already at run/);
  await rejects(rollback(tempFolder()), /There is no lake/);
  ok((await status(lake.output)).ok);
});

Deno.test("a version whose state is lost is refused, and the lake stays", async () => {
  const lake = await lakeOf({ a: plays([1, 2, 3]) });
  const path = await lake.fileOf("logs/2018-11-12");
  await lake.night({ a: plays([2, 3]) });
  const bytes = Deno.readFileSync(path);
  for (const damaged of [bytes.subarray(9), bytes.toReversed()]) {
    Deno.writeFileSync(path, damaged);
    await rejects(rollback(lake.output), /Cannot return to .*logs-2018-11-12.* is missing or/);
    deepStrictEqual(await lake.plays(), [2, 3]);
  }
});

Deno.test("a rollback may be killed at any point", async () => {
  const lake = await lakeOf({ a: WITH_REJECT, b: plays([100]) });
  const expected = await fingerprint(lake.output);
  await lake.night({ a: null, c: plays([200]) }, { missingInput: "drop" });
  const to = lake.first.run;
  const writes = await killAtEachWrite(
    () => copyFolder(lake.output, tempFolder()),
    (output, setup) => runRollback(output, { to }, setup),
    async (output) => {
      await rollback(output, { to });
      deepStrictEqual([await fingerprint(output), rejectsOf(output).length], [expected, 1]);
      await assertSound(output);
    },
  );
  ok(writes > 15);
});

Deno.test("versions and their state stay for --retain days, which the lake remembers", async () => {
  const lake = await lakeOf({ a: plays([1, 2, 3]) }, { retain: 2 });
  const stored = async () =>
    (await rowsBelow(lake.output, "_meta/state")).filter((r) => r.ts).length;
  async function age(hours) {
    const manifest = await manifestOf(lake.output);
    manifest.history[0].replaced = new Date(Date.now() - hours * 3_600_000).toISOString();
    Deno.writeTextFileSync(lake.path("_meta/manifest.json"), JSON.stringify(manifest));
    await lake.night();
    return [(await status(lake.output)).versions.length, await stored()];
  }
  await lake.night({ a: plays([2, 3]) });
  deepStrictEqual([await age(47), await age(49)], [[1, 5], [0, 2]]);
  await rejects(rollback(lake.output), /kept for 2 days/);
  await lake.night({ b: plays([4]) });
  equal((await manifestOf(lake.output)).history.length, 1);
});

Deno.test("state that a rollback brought back outlives the version that had freed it", async () => {
  const lake = await lakeOf({ a: plays([1]), b: plays([100]) });
  await lake.night({ a: null }, { missingInput: "drop" });
  await rollback(lake.output);
  await lake.night({}, { missingInput: "keep", retain: 0 });
  await assertSound(lake.output);
  deepStrictEqual(await lake.plays(), [1, 100]);
});

Deno.test("state that two versions share outlives the older of them", async () => {
  const lake = await lakeOf({ a: plays([1]), b: plays([100]) });
  await lake.night({ a: null }, { missingInput: "drop" });
  const { run } = await rollback(lake.output);
  await lake.night({}, { missingInput: "drop" });
  const manifest = await manifestOf(lake.output);
  manifest.history[0].replaced = "2020-01-01T00:00:00Z";
  Deno.writeTextFileSync(lake.path("_meta/manifest.json"), JSON.stringify(manifest));
  await lake.night();
  await rollback(lake.output, { to: run });
  deepStrictEqual(await lake.plays(), [1, 100]);
});
