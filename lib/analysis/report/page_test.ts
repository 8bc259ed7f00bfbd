import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { simulateDay } from "../../../tasks/dev/alert_trials/service.ts";
import { serviceOf } from "../../../tasks/dev/alert_trials/trials.ts";
import { installBrowser } from "../../../tasks/setup/install.ts";
import { dayOf } from "../../lake/layout.ts";
import { readLake } from "../../lake/reading.ts";
import { openStore } from "../../support/storage/location.ts";
import { pythonAnswers } from "../../testing/answers.ts";
import {
  build,
  DAY,
  inputOf,
  NOON,
  play,
  realDataTest,
  SAMPLE,
  song,
  SPARKIFY,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { sparkify } from "../../testing/services.ts";
import { chartRange } from "./chart_range.ts";
import { reportPage } from "./page.ts";
import { periodData } from "./period_data.ts";
import { reportData } from "./report_data.ts";

const dataOf = async (lake, period) =>
  readLake(await openStore(lake), (reader) => reportData(reader, period));
const pageOf = async (lake, period) => reportPage(await dataOf(lake, period));

/** What a reader would have to scroll sideways for, or could not make out. */
function flawsOfLayout() {
  const all = (selector) =>
    [...document.querySelectorAll(selector)].filter((it) => it.getBoundingClientRect().width);
  return [
    ...all("html, section").filter((box) => box.scrollWidth > box.clientWidth),
    ...all("svg text").filter((text) => text.getBoundingClientRect().height < 10),
    ...all('svg [aria-label="rect"] rect').filter((bar) => bar.getBoundingClientRect().width < 2),
  ].map((element) => element.outerHTML.slice(0, 80));
}

/** What a page says, without its charts. */
const textOf = (page) =>
  page.replace(/<(style|svg)[^]*?<\/\1>/g, "").replace(/<\/?(b|time|code|bdi)>/g, "")
    .replace(/(<[^>]*>|\s)+/g, " ").replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
const headingsOf = (page) => [...page.matchAll(/<h[23]>(.*?)</g)].map(([, heading]) => heading);

/** Opens a report offline, on a phone and on a desktop, and has `inspect` look at each. */
async function inBrowser(browser, html, inspect) {
  const file = join(tempFolder(), "report.html");
  Deno.writeTextFileSync(file, html);
  await using page = await browser.newPage({ offline: true });
  const events = [];
  for (const name of ["request", "console", "pageerror", "dialog"]) {
    page.on(name, () => events.push(name));
  }
  await page.goto(`file://${file}`);
  for (const width of [390, 1280]) {
    await page.setViewportSize({ width, height: 800 });
    const inChart = (title, selector) =>
      page.locator(`svg[aria-label="${title}"]:visible ${selector}`);
    await inspect((await page.innerText("main")).replace(/\s+/g, " "), inChart, page);
    deepStrictEqual(events, ["request"]);
    deepStrictEqual(await page.evaluate(flawsOfLayout), []);
  }
}

let sample;
const sampleLake = async () => (sample ??= await build({ input: SAMPLE })).output;

/** One person's plays, as a download from Spotify has them: one every 20 days, for three years. */
async function historyLake() {
  const plays = Array.from({ length: 54 }, (_, n) => ({
    ts: new Date(NOON + n * 20 * DAY).toISOString(),
    ms_played: 1_200_000,
    master_metadata_track_name: n < 40 ? "Old" : "New",
    master_metadata_album_artist_name: n < 40 ? "Then" : "Now",
  }));
  const logs = tempFolder();
  writeFiles({ "Streaming_History_Audio_2018.json": JSON.stringify(plays) }, logs);
  return (await build({ logs, adapter: "spotify" })).output;
}

/** Passages that the page must have, from Python's DuckDB. Each is the words of a query's rows. */
async function expectedPassages(lake, { from = "2000-01-01", to = "2099-01-01" }) {
  const inPeriod = (time) => `${time}::DATE BETWEEN '${from}' AND '${to}'`;
  const touches = (monday) => `${monday} + 6 >= '${from}' AND ${monday} <= '${to}'`;
  const week = (time) => `date_trunc('week', ${time})::DATE`;
  const tenths = (value) => `printf('%.1f', round((${value})::DOUBLE, 1))`;
  const share = (part, whole) => `${tenths(`100 * ${part} / ${whole}`)} || '%'`;
  const plays = `(FROM songplays WHERE ${inPeriod("start_time")})`;
  const events = `(FROM events WHERE ${inPeriod("event_time")})`;
  const leavers = `(SELECT user_id, ${week("event_time")} AS week, min(event_time) AS left_at
    FROM events WHERE page = 'Cancellation Confirmation' AND ${touches("week")} GROUP BY ALL)`;
  const before = (page) =>
    tenths(`(SELECT count(*) FROM events e JOIN ${leavers} USING (user_id) WHERE page = '${page}'
      AND event_time < left_at AND event_time >= left_at - INTERVAL 28 DAY) / count(*)`);
  const statements = [
    `SELECT count(*), 'plays', count(DISTINCT user_id), 'listeners',
      round(sum(played_seconds) / 3600)::INT, 'hours of music',
      count(DISTINCT (played_title, played_artist)), 'songs played',
      count(DISTINCT played_artist), 'artists played' FROM ${plays}`,
    `SELECT played_title, played_artist, count(*) FROM ${plays}
      GROUP BY ALL ORDER BY 3 DESC, 1, 2 LIMIT 10`,
    `SELECT played_artist, count(*) FROM ${plays} GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10`,
    `SELECT level, count(*), ${share("count(*)", "sum(count(*)) OVER ()")}, count(DISTINCT user_id)
      FROM ${plays} GROUP BY 1 ORDER BY 1 LIMIT 1`,
    `SELECT count(*), 'sessions', ${tenths("median(minutes)")}, 'minutes in the median session',
      ${tenths("avg(minutes)")}, 'minutes in the mean session', ${tenths("avg(plays)")}
      FROM (SELECT count(*) AS plays, (max(epoch_ms(start_time) + 1000 * played_seconds)
          - epoch_ms(min(start_time))) / 60000 AS minutes
        FROM songplays GROUP BY user_id, session_id HAVING ${inPeriod("min(start_time)")})`,
    `SELECT count_if(level = 'paid')::INT, 'upgrades' FROM (FROM songplays
      QUALIFY level <> lag(level) OVER (PARTITION BY user_id ORDER BY songplay_id))
      WHERE ${inPeriod("start_time")}`,
    `SELECT cohort::TEXT, count(*), round(100 * avg(list_contains(weeks, cohort + 7)::INT))::INT
      FROM (SELECT list(${week("start_time")}) AS weeks, list_min(weeks) AS cohort
        FROM songplays GROUP BY user_id) WHERE ${
      touches("cohort")
    } GROUP BY cohort ORDER BY 1 LIMIT 1`,
    `SELECT page, count(*), ${share("count(*)", "sum(count(*)) OVER ()")}, count(DISTINCT user_id)
      FROM ${events} GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10`,
    `SELECT played_title, played_artist, count_if(page = 'Thumbs Up')::INT,
        count_if(page = 'Thumbs Down')::INT
      FROM ${events} t ASOF JOIN songplays p ON p.user_id = t.user_id
        AND p.session_id = t.session_id AND p.start_time <= t.event_time
      WHERE page LIKE 'Thumbs %' GROUP BY 1, 2 ORDER BY count(*) DESC, 1, 2 LIMIT 10`,
    `SELECT week::TEXT, users, churned, ${share("churned", "users")}
      FROM (SELECT ${week("event_time")} AS week, count(DISTINCT user_id) AS users,
        count(DISTINCT user_id) FILTER (page = 'Cancellation Confirmation') AS churned
        FROM events GROUP BY 1) WHERE ${touches("week")} ORDER BY 1`,
    `SELECT 'Plays', ${before("NextSong")}, 'Thumbs up', ${before("Thumbs Up")} FROM ${leavers}`,
    `SELECT 'status ' || status || ':', count(*), 'errors' FROM ${events} WHERE status >= 400
      GROUP BY status ORDER BY 2 DESC LIMIT 1`,
    `WITH free AS (FROM ${events} WHERE level = 'free'),
      looked AS (SELECT e.* FROM events e JOIN free f USING (user_id)
        WHERE e.page = 'Upgrade' AND e.event_id >= f.event_id),
      paid AS (SELECT e.* FROM events e JOIN looked l USING (user_id)
        WHERE e.page = 'Submit Upgrade' AND e.event_id > l.event_id)
      SELECT 'Free users', a, '100.0% Upgrade', b, ${share("b", "a")}, 'Submit Upgrade', c
      FROM (SELECT count(DISTINCT user_id) AS a FROM free),
        (SELECT count(DISTINCT user_id) AS b FROM looked), (SELECT count(DISTINCT user_id) AS c FROM paid)`,
  ];
  return (await pythonAnswers(lake, statements)).map(({ rows }) =>
    rows.flat().map((value) => value.toLocaleString("en")).join(" ")
  );
}

Deno.test("the page's figures equal DuckDB's, with and without a period", async () => {
  const lake = await sampleLake();
  // The period begins and ends within a week, and after most users' first play.
  const named = [[{}, "the whole lake"], [
    { from: "2018-11-28", to: "2018-12-06" },
    "2018-11-28 to 2018-12-06",
  ]];
  for (const [period, name] of named) {
    const text = textOf(await pageOf(lake, period));
    for (const passage of await expectedPassages(lake, period)) {
      ok(passage && text.includes(` ${passage} `), `"${passage}" is not in: ${text}`);
    }
    ok(text.includes(`Period: ${name}.`));
    match(text, /of the whole lake, whatever the period\. .* 81\.6% .* songplays play 1,873/);
  }
});

Deno.test("tables that are too large to hold in memory give the same page", async () => {
  const [lake, asked] = [await sampleLake(), { from: "2018-11-28", to: "2018-12-06" }];
  const data = await dataOf(lake, asked);
  const scanned = await readLake(
    await openStore(lake),
    (reader) => periodData({ reader, spool: reader.spool }, true, asked),
  );
  equal(reportPage({ ...data, period: scanned }), reportPage(data));
});

Deno.test("a period cuts no session, and hides no earlier level or first play", async () => {
  const midnight = NOON + 6.5 * DAY; // The night before Monday, 2018-11-19.
  const events = [
    play({ ts: midnight - 60_000, userId: "1", sessionId: 1, level: "free" }),
    play({ ts: midnight + 60_000, userId: "1", sessionId: 1, level: "paid" }),
    play({ ts: midnight + DAY, userId: "2", sessionId: 2 }),
    play({ ts: midnight + 8 * DAY, userId: "2", sessionId: 3 }),
  ];
  const { output } = await build({ input: inputOf([song()], events) });
  const text = textOf(await pageOf(output, { from: "2018-11-19" }));
  match(text, /Period: from 2018-11-19 on\. .* 3 plays 2 listeners .* 2 sessions .* 1 upgrade /);
  match(text, /First week Users \+1 2018-11-19 1 100 Data quality/);
});

Deno.test("the command takes a period, and says when it is empty or wrong", async () => {
  const out = join(tempFolder(), "report.html");
  const command = ["report", "--lake", await sampleLake(), "--out", out];
  const { code, err } = await sparkify([...command, "--from", "2020-01-01", "--to", "2020-01-31"]);
  equal(code, 0);
  match(err, /The period has no plays or other events/);
  const page = Deno.readTextFileSync(out);
  match(textOf(page), /2020-01-01 to 2020-01-31\. .* 2018-11-19, and its last is 2018-12-09/);
  deepStrictEqual(headingsOf(page).slice(0, 2), ["Nothing in this period", "Data quality"]);
  const wrong = await sparkify([...command, "--to", "2018-02-30"]);
  equal(wrong.code, 2);
  match(wrong.err, /--to is a day like/);
});

Deno.test("the report reads well in a browser", async ({ step }) => {
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"];
  await using browser = await chromium.launch({ executablePath: await installBrowser(), args });

  await step("the charts of the sample have every play", async () => {
    await inBrowser(browser, await pageOf(await sampleLake()), async (text, inChart) => {
      match(text, /1 duplicate play removed .* time distinct .* Run history .* updated/);
      doesNotMatch(text, /The last 8 weeks/);
      equal(await inChart("Plays per day", "rect").count(), 21 * 2);
      const cells = await inChart("Plays by hour and weekday", '[aria-label="text"] text')
        .allTextContents();
      equal(cells.reduce((total, cell) => total + Number(cell), 0), 1873);
    });
  });

  await step("one person's years lead with the last weeks, and have no empty card", async () => {
    const page = await pageOf(await historyLake());
    deepStrictEqual(headingsOf(page), [
      ...["The last 8 weeks", "Plays per day", "Top songs", "Top artists"],
      ...["The long run", "Plays per month", "Year by year", "The listening week"],
      ...["Top songs", "Top artists", "Sessions", "Sessions per month"],
      ...["Data quality", "Tables", "Run history"],
    ]);
    await inBrowser(browser, page, (text) => {
      match(text, /From 2021-08-13 to 2021-10-07, .* 3 plays as before .* Plays New Now 3 Top/);
      match(text, /54 plays 18 hours of music 2 songs played .* Old Then 40 New Now 14/);
      match(text, /2021 14 Now New Now 2020 19 Then Old Then 2019 18 Then Old Then 2018 3 Then/);
      match(text, /54 sessions 20\.0 minutes .* Half an hour of silence ends a session/);
      doesNotMatch(text, /listener|paid|NaN|undefined|null/);
    });
  });

  await step("a play in 2087 is not the recent weeks, and skipped files come first", async () => {
    const times = [
      ...Array.from({ length: 20 }, (_, n) => NOON + n * 55 * DAY),
      Date.UTC(2087, 0, 2),
    ];
    const events = times.map((ts, n) => play({ ts, sessionId: n, userId: `${n % 2}` }));
    const later = (days, page) => play({ ts: times[19] - days * DAY, page });
    events.push(later(2, "Error"), later(1, "Cancellation Confirmation"), later(99, "Error"));
    const input = inputOf([song()], events);
    writeFiles({ "log_data/cut.json.gz": Uint8Array.of(0x1f, 0x8b, 8, 0, 0) }, input);
    const { output } = await build({ input, badFiles: "skip" });
    await inBrowser(browser, await pageOf(output), async (text, inChart) => {
      match(text, /20 days with plays, from 2018-11-12 to 2021-09-22\. .* 1 event on 2087-01-02\./);
      match(text, /1 input file skipped .*cut\.json\.gz.* The last 8 weeks From 2021-07-29 /);
      match(text, / 2 plays up from 1 .*: 1 error .* 1 cancellation.* The long run .* 21 plays /);
      match(text, /The long run .* Churn per month 1 cancellation.*: 2 errors /);
      equal(await inChart("Plays per month", "rect").count(), 20);
    });
  });

  await step("a bad night is listed, and marked on the chart of its figure", async () => {
    const events = Array.from({ length: 24 }, (_, day) => simulateDay(serviceOf(1000, 1), 1, day))
      .flat()
      .map(({ delivered: _, ...event }) =>
        dayOf(event.ts) === "2020-01-20" ? { ...event, userId: null } : event
      );
    const { output } = await build({ input: inputOf([song()], events) });
    await inBrowser(browser, await pageOf(output), async (text, inChart) => {
      match(text, /Data quality .* 1 alert .* nulls: 2020-01-20 has user_id in 0 of /);
      deepStrictEqual(await inChart("Events with a user id", "circle").allTextContents(), [
        "Alert on 2020-01-20",
      ]);
      equal(await inChart("Events by day", "circle").count(), 0);
    });
  });

  await step("markup in the data stays text, and rejects show", async () => {
    const evil = '</td><img src=x onerror="alert(1)"><script>alert(1)</script>&amp;';
    const events = [
      play({ song: evil, artist: evil, level: evil }),
      play({ ts: NOON + 1, page: "Thumbs Up" }),
      play({ ts: NOON + 2, page: evil }),
      play({ ts: NOON + 3, song: null, artist: `BjÃ¶rk${evil}` }),
      play({ ts: "soon" }),
    ];
    const input = inputOf([song({ title: evil, artist_name: evil })], events);
    const { output } = await build({ input, maxRejects: 1 });
    await inBrowser(browser, await pageOf(output), async (text, _, page) => {
      const shown = [`Plays ${evil} ${evil} 1`, `${evil} 1 50.0%`, `${evil} 1 25.0%`];
      for (const passage of [...shown, `Down ${evil} ${evil} 1 0`, `probably Björk${evil}.`]) {
        ok(text.includes(passage), passage);
      }
      equal(await page.locator("img, script").count(), 0);
      match(text, /Records bad_ts 1/);
    });
  });
});

Deno.test("--repair-text is named beside each garbled name, until the text is mended", async () => {
  const events = [play({ artist: "BjÃ¶rk" }), play({ ts: NOON + 1, page: "Thumbs Up" })];
  const input = inputOf([song()], events);
  const { output } = await build({ input });
  const cards = (await pageOf(output)).split("<section>").filter((card) => /BjÃ¶rk/.test(card));
  deepStrictEqual(cards.map((card) => headingsOf(card)[0]), [
    "Top songs",
    "Top artists",
    "Thumbs",
    "Missing from the catalog",
    "Text that looks double-encoded",
  ]);
  for (const card of cards) match(card, /^(?=[^]*Björk)[^]*etl --repair-text/);
  await build({ input, output, repairText: true });
  const mended = textOf(await pageOf(output));
  match(mended, /Artist Plays Björk 1/);
  doesNotMatch(mended, /repair-text|double-encoded|Ã/);
});

Deno.test("a lake with no plays, or with plays of no user, still has a report", async () => {
  const pageWith = async (events) =>
    pageOf((await build({ input: inputOf([song()], events) })).output);
  match(await pageWith(""), /no plays to chart/);
  const noPlays = await pageWith([play({ page: "Error" })]);
  deepStrictEqual(headingsOf(noPlays).slice(0, 4), [
    "No plays",
    "Events",
    "Pages",
    "Errors per day",
  ]);
  const noUser = await pageWith([play({ userId: null, sessionId: null, level: null })]);
  match(textOf(noUser), / 1 play /);
  doesNotMatch(textOf(noUser + noPlays), /NaN|undefined|null|session/);
});

Deno.test("a second range of real days is charted, and a few outliers are not", () => {
  const days = (first, count) => Array.from({ length: count }, (_, n) => [first + n, 100]);
  const playsByDay = new Map([[11_000, 3], ...days(18_000, 30), ...days(18_400, 7), [42_000, 900]]);
  deepStrictEqual(chartRange(playsByDay), { first: 18_000, last: 18_406 });
});

realDataTest("the real logs have 326 double-encoded plays", async () => {
  equal((await dataOf((await build(SPARKIFY)).output)).doubleEncoded.plays, 326);
});
