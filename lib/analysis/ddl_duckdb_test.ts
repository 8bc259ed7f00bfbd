import { deepStrictEqual, doesNotMatch, equal, match, ok, throws } from "node:assert/strict";
import { join } from "node:path";
import { songplaysTable } from "../tables/songplays.ts";
import {
  build,
  DAY,
  inputOf,
  NOON,
  play,
  ROOT,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import {
  copyFolder,
  localS3,
  onBothStores,
  python,
  s3Env,
  s3Folder,
  sparkify,
} from "../testing/services.ts";
import { duckdbDdl } from "./ddl_duckdb.ts";
import { openLake } from "./open_lake.ts";
import { query } from "./query.ts";

const TABLES = ["songplays", "users", "songs", "artists", "time", "events", "daily"];

const models = writeFiles({
  "daily.sql": `-- by_day: day
    SELECT start_time::DATE AS day, min(start_time) AS first, list(DISTINCT level) AS levels,
      count(*)::DECIMAL(9,2) AS plays FROM songplays GROUP BY ALL`,
});

async function scriptFor(lake, flags = [], env = {}) {
  const args = ["ddl", "--format", "duckdb", "--lake", lake, ...flags];
  const { code, out, err } = await sparkify(args, { env });
  deepStrictEqual([code, err], [0, ""]);
  return out;
}

function inDuckdb(script, queries, { database = ":memory:", env = {} } = {}) {
  const args = [database, script, JSON.stringify(queries), JSON.stringify(env)];
  return python([join(ROOT, "lib/testing/duckdb_views.py")], args);
}

/** Should a script not name the server, DuckDB tries it with TLS and fails, and never asks AWS. */
const stayLocal = ({ endpoint }) => ({ DUCKDB_S3_ENDPOINT: new URL(endpoint).host });

/** Two queries: for the columns of all tables in order, with their types, and for all rows. */
const CONTENTS = [
  TABLES.map((name) => `SELECT '${name}' AS t, column_name, column_type FROM (DESCRIBE "${name}")`)
    .join(" UNION ALL "),
  TABLES.map((name) => `SELECT '${name}' AS t, r::TEXT AS cells FROM "${name}" r`)
    .join(" UNION ALL ") + " ORDER BY ALL",
];

async function byQuery(lake, s3) {
  const tables = await openLake(lake, s3);
  const answers = [];
  for (const sql of CONTENTS) answers.push((await query(tables, sql)).rows());
  return answers;
}

const songsBy = (ids) =>
  ids.map((artist_id) => song({ song_id: JSON.stringify(artist_id), artist_id }));

for (const delta of [false, true]) {
  const files = delta ? "Delta tables" : "Parquet files";
  onBothStores(`DuckDB's views over ${files} equal query, also a night later`, async (store) => {
    const { s3 } = store;
    const output = `${store.place()}/level=x/Ada's [1]* #é 5%`;
    const first = ["007", "NULL", "null", null, "a+b 100%/é", "__HIVE_DEFAULT_PARTITION__"];
    const later = ["/".repeat(90), "é".repeat(200), `short~${"0".repeat(24)}`];
    const input = inputOf(songsBy(first), [play({ filename: "a.mp3" })]);
    const options = { input, output, s3, delta, models, keepField: ["filename"] };
    await build(options);
    const env = s3 ? s3Env(s3) : {};
    const script = await scriptFor(output, [], env);
    equal(script.includes("delta_scan"), delta);
    if (s3) { for (const key of Object.values(s3.credentials)) ok(!script.includes(key)); }
    const session = {
      database: join(tempFolder(), "lake.duckdb"),
      env: { ...s3 && { ...env, ...stayLocal(s3) }, TZ: "Asia/Tokyo" },
    };
    await inDuckdb(script, [], session);

    writeFiles({
      "song_data/later.json": songsBy(later),
      "log_data/later.json": [play({ ts: NOON + 60 * DAY, userId: "27" })],
    }, input);
    await build(options);
    const settings = script.slice(0, script.indexOf("CREATE OR REPLACE VIEW"));
    const [ids, months, ...contents] = await inDuckdb(settings, [
      "SELECT artist_id FROM songs",
      "SELECT year, month FROM songplays ORDER BY ALL",
      ...CONTENTS,
    ], session);
    deepStrictEqual(ids.flat().sort(), [...first, ...later].sort());
    deepStrictEqual(months, [[2018, 11], [2019, 1]]);
    deepStrictEqual(contents, await byQuery(output, s3));
  });

  Deno.test(`a view over empty ${files} has its columns, and no rows`, async () => {
    const input = inputOf([], [play({ page: "Home" })]);
    const { output } = await build({ input, delta, models, songsPartition: "year" });
    const answers = await inDuckdb(await scriptFor(output), CONTENTS);
    const [columns, rows] = answers;
    equal(columns.filter(([table]) => table === "songplays").length, 15);
    deepStrictEqual(rows.map(([table]) => table), ["events"]);
    deepStrictEqual(answers, await byQuery(output));
  });
}

Deno.test("views go into --database's schema, have comments, and skip files by a filter", async () => {
  const input = inputOf(songsBy(["AR1", "AR2"]), [play(), play({ ts: NOON + 60 * DAY })]);
  const { output } = await build({ input });
  const script = await scriptFor(output, ["--database", 'my "music"']);
  for (
    const file of [
      "songplays/year=2019/month=1/part-2019-01",
      "songs/year=1997/artist_id=AR2/part-00000",
    ]
  ) {
    Deno.writeTextFileSync(`${output}/${file}.snappy.parquet`, "unreadable", { create: false });
  }
  const [comments, plays, songs] = await inDuckdb(`${script}${script}USE "my ""music""";`, [
    `SELECT column_name, comment FROM duckdb_columns()
      WHERE schema_name = 'my "music"' AND table_name = 'songplays'`,
    "SELECT user_id FROM songplays WHERE year = 2018 AND month = 11",
    "SELECT song_id FROM songs WHERE artist_id = 'AR1'",
  ]);
  deepStrictEqual(comments, Object.entries(songplaysTable({}).descriptions));
  deepStrictEqual([plays, songs], [[["26"]], [['"AR1"']]]);
});

Deno.test("a view over a Delta table that is no longer updated fails, and says what to do", async () => {
  const input = inputOf([song()], [play()]);
  const { output } = await build({ input, delta: true });
  const script = await scriptFor(output);
  await build({ input, output, delta: false });
  const [answer] = await inDuckdb(script, ["SELECT count(*) FROM songplays"]);
  match(answer, /no longer updates its Delta tables\. Run ddl --format duckdb again/);
});

Deno.test("views read the Parquet files where DuckDB cannot open the Delta tables' path", async () => {
  const output = join(tempFolder(), "a%20b");
  await build({ input: inputOf([song()], [play()]), output, delta: true });
  deepStrictEqual(await inDuckdb(await scriptFor(output), ["SELECT user_id FROM users"]), [[[
    "26",
  ]]]);
});

Deno.test("DuckDB opens a lake on S3 with a profile's keys, or with none if it is public", async () => {
  const s3 = await localS3();
  const { output } = await build({ input: inputOf([song()], [play()]) });
  const { accessKeyId, secretAccessKey } = s3.credentials;
  const folder = writeFiles({
    keys: `[work]\naws_access_key_id=${accessKeyId}\naws_secret_access_key=${secretAccessKey}\n`,
    config: "[profile work]\nregion=us-east-1\n",
  });
  const env = {
    ...stayLocal(s3),
    AWS_SHARED_CREDENTIALS_FILE: join(folder, "keys"),
    AWS_CONFIG_FILE: join(folder, "config"),
  };
  for (const [bucket, ...flags] of [["private", "--profile", "work"], ["public", "--anonymous"]]) {
    const lake = await copyFolder(output, s3Folder(bucket), s3);
    const script = await scriptFor(lake, [...flags, "--endpoint", s3.endpoint], env);
    deepStrictEqual(await inDuckdb(script, ["SELECT user_id FROM users"], { env }), [[["26"]]]);
  }
});

Deno.test("keys from dl.cfg stay out of the script, and a warning says that DuckDB needs them", async () => {
  const s3 = await localS3();
  const { output } = await build({ input: inputOf([song()], [play()]), output: s3Folder(), s3 });
  const { accessKeyId, secretAccessKey } = s3.credentials;
  const cwd = writeFiles({ "dl.cfg": `KEY=${accessKeyId}\nSECRET=${secretAccessKey}\n` });
  const args = ["ddl", "--format", "duckdb", "--lake", output, "--endpoint", s3.endpoint];
  const { out, err } = await sparkify(args, { cwd });
  match(out, /PROVIDER credential_chain/);
  match(err, /DuckDB does not read the keys in the config file/);
  for (const key of [accessKeyId, secretAccessKey]) ok(!(out + err).includes(key));
});

Deno.test("a lake on AWS gets its region and no endpoint, and an unreadable path is refused", () => {
  const scriptAt = (lake) =>
    duckdbDdl({ lake, datasets: [], delta: false, s3: { region: "eu-west-1" } });
  match(scriptAt("s3://b/lake"), /REGION 'eu-west-1',\n {2}SCOPE 's3:\/\/b\/lake\/'/);
  doesNotMatch(scriptAt("s3://b/lake"), /ENDPOINT|URL_STYLE/);
  throws(() => scriptAt("s3://b/why?"), /s3:\/\/b\/why\?, as its path has a "\?"/);
  throws(() => scriptAt("s3://b/a\\b"), /its path has a "\\"/);
});

Deno.test("hive is the default format, and its own flags are refused with duckdb", async () => {
  const args = ["ddl", "--lake", tempFolder(), "--songs-partition", "year"];
  const { out } = await sparkify([...args, "--format", "hive"]);
  match(out, /^CREATE EXTERNAL TABLE/);
  equal((await sparkify(args)).out, out);
  const { code, err } = await sparkify([...args, "--format", "duckdb"]);
  equal(code, 2);
  match(err, /--songs-partition is only for --format hive/);
});
