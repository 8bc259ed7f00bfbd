import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { runEtl } from "../commands/etl.ts";
import { erase, ModelsFailedError, rollback } from "../mod.ts";
import { killAtEachWrite } from "../testing/faults.ts";
import { BUSY, fingerprint, tempFolder, writeFiles } from "../testing/fixtures.ts";
import { history, listens, tunes } from "../testing/histories.ts";
import { rowsBelow } from "../testing/lakes.ts";
import { copyFolder, onBothStores } from "../testing/services.ts";

const PER_USER = "-- key: user_id\nSELECT user_id, count(*) AS plays FROM songplays GROUP BY 1";
const DAILY =
  "-- by_day: day\nSELECT start_time::DATE AS day, count(*) AS plays FROM songplays GROUP BY 1";
const TOTAL = `export default ({ per_user }, pl) => per_user.select(pl.col("plays").sum());`;

/** A lake with two plays on one day and one on the next, and a folder of models. */
async function lakeWith(files, stores) {
  const models = writeFiles(files);
  const lake = await history({ "a.json": listens([1, 2, 100]) }, {}, stores);
  lake.models = models;
  lake.build = (changes = {}, logs = {}, options = {}) =>
    lake.night(logs, { models: writeFiles(changes, models), ...options });
  lake.failure = async (...given) => {
    const error = await lake.build(...given).then(() => undefined, (error) => error);
    ok(error instanceof ModelsFailedError, error);
    return error;
  };
  lake.column = async (model, column) =>
    (await lake.rows(`models/${model}`)).map((row) => row[column]);
  return lake;
}

const statuses = ({ models }) =>
  Object.fromEntries(models.map(({ name, status }) => [name, status]));

onBothStores(
  "a model is rebuilt when its code or its input changes, and not otherwise",
  async (stores) => {
    const lake = await lakeWith({
      "per_user.sql": PER_USER,
      "a_total.ts": TOTAL,
      "titles.sql": "WITH titles AS (SELECT title FROM songs) FROM titles",
    }, stores);
    const all = (status) => ({ a_total: status, per_user: status, titles: status });
    deepStrictEqual(statuses(await lake.build()), all("built"));
    deepStrictEqual(statuses(await lake.build()), all("up to date"));
    const logs = { "b.json": listens([200]) };
    deepStrictEqual(statuses(await lake.build({}, logs, { dryRun: true })), {
      ...all("out of date"),
      titles: "up to date",
    });
    deepStrictEqual(statuses(await lake.build()), { ...all("built"), titles: "up to date" });
    deepStrictEqual(await lake.column("a_total", "plays"), [4]);
    await lake.build({ "per_user.sql": PER_USER.replace("count(*)", "2 * count(*)") }, {
      "song_data/b.json": tunes([2]),
    });
    deepStrictEqual([
      await lake.column("a_total", "plays"),
      await lake.column("titles", "title").then((all) => all.length),
    ], [[8], 2]);
  },
);

Deno.test("a change to a file that a model imports is a change to the model", async () => {
  const lake = await lakeWith({
    "n.ts":
      `import { n } from "./parts/a.ts";\nexport default ({ users }, pl) => users.select(pl.lit(n).alias("n"));`,
    "parts/a.ts": `export { n } from "../_b.ts";`,
    "_b.ts": "export const n: number = 1;",
  });
  await lake.build();
  await lake.build({ "_b.ts": "export const n: number = 2;" });
  deepStrictEqual(await lake.column("n", "n"), [2]);
});

for (const [files, setup] of Object.entries({ "months'": {}, "days'": BUSY })) {
  Deno.test(`a by_day model is given the changed days of ${files} files, and loses a dropped one`, async () => {
    const seen = DAILY.replace(" FROM", ", (SELECT count(*) FROM events) AS seen FROM");
    const lake = await lakeWith({
      "daily.sql": seen,
      "twice.sql": "-- by_day: day\nSELECT day, 2 * plays AS n FROM daily",
    }, setup);
    await lake.build();
    await lake.build({}, { "b.json": listens([101, 200]) });
    deepStrictEqual([await lake.column("daily", "plays"), await lake.column("daily", "seen")], [[
      2,
      2,
      1,
    ], [3, 3, 3]]);
    await lake.build({}, { "b.json": null }, { missingInput: "drop" });
    deepStrictEqual([await lake.column("twice", "n"), await lake.column("daily", "seen")], [
      [4, 2],
      [
        3,
        1,
      ],
    ]);
  });
}

Deno.test("a by_day model never has days with different columns", async () => {
  const pivot =
    "-- by_day: day\nPIVOT (SELECT start_time::DATE AS day, level FROM songplays) ON level USING count(*)";
  const lake = await lakeWith({ "levels.sql": pivot });
  await lake.build();
  const { models } = await lake.build({}, { "b.json": listens([200], { level: "paid" }) });
  equal(models[0].reason, "its columns have changed");
  deepStrictEqual(await lake.column("levels", "paid"), [0, 0, 1]);
});

Deno.test("a by_day model's key holds across nights", async () => {
  const lake = await lakeWith({
    "items.sql":
      "-- by_day: t\n-- key: n\nSELECT start_time AS t, item_in_session AS n FROM songplays",
  });
  await lake.build();
  const { message } = await lake.failure({}, { "b.json": listens([200], { itemInSession: 1 }) });
  match(message, /items\.sql, line 2: the key is repeated, as in n = 1/);
});

Deno.test("each fault names its file and line, and the logs are published all the same", async () => {
  const faults = {
    "a.sql": [
      "SELECT 1 AS n\nFROM b",
      /b\.sql, line 1: models read each other in a circle: a reads b reads a/,
    ],
    "b.sql": ["FROM a"],
    "table.sql": [
      "SELECT *\nFROM songplay",
      /table\.sql, line 2: there is no table or model songplay\. Did you mean songplays/,
    ],
    "column.sql": ["-- note\nSELECT\n  usr_id FROM users", /column\.sql, line 3: .*usr_id/],
    "syntax.sql": ["SELECT 1,\n2 2 2", /syntax\.sql, line 2: .*syntax error/],
    "users.sql": ["SELECT 1 AS n", /users\.sql: the name users is taken/],
    "My Model.sql": ["SELECT 1 AS n", /My Model\.sql: a model's name/],
    "twin.sql": ["SELECT 1 AS n", /twin\.sql: the name twin is taken by twin\.ts/],
    "twin.ts": [TOTAL],
    "late.sql": ["SELECT 1 AS n\n-- key: n", /late\.sql, line 2: this line must stand above/],
    "checks/code.ts": [TOTAL, /code\.ts: a check is written in SQL/],
    "repeat.sql": [
      "-- key: user_id\nFROM songplays",
      /repeat\.sql, line 1: the key is repeated, as in user_id = 26/,
    ],
    "nulls.sql": ["-- key: n\nSELECT NULL::INT AS n", /nulls\.sql, line 1: the key is null/],
    "no_key.sql": ["-- key: m\nSELECT 1 AS n", /no_key\.sql, line 1: the result has no column m/],
    "shift.sql": [
      DAILY.replace("::DATE", "::DATE + 1"),
      /shift\.sql, line 1: it has rows of 1 day.*2018-11-15/,
    ],
    "span.sql": [
      "SELECT 1 AS n,\n INTERVAL 1 DAY AS gap",
      /span\.sql, line 2: the column gap has the type INTERVAL/,
    ],
    "huge.sql": [
      "SELECT 1::HUGEINT << 100 AS big",
      /huge\.sql, line 1: the column big has a value that does not fit/,
    ],
    "file.sql": [
      "FROM read_text('/etc/hostname')",
      /file\.sql, line 1: SQL reads only the lake's tables/,
    ],
    "write.sql": ["COPY users TO 'x.csv'", /write\.sql, line 1: SQL cannot change anything/],
    "throws.ts": ["export default () => {\n  throw new Error('no');\n};", /throws\.ts, line 2: no/],
    "polars.ts": [
      `export default ({ users }) =>\n  users.select("usr_id");`,
      /polars\.ts, line 2: .*usr_id/,
    ],
  };
  const lake = await lakeWith({
    ...Object.fromEntries(Object.entries(faults).map(([name, [text]]) => [name, text])),
    "per_user.sql": PER_USER,
  });
  const { message, result } = await lake.failure({}, { "b.json": listens([200]) });
  for (const [, pattern] of Object.values(faults)) if (pattern) match(message, pattern);
  doesNotMatch(message, /Resolved plan|LINE \d/);
  deepStrictEqual([result.plays, await lake.column("per_user", "plays")], [4, [4]]);
  deepStrictEqual([...Deno.readDirSync(join(lake.output, "models"))].map(({ name }) => name), [
    "per_user",
  ]);
});

Deno.test("a failed check keeps its models at their last good version, and no row is stored", async () => {
  const lake = await lakeWith({
    "per_user.sql": PER_USER,
    "total.ts": TOTAL,
    "daily.sql": DAILY,
    "checks/few.sql": "SELECT 'user ' || user_id AS who, plays FROM per_user WHERE plays > 3",
  });
  await lake.build();
  for (const logs of [{ "b.json": listens([200]) }, {}]) {
    const { message, result } = await lake.failure({}, logs);
    match(message, /few\.sql, line 1: it selects 1 bad row:\n {2}who = user 26, plays = 4/);
    deepStrictEqual([statuses(result).per_user, statuses(result).total], [
      "held back",
      "held back",
    ]);
  }
  deepStrictEqual([await lake.column("total", "plays"), await lake.column("daily", "plays")], [
    [3],
    [2, 1, 1],
  ]);
  deepStrictEqual(await lake.filesWith("user 26"), []);
  await lake.build({ "checks/few.sql": null });
  deepStrictEqual(await lake.column("total", "plays"), [4]);
});

Deno.test("types that Spark or Athena mishandle are stored as ones that they read", async () => {
  const lake = await lakeWith({
    "types.sql":
      "SELECT sum(1::BIGINT) AS s, 1::UINTEGER AS u, [1::UTINYINT] AS l, '2018-11-12 01:02:03.123456789'::TIMESTAMP_NS AS t",
    "counts.ts": `export default ({ users }, pl) => users.select(pl.len().alias("n"));`,
  });
  await lake.build();
  const { readFooter } = await import("../support/parquet/footer.ts");
  const typesOf = (name) =>
    readFooter(Deno.readFileSync(join(lake.output, `models/${name}/part-00000.snappy.parquet`)))
      .footer.schema
      .filter(({ type }) => type).map(({ converted_type }) => converted_type);
  deepStrictEqual([typesOf("types"), typesOf("counts")], [[
    "INT_64",
    "INT_64",
    "INT_32",
    "TIMESTAMP_MICROS",
  ], ["INT_64"]]);
});

Deno.test("a model whose file is gone is removed, but a wrong folder removes nothing", async () => {
  const lake = await lakeWith({
    "per_user.sql": PER_USER,
    "daily.sql": DAILY,
    "checks/c.sql": "FROM daily LIMIT 0",
  });
  await lake.build();
  const files = () => fingerprint(lake.output, undefined, (key) => key.startsWith("models/"));
  const before = await files();
  for (const models of [`${lake.models}x`, tempFolder(), join(lake.models, "checks")]) {
    match((await lake.failure({}, {}, { models })).message, /Check --models/);
  }
  deepStrictEqual(await files(), before);
  match((await lake.build({ "per_user.sql": null })).notices.join(), /per_user is removed/);
  equal(existsSync(join(lake.output, "models/per_user")), false);
  await lake.build({}, {}, { models: "none" });
  deepStrictEqual(await files(), {});
});

Deno.test("someone else's files in a model's folder are left alone", async () => {
  const lake = await lakeWith({ "daily.sql": DAILY });
  writeFiles({ "models/daily/theirs.csv": "a", "models/other/theirs.csv": "b" }, lake.output);
  match((await lake.failure()).message, /did not write. Move them away/);
  match((await erase(lake.output, { user: "9" })).unreached.join(), /models\/other\/theirs\.csv/);
  lake.lose("models/daily");
  await lake.build();
  equal(Deno.readTextFileSync(join(lake.output, "models/other/theirs.csv")), "b");
});

Deno.test("without the folder, etl and rollback mark models out of date, and erase removes them", async () => {
  const lake = await lakeWith({ "names.sql": "SELECT first_name FROM users" });
  await lake.build({}, { "z.json": listens([3], { userId: "49", firstName: "Zelda" }) });
  deepStrictEqual(statuses(await lake.night({ "b.json": listens([4], { userId: "8" }) })), {
    names: "out of date",
  });
  deepStrictEqual(statuses(await rollback(lake.output)), { names: "up to date" });
  deepStrictEqual(statuses(await erase(lake.output, { user: "49" })), { names: "removed" });
  deepStrictEqual(await lake.filesWith("Zelda"), []);

  await lake.build({}, { "y.json": listens([5], { userId: "50", firstName: "Yann" }) });
  writeFiles({ "names.sql": "SELECT broken" }, lake.models);
  await rejects(erase(lake.output, { user: "50", models: lake.models }), ModelsFailedError);
  deepStrictEqual(await lake.filesWith("Yann"), []);
});

Deno.test("a lost file of a model is built again", async () => {
  const lake = await lakeWith({ "daily.sql": DAILY });
  await lake.build();
  lake.lose("models/daily/part-2018-11.snappy.parquet");
  doesNotMatch((await lake.build()).models[0].status, /up to date/);
  deepStrictEqual(await lake.column("daily", "plays"), [2, 1]);
});

Deno.test("a publish of models may be killed at any point", async () => {
  const lake = await lakeWith({ "daily.sql": DAILY });
  await lake.build();
  const { input, models } = lake;
  const edited = writeFiles({ "daily.sql": DAILY.replace("count(*)", "count(*) + 1") });
  await killAtEachWrite(
    () => copyFolder(lake.output, tempFolder()),
    (output, setup) => runEtl({ input, output, models: edited }, setup),
    async (output) => {
      // The edit is taken back, so only the record can show that the files may be the edit's.
      await runEtl({ input, output, models }, {});
      deepStrictEqual((await rowsBelow(output, "models/daily")).map(({ plays }) => plays), [2, 1]);
    },
  );
});

Deno.test("a model cannot take the name that ddl gives to a Delta table", async () => {
  const lake = await lakeWith({ "per_user.sql": PER_USER, "per_user_delta.sql": PER_USER });
  for (const dryRun of [true, false]) {
    const { message, result } = await lake.failure({}, {}, { dryRun });
    match(message, /per_user_delta\.sql: .*ends in _delta/);
    deepStrictEqual(statuses(result), {
      per_user: dryRun ? "out of date" : "built",
      per_user_delta: "failed",
    });
  }
});

Deno.test("a check that passed before and now cannot run holds back its models", async () => {
  const lake = await lakeWith({
    "per_user.sql": PER_USER,
    "most.sql": "SELECT 3 AS n",
    "checks/few.sql": "FROM per_user, most WHERE plays > n",
  });
  await lake.build();
  await lake.failure({ "most.sql": "SELECT nothing" }, { "b.json": listens([200]) });
  deepStrictEqual(await lake.column("per_user", "plays"), [3]);
});

Deno.test("a key below a block comment is still checked", async () => {
  const lake = await lakeWith({
    "plays.sql": "/* All\nplays. */\n-- key: user_id\nFROM songplays",
  });
  match((await lake.failure()).message, /plays\.sql, line 3: the key is repeated/);
});

Deno.test("a check runs on every run, though nothing that it reads has changed", async () => {
  const lake = await lakeWith({
    "per_user.sql": PER_USER,
    "checks/fresh.sql": "FROM songplays WHERE start_time > now()",
  });
  await lake.build();
  const { models } = await lake.build();
  equal(models.find(({ name }) => name === "checks/fresh").reason, "it selects no row");
});

Deno.test("a folder that is empty for a night removes no model", async () => {
  const lake = await lakeWith({ "per_user.sql": PER_USER });
  await lake.build();
  match(
    (await lake.failure({ "per_user.sql": null })).message,
    /has no model, and .* --models none/,
  );
  deepStrictEqual(await lake.column("per_user", "plays"), [3]);
  await lake.night({}, { models: "none" });
  deepStrictEqual(await lake.rows("models/"), []);
});
