import { deepStrictEqual, doesNotMatch, equal, match, rejects } from "node:assert/strict";
import { openLake, query, status, UsageError } from "../mod.ts";
import { build, CATALOG_1944, DAY, NOON, play, realDataTest, SAMPLE } from "../testing/fixtures.ts";
import { advised, history, KEEP } from "../testing/histories.ts";
import { manifestOf, range } from "../testing/lakes.ts";
import { ALL_DAYS, findAlerts, RECENT } from "./alerts.ts";
import { Calendar } from "./day_series.ts";

/** The log of a steady service for the day with this number. Day 20 is 2018-12-02. */
const logOf = (day, change = () => {}) =>
  range(0, 300).map((n) => {
    const event = play({
      ts: NOON - DAY / 2 + day * DAY + n * 287_000,
      userId: String(n % 30),
      itemInSession: n,
      level: n % 3 ? "free" : "paid",
      ...n % 5 === 0 && { page: "Home", song: null, artist: null, length: null },
    });
    return { ...event, ...change(event, n) };
  });

const steadyLake = (nightly) =>
  history(Object.fromEntries(range(0, 20).map((day) => [`${day}.json`, logOf(day)])), nightly);
const kindsOf = ({ alerts }) => alerts.map(({ day, kind }) => `${day} ${kind}`);

Deno.test("each kind of bad night is published, is named by etl, and fails status until it is mended", async () => {
  const lake = await steadyLake({ acceptLoss: true, missingInput: "drop" });
  deepStrictEqual(lake.first.alerts, []);
  const nights = [
    [
      logOf(20, () => ({ userId: "" })),
      "nulls",
      /user_id in 0 of 300 rows \(0.0%\), where 100.0% is usual/,
    ],
    [logOf(20, () => ({ firstName: null })), "nulls", /first_name in 0 of 240 rows/],
    [
      logOf(20, () => ({ userId: "undefined" })),
      "users",
      /1 distinct user in 300 events, where 30 are usual/,
    ],
    [
      logOf(20, ({ page }, n) => n > 1 && page !== "Home" && { page: "SongPlayed" }),
      "plays values",
      /1 play among 300 events \(0.33%\), where 80.0% is/,
    ],
    [
      logOf(20, ({ song }) => song && { song: `${song} (Remastered)` }),
      "matches",
      /for 0 of 240 plays/,
    ],
    [
      logOf(20, ({ level }) => level === "paid" && { level: "premium" }),
      "values",
      /level paid in 0.0% .* new level premium in 33.3%/,
    ],
    [logOf(20).filter((_, n) => n % 20 === 19), "volume", /15 events, where 300 are usual/],
    [
      logOf(20).flatMap((one) => [one, { ...one, ts: one.ts + 1500 }]),
      "volume",
      /600 events, where 300 are usual, and 50.0% of them repeat/,
    ],
  ];
  for (const [log, kinds, figures] of nights) {
    const result = await lake.night({ "20.json": log });
    deepStrictEqual(kindsOf(result), kinds.split(" ").map((kind) => `2018-12-02 ${kind}`));
    match(result.alerts[0].message, figures);
    match(result.notices.at(-1), /Its events are from 20.json\./);
    const { ok, alerts } = await status(lake.output);
    deepStrictEqual({ ok, alerts }, { ok: false, alerts: result.alerts });
  }
  equal((await status(lake.output, { ignoreAlert: ["nulls"] })).ok, false);
  for (const ignoreAlert of [["nulls", "volume"], ["all"]]) {
    const { ok, alerts } = await status(lake.output, { ignoreAlert });
    deepStrictEqual([ok, alerts.length], [true, 1]);
  }
  await rejects(status(lake.output, { ignoreAlert: ["volum"] }), UsageError);
  deepStrictEqual((await lake.night({ "20.json": logOf(20) })).alerts, []);
  equal((await status(lake.output)).ok, true);

  // A day with no file shows when the next one comes, and is named by that run alone.
  const afterGap = await lake.night({ "22.json": logOf(22) });
  deepStrictEqual(kindsOf(afterGap), ["2018-12-03 volume"]);
  match(afterGap.alerts[0].message, /has no events, where 300 are usual. No input file has/);
  deepStrictEqual((await lake.night({ "23.json": logOf(23) })).alerts, []);
  const listed = async (period) =>
    (await query(await openLake(lake.output), "alerts", period)).rows();
  deepStrictEqual(await listed(), [[new Date("2018-12-03"), "volume", afterGap.alerts[0].message]]);
  deepStrictEqual(await listed({ to: "2018-12-02" }), []);
});

Deno.test("an alert about a key that has moved gives flags that mend it, even once its log is gone", async () => {
  const lake = await steadyLake({ ...KEEP, field: ["level=plan", "level=level"] });
  const moved = ({ userId }, n) =>
    n % 20 && { userId: undefined, user: { id: userId, tier: 1 }, device: "tv" };
  await lake.night({ "20.json": logOf(20, moved) });
  await lake.night({ "20.json": null, "21.json": logOf(21, moved) });
  const { alerts: [{ message }] } = await status(lake.output);
  match(message, /from 20.json\. If userId has moved to the new key user.id,/);
  const { field } = advised(message, /etl (--field .*)$/);
  deepStrictEqual(field.toSorted(), [
    "level=level",
    "level=plan",
    "userId=user.id",
    "userId=userId",
  ]);
  await lake.night({}, { field });
  equal((await status(lake.output)).ok, true);
  equal((await lake.tally("events", "user_id")).null, undefined);
});

Deno.test("the manifest has no page that only one user has", async () => {
  const lake = await history({
    "0.json": logOf(0, ({ userId }) => userId === "5" && { page: "/users/ada" }),
  });
  doesNotMatch(JSON.stringify(await manifestOf(lake.output)), /users\/ada/);
});

Deno.test("the sample has no alert", async () => {
  deepStrictEqual((await build({ input: SAMPLE })).alerts, []);
});

realDataTest(
  "the real data has no alert on any night, when it is delivered a day at a time",
  async () => {
    const manifest = await manifestOf((await build(CATALOG_1944)).output);
    const days = Object.entries(manifest.days);
    equal(days.length, 30);
    for (let night = 1; night <= days.length; night++) {
      const calendar = new Calendar({
        ...manifest,
        days: Object.fromEntries(days.slice(0, night)),
      });
      deepStrictEqual([...findAlerts(calendar, RECENT), ...findAlerts(calendar, ALL_DAYS)], []);
    }
  },
);
