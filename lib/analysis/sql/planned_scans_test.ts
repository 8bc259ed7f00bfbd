// A query over the files that its plan chooses equals the same query over all files.
import { deepStrictEqual, ok } from "node:assert/strict";
import { DuckDBInstance } from "@duckdb/node-api";
import fc from "fast-check";
import { readableTables } from "../../lake/dataset.ts";
import { GROUPS } from "../../lake/layout.ts";
import { requireManifest } from "../../lake/manifest/load_manifest.ts";
import { openStore } from "../../support/storage/location.ts";
import { ourRows } from "../../testing/answers.ts";
import { build, inputOf, play, song, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { sqlTablesOf } from "./lake_tables.ts";
import { runSql } from "./run.ts";

const TIMES = [
  "2017-12-31 23:59:59.999",
  "2018-01-01 00:00:00",
  "2018-11-30 20:00:00",
  "2018-12-01 00:00:00",
  "2019-01-31 23:00:00",
];
const ARTISTS = [
  "AR1",
  "ar1",
  "it's",
  "a' OR 'b",
  "a''b",
  "a\nb",
  "a\\b",
  "é🎵",
  "NULL",
  "007",
  "CAST(start_time AS DATE)",
  "optional: §0§",
];

const any = fc.constantFrom;
/** A template in which each `${}` is an arbitrary. */
const sql = (texts, ...parts) =>
  fc.tuple(...parts).map((all) => String.raw({ raw: texts }, ...all));
const text = (value) => `'${value.replaceAll("'", "''")}'`;
const sign = any("=", "=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM");
const not = any("", "", "NOT");

function comparisons(columns, values) {
  const [column, value] = [any(...columns), any(...values)];
  return fc.oneof(
    sql`${column} ${sign} ${value}`,
    sql`${value} ${sign} ${column}`,
    sql`${column} ${not} BETWEEN ${value} AND ${value}`,
    sql`${column} ${not} IN (${fc.array(any(...values, "NULL"), { minLength: 1, maxLength: 6 })})`,
  );
}

function conditions(...simple) {
  const one = fc.oneof(...simple);
  return fc.oneof(
    one,
    sql`${not} ((${one}) ${any("AND", "OR")} (${one}))`,
    sql`(${one}) AND ${not} ((${one}) OR (${one}))`,
    sql`CASE WHEN ${one} THEN ${one} ELSE ${one} END`,
    sql`(${one}) ${any("IS NOT TRUE", "IS NULL", "= false")}`,
  );
}

const onYear = comparisons(
  ["year", "year::TEXT::INT", "year / 2 * 2", "year // 2 * 2", "-year + 4036", "year::FLOAT"],
  [2017, 2018, 2019, 2018.5],
);
const onDays = conditions(
  onYear,
  comparisons(["month", "month(t)", "day(t)", "hour(t)", "year % 12"], [1, 11, 12, 31]),
  comparisons(
    [
      ...["t", "t", "t", "t::DATE", "t::TIMESTAMP", "t + INTERVAL 1 DAY", "date_trunc('month', t)"],
      ...["(t AT TIME ZONE 'Asia/Tokyo')::DATE", "make_date(year, month % 12 + 1, 1)"],
    ],
    [
      ...TIMES.map((time) => `TIMESTAMPTZ '${time}'`),
      ...["DATE '2018-12-01'", "TIMESTAMPTZ '2018-12-01 05:00:00+09'", "TIMESTAMPTZ 'infinity'"],
    ],
  ),
  any("level = 'year=1'", "month = (SELECT max(month) FROM time)", "(year, month) > (2018, 11)"),
);
const onSongs = conditions(
  onYear,
  comparisons(
    ["artist_id", "artist_id", "lower(artist_id)", "(artist_id COLLATE nocase)", "song_id"],
    ARTISTS.map(text),
  ),
  sql`artist_id ${not} ${any("LIKE", "ILIKE")} ${any("'a%'", "'%''%'", "'é%'", "'_R1'")}`,
  any("artist_id IS NULL", "TRY_CAST(artist_id AS INT) = 7", "artist_id < 'AR1' || chr(0)"),
);

const dayTable = any(
  "(SELECT start_time AS t, year, month, level FROM songplays)",
  "(SELECT event_time AS t, year, month, level FROM events)",
  "daily",
);
const dayRows = fc.oneof(
  { weight: 5, arbitrary: dayTable },
  sql`(SELECT t + INTERVAL 9 HOUR AS t, month AS year, year AS month, level FROM ${dayTable})`,
  sql`(FROM ${dayTable} UNION ALL SELECT start_time, month, year, '' FROM time)`,
  sql`(FROM ${dayTable} ORDER BY t LIMIT 3)`,
  sql`(FROM ${dayTable} QUALIFY row_number() OVER (PARTITION BY year ORDER BY t) = 1)`,
  sql`(WITH p AS MATERIALIZED (FROM ${dayTable}) FROM p SEMI JOIN p q ON p.year = q.year + 1)`,
  sql`${dayTable} ${any("", "LEFT", "FULL", "ANTI")} JOIN
    (SELECT year, month FROM time WHERE month = 1) USING (year, month)`,
);
const songRows = any(
  "songs",
  "songs",
  "(SELECT song_id, artist_id, year FROM songs) s(artist_id, song_id)",
);

/** Returns a way to query the partitions of `songs`, as in a lake that has no copy of them. */
async function withoutSongsCopy(output, opened = []) {
  const manifest = structuredClone(await requireManifest(await openStore(output)));
  delete manifest.groups[GROUPS.rows("songs")];
  const paths = (files) => {
    opened.push(...files.map(({ key }) => key.replace(/\/[^/]*$/, "")));
    return files.map(({ key }) => `${output}/${key}`);
  };
  const tables = sqlTablesOf({ manifest, paths, tables: readableTables(manifest) }, {});
  const folders = [tempFolder(), output];
  return (statement) => runSql(statement, tables, folders, ({ db, sql }) => db.rows(sql));
}

const { output } = await build({
  input: inputOf(
    [...ARTISTS, null].map((artist_id, n) =>
      song({ artist_id, song_id: `SO${n}`, year: 2017 + n % 3 })
    ),
    TIMES.map((time) => play({ ts: Date.parse(`${time}Z`) })),
  ),
  models: writeFiles({
    "daily.sql": "-- by_day: t\nSELECT start_time AS t, year, month, level FROM songplays",
  }),
});

Deno.test("a query over the chosen files equals one over all files", async () => {
  const whole = await (await DuckDBInstance.create()).connect();
  await whole.run("SET TimeZone = 'UTC'");
  for (const folder of ["songplays", "events", "time", "models/daily"]) {
    await whole.run(`CREATE TABLE ${folder.split("/").at(-1)} AS
      FROM read_parquet('${output}/${folder}/**/*.parquet', hive_partitioning = ${
      folder !== "models/daily"
    })`);
  }
  const songs = [...ARTISTS.map(text), "NULL"].map((id, n) => `('SO${n}', ${id}, ${2017 + n % 3})`);
  await whole.run(`CREATE TABLE songs AS FROM (VALUES ${songs}) s(song_id, artist_id, year)`);

  const statements = [
    ...fc.sample(
      fc.oneof(
        sql`SELECT count(*)::INT, sum(year * month)::INT FROM ${dayRows} WHERE ${onDays}`,
        sql`SELECT count(*)::INT, sum(year)::INT FROM ${songRows} WHERE ${onSongs}`,
      ),
      { seed: 25, numRuns: 100 },
    ),
    ...ARTISTS.map((id) => `SELECT song_id FROM songs WHERE artist_id = ${text(id)}`),
    // JSON has no form for this plan's constant.
    "SELECT count(*)::INT FROM songs WHERE year < 'inf'::DOUBLE",
  ];
  const querySongs = await withoutSongsCopy(output);
  let withRows = 0;
  for (const statement of statements) {
    const expected = (await whole.runAndReadAll(statement)).getRowsJS();
    const isOfSongs = /\bsongs\b/.test(statement);
    const rows = await (isOfSongs ? querySongs(statement) : ourRows(output, statement));
    deepStrictEqual({ statement, rows }, { statement, rows: expected });
    if (expected[0][0]) withRows++;
  }
  ok(withRows > statements.length / 2);
});

Deno.test("everyday filters open only the partition that they name", async () => {
  const opened = [];
  const run = await withoutSongsCopy(output, opened);
  const november = [
    "year IN (2018, 2020) AND month IN (2, 3, 4, 5, 6, 11)",
    "(year, month) = (2018, 11)",
    "month(start_time) = 11 AND level = 'free'",
    "start_time >= '2018-11-01' AND start_time < '2018-12-01'",
    "start_time::DATE BETWEEN '2018-11-02' AND '2018-11-30'",
    "start_time IN ('2018-11-30 20:00:00', '2018-11-02')",
    "make_date(year, month, 1) = '2018-11-01'",
    "month = 11 OR year = 2030",
  ];
  for (const where of november) {
    await run(`SELECT median(month) AS year FROM songplays WHERE ${where}`);
    deepStrictEqual([where, opened.splice(0)], [where, ["songplays/year=2018/month=11"]]);
  }
  await run(`SELECT a.name, sum(s.duration) FROM songplays p JOIN songs s USING (song_id)
    JOIN artists a ON a.artist_id = s.artist_id WHERE p.month = 11 GROUP BY ALL ORDER BY 2`);
  deepStrictEqual(opened.splice(0).filter((folder) => folder.startsWith("songplays")), [
    "songplays/year=2018/month=11",
  ]);
  await run("FROM songs WHERE artist_id = 'AR1'");
  deepStrictEqual(opened, ["songs/year=2017/artist_id=AR1"]);
});
