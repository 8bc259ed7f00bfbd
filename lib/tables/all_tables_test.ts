// A table is its own file and one line in the list. These tests add tables to a copy of the source.
import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import pl from "nodejs-polars";
import { capture } from "../../tasks/setup/process.ts";
import { describeFile } from "../lake/manifest/manifest.ts";
import { fingerprint, ROOT, song, tempFolder, writeFiles } from "../testing/fixtures.ts";
import { lakeOf, manifestOf, plays } from "../testing/lakes.ts";

/** A copy of the project with more tables, each given as the fields of its declaration. */
async function projectWith(tables) {
  const root = tempFolder();
  for (const name of ["lib", "tasks", "deno.json", "deno.lock"]) {
    cpSync(join(ROOT, name), join(root, name), { recursive: true });
  }
  let list = Deno.readTextFileSync(join(root, "lib/tables/all_tables.ts"));
  for (const [name, fields] of Object.entries(tables)) {
    const code = `import { pl } from "../support/columns/polars.ts";
      export const table = () => ({ name: "${name}", references: [], partitionBy: [], ${fields} });`;
    writeFiles({ [`lib/tables/${name}.ts`]: code }, root);
    list = `import { table as ${name} } from "./${name}.ts";\n` +
      list.replace("] as const", `${name},\n] as const`);
  }
  writeFiles({ "lib/tables/all_tables.ts": list }, root);
  const main = ["run", "-A", "--config", join(root, "deno.json"), join(root, "tasks/main.ts")];
  return {
    ...await import(pathToFileURL(join(root, "lib/mod.ts")).href),
    run: (...args) => capture(Deno.execPath(), [...main, ...args], { cwd: root }),
  };
}

const LOGS = {
  a: [...plays([1], { sessionId: 1 }), ...plays([2], { userId: "27", level: "paid" })],
  b: plays([100, 101], { level: "paid", location: "Reno, NV" }),
  "song_data/2.json": [song({ song_id: "SO2", title: "Other", year: 2001 })],
};

const SESSIONS = `
  grain: "session",
  columns: { session_id: "int64", user_id: "string", song_id: "string", start_time: "timestamp" },
  key: "session_id",
  references: ["users", "songs", "time"],
  from: "last plays",
  transform: (plays) => plays.sort("session_id"),`;

const faultsOf = async (project, lake) =>
  (await project.verify(lake)).faults.map(({ kind, file }) => [kind, file]);

async function rowsOf(project, lake, sql) {
  const rows = (await project.query(await project.openLake(lake), sql)).rows();
  return rows.map((row) => row.map(String).join(" "));
}

/** Changes a group's first file, and the manifest with it. */
async function rewrite(lake, group, change) {
  const manifest = await manifestOf(lake);
  const { key } = manifest.groups[group][0];
  const rows = change(pl.readParquet(join(lake, key), { hivePartitioning: false }));
  const bytes = rows.writeParquet();
  Object.assign(manifest.groups[group][0], describeFile(key, bytes, rows.height));
  writeFiles({ [key]: bytes, "_meta/manifest.json": JSON.stringify(manifest) }, lake);
  return key;
}

Deno.test("the writer, verify, DDL, query and the summary follow a new table", async () => {
  const [more, { input, output }] = [await projectWith({ sessions: SESSIONS }), await lakeOf(LOGS)];
  const sql = "SELECT session_id, user_id FROM sessions ORDER BY 1";
  deepStrictEqual(await faultsOf(more, output), [["missing", "sessions"]]);
  await rejects(rowsOf(more, output, sql), /no table sessions yet\. Run etl/);

  const summary = await more.run("etl", "--input", input, "--output", output);
  match(summary, /sessions +2 rows\n.*files +0 read, 0 skipped, 1 written/s);
  deepStrictEqual(await faultsOf(more, output), []);
  deepStrictEqual(await rowsOf(more, output, sql), ["1 26", "7 26"]);
  match(await more.run("ddl", "--lake", output), /EXISTS `sessions` \(\n {2}`session_id` bigint,/);
  equal((await more.status(output)).tables.sessions.rows, 2);

  const fresh = tempFolder();
  await more.etl({ input, output: fresh });
  const everyTable = (lake) => fingerprint(lake, undefined, (key) => !key.startsWith("_meta"));
  deepStrictEqual(await everyTable(fresh), await everyTable(output));

  const later = pl.col("start_time").cast(pl.Int64).add(pl.lit(9).cast(pl.Int64));
  for (
    const [kind, change] of [
      ["key", (rows) => rows.vstack(rows)],
      ["reference", (rows) => rows.withColumn(pl.lit("99").alias("user_id"))],
      ["reference", (rows) => rows.withColumn(later.cast(rows.getColumn("start_time").dtype))],
    ]
  ) {
    const key = await rewrite(output, "sessions", change);
    deepStrictEqual(await faultsOf(more, output), [[kind, key]]);
    await more.etl({ input, output, full: true, acceptLoss: kind === "key" });
  }
});

/** Each transform returns columns whose order, types or names differ from those of its input. */
const EACH_KIND = {
  years: `
    columns: { songs: "int64", artist_id: "string", year: "int32" },
    key: "year",
    references: ["artists"],
    partitionBy: ["year"],
    from: "catalog",
    transform: (records) => records.groupBy("year").agg(pl.len().alias("songs"), pl.col("artist_id").min()),`,
  paid_plays: `
    columns: { code: "string", start_time: "timestamp", user_id: "string", year: "int32", month: "int32" },
    key: "code",
    references: ["users", "time"],
    partitionBy: ["year", "month"],
    from: "plays",
    transform: (plays) => plays.filter(pl.col("level").eq(pl.lit("paid")))
      .withColumn(pl.col("item_in_session").alias("code")),`,
  places: `
    columns: { location: "string", last_heard: "timestamp" },
    inputColumns: { location: "string", start_time: "timestamp", level: "string" },
    key: "location",
    from: "last plays",
    transform: (plays) => plays.filter(pl.col("level").eq(pl.lit("paid")))
      .rename({ start_time: "last_heard" }).sort("location"),`,
};

Deno.test("a table of each kind is added to a lake, and is kept up to date like the others", async () => {
  const [more, lake] = [await projectWith(EACH_KIND), await lakeOf(LOGS)];
  const { input, output } = lake;
  const names = Object.keys(EACH_KIND);
  const contents = () =>
    Promise.all(
      [
        "SELECT year, songs FROM years",
        "SELECT code, user_id FROM paid_plays",
        "SELECT location, day(last_heard) FROM places",
      ].map(async (sql) => (await rowsOf(more, output, sql)).sort()),
    );
  deepStrictEqual((await faultsOf(more, output)).sort(), names.map((n) => ["missing", n]).sort());
  const { files, delta } = await more.etl({ input, output, delta: true });
  deepStrictEqual([files.read, Object.keys(delta).slice(6)], [0, names]);
  const added = [["1997 1", "2001 1"], ["100 26", "101 26", "2 27"], [
    "Austin, TX 12",
    "Reno, NV 13",
  ]];
  deepStrictEqual([await contents(), await faultsOf(more, output)], [added, []]);

  lake.write({ c: plays([200]), "song_data/3.json": [song({ song_id: "SO3", title: "New" })] });
  // The last play in Austin is no longer a paid one, and the audit stops at any fall in rows.
  await rejects(more.etl({ input, output }), /places has 2 rows, and would have 1/);
  await more.etl({ input, output, acceptLoss: true });
  deepStrictEqual(await contents(), [["1997 2", "2001 1"], added[1], ["Reno, NV 13"]]);
  await more.rollback(output);
  deepStrictEqual([await contents(), await faultsOf(more, output)], [added, []]);
  await more.erase(output, { user: "26" });
  deepStrictEqual(await contents(), [added[0], ["2 27"], ["Austin, TX 12"]]);
  deepStrictEqual(await faultsOf(more, output), []);

  // A key that does not contain its time is checked against the other files too.
  lake.write({ d: plays([1900], { userId: "27", level: "paid" }) });
  await more.etl({ input, output, delta: false });
  const repeat = (rows) => rows.withColumn(pl.lit("2").alias("code"));
  const key = await rewrite(output, "paid_plays/2018-12", repeat);
  deepStrictEqual(await faultsOf(more, output), [["key", key]]);
});

Deno.test("a lake of format 1 lacks a new table, which is not taken for an empty one", async () => {
  const [more, cwd] = [await projectWith({ sessions: SESSIONS }), tempFolder()];
  await capture("tar", ["-xzf", join(ROOT, "lib/testing/format_1.tgz")], { cwd });
  deepStrictEqual(await faultsOf(more, join(cwd, "lake")), [["missing", "sessions"]]);
  await rejects(rowsOf(more, join(cwd, "lake"), "SELECT * FROM sessions"), /no table sessions yet/);
});

Deno.test("a new table that breaks its own declaration is not published", async () => {
  const lake = await lakeOf(LOGS);
  const columns = `columns: { user_id: "string", start_time: "timestamp" }`;
  const wrong = {
    "wrong has 2 repeated user_id": `${columns}, key: "user_id", from: "plays",
      transform: (plays) => plays`,
    "3 user_id values of wrong not in users": `${columns}, key: "start_time", references: ["users"],
      from: "last plays", transform: (plays) =>
        plays.withColumn(pl.col("user_id").str.replace("^26$", "x"))`,
    "the rows of wrong are not in the order of start_time": `${columns}, key: "start_time",
      from: "plays", transform: (plays) => pl.concat([plays.slice(1, 3), plays.head(1)])`,
  };
  for (const [message, fields] of Object.entries(wrong)) {
    const { etl } = await projectWith({ wrong: fields });
    await rejects(etl({ input: lake.input, output: lake.output }), new RegExp(message));
  }
  await rejects(projectWith({ heard: SESSIONS }), /No table can be called heard/);
});
