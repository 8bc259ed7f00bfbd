import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { existsSync } from "node:fs";
import { openStore } from "../support/storage/location.ts";
import { dyingAt, killAtEachWrite } from "../testing/faults.ts";
import { build, ndjson, putFiles, song, tempFolder } from "../testing/fixtures.ts";
import { assertSound, lakeOf, plays, playsIn, rowsBelow } from "../testing/lakes.ts";
import { copyFolder, onBothStores } from "../testing/services.ts";
import { erase, runErase } from "./erase.ts";
import { rollback } from "./rollback.ts";

const user = "user-4711";
const hers = (numbers, changes) => plays(numbers, { userId: user, lastName: "Zebra", ...changes });
const TRACE = /user-4711|Zebra/;
const LOGS = {
  a: ndjson([...plays([1]), ...hers([2, 3]), ...hers([4], { ts: "Zebra" })]) + "oops\n",
  b: [...hers([100]), ...hers([102], { page: "Home" })],
};
const KEEP = { missingInput: "keep" };

/** The files that have her id or name, as bytes or once decoded. */
async function traces(lake, s3) {
  const store = await openStore(lake, s3);
  const found = [];
  for (const { key } of await store.list("")) {
    if (TRACE.test(new TextDecoder().decode((await store.load(key))?.bytes))) found.push(key);
  }
  const rows = await rowsBelow(lake, "", s3);
  return [...found, ...rows.filter((row) => TRACE.test(Object.values(row).join()))];
}

onBothStores("an erased user is in no file of any version, for good", async ({ place, s3 }) => {
  const files = { "song_data/1": [song()], "log_data/a": LOGS.a, "log_data/b": LOGS.b };
  const options = { input: await putFiles(files, place(), s3), output: place(), s3, ...KEEP };
  const { input, output } = options;
  const { run } = await build(options);
  await putFiles({ "log_data/a": LOGS.a + ndjson(plays([5])), "log_data/b": null }, input, s3);
  await rejects(build({ ...options, maxRejects: 0 }), /Zebra/);
  await build(options);

  const { removed, erasure, unreached } = await erase(output, { user, s3 });
  deepStrictEqual([removed, erasure.users, erasure.rejects, erasure.reports], [3, 1, 1, 1]);
  match(unreached.join(), s3 ? /raw logs.*backups.*versioned/ : /raw logs.*backups/);
  deepStrictEqual([await traces(output, s3), await playsIn(output, s3)], [[], [1, 5]]);
  await assertSound(output, s3);

  const full = await build({ ...options, full: true });
  deepStrictEqual([full.erased, full.records.logs.other, await traces(output, s3)], [2, 2, []]);
  await rollback(output, { s3, to: run });
  deepStrictEqual([await traces(output, s3), await playsIn(output, s3)], [[], [1]]);
  await assertSound(output, s3);
  equal((await build({ ...options, missingInput: "stop" })).erased, 2);
  deepStrictEqual([await traces(output, s3), await playsIn(output, s3)], [[], [1, 5]]);
});

Deno.test("an erasure outlasts the manifest, and reaches state that none lists", async () => {
  const lake = await lakeOf(LOGS);
  const stray = lake.path("_meta/state/20000101T000000000Z-00000000-0-plays-2018-11-12.parquet");
  Deno.copyFileSync(await lake.fileOf("logs/2018-11"), stray);
  await putFiles(
    { "_meta/spark/1/x": user, "_meta/staging/20000101T000000000Z-00000000/x": user },
    lake.output,
  );
  await erase(lake.output, { user: [user] });
  deepStrictEqual([await traces(lake.output), Deno.statSync(stray).isFile], [[], true]);
  for (const key of ["manifest.json", "versions"]) {
    Deno.removeSync(lake.path(`_meta/${key}`), { recursive: true });
  }
  await lake.night({ c: hers([200]) });
  deepStrictEqual([await traces(lake.output), await lake.plays()], [[], [1]]);
});

Deno.test("an erasure may be killed at any point, and the next run of any kind ends it", async () => {
  const lake = await lakeOf(LOGS);
  await lake.night({ b: [...LOGS.b, ...hers([103])] });
  let turn = 0;
  const writes = await killAtEachWrite(
    () => copyFolder(lake.output, tempFolder()),
    (output, setup) => runErase(output, { user }, setup),
    async (output) => {
      // One that died before it had recorded the user must be asked for again.
      const byEtl = existsSync(`${output}/_meta/state/erased.json`) && turn++ % 2;
      await (byEtl ? build({ input: lake.input, output }) : erase(output, { user }));
      deepStrictEqual([await traces(output), await playsIn(output)], [[], [1]]);
      await assertSound(output);
    },
  );
  ok(writes > 20);
});

Deno.test("a wrong key for the user's id does not bring an erased user back", async () => {
  const lake = await lakeOf(LOGS);
  await erase(lake.output, { user });
  await rejects(
    lake.night({}, { ...KEEP, field: ["userId=user.id"] }),
    /erased users cannot be told/,
  );
});

Deno.test("a lake that has lost every manifest keeps its Delta tables", async () => {
  const lake = await lakeOf(LOGS, { delta: true });
  await erase(lake.output, { user });
  for (const key of ["manifest.json", "versions"]) {
    Deno.removeSync(lake.path(`_meta/${key}`), { recursive: true });
  }
  equal((await lake.night()).delta.songplays, 1);
});

Deno.test("no rollback comes between an erasure's start and its end", async () => {
  const lake = await lakeOf(LOGS);
  await lake.night({ c: plays([5]) });
  await rejects(runErase(lake.output, { user }, dyingAt(3)), /injected/);
  await rejects(rollback(lake.output), /An erasure is unfinished/);
});

Deno.test("erasing someone who is not in the lake warns, and holds all the same", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  match(
    (await erase(lake.output, { user })).notices.join(),
    /Found nobody for 1 of the 1 id named.*--lift/,
  );
  equal((await erase(lake.output, { user })).status, "unchanged");
  equal((await lake.night({ b: hers([2]) })).erased, 1);
  await rejects(erase(lake.output, { user: [] }), /--user ID/);
});
