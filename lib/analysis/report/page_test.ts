import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { installBrowser } from "../../../tasks/tools/install.ts";
import { readLake } from "../../lake/reading.ts";
import { openStore } from "../../storage/location.ts";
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
import { chartRange } from "./chart_range.ts";
import { repairedText } from "../../tables/double_encoding.ts";
import { reportPage } from "./page.ts";
import { reportData } from "./report_data.ts";

const dataOf = async (lake) => readLake(await openStore(lake), reportData);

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

/** Opens a lake's report offline, on a phone and on a desktop, and has `inspect` look at each. */
async function inBrowser(lake, inspect) {
  const file = join(tempFolder(), "report.html");
  Deno.writeTextFileSync(file, reportPage(await dataOf(lake)));
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"];
  await using browser = await chromium.launch({ executablePath: await installBrowser(), args });
  for (const width of [390, 1200]) {
    const page = await browser.newPage({ offline: true, viewport: { width, height: 800 } });
    const events = [];
    for (const name of ["request", "console", "pageerror", "dialog"]) {
      page.on(name, () => events.push(name));
    }
    await page.goto(`file://${file}`);
    const inChart = (title, selector) =>
      page.locator(`svg[aria-label="${title}"]:visible ${selector}`);
    await inspect((await page.innerText("main")).replace(/\s+/g, " "), inChart, page);
    deepStrictEqual(events, ["request"]);
    deepStrictEqual(await page.evaluate(flawsOfLayout), []);
  }
}

Deno.test("the report shows its figures and charts offline", async () => {
  const { output } = await build({ input: SAMPLE });
  const [artist, sessions] = (await pythonAnswers(output, [
    "SELECT played_artist, count(*) FROM songplays GROUP BY 1 ORDER BY 2 DESC LIMIT 3",
    "SELECT count(DISTINCT (user_id, session_id)) FROM songplays",
  ])).map(({ rows }) => rows.flat().join(" "));
  await inBrowser(output, async (text, inChart) => {
    match(text, /1,873 plays 40 listeners 120 songs in the catalog 74 artists 81\.6%/);
    match(text, new RegExp(`Top artists Of all plays. Artist Plays ${artist}`));
    match(text, /free 1,028 54\.9% .* paid 845 45\.1%/);
    match(
      text,
      new RegExp(` ${sessions} sessions .* Active users .* upgrades .* All weeks 40 \\d`),
    );
    match(text, /1 duplicate plays removed .* time distinct .* Run history .* updated/);
    equal(await inChart("Plays per day", "rect").count(), 21 * 2);
    const cells = await inChart("Plays by hour and weekday", '[aria-label="text"] text')
      .allTextContents();
    equal(cells.reduce((total, cell) => total + Number(cell), 0), 1873);
  });
});

Deno.test("three years of days and a play in 2087 read well, and skipped files come first", async () => {
  const plays = Array.from(
    { length: 54 },
    (_, n) => play({ ts: NOON + n * 20 * DAY, sessionId: n }),
  );
  const input = inputOf([song()], [...plays, play({ ts: Date.UTC(2087, 0, 2) })]);
  writeFiles({ "log_data/cut.json.gz": Uint8Array.of(0x1f, 0x8b, 8, 0, 0) }, input);
  const { output } = await build({ input, badFiles: "skip" });
  await inBrowser(output, async (text, inChart) => {
    match(
      text,
      /2018-11-12 to 2021-10-07, 54 days with plays 1 input file skipped .*cut\.json\.gz/,
    );
    match(text, / 55 plays .* 1 play on 2087-01-02\./);
    equal(await inChart("Plays per month", "rect").count(), 36);
  });
});

Deno.test("markup in the data stays text, and rejects and wrong encodings show", async () => {
  const evil = '</td><img src=x onerror="alert(1)"><script>alert(1)</script>&amp;';
  const events = [
    play({ song: evil, artist: evil, level: evil }),
    play({ ts: "soon" }),
    play({ ts: NOON + 1, song: null, artist: "BjÃ¶rk" }),
  ];
  const { output } = await build({
    input: inputOf([song({ title: evil, artist_name: evil })], events),
    maxRejects: 1,
  });
  await inBrowser(output, async (text, _, page) => {
    equal(text.split(evil).length - 1, 4);
    equal(await page.locator("img, script").count(), 0);
    match(text, /double-encoded In 1 play \(50\.0%\).* BjÃ¶rk Björk 1 .* Records bad_ts 1/);
  });
});

Deno.test("a lake with no plays, or with plays of no session, still has a report", async () => {
  const pageOf = async (events) =>
    reportPage(await dataOf((await build({ input: inputOf([song()], events) })).output));
  match(await pageOf(""), /no plays to chart/);
  const page = await pageOf([play({ sessionId: null, level: null })]);
  match(page, /<strong>0<\/strong><p>sessions/);
  ok(!/NaN|undefined/.test(page));
});

Deno.test("a second range of real days is charted, and a few outliers are not", () => {
  const days = (first, count) => Array.from({ length: count }, (_, n) => [first + n, 100]);
  const playsByDay = new Map([[11_000, 3], ...days(18_000, 30), ...days(18_400, 7), [42_000, 900]]);
  deepStrictEqual(chartRange(playsByDay), { first: 18_000, last: 18_406 });
});

Deno.test("double encoding is repaired, and correct accents are left alone", () => {
  const wrong = ["BjÃ¶rk", "BjÃ\x83Â¶rk", "Itâ€™s", "æ—¥æœ¬"];
  deepStrictEqual(wrong.map(repairedText), ["Björk", "Björk", "It’s", "日本"]);
  deepStrictEqual(["Björk", "SÃO PAULO", "CAFÉ…", "à la", "日本", ""].filter(repairedText), []);
});

realDataTest("the real logs have 326 double-encoded plays", async () => {
  equal((await dataOf((await build(SPARKIFY)).output)).doubleEncoded.plays, 326);
});
