// What the upgrade to format 4 does about the keys that earlier formats did not keep.
import { deepStrictEqual, doesNotMatch, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { FileArchivedError } from "../../support/storage/store.ts";
import { intercepting } from "../../testing/faults.ts";
import { history, KEEP, listens } from "../../testing/histories.ts";
import { DEFAULT_SIZES } from "../writing/plan.ts";

const SHARDED = { sizes: { ...DEFAULT_SIZES, shardEntries: 2 } };

/** A lake whose manifest is as format 3 wrote it, and whose logs are still there. */
async function oldLake(nightly, setup) {
  const logs = {
    "a.json": listens([0], { device: "tv" }),
    "b.json": listens([100], { device: "web" }),
  };
  const lake = await history(logs, { ...nightly, dropField: ["*"] }, setup);
  const path = join(lake.output, "_meta/manifest.json");
  const { options: { droppedFields: _, ...options }, ...rest } = JSON.parse(
    Deno.readTextFileSync(path),
  );
  Deno.writeTextFileSync(path, JSON.stringify({ ...rest, format: 3, options }));
  return lake;
}

const USUAL = { dropField: undefined };

Deno.test("the upgrade reads the logs that are left for their keys, and warns of personal data", async () => {
  for (const setup of [{}, SHARDED]) {
    const lake = await oldLake(KEEP, setup);
    const { files, notices } = await lake.night({}, USUAL);
    equal(files.read, 3);
    match(notices.join("\n"), /more personal data than before.*--drop-field PATH/);
    await lake.night({ "a.json": null, "b.json": null }, { ...USUAL, keepField: ["device"] });
    deepStrictEqual(await lake.tally("events", "device"), { tv: 1, web: 1 });
  }
});

Deno.test("an upgrade that drops every unread key reads nothing again", async () => {
  const { files, notices } = await (await oldLake(KEEP, SHARDED)).night();
  equal(files.read, 0);
  doesNotMatch(notices.join("\n"), /personal data/);
});

Deno.test("a log that has been archived does not stop the upgrade", async () => {
  const lake = await oldLake();
  const archiving = intercepting((operation, name, [entry]) =>
    name === "read" && entry.key === "a.json"
      ? Promise.reject(new FileArchivedError(entry.key))
      : operation()
  );
  match(
    (await lake.night({}, USUAL, archiving)).notices.join("\n"),
    /Did not read 1 archived file/,
  );
  await lake.holds([0, 100]);
});
