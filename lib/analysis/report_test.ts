import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { installBrowser } from "../../tasks/tools/install.ts";
import { build, inputOf, NOON, play, SAMPLE, song, tempFolder } from "../testing/fixtures.ts";
import { sparkify } from "../testing/services.ts";

/** Opens a lake's report in a browser with no network, and gives what `inspect` finds there. */
async function inBrowser(lake, inspect) {
  const file = join(tempFolder(), "report.html");
  equal((await sparkify(["report", "--lake", lake, "--out", file])).code, 0);
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"];
  const browser = await chromium.launch({ executablePath: await installBrowser(), args });
  try {
    const page = await browser.newPage({ offline: true, viewport: { width: 420, height: 800 } });
    const events = [];
    for (const name of ["request", "console", "pageerror", "dialog"]) {
      page.on(name, () => events.push(name));
    }
    await page.goto(`file://${file}`);
    await inspect(page, (await page.innerText("main")).replace(/\s+/g, " "));
    deepStrictEqual(events, ["request"]);
    ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  } finally {
    await browser.close();
  }
}

Deno.test("the report shows its figures and charts offline", async () => {
  await inBrowser((await build({ input: SAMPLE })).output, async (page, text) => {
    match(text, /1,873 plays 40 listeners 120 songs in the catalog 74 artists 81\.6%/);
    match(text, /Top artists .* Jonah Castillo 259/);
    match(text, /free 1,028 54\.9% .* paid 845 45\.1%/);
    match(text, /1 duplicate plays removed .* Run history .* updated/);
    equal(await page.locator('[aria-label="Plays per day"] rect').count(), 21 * 2);
    const cells = await page.locator(
      '[aria-label="Plays by hour and weekday"] [aria-label="text"] text',
    ).allTextContents();
    equal(cells.reduce((total, cell) => total + Number(cell), 0), 1873);
  });
});

Deno.test("markup in the data stays text, and rejects show by reason", async () => {
  const evil = '</td><img src=x onerror="alert(1)"><script>alert(1)</script>&amp;';
  const events = [
    play({ song: evil, artist: evil, level: evil }),
    play({ ts: "soon" }),
    play({ ts: NOON + 1, song: null }),
  ];
  const { output } = await build({
    input: inputOf([song({ title: evil, artist_name: evil })], events),
    maxRejects: 1,
  });
  await inBrowser(output, async (page, text) => {
    equal(text.split(evil).length - 1, 4);
    equal(await page.locator("img, script").count(), 0);
    match(text, /Reason Records bad_ts 1/);
  });
});

Deno.test("a lake with no plays still has a report", async () => {
  await inBrowser(
    (await build({ input: inputOf([song()], "") })).output,
    (_, text) => match(text, /0 plays .* no plays to chart/),
  );
});
