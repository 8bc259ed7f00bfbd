// What ran when Polars answered SQL still runs, with the same names and rows. Polars is the judge.
import { deepStrictEqual, equal, rejects } from "node:assert/strict";
import pl from "nodejs-polars";
import { build, SAMPLE } from "../../testing/fixtures.ts";
import { frameToColumns } from "../frame_to_columns.ts";
import { openLake } from "../open_lake.ts";
import { query } from "../query.ts";

const lake = await openLake((await build({ input: SAMPLE })).output);
const shown = (frame) =>
  frameToColumns(frame).map(({ name, values }) => [
    name,
    ...values.map((cell) => typeof cell === "number" ? Number(cell.toPrecision(10)) : cell),
  ]);
const ofPlays = (items) => `SELECT ${items} FROM songplays ORDER BY songplay_id LIMIT 40`;

async function assertAsPolars(statements) {
  for (const sql of statements) {
    const expected = shown(await pl.SQLContext({ ...lake }).execute(sql).collect());
    deepStrictEqual([sql, shown(await query(lake, sql))], [sql, expected]);
  }
}

Deno.test("unnamed results have Polars' names", () =>
  assertAsPolars([
    "SELECT count(*), count(song_id), round(avg(played_seconds), 2), max(start_time) FROM songplays",
    "SELECT level, count(1) + 1 FROM users GROUP BY level ORDER BY len",
    "SELECT max(len) FROM (SELECT level, count(*) FROM songplays GROUP BY level) t",
    ofPlays("1 + month, upper(level), year::TEXT, concat_ws('-', location, level)"),
    ofPlays("extract(hour FROM start_time), -month, rank() OVER (ORDER BY session_id)"),
    ofPlays("CASE WHEN month = 11 THEN level END, row_number() OVER (ORDER BY songplay_id)"),
    "SELECT * FROM songplays p JOIN users u ON p.user_id = u.user_id ORDER BY songplay_id LIMIT 2",
    "VALUES (1, 'a'), (2, 'b')",
  ]));

Deno.test("nulls sort last, and first in descending order", () =>
  assertAsPolars(
    ["", "DESC", "DESC NULLS LAST"].map((way) =>
      `SELECT DISTINCT song_id FROM songplays ORDER BY song_id ${way}`
    ),
  ));

Deno.test("statements that only Polars accepts still run", () =>
  assertAsPolars([
    ...[
      "`level`, played_title ~* 'OF', location NOT REGEXP 'A$', song_id <=> NULL AS b",
      "level + ' ' + location AS a, session_id + 1 AS b",
      "(level = 'free') * played_seconds + (month = 11) AS a",
      "coalesce(song_id, 0) AS a, coalesce(played_seconds, 0) AS b",
      "div(session_id, 7) AS a, log1p(played_seconds) AS b, bit_and(session_id, 3) AS c",
      "octet_length(played_title) AS a, rpad(level, 7) AS b, regexp_like(location, 'a', 'i') AS c",
      "strftime(start_time, '%F %T%.3f') AS a, strftime(start_time, '%e|%l%P|%s|100%%') AS b",
      "start_time::BIGINT::TEXT AS a, date('01/11/2018', '%d/%m/%Y') AS b",
      "start_time + INTERVAL '1y2mo3d' AS a, extract(nanosecond FROM start_time) AS b",
      "extract(isoweek FROM start_time) week, extract(hour FROM start_time) hour",
      "array_get(string_to_array(location, ', '), 2) AS a",
    ].map(ofPlays),
    "SELECT stdev(played_seconds) AS a, var(month) AS regexp, avg(level = 'paid') AS c FROM songplays",
    "SELECT array_agg(user_id ORDER BY user_id LIMIT 3) AS a FROM users",
    "SELECT * EXCEPT (gender) FROM users ORDER BY user_id LIMIT 2, 3",
    'SELECT "^.*name$" FROM users ORDER BY 1, 2',
    'SELECT "level:users" FROM songplays JOIN users USING (user_id) ORDER BY songplay_id LIMIT 9',
    "SELECT count(*) FROM songs LEFT SEMI JOIN songplays USING (song_id)",
    "SELECT count(*) FROM songs RIGHT SEMI JOIN songplays USING (song_id)",
    "SELECT * FROM UNNEST([1, 2], [3, 4]) AS t(a, b)",
  ]));

Deno.test("Polars' words do not bring back Polars' wrong answers", async () => {
  const one = async (sql) => (await query(lake, sql)).row(0)[0];
  equal(await one("SELECT count(`song_id`) - count(*) FROM songplays"), 1529 - 1873);
  equal(await one("SELECT sum(played_seconds), stdev(month) FROM songplays WHERE false"), null);
  equal(await one("SELECT 'stdev(`a`)' FROM `users`"), "stdev(`a`)");
  await rejects(one("SELECT user_id, count(*) FROM users"), /must appear in the GROUP BY/);
});
