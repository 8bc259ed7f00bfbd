// Once logs have expired the lake is the only copy, so it must outlive the loss of its own files.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { runEtl } from "../../commands/etl.ts";
import { rollback } from "../../commands/rollback.ts";
import { verify } from "../../mod.ts";
import { killAtEachWrite } from "../../testing/faults.ts";
import {
  build,
  BUSY,
  fingerprint,
  ndjson,
  rejectsOf,
  song,
  tempFolder,
} from "../../testing/fixtures.ts";
import { alter, assertSound, lakeOf, manifestOf, plays, playsIn } from "../../testing/lakes.ts";
import { copyFolder } from "../../testing/services.ts";

const KEEP = { missingInput: "keep" };
const ALL = [1, 2, 3, 100];
const remove = (path) => Deno.removeSync(path, { recursive: true });
const cut = (path) => Deno.truncateSync(path, 20);

/** Plays 1 and 2, and a song, are kept from input that has expired. */
async function agedLake(options = {}, setup = {}) {
  const lake = await lakeOf(
    {
      old: [...plays([1], { userId: "9", firstName: "Bo" }), ...plays([2], { song: "Rare" })],
      recent: plays([3, 100]),
      "song_data/2.json": [song({ song_id: "SO2", title: "B", artist_id: "a/b", year: 2001 })],
    },
    options,
    setup,
  );
  await lake.night({ old: null, "song_data/2.json": null }, { ...KEEP, ...options });
  return { ...lake, tables: await fingerprint(lake.output) };
}

const LOSSES = {
  "the manifest is lost": (at) => remove(at("manifest.json")),
  "the manifest is cut": (at) => cut(at("manifest.json")),
  "the manifest and its copies are lost": (at) => ["manifest.json", "versions"].map(at).map(remove),
  "the state is lost": (at) => remove(at("state")),
  "all of _meta is lost": (at) => remove(at("")),
  "all but the state is lost": (at) =>
    ["manifest.json", "versions", "../songs", "../songplays", "../users", "../events"].map(at).map(
      remove,
    ),
};
for (const [name, lose] of Object.entries(LOSSES)) {
  Deno.test(`no play and no song is lost when ${name}`, async () => {
    const lake = await agedLake();
    lose((key) => lake.path(`_meta/${key}`));
    const flags = { full: true, overwrite: true, missingInput: "stop" };
    await rejects(lake.night({}, flags), /--missing-input keep/);
    const { notices } = await lake.night({}, { ...KEEP, overwrite: true });
    match(notices.join(), /is recovered from|state is missing or damaged/);
    deepStrictEqual(await fingerprint(lake.output), lake.tables);
    await lake.night({}, { ...KEEP, full: true });
    deepStrictEqual(await fingerprint(lake.output), lake.tables);
    deepStrictEqual((await verify(lake.output)).faults, []);
  });
}

Deno.test("no flag drops rows that no manifest accounted for", async () => {
  const lake = await agedLake();
  LOSSES["the manifest and its copies are lost"]((key) => lake.path(`_meta/${key}`));
  const flags = { missingInput: "drop", dropInput: ["*"], full: true, overwrite: true, retain: 0 };
  await rejects(lake.night({}, flags), /old: 2 plays.*only by a later one/s);
  await lake.night({}, KEEP);
  deepStrictEqual(await lake.plays(), ALL);
});

Deno.test("a recovery may be killed at any point", async () => {
  const lake = await agedLake({ songsPartition: "none" });
  remove(lake.path("_meta"));
  const options = (output) => ({
    input: lake.input,
    output,
    ...KEEP,
    songsPartition: "none",
    overwrite: true,
  });
  const writes = await killAtEachWrite(
    () => copyFolder(lake.output, tempFolder()),
    (output, setup) => runEtl(options(output), setup),
    async (output) => {
      const { recovering } = await manifestOf(output).catch(() => ({}));
      const { notices } = await build(options(output));
      if (recovering) match(notices[0], /was cut short/);
      deepStrictEqual(await fingerprint(output), lake.tables);
    },
  );
  ok(writes > 20);
});

for (const [name, damage] of Object.entries({ lost: remove, cut, altered: alter })) {
  Deno.test(`a state file that is ${name} is named with its day, and rebuilt`, async () => {
    const lake = await agedLake({}, BUSY);
    const path = await lake.fileOf("logs/2018-11-12");
    damage(path);
    const { notices, removed } = await lake.night({ late: plays([4]) }, KEEP);
    ok(notices[0].includes(`${path.split("/").at(-1)} held the events of 2018-11-12`));
    match(notices.join(), /recovered\/2018-11-12: 2 plays/);
    deepStrictEqual([removed, await lake.plays()], [0, [1, 2, 3, 4, 100]]);
    await assertSound(lake.output);
  });
}

Deno.test("damaged state whose input is still there needs no flag", async () => {
  const lake = await lakeOf({ a: ndjson(plays([1, 100])) + "oops\n" });
  const before = await fingerprint(lake.output);
  for (const [group, files] of Object.entries((await manifestOf(lake.output)).groups)) {
    if (!files[0].key.startsWith("_meta")) continue;
    const now = Object.keys((await manifestOf(lake.output)).groups)
      .find((other) => other.slice(0, 16) === group.slice(0, 16));
    const path = await lake.fileOf(now);
    await (group.startsWith("logs") || group === "catalog" ? alter : remove)(path);
    await lake.night({}, { full: group.startsWith("logs") || group === "catalog" });
    deepStrictEqual([await fingerprint(lake.output), rejectsOf(lake.output).length], [before, 1]);
    await assertSound(lake.output);
  }
});

Deno.test("a day that cannot be recovered whole stops the run, and a backup repairs it", async () => {
  const options = { ...KEEP, unmatched: "drop" };
  const lake = await agedLake(options);
  const path = await lake.fileOf("logs/2018-11");
  const backup = Deno.readFileSync(path);
  remove(path);
  await rejects(
    lake.night({}, options),
    /events on 2018-11-12 has 3 rows, and would have 2.*backup.*held the events of 2018-11\n/s,
  );
  Deno.writeFileSync(path, backup);
  equal((await lake.night({}, options)).plays, 4);

  remove(path);
  equal((await lake.night({}, { ...options, acceptLoss: true })).removed, 1);
  Deno.writeFileSync(path, backup);
  await rollback(lake.output);
  equal((await lake.night({}, options)).plays, 4);
});

Deno.test("lost state comes back from the tables with its other events and kept fields", async () => {
  const events = [
    ...plays([1], { device: "radio" }),
    ...plays([2, 100], { page: "Error", status: 404, device: "tv" }),
  ];
  const lake = await lakeOf({ a: events, b: plays([200]) }, {
    ...KEEP,
    keepField: ["device", "status:int64"],
  });
  await lake.night({ a: null });
  const before = await fingerprint(lake.output);
  remove(lake.path("_meta/state"));
  await lake.night();
  deepStrictEqual(await fingerprint(lake.output), before);
});

Deno.test("an altered table is no source of plays", async () => {
  const lake = await lakeOf({ a: plays([1, 2]) });
  const other = await lakeOf({ a: plays([1, 2], { userId: "someone else" }) });
  const before = await fingerprint(lake.output);
  Deno.copyFileSync(
    await other.fileOf("songplays/2018-11"),
    await lake.fileOf("songplays/2018-11"),
  );
  await lake.night();
  deepStrictEqual(await fingerprint(lake.output), before);
});

Deno.test("an old _meta put back over newer tables loses none of their plays", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  const backup = await copyFolder(lake.path("_meta"), tempFolder());
  await lake.night({ b: plays([2, 3, 100]) });
  remove(lake.path("_meta"));
  await copyFolder(backup, lake.path("_meta"));
  await lake.night({ b: null }, { ...KEEP, overwrite: true });
  deepStrictEqual(await lake.plays(), ALL);
});

Deno.test("an old manifest put back gives way to its newest copy, or to newer state", async () => {
  for (const lost of [[], ["_meta/versions", "songplays", "time", "events"]]) {
    const lake = await lakeOf({ a: plays([1]) });
    const backup = Deno.readFileSync(lake.path("_meta/manifest.json"));
    await lake.night({ b: plays([2, 3, 100]) });
    lost.map(lake.path).map(remove);
    Deno.writeFileSync(lake.path("_meta/manifest.json"), backup);
    const { notices } = await lake.night({ b: null }, { ...KEEP, retain: 0 });
    match(notices.join(), lost.length ? /Took in 1 state file/ : /older than its last copy/);
    deepStrictEqual(await playsIn(lake.output), ALL);
  }
});

Deno.test("state that no manifest accounts for is never deleted", async () => {
  const lake = await agedLake();
  const strays = ["20000101T000000000Z-00000000-0-plays-2018-11-12.parquet", "notes.txt"]
    .map((name) => join(lake.path("_meta/state"), name));
  for (const path of strays) Deno.writeTextFileSync(path, "?");
  await lake.night({}, { ...KEEP, full: true, overwrite: true, retain: 0 });
  deepStrictEqual(strays.map((path) => Deno.readTextFileSync(path)), ["?", "?"]);
});

Deno.test("a foreign file in a table's folder stops a run, until --overwrite", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  const path = lake.path("users/part-00000-spark.c000.snappy.parquet");
  Deno.writeTextFileSync(path, "theirs");
  await rejects(lake.night(), /1 file that sparkify did not write.*--overwrite/s);
  equal(Deno.readTextFileSync(path), "theirs");
  equal((await lake.night({}, { overwrite: true })).files.deleted, 1);
});
