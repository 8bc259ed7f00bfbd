import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import { ourRows } from "../../testing/answers.ts";
import { build, fingerprint, inputOf, play, song, writeFiles } from "../../testing/fixtures.ts";
import { sparkify } from "../../testing/services.ts";

const { output } = await build({ input: inputOf([song()], [play()]) });
const run = (sql) => ourRows(output, sql);

Deno.test("SQL changes nothing, and reads no file but the tables'", async () => {
  const outside = writeFiles({ "a.csv": "a\n1\n" });
  writeFiles({ "users/notes.csv": "a\n1\n" }, output);
  const everything = () => Promise.all([output, outside].map((at) => fingerprint(at, {}, Boolean)));
  const before = await everything();
  const refused = {
    "DELETE FROM users": /cannot change/,
    "CREATE TABLE t AS FROM users": /cannot change/,
    [`COPY users TO '${output}/users/part-00000.snappy.parquet'`]: /cannot change/,
    [`EXPLAIN ANALYZE COPY users TO '${output}/users/b.csv'`]: /cannot change/,
    [`COPY (PIVOT users ON level) TO '${output}/users/b.csv'`]: /cannot change/,
    [`SELECT 1; COPY users TO '${outside}/b.csv'`]: /cannot change/,
    [`ATTACH '${outside}/b.db'`]: /cannot change/,
    "LOAD json": /cannot change/,
    "SET TimeZone = 'Asia/Tokyo'": /cannot change/,
    "SELECT 1; SELECT 2": /one SQL statement/,
    [`FROM read_csv('${output}/users/notes.csv')`]: /not read_csv\(\)/,
    [`PIVOT read_csv('${output}/users/notes.csv') ON a`]: /not read_csv\(\)/,
    [`FROM '${output}/users/notes.csv'`]: /not the file/,
    [`PIVOT '${outside}/a.csv' ON a`]: /Permission Error/,
    [`PIVOT system.main."READ_CSV" /* a */ ('${output}/users/notes.csv') ON a`]: /not read_csv/,
    "PIVOT histogram(users, level) ON bin USING histogram(count)": /not histogram\(\)/,
    "PIVOT users ON level; DELETE FROM users": /cannot change/,
    "PIVOT users ON level; PIVOT users ON level": /one query/,
    "PIVOT users ON level); DELETE FROM users; FROM (FROM users": /syntax error/,
    "SELECT E'\\''; DELETE FROM users; --'": /cannot change/,
    "FROM query('SELECT 1')": /not query\(\)/,
    "SELECT st_point(1, 2)": /Extensions cannot be loaded/,
  };
  for (const [sql, message] of Object.entries(refused)) await rejects(run(sql), message, sql);
  deepStrictEqual(await everything(), before);
});

const PIVOT = "PIVOT (SELECT level, 7 AS n FROM users";
const ODD_TEXT = {
  [`${PIVOT} WHERE level NOT LIKE '%; %') ON level USING sum(n)`]: 7,
  [`${PIVOT} WHERE level <> 'read_csv(a)') ON level USING sum(n); -- a; glob(b)`]: 7,
  [`SELECT free[7] AS n FROM (${PIVOT}) ON level USING histogram(n))`]: 1,
  "/* a /* nested; */ it's */ SELECT 1 AS n; /* b /* c */ */": 1,
  "/* from logs/*.json */ SELECT 1 AS n": 1,
  "SELECT E'it\\'s -- a' AS n;": "it's -- a",
  "SELECT E'a'\n'\\' -- b' AS n;": "a' -- b",
  "SELECT $é$a -- b$é$ AS n;": "a -- b",
  "SELECT a$b$ AS n FROM (SELECT 1 AS a$b$); -- $b$": 1,
  "SELECT 'é' || a§0§ AS n FROM (SELECT '🎵' AS a§0§)": "é🎵",
  "SELECT 1 -- a\r + 1 AS n": 2,
  "SELECT 'a\n-- key: b' AS n": "a\n-- key: b",
};

Deno.test("what is in a string or a comment is not taken for code", async () => {
  for (const [sql, value] of Object.entries(ODD_TEXT)) {
    deepStrictEqual(await run(sql), [[value]], sql);
  }
});

Deno.test("models and checks may have such text too, and settings after a nested comment", async () => {
  const statements = Object.keys(ODD_TEXT);
  const models = writeFiles({
    ...Object.fromEntries(statements.map((sql, n) => [`m${n}.sql`, sql])),
    "keyed.sql": "/* a /* b */ c */\n-- key: n\nSELECT 1 AS n",
    "checks/none.sql": `FROM (${PIVOT}) ON level USING first('; ')) WHERE free <> '; '`,
  });
  const lake = await build({ input: inputOf([song()], [play()]), models });
  for (const [n, sql] of statements.entries()) {
    deepStrictEqual(await ourRows(lake.output, `FROM m${n}`), [[ODD_TEXT[sql]]], sql);
  }
});

Deno.test("an error points at the place, and suggests the near name", async () => {
  await rejects(
    run("-- who\nSELECT level,\n  usr_id FROM users"),
    /bindings: "user_id".*LINE 3: {3}usr_id FROM users\n {10}\^$/s,
  );
  await rejects(run("SELECT * FROM songplay"), /mean songplays\?\nThe tables are .*runs, rejects/);
  await rejects(run("SELECT lowr(level) FROM users"), /Did you mean "lower"\?/);
  await rejects(run("SELEC 1"), /near "SELEC"\. Did you mean SELECT\?\n\nLINE 1/);
  await rejects(run("SELECT 1 1"), /The query failed: Parser Error: syntax error/);
  await rejects(run("SELECT level::INT FROM users"), /Could not convert string 'free'/);
});

Deno.test("times are UTC in any zone, and SQL comes from a file or standard input", async () => {
  const sql =
    "-- when\nSELECT start_time, hour(start_time) AS h, '2018-11-12'::TIMESTAMPTZ AS d\n" +
    "FROM songplays; -- all\n";
  const expected = "start_time,h,d\n2018-11-12T12:00:00.000Z,12,2018-11-12T00:00:00.000Z\n";
  const cwd = writeFiles({ "a.sql": `\ufeff${sql}` });
  const options = { cwd, env: { TZ: "Asia/Tokyo", LC_ALL: "th_TH.UTF-8" }, stdin: sql };
  const ask = (...args) => sparkify(["query", "--lake", output, "--format=csv", ...args], options);
  for (const { out, err } of await Promise.all([ask("--file", "a.sql"), ask("-"), ask(sql)])) {
    equal(out + err, expected);
  }
  const { code, err } = await ask("--file", join(cwd, "b.sql"));
  equal(code, 2);
  match(err, /There is no file .*b\.sql/);
});
