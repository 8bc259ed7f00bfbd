import { deepStrictEqual, equal, rejects } from "node:assert/strict";
import { join } from "node:path";
import { openStore } from "../support/storage/location.ts";
import { writeFiles } from "../testing/fixtures.ts";
import { history, listens } from "../testing/histories.ts";
import { tableFiles, tableRows } from "./manifest/manifest.ts";
import { readLake } from "./reading.ts";

/** Reads how many plays a lake has, and calls `meanwhile` during the first attempt. */
async function countPlays({ output }, meanwhile) {
  const seen = [];
  await readLake(await openStore(output), async ({ manifest, paths }) => {
    await paths(tableFiles(manifest, "songplays"));
    if (seen.push(tableRows(manifest, "songplays")) === 1) await meanwhile();
  });
  return seen;
}

Deno.test("a reader starts again if a run publishes under it", async () => {
  const lake = await history({ "a.json": listens([1]) });
  deepStrictEqual(await countPlays(lake, () => lake.night({ "b.json": listens([2]) })), [1, 2]);
});

Deno.test("a reader waits for a run that is publishing, but not for one that has stopped", async () => {
  const lake = await history({ "a.json": listens([1]) });
  const whole = Deno.readTextFileSync(join(lake.output, "_meta/manifest.json"));
  const { key } = tableFiles(JSON.parse(whole), "songplays")[0];
  const file = Deno.readFileSync(join(lake.output, key));
  const write = (files) => writeFiles(files, lake.output);
  const halfWay = {
    "_meta/manifest.json": JSON.stringify({ ...JSON.parse(whole), pending: [key] }),
    [key]: "other",
  };
  const finish = () => write({ "_meta/manifest.json": whole, [key]: file, "_meta/lock": null });
  const slowRun = () => {
    write({ ...halfWay, "_meta/lock": "" });
    setTimeout(finish, 300);
  };
  equal((await countPlays(lake, slowRun)).length, 2);
  await rejects(countPlays(lake, () => write(halfWay)), /If it was interrupted, run etl/);
});
