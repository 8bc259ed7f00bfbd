import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { startProxy } from "../../tasks/tools/proxy.ts";
import { openLake } from "../lake/open.ts";
import {
  build,
  CATALOG_1944,
  inputOf,
  NOON,
  play,
  realDataTest,
  SAMPLE,
  song,
  SPARKIFY,
  tempFolder,
} from "../testing/fixtures.ts";
import { localS3, python, s3Env, s3Folder, sparkify } from "../testing/services.ts";
import { ANALYSES } from "./analyses.ts";
import { query } from "./query.ts";

const ranking = (columns, from, more = "") =>
  `SELECT ${columns}, count(*) AS plays${more} FROM ${from} GROUP BY ALL ORDER BY plays DESC, 1, 2 LIMIT 10`;
const HEARD = "played_title AS title, played_artist AS artist";
const SQL = {
  "top-artists": ranking("name AS artist", "songplays JOIN artists USING (artist_id)"),
  "top-songs": ranking(HEARD, "songplays"),
  "duration-by-level":
    "SELECT level, count(*) AS plays, avg(duration) AS mean_duration FROM songplays JOIN songs USING (song_id) GROUP BY 1 ORDER BY 1",
  "plays-by-hour":
    "SELECT hour, count(*) AS plays FROM songplays JOIN time USING (start_time) GROUP BY 1 ORDER BY 1",
  "active-users": ranking(
    "user_id, first_name, last_name, users.level",
    "songplays JOIN users USING (user_id)",
    ", count(DISTINCT session_id) AS sessions",
  ),
  "top-locations": ranking("location", "songplays", ", count(DISTINCT user_id) AS users"),
  "user-history":
    `SELECT songplay_id::TEXT AS songplay_id, strftime(start_time, '%Y-%m-%dT%H:%M:%S.%gZ') AS start_time,
    session_id, level, ${HEARD}, song_id FROM songplays WHERE user_id = '15' ORDER BY 1`,
  "unmatched": ranking(HEARD, "songplays WHERE song_id IS NULL"),
};
const DUCKDB = `
import duckdb, json, sys
lake, where, queries = sys.argv[1:]
duckdb.sql("SET TimeZone = 'UTC'")
for t in ("songplays", "users", "songs", "artists", "time"):
    duckdb.sql(f"CREATE VIEW {t} AS FROM '{lake}/{t}/**/*.parquet' {where if t == 'songplays' else ''}")
print(json.dumps({name: duckdb.sql(sql).to_arrow_table().to_pylist() for name, sql in json.loads(queries).items()}))`;

// One mean is 213.153505, which a float holds as a little less.
const rounded = (rows) =>
  rows.map((row) =>
    row.mean_duration ? { ...row, mean_duration: (row.mean_duration + 1e-9).toFixed(5) } : row
  );

async function assertSameAsDuckDB(input, flags = [], where = "") {
  const { output } = await build(input);
  const expected = await python(["-c", DUCKDB], [output, where, JSON.stringify(SQL)]);
  const found = {};
  for (const name of Object.keys(ANALYSES)) {
    const user = name === "user-history" ? ["--user", "15"] : [];
    const { out } = await sparkify([
      "query",
      "--lake",
      output,
      "--format",
      "json",
      name,
      ...user,
      ...flags,
    ]);
    found[name] = rounded(JSON.parse(out));
    deepStrictEqual(found[name], rounded(expected[name]), name);
    ok(found[name].length, name);
  }
  return found;
}

realDataTest("the analyses equal DuckDB's on the larger catalog", async () => {
  const found = await assertSameAsDuckDB(CATALOG_1944);
  deepStrictEqual(found["top-artists"][0], { artist: "Kid Cudi", plays: 5 });
  deepStrictEqual(found["top-songs"][0], {
    title: "You're The One",
    artist: "Dwight Yoakam",
    plays: 37,
  });
  deepStrictEqual(found["duration-by-level"].map(Object.values), [["free", 10, "213.15351"], [
    "paid",
    29,
    "252.28656",
  ]]);
});

realDataTest("the analyses equal DuckDB's on the Sparkify data", async () => {
  const found = await assertSameAsDuckDB(SPARKIFY);
  deepStrictEqual([found["top-artists"], found["duration-by-level"][0].mean_duration], [[{
    artist: "Elena",
    plays: 1,
  }], "269.58322"]);
});

Deno.test("--from and --to cut every analysis to whole UTC days", async () => {
  const where = "WHERE start_time::DATE BETWEEN '2018-11-25' AND '2018-12-06'";
  await assertSameAsDuckDB(
    { input: SAMPLE },
    ["--from", "2018-11-25", "--to", "2018-12-06"],
    where,
  );
});

Deno.test("on S3, a filter on year and month fetches only those partitions", async () => {
  const s3 = await localS3();
  const { output } = await build({ input: SAMPLE, output: s3Folder(), s3 });
  const fetched = [];
  await using proxy = await startProxy(
    s3.endpoint,
    ({ url }) => void fetched.push(decodeURIComponent(url)),
  );
  const counts = [];
  for (
    const args of [
      ["SELECT count(*) AS n FROM songplays WHERE year = 2018 AND month = 12 AND level <> ''"],
      ["SELECT count(level) AS n FROM songplays", "--from", "2018-12-01"],
    ]
  ) {
    const { out, err } = await sparkify(["query", "--lake", output, "--format", "csv", ...args], {
      env: s3Env(proxy),
    });
    counts.push(out + err);
  }
  match(counts[0], /^n\n7\d\d\n$/);
  equal(counts[1], counts[0]);
  const files = fetched.filter((url) => url.endsWith(".parquet"));
  ok(
    files.length && files.every((url) => url.includes("songplays/year=2018/month=12/")),
    files.join(),
  );
});

Deno.test("a wrong query says what is wrong", async () => {
  const lake = await openLake((await build({ input: SAMPLE })).output);
  await rejects(query(lake, "SELECT nope FROM users"), /column "nope"; valid columns: .*user_id/);
  await rejects(query(lake, "SELEC 1"), /Expected: an SQL statement, found: SELEC/);
  await rejects(
    query(lake, "SELECT * FROM plays"),
    /'plays' was not found\nThe tables are songplays/,
  );
  await rejects(query(lake, "top-song"), /Did you mean top-songs\?/);
  await rejects(query(lake, "user-history"), /needs --user/);
  await rejects(query(lake, "top-songs", { from: "2018-02-30" }), /--from is a day like/);
  equal((await query(lake, "user-history", { user: "1' OR '1'='1" })).height, 0);
  equal((await query(lake, "SELECT * FROM time", { limit: 3 })).height, 3);
});

const TITLES = ["=1+1", "\x1b[2J\x9b\u202e", 'a,"b"\nc'];
const hostile = (await build({
  input: inputOf([song()], [
    play(),
    ...TITLES.map((title) => play({ song: title, length: -1, ts: NOON + 1 })),
  ]),
})).output;
const SELECT = "SELECT songplay_id, played_title, played_seconds FROM songplays ORDER BY 1";
const printed = async (...flags) =>
  (await sparkify(["query", "--lake", hostile, SELECT, ...flags])).out;

Deno.test("ids keep every digit, and text stays text, in every format", async () => {
  const ids = [
    "1542024000000000000",
    "1542024000001000000",
    "1542024000001000001",
    "1542024000001000002",
  ];
  const titles = ["Jóga", TITLES[1], TITLES[0], TITLES[2]];
  const [table, json] = [await printed(), await printed("--format", "json")];
  // deno-lint-ignore no-control-regex
  for (const text of [table, json]) doesNotMatch(text, /[\x1b\x9b\u202e]/);
  match(table, /1542024000001000002 {2}a,"b"\\u000ac +-1\n\(4 rows\)/);
  deepStrictEqual(
    JSON.parse(json).map((row) => [row.songplay_id, row.played_title]),
    ids.map((id, n) => [id, titles[n]]),
  );

  const folder = tempFolder();
  for (const format of ["csv", "arrow", "parquet"]) {
    await printed("--out", join(folder, `out.${format}`));
  }
  const [csv, ...typed] = await python([
    "-c",
    `
import csv, json, sys, pyarrow.ipc, pyarrow.parquet
base = sys.argv[1] + "/out."
tables = [pyarrow.ipc.open_file(base + "arrow").read_all(), pyarrow.parquet.read_table(base + "parquet")]
cells = [[[str(cell) for cell in row.values()][:2] for row in table.to_pylist()] for table in tables]
print(json.dumps([list(csv.reader(open(base + "csv", newline="", encoding="utf-8")))[1:], *cells]))`,
  ], [folder]);
  deepStrictEqual(csv[2], [ids[2], "'=1+1", "-1"]);
  deepStrictEqual([csv[1][1], csv[3][1]], [TITLES[1], TITLES[2]]);
  for (const rows of typed) deepStrictEqual(rows, ids.map((id, n) => [id, titles[n]]));
});

Deno.test("dates, booleans and nulls print as JSON values", async () => {
  const sql =
    "SELECT CAST(start_time AS DATE) AS d, level = 'free' AS b, song_id, item_in_session AS i FROM songplays WHERE song_id IS NULL LIMIT 1";
  const { out } = await sparkify(["query", "--lake", hostile, "--format", "json", sql]);
  deepStrictEqual(JSON.parse(out), [{ d: "2018-11-12", b: true, song_id: null, i: 0 }]);
});
