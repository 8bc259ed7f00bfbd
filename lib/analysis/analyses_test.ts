// Each analysis, which Polars computes, equals the same question in SQL to Python's DuckDB.
import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { ourAnswer, ourRows, pythonAnswers } from "../testing/answers.ts";
import {
  build,
  CATALOG_1944,
  DAY,
  inputOf,
  NOON,
  play,
  realDataTest,
  SAMPLE,
  song,
  SPARKIFY,
} from "../testing/fixtures.ts";
import { ANALYSES } from "./analyses.ts";

const ranking = (columns, from, more = "") =>
  `SELECT ${columns}, count(*) AS plays${more} FROM ${from} GROUP BY ALL ORDER BY plays DESC, 1, 2 LIMIT 10`;
const HEARD = "played_title AS title, played_artist AS artist";
const active = (unit) =>
  `SELECT date_trunc('${unit}', start_time)::DATE AS ${unit}, count(DISTINCT user_id) AS users,
  count(*) AS plays FROM songplays WHERE user_id NOTNULL GROUP BY 1 ORDER BY 1`;
const SQL = {
  "top-artists": ranking("name AS artist", "songplays JOIN artists USING (artist_id)"),
  "top-played-artists": ranking("played_artist AS artist", "songplays"),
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
  "user-history": `SELECT songplay_id, start_time, session_id, level, ${HEARD}, song_id
    FROM songplays WHERE user_id = '15' ORDER BY 1`,
  "unmatched": ranking(HEARD, "songplays WHERE song_id IS NULL"),
  "sessions": `SELECT day, count(*) AS sessions, avg(minutes) AS mean_minutes,
      median(minutes) AS median_minutes, avg(plays) AS mean_plays
    FROM (SELECT min(start_time)::DATE AS day, count(*) AS plays,
        (max(epoch_ms(start_time) + 1000 * coalesce(played_seconds, 0)) - epoch_ms(min(start_time))) / 60000 AS minutes
      FROM songplays WHERE user_id NOTNULL AND session_id NOTNULL GROUP BY user_id, session_id)
    GROUP BY 1 ORDER BY 1`,
  "level-changes": `SELECT start_time::DATE AS day, count_if(level = 'paid') AS upgrades,
      count_if(level = 'free') AS downgrades
    FROM (FROM songplays WHERE user_id NOTNULL
      QUALIFY level <> lag(level) OVER (PARTITION BY user_id ORDER BY songplay_id))
    GROUP BY 1 ORDER BY 1`,
  "daily-users": active("day"),
  "weekly-users": active("week"),
  "retention":
    `WITH seen AS (SELECT DISTINCT user_id, date_trunc('week', start_time)::DATE AS monday
        FROM songplays WHERE user_id NOTNULL),
      joined AS (SELECT user_id, min(monday) AS cohort FROM seen GROUP BY 1)
    SELECT cohort, (weeks.monday - cohort) // 7 AS week, count(*) AS cohort_users,
      count(seen.user_id) AS users, users / cohort_users AS share
    FROM joined JOIN (SELECT DISTINCT monday FROM seen) weeks ON weeks.monday >= cohort
    LEFT JOIN seen ON seen.user_id = joined.user_id AND seen.monday = weeks.monday
    GROUP BY 1, 2 ORDER BY 1, 2`,
};

async function assertSameAsDuckDB(input, period = {}, where = "") {
  const { output } = await build(input);
  const names = Object.keys(ANALYSES);
  const expected = await pythonAnswers(output, names.map((name) => SQL[name]), { where });
  const found = {};
  for (const [n, name] of names.entries()) {
    const answer = await ourAnswer(output, name, {
      ...period,
      user: ANALYSES[name].needsUser && "15",
    });
    deepStrictEqual([name, answer], [name, expected[n]]);
    ok(answer.rows.length, name);
    found[name] = answer.rows;
  }
  return found;
}

realDataTest("the analyses equal DuckDB's on the larger catalog", async () => {
  const found = await assertSameAsDuckDB(CATALOG_1944);
  deepStrictEqual(found["top-artists"][0], ["Kid Cudi", 5]);
  deepStrictEqual(found["top-songs"][0], ["You're The One", "Dwight Yoakam", 37]);
  const means = found["duration-by-level"].map(([level, n, mean]) => [level, n, mean.toFixed(4)]);
  deepStrictEqual(means, [["free", 10, "213.1535"], ["paid", 29, "252.2866"]]);
});

realDataTest("the analyses equal DuckDB's on the Sparkify data", async () => {
  const found = await assertSameAsDuckDB(SPARKIFY);
  deepStrictEqual(found["top-artists"], [["Elena", 1]]);
  deepStrictEqual(found["duration-by-level"], [["paid", 1, 269.58322]]);
});

Deno.test("--from and --to cut every analysis to whole UTC days", async () => {
  const where = "WHERE start_time::DATE BETWEEN '2018-11-25' AND '2018-12-06'";
  await assertSameAsDuckDB({ input: SAMPLE }, { from: "2018-11-25", to: "2018-12-06" }, where);
});

Deno.test("sessions, changes and cohorts, worked by hand", async () => {
  const HOUR = DAY / 24; // NOON is on a Monday
  const at = (ts, userId, sessionId, level) => play({ ts, userId, sessionId, level, length: 60 });
  const { output } = await build({
    input: inputOf([song()], [
      at(NOON - 13 * HOUR, "1", 7, "free"),
      at(NOON - 11 * HOUR, "1", 7, "paid"),
      at(NOON, "2", 7, "free"),
      at(NOON + 7 * DAY, "1", 8, "free"),
    ]),
  });
  deepStrictEqual(await ourRows(output, "sessions"), [
    ["2018-11-11", 1, 121, 121, 2],
    ["2018-11-12", 1, 1, 1, 1],
    ["2018-11-19", 1, 1, 1, 1],
  ]);
  deepStrictEqual(await ourRows(output, "level-changes"), [["2018-11-12", 1, 0], [
    "2018-11-19",
    0,
    1,
  ]]);
  deepStrictEqual(await ourRows(output, "retention"), [
    ["2018-11-05", 0, 1, 1, 1],
    ["2018-11-05", 1, 1, 1, 1],
    ["2018-11-05", 2, 1, 1, 1],
    ["2018-11-12", 0, 1, 1, 1],
    ["2018-11-12", 1, 1, 0, 0],
  ]);

  await rejects(ourRows(output, "top-song"), /Did you mean top-songs\?/);
  await rejects(ourRows(output, "user-history"), /needs --user/);
  await rejects(ourRows(output, "top-songs", { from: "2018-02-30" }), /--from is a day like/);
  equal((await ourRows(output, "user-history", { user: "1' OR '1'='1" })).length, 0);
});
