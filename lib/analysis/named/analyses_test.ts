// Each analysis, which Polars computes, equals the same question in SQL to Python's DuckDB.
import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { ourAnswer, ourRows, pythonAnswers } from "../../testing/answers.ts";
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
} from "../../testing/fixtures.ts";
import { ANALYSES } from "./analyses.ts";

const HEARD = "played_title AS title, played_artist AS artist";
const ranking = (columns, from, more = "") =>
  `SELECT ${columns}, count(*) AS plays${more} FROM ${from} GROUP BY ALL ORDER BY plays DESC, 1, 2 LIMIT 10`;
const SESSIONS = `(SELECT user_id, min(start_time)::DATE AS day, count(*) AS plays,
    (max(ends) - epoch_ms(min(start_time))) / 60000 AS minutes
  FROM (SELECT *, coalesce(session_id::TEXT, 'silence ' || count_if(is_new) OVER by_time) AS session
    FROM (SELECT *, epoch_ms(start_time) + 1000 * coalesce(played_seconds, 0) AS ends,
        coalesce(epoch_ms(start_time) - max(ends) OVER (by_time ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) >= 1800000, true) AS is_new
      FROM PLAYS WHERE user_id NOTNULL WINDOW by_time AS (PARTITION BY user_id, session_id ORDER BY songplay_id))
    WINDOW by_time AS (PARTITION BY user_id, session_id ORDER BY songplay_id))
  GROUP BY user_id, session)`;

/** The same questions in SQL. */
function questions({ from = "2000-01-01", to = "2099-01-01" }) {
  const inPeriod = (time) => `${time}::DATE BETWEEN '${from}' AND '${to}'`;
  const weekTouches = (monday) => `${monday} + 6 >= '${from}' AND ${monday} <= '${to}'`;
  const plays = `(FROM songplays WHERE ${inPeriod("start_time")})`;
  const events = `(FROM events WHERE ${inPeriod("event_time")})`;
  const active = (unit) =>
    `SELECT date_trunc('${unit}', start_time)::DATE AS ${unit}, count(DISTINCT user_id) AS users,
    count(*) AS plays FROM ${plays} WHERE user_id NOTNULL GROUP BY 1 ORDER BY 1`;
  const before = (condition) =>
    `(SELECT count(*) FROM events e WHERE e.user_id = leavers.user_id AND e.event_time < left_at
      AND e.event_time >= left_at - INTERVAL 28 DAY AND (${condition}))`;
  return {
    "top-artists": ranking("name AS artist", `${plays} JOIN artists USING (artist_id)`),
    "top-played-artists": ranking("played_artist AS artist", plays),
    "top-songs": ranking(HEARD, plays),
    "duration-by-level": `SELECT level, count(*) AS plays, avg(duration) AS mean_duration
      FROM ${plays} JOIN songs USING (song_id) GROUP BY 1 ORDER BY 1`,
    "length-by-level":
      `SELECT level, count(*) AS plays, avg(played_seconds) AS mean_duration FROM ${plays} GROUP BY 1 ORDER BY 1`,
    "plays-by-hour":
      `SELECT hour, count(*) AS plays FROM ${plays} JOIN time USING (start_time) GROUP BY 1 ORDER BY 1`,
    "active-users":
      `SELECT user_id, first_name, last_name, level, sum(plays) AS plays, count(*) AS sessions
      FROM ${SESSIONS.replace("PLAYS", plays)} JOIN users USING (user_id)
      GROUP BY ALL ORDER BY plays DESC, 1 LIMIT 10`,
    "top-locations": ranking("location", plays, ", count(DISTINCT user_id) AS users"),
    "user-history": `SELECT songplay_id, start_time, session_id, level, ${HEARD}, song_id
      FROM ${plays} WHERE user_id = '15' ORDER BY 1`,
    "unmatched": ranking(HEARD, `${plays} WHERE song_id IS NULL`),
    "sessions": `SELECT day, count(*) AS sessions, avg(minutes) AS mean_minutes,
        median(minutes) AS median_minutes, avg(plays) AS mean_plays
      FROM ${SESSIONS.replace("PLAYS", "songplays")} WHERE ${
      inPeriod("day")
    } GROUP BY 1 ORDER BY 1`,
    "level-changes": `SELECT start_time::DATE AS day, count_if(level = 'paid') AS upgrades,
        count_if(level = 'free') AS downgrades
      FROM (FROM songplays WHERE user_id NOTNULL
        QUALIFY level <> lag(level) OVER (PARTITION BY user_id ORDER BY songplay_id))
      WHERE ${inPeriod("start_time")} GROUP BY 1 ORDER BY 1`,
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
      WHERE ${weekTouches("cohort")} AND ${weekTouches("weeks.monday")}
      GROUP BY 1, 2 ORDER BY 1, 2`,
    "pages": `SELECT page, count(*) AS events, count(DISTINCT user_id) AS users,
        count(*) / sum(count(*)) OVER () AS share FROM ${events} GROUP BY 1 ORDER BY 2 DESC, 1`,
    "funnel": `WITH free AS (FROM ${events} WHERE level = 'free'),
        looked AS (SELECT e.* FROM events e JOIN free f USING (user_id)
          WHERE e.page = 'Upgrade' AND e.event_id >= f.event_id),
        paid AS (SELECT e.* FROM events e JOIN looked l USING (user_id)
          WHERE e.page = 'Submit Upgrade' AND e.event_id > l.event_id)
      SELECT *, users / lag(users) OVER (ORDER BY step) AS share_of_previous,
        users / first(users) OVER (ORDER BY step) AS share_of_first
      FROM (SELECT 1 AS step, '(any, while free)' AS page, count(DISTINCT user_id) AS users FROM free
        UNION ALL SELECT 2, 'Upgrade', count(DISTINCT user_id) FROM looked
        UNION ALL SELECT 3, 'Submit Upgrade', count(DISTINCT user_id) FROM paid) ORDER BY 1`,
    "churn": `WITH dated AS (SELECT *, date_trunc('week', event_time)::DATE AS week FROM events),
        leavers AS (SELECT user_id, week, min(event_time) AS left_at FROM dated
          WHERE page = 'Cancellation Confirmation' GROUP BY ALL),
        did AS (SELECT week, ${before("page = 'NextSong'")} AS a, ${
      before("page = 'Thumbs Up'")
    } AS b,
          ${before("page = 'Thumbs Down'")} AS c, ${before("page = 'Roll Advert'")} AS d,
          ${before("page = 'Error' OR status >= 400")} AS e FROM leavers)
      SELECT week, users, count(a) AS churned, churned / users AS share, avg(a) AS plays_before,
        avg(b) AS thumbs_up_before, avg(c) AS thumbs_down_before, avg(d) AS adverts_before, avg(e) AS errors_before
      FROM (SELECT week, count(DISTINCT user_id) AS users FROM dated GROUP BY 1) LEFT JOIN did USING (week)
      WHERE ${weekTouches("week")} AND EXISTS (FROM leavers) GROUP BY 1, 2 ORDER BY 1`,
    "errors": `SELECT day, status, count(*) AS errors, count(DISTINCT user_id) AS users,
        errors / any_value(of_day) AS share
      FROM (SELECT *, event_time::DATE AS day, count(*) OVER (PARTITION BY day) AS of_day FROM ${events})
      WHERE page = 'Error' OR status >= 400 GROUP BY 1, 2 ORDER BY 1, 2`,
    "thumbs": `SELECT ${HEARD}, count_if(page = 'Thumbs Up') AS thumbs_up,
        count_if(page = 'Thumbs Down') AS thumbs_down
      FROM (SELECT page, (SELECT max(songplay_id) FROM songplays p WHERE p.user_id = t.user_id
          AND p.start_time <= t.event_time AND (p.session_id = t.session_id OR t.session_id IS NULL)) AS songplay_id
        FROM ${events} t WHERE page LIKE 'Thumbs %') LEFT JOIN songplays USING (songplay_id)
      GROUP BY 1, 2 ORDER BY count(*) DESC, 1, 2 LIMIT 10`,
  };
}

/** Compares every analysis over all days and in a period, and returns the rows of both. */
async function assertSameAsDuckDB(input, period, empty = []) {
  const { output } = await build(input);
  // Alerts come from the manifest, which DuckDB does not read.
  const names = Object.keys(ANALYSES).filter((name) => name !== "alerts");
  const asked = [{}, period].flatMap((one) => names.map((name) => [name, one]));
  const expected = await pythonAnswers(output, asked.map(([name, one]) => questions(one)[name]));
  const found = { inPeriod: {} };
  for (const [n, [name, one]] of asked.entries()) {
    const answer = await ourAnswer(output, name, {
      ...one,
      user: ANALYSES[name].needsUser && "15",
    });
    deepStrictEqual([name, one, answer.rows], [name, one, expected[n].rows]);
    if (answer.rows.length) deepStrictEqual(answer.names, expected[n].names);
    equal(!answer.rows.length, empty.includes(name), name);
    (one === period ? found.inPeriod : found)[name] = answer.rows;
  }
  return found;
}

const REAL_PERIOD = { from: "2018-11-19" };
const NOT_IN_REAL_DATA = ["churn", "thumbs"];
/** It begins on a Sunday, and ends on a Thursday. */
const SAMPLE_PERIOD = { from: "2018-11-25", to: "2018-12-06" };

async function noticesOf(lake, name, options) {
  const notices = [];
  await ourRows(lake, name, { ...options, onNotice: (notice) => notices.push(notice) });
  return notices.join("\n");
}

realDataTest("the analyses equal DuckDB's on the larger catalog", async () => {
  const found = await assertSameAsDuckDB(CATALOG_1944, REAL_PERIOD, NOT_IN_REAL_DATA);
  deepStrictEqual(found["top-artists"][0], ["Kid Cudi", 5]);
  deepStrictEqual(found["top-songs"][0], ["You're The One", "Dwight Yoakam", 37]);
  const means = found["duration-by-level"].map(([level, n, mean]) => [level, n, mean.toFixed(4)]);
  deepStrictEqual(means, [["free", 10, "213.1535"], ["paid", 29, "252.2866"]]);
});

realDataTest("the analyses equal DuckDB's on the Sparkify data", async () => {
  const found = await assertSameAsDuckDB(SPARKIFY, REAL_PERIOD, NOT_IN_REAL_DATA);
  deepStrictEqual(found.inPeriod.retention[0], ["2018-11-19", 0, 7, 7, 1]);
  deepStrictEqual(found.pages[1].slice(0, 2), ["Home", 806]);
  deepStrictEqual(found["top-artists"], [["Elena", 1]]);
  deepStrictEqual(found["duration-by-level"], [["paid", 1, 269.58322]]);
});

Deno.test("the analyses equal DuckDB's on the sample", async () => {
  await assertSameAsDuckDB({ input: SAMPLE }, SAMPLE_PERIOD);
});

Deno.test("the analyses equal DuckDB's on the sample without its session ids", async () => {
  await assertSameAsDuckDB({ input: SAMPLE, field: ["sessionId=absent"] }, SAMPLE_PERIOD);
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

  // The session that crosses into this Monday began before it, and so did its user.
  const monday = { from: "2018-11-12", to: "2018-11-12" };
  deepStrictEqual(await ourRows(output, "sessions", monday), [["2018-11-12", 1, 1, 1, 1]]);
  deepStrictEqual(await ourRows(output, "sessions", { to: "2018-11-11" }), [
    ["2018-11-11", 1, 121, 121, 2],
  ]);
  deepStrictEqual(await ourRows(output, "level-changes", monday), [["2018-11-12", 1, 0]]);
  deepStrictEqual(await ourRows(output, "retention", monday), [["2018-11-12", 0, 1, 1, 1]]);
  match(await noticesOf(output, "weekly-users", monday), /only the days in the period/);
  equal(await noticesOf(output, "weekly-users", { from: "2018-11-12", to: "2018-11-18" }), "");

  await rejects(ourRows(output, "top-song"), /Did you mean top-songs\?/);
  await rejects(ourRows(output, "user-history"), /needs --user/);
  await rejects(ourRows(output, "top-songs", { from: "2018-02-30" }), /--from is a day like/);
  equal((await ourRows(output, "user-history", { user: "1' OR '1'='1" })).length, 0);
});

const MINUTE = 60_000;
const lakeOf = async (events, options) =>
  (await build({ input: inputOf([song()], events), ...options })).output;
const at = (minutes, page, more) => play({ ts: NOON + minutes * MINUTE, page, ...more });

Deno.test("with no session id, half an hour of silence after a song's end ends a session", async () => {
  const heard = (minutes, length) => at(minutes, "NextSong", { sessionId: null, length });
  // The first song lasts 40 minutes. The silences after each song are 29, 30 and 1 minutes.
  const lake = await lakeOf([heard(0, 2400), heard(69, 60), heard(100, 60), heard(102, 60)]);
  deepStrictEqual(await ourRows(lake, "sessions"), [["2018-11-12", 2, 36.5, 36.5, 2]]);
  deepStrictEqual((await ourRows(lake, "active-users"))[0].slice(-2), [4, 2]);
});

Deno.test("a funnel counts the users who saw its pages in that order", async () => {
  const path = (userId, ...pages) => pages.map((page, n) => at(n * 1440, page, { userId }));
  const lake = await lakeOf([
    ...path("1", "Home", "Help", "Home", "NextSong"),
    ...path("2", "Help", "Home"),
    ...path("3", "Home", "Help"),
    ...path("4", "NextSong", "NextSong", "Home"),
  ]);
  const users = async (options) => (await ourRows(lake, "funnel", options)).map((row) => row[2]);
  const pages = ["home", "Help", "Home"];
  deepStrictEqual(await users({ pages }), [4, 2, 1]);
  deepStrictEqual(await users({ pages, to: "2018-11-12" }), [2, 2, 1]);
  deepStrictEqual(await users({ pages, from: "2019-01-01" }), [0, 0, 0]);
  deepStrictEqual(await users({ pages: ["Home", "Hlep"] }), []);
  match(await noticesOf(lake, "funnel", { pages: ["Home", "Helpp"] }), /"Helpp".*mean Help\?/);
  await rejects(users({ pages: ["Home"] }), /once for each step/);
  await rejects(ourRows(lake, "top-songs", { pages }), /Only funnel, churn/);
  await rejects(ourRows(lake, "FROM events", { pages }), /Only funnel, churn/);
});

Deno.test("a thumb counts for the play before it in its session, and for no other", async () => {
  const { title, artist_name: artist } = song();
  const other = { song: "Not in the catalog" };
  const events = [
    at(719, "NextSong"),
    at(721, "Thumbs Up"), // after midnight
    at(722, "Thumbs Up", { userId: "27" }),
    at(723, "Thumbs Up", { sessionId: 1 }),
    at(724, "NextSong", other),
    at(725, "Thumbs Down"),
    at(800, "NextSong", { sessionId: null }),
    at(830, "Thumbs Up", { sessionId: null }),
    at(840, "Thumbs Down", { sessionId: null }),
  ];
  deepStrictEqual(await ourRows(await lakeOf(events), "thumbs", { from: "2018-11-13" }), [
    [null, null, 2, 1],
    [title, artist, 2, 0],
    [other.song, artist, 0, 1],
  ]);
  deepStrictEqual(await ourRows(await lakeOf(events, { unmatched: "drop" }), "thumbs"), [
    [null, null, 2, 2],
    [title, artist, 2, 0],
  ]);
});

Deno.test("churn counts what a user did in the 28 days before leaving, by any page that is named", async () => {
  const days = (n, page, more) => at(n * 1440, page, more);
  const lake = await lakeOf([
    ...[-29, -28, -1, 1].map((n) => days(n, "NextSong")),
    days(-1.5, "Thumbs Down"),
    days(0, "Quit"),
    days(2, "Quit"),
    days(0, "Home", { userId: "27" }),
  ]);
  deepStrictEqual(await ourRows(lake, "churn", { pages: ["Quit"], from: "2018-11-18" }), [
    ["2018-11-12", 2, 1, 0.5, 2, null, 1, null, null],
  ]);
});

Deno.test("an answer says so if its pages are not logged, or if few plays match", async () => {
  const unknown = { song: "Not in the catalog" };
  const lake = await lakeOf([
    at(0, "NextSong"),
    ...[1, 2].map((n) => at(1440 * n, "NextSong", unknown)),
  ]);
  for (const name of ["funnel", "churn", "errors", "thumbs"]) {
    deepStrictEqual(await ourRows(lake, name), []);
    match(await noticesOf(lake, name), /no event of the page ".*, so the answer is empty/);
  }
  match(await noticesOf(lake, "top-artists"), /1 of 3 plays. The analysis top-played-artists/);
  match(await noticesOf(lake, "duration-by-level"), /analysis length-by-level counts/);
  equal(await noticesOf(lake, "top-artists", { to: "2018-11-12" }), "");

  const failing = await lakeOf([at(0, "NextSong", { status: 500 })]);
  deepStrictEqual(await ourRows(failing, "errors"), [["2018-11-12", 500, 1, 1, 1]]);
  equal(await noticesOf(failing, "errors"), "");
});

Deno.test("a funnel takes events of the same time in any order, unless their items give one", async () => {
  const both = (userId, ...items) =>
    ["Upgrade", "Submit Upgrade"].map((page, n) =>
      at(0, page, { userId, itemInSession: items[n] })
    );
  const lake = await lakeOf([...both("1", null, null), ...both("2", 0, 1), ...both("3", 1, 0)]);
  const users = async (...pages) => (await ourRows(lake, "funnel", { pages })).map((row) => row[2]);
  deepStrictEqual(await users("Upgrade", "Submit Upgrade", "Upgrade"), [3, 2, 0]);
  await rejects(ourRows(lake, "thumbs", { pages: ["Upgrade", "upgrade"] }), /two different/);
});

Deno.test("levels count in any letter case, and other names for them are not passed over in silence", async () => {
  const lakeWith = (low, high) =>
    lakeOf([
      at(0, "NextSong", { level: low }),
      at(1, "Upgrade", { level: low }),
      at(2, "Submit Upgrade", { level: low }),
      at(9, "NextSong", { level: high }),
    ]);
  const usual = await lakeWith("Free", "PAID");
  deepStrictEqual(await ourRows(usual, "level-changes"), [["2018-11-12", 1, 0]]);
  deepStrictEqual((await ourRows(usual, "funnel")).map((row) => row[2]), [1, 1, 1]);
  equal(await noticesOf(usual, "level-changes") + await noticesOf(usual, "funnel"), "");
  match(await noticesOf(usual, "retention", { from: "2018-11-19" }), /has no cohort/);
  const other = await lakeWith("basic", "premium");
  match(await noticesOf(other, "level-changes"), /level free and paid, which the lake does not/);
  match(await noticesOf(other, "funnel"), /level free, which/);
});
