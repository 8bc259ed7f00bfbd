// The Delta tables, as delta-rs, DuckDB, Polars and Spark read them.
import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { install, installJars, toolPath } from "../../../tasks/setup/install.ts";
import { capture, waitFor } from "../../../tasks/setup/process.ts";
import { erase, rollback, verify } from "../../mod.ts";
import { TABLE_NAMES } from "../../tables/all_tables.ts";
import { commitOf, logKey, logVersions } from "../../testing/delta_tables.ts";
import {
  build,
  DAY,
  inputOf,
  ndjson,
  NOON,
  play,
  quietUpTo,
  ROOT,
  song,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { assertSound, lakeOf, plays, range } from "../../testing/lakes.ts";
import { installSpark } from "../../testing/spark.ts";

const SCRIPT = join(ROOT, "lib/testing/delta_readers.py");

async function readers(...args) {
  await install("readers");
  return await capture(toolPath("python"), [SCRIPT, ...args], { cwd: tempFolder() });
}

function copyOf(lake) {
  const copy = join(tempFolder(), "moved");
  cpSync(lake, copy, { recursive: true });
  return copy;
}

const ODD_IDS = ["a/b", "a%2Fb", "a=b c", "Ünï😀", "x".repeat(400), "ab", "AB", "dot."];
const ODD_PLAYS = [
  // As numbers, these ids would all be one.
  ...range(0, 3).map((itemInSession) => play({ itemInSession, seen: "1969-07-20T20:17:40.123Z" })),
  // Go and .NET write this for "no time".
  play({ ts: NOON + 1, seen: "0001-01-01T00:00:00Z" }),
  play({ ts: NOON - 1, sessionId: "9007199254740993", location: null, length: 0.1 + 0.2 }),
  play({
    ts: NOON + DAY,
    userId: '\u{feff}é"\\\n',
    song: "😀",
    userAgent: "é".repeat(40),
    seen: 0,
  }),
  play({ ts: NOON + DAY + 1, song: "\u{fffd}", artist: "z".repeat(100), length: 1e21 }),
  play({ ts: NOON + 50 * DAY, location: null, song: "unknown", seen: "2999-12-31" }),
];

/** A lake whose tables an earlier release committed a month ago, and that gets an artist today. */
async function agedLake() {
  const models = writeFiles({
    "names.sql": "SELECT artist_id, DATE '0001-01-01' AS day FROM artists",
  });
  const lake = await lakeOf({ a: plays([1]) }, { delta: true, models, retain: 7 });
  const monthAgo = new Date(Date.now() - 30 * DAY);
  for (const table of ["artists", "models/names"]) {
    const actions = await commitOf(lake.output, table, 0);
    const { configuration } = actions.find(({ metaData }) => metaData).metaData;
    configuration["delta.deletedFileRetentionDuration"] = "interval 7 days";
    writeFiles({
      [logKey(table, 0)]: ndjson(actions),
      [logKey(table, 0, "checkpoint.parquet")]: null,
      [`delta/${table}/_delta_log/_last_checkpoint`]: null,
    }, lake.output);
    // Spark takes the time of a commit from its file.
    Deno.utimeSync(lake.path(logKey(table, 0)), monthAgo, monthAgo);
  }
  deepStrictEqual((await verify(lake.output)).faults, []);
  const before = copyOf(lake.output);
  await lake.night({ "song_data/2.json": [song({ song_id: "SO2", artist_id: "new" })] }, {
    models,
  });
  return { output: lake.output, before };
}

Deno.test("four readers get the plain tables' rows: now, earlier, and from a checkpoint", async () => {
  const cases = [];
  /** The tables of `lake` at a version must be as those of `plain` are. */
  const expect = (name, lake, tables, { plain = lake, ...more } = {}) =>
    cases.push(...tables.map((table) => (
      { name: `${table} ${name}`, path: join(lake, "delta", table), table, plain, ...more }
    )));

  const songs = ODD_IDS.map((artist_id, n) =>
    song({ song_id: `SO${n + 2}`, artist_id, year: n, live: n < 1 })
  );
  const lake = await lakeOf({ a: ODD_PLAYS.slice(3) }, { delta: true });
  const first = copyOf(lake.output);
  await lake.night({ b: ODD_PLAYS.slice(0, 3), "song_data/2.json": songs }, {
    keepField: ["seen:timestamp", "itemInSession:boolean"],
    keepSongField: ["live:boolean", "year:int64"],
  });
  const now = copyOf(lake.output);
  // What a kill leaves must not trouble a reader.
  writeFiles(
    { [logKey("songplays", 2, "json.partial").replace(/\d{20}/, "12345678-$&")]: "{" },
    now,
  );
  const filters = [["songplay_id", `${NOON}000002`], ["songplay_id", `${NOON}000000`]];
  expect("now", now, ["songplays"], { spark: true, plainBySpark: true, bounds: true, filters });
  expect("now", now, TABLE_NAMES.slice(1), { spark: true, bounds: true });
  expect("at first", now, ["songplays"], { spark: true, version: 0, plain: first });
  expect("at first", now, TABLE_NAMES.slice(1), { version: 0, plain: first });

  await lake.night({ c: plays([301], { userId: "27" }) });
  await rollback(lake.output);
  const bare = copyOf(lake.output);
  for (const version of await logVersions(bare, "songplays")) {
    Deno.removeSync(join(bare, logKey("songplays", version, "checkpoint.parquet")));
  }
  Deno.removeSync(join(bare, "delta/songplays/_delta_log/_last_checkpoint"));
  expect("from its commits alone", bare, ["songplays"], { spark: true });

  await lake.night({}, { retain: 0 });
  deepStrictEqual(await logVersions(lake.output, "songplays"), [4]);
  const expired = copyOf(lake.output);
  expect("from a checkpoint", expired, ["songplays"], { spark: true, bounds: true, filters });
  expect("from a checkpoint", expired, TABLE_NAMES.slice(1));

  await lake.night({}, { retain: 0.5 });
  await erase(lake.output, { user: "26" });
  expect("after an erasure", lake.output, ["songplays"], { spark: true });
  const { output: empty } = await build({
    input: inputOf([], [play({ page: "Home" })]),
    delta: true,
  });
  expect("with no rows", empty, ["songplays"], { spark: true });
  expect("with no rows", empty, ["songs"]);

  const aged = await agedLake();
  expect("a month old, and just replaced", aged.output, ["artists"], {
    spark: true,
    version: 0,
    plain: aged.before,
  });
  expect("of a model, a month old", aged.output, ["models/names"], {
    spark: true,
    version: 0,
    plain: aged.before,
  });

  await installSpark();
  const jars = JSON.stringify(await installJars("delta"));
  const { faults, opened } = JSON.parse(await readers("compare", JSON.stringify(cases), jars));
  deepStrictEqual(faults, []);
  deepStrictEqual(opened, { "songplays now": [1, 2], "songplays from a checkpoint": [1, 2] });
});

Deno.test("readers that loop through 50 publishes never fail, and see only whole versions", async () => {
  await install("readers");
  // Each night rewrites two days and gives each one more play, so that half a night is an odd count.
  // Halfway through, the month's file gives way to those of its days.
  const lake = await lakeOf({ a: plays([0, 100]) }, { delta: true }, quietUpTo(50));
  const stop = join(tempFolder(), "stop");
  const reading = readers("loop", lake.path("delta/songplays"), stop);
  try {
    await Promise.race([reading, waitFor("the readers", () => Deno.stat(`${stop}.ready`))]);
    for (const n of range(1, 51)) await lake.night({ [n]: plays([n, 100 + n]) });
  } finally {
    Deno.writeTextFileSync(stop, "");
  }
  for (const [reader, counts] of Object.entries(JSON.parse(await reading))) {
    deepStrictEqual(counts.filter((count, n) => count % 2 || count < counts[n - 1]), [], reader);
    equal(counts.at(-1), 102);
    ok(new Set(counts).size > 2, `${reader} read while the runs went on`);
  }
});

Deno.test("a commit by delta-rs is noticed behind its checkpoint, and a mere checkpoint is used", async () => {
  const lake = await lakeOf({ a: plays([1]) }, { delta: true });
  await lake.night({ b: plays([101]) });
  Deno.removeSync(lake.path(logKey("time", 1, "checkpoint.parquet")));
  Deno.removeSync(lake.path("delta/time/_delta_log/_last_checkpoint"));
  await readers("meddle", lake.path("delta/time"), lake.path("delta/users"));
  await rejects(lake.night(), /delta\/users: another writer has committed version 1/);

  Deno.removeSync(lake.path("delta/users"), { recursive: true });
  for (const end of ["json", "checkpoint.parquet"]) {
    Deno.removeSync(lake.path(logKey("time", 0, end)));
  }
  equal((await lake.night({ c: plays([201]) })).delta.time, 2);
  await assertSound(lake.output);
});
