// The rules, on figures that are written by hand. `alerts_test.ts` has whole lakes.
import { deepStrictEqual } from "node:assert/strict";
import { dayOf } from "../lake/layout.ts";
import { emptyManifest } from "../lake/manifest/manifest.ts";
import { DAY } from "../testing/fixtures.ts";
import { ALL_DAYS, findAlerts, RECENT } from "./alerts.ts";
import { Calendar } from "./day_series.ts";

const START = Date.UTC(2020, 0, 1);
const HOUR = DAY / 24;

/** The figures of a day, by default an ordinary one. A number stands for its events. */
function statsOf(number, given) {
  const {
    events = 1000,
    users = events / 10,
    plays = 0.8,
    level = "paid",
    endsAt = 23.9,
    hasProfile = true,
  } = typeof given === "number" ? { events: given } : given;
  const profile = {
    users,
    varied: events,
    lateTime: START + number * DAY + endsAt * HOUR,
    nulls: {},
    common: { level: [[level, events]] },
  };
  return { events, plays: events * plays, matched: 0, duplicates: 0, ...hasProfile && { profile } };
}

/** Returns each alert as the number of its day and its kind. */
function alertsOf(days, { choice = ALL_DAYS, run = "20300101T000000000Z", partial = [] } = {}) {
  const manifest = { ...emptyManifest(), run };
  const dayAt = (number) => dayOf(START + number * DAY);
  days.forEach((given, number) => given && (manifest.days[dayAt(number)] = statsOf(number, given)));
  return findAlerts(new Calendar(manifest, new Set(partial.map(dayAt))), choice)
    .map(({ day, kind }) => `${(Date.parse(day) - START) / DAY} ${kind}`);
}

const steady = (length, day = 1000) => new Array(length).fill(day);

Deno.test("a bad day has an alert after two weeks of history, and the good days after it have none", () => {
  deepStrictEqual(alertsOf([...steady(14), 50, ...steady(30)]), ["14 volume"]);
  deepStrictEqual(alertsOf([...steady(14), 0, 2000, ...steady(30)]), ["14 volume", "15 volume"]);
  deepStrictEqual(alertsOf([...steady(13), 50, 1000]), []);
  deepStrictEqual(alertsOf([...steady(20), { plays: 1 }, 1000]), ["20 plays"]);
});

Deno.test("a change that lasts stops alerting after three days", () => {
  for (
    const [day, kind] of [[5000, "volume"], [{ level: "premium" }, "values"], [
      { plays: 0.1 },
      "plays",
    ]]
  ) {
    deepStrictEqual(
      alertsOf([...steady(28), ...steady(40, day)]),
      [28, 29, 30].map((n) => `${n} ${kind}`),
    );
  }
});

Deno.test("what is far depends on how much the lake's own days vary", () => {
  const noisy = Array.from({ length: 28 }, (_, n) => [500, 1000, 2000][n % 3]);
  deepStrictEqual(alertsOf([...noisy, 4000, 140, 1000]), []);
  deepStrictEqual(alertsOf([...steady(28), 2000, 280, 1000]), ["28 volume", "29 volume"]);
  const closedOnSundays = Array.from({ length: 40 }, (_, n) => n % 7 === 4 ? 0 : 1000);
  deepStrictEqual(alertsOf(closedOnSundays), []);
});

Deno.test("an outage of any length up to weeks fails status when it ends, and hides no later one", () => {
  for (const length of [5, 12, 40]) {
    const outage = [...steady(21), ...steady(length, 0), 1000];
    const end = 21 + length;
    deepStrictEqual(alertsOf(outage, { choice: RECENT }), [
      `${end - 2} volume`,
      `${end - 1} volume`,
    ]);
    deepStrictEqual(alertsOf([...outage, 1000, 1000, 0, 1000], { choice: RECENT }), [
      `${end + 3} volume`,
    ]);
  }
  deepStrictEqual(alertsOf([1, ...steady(200, 0), ...steady(21), 0, 1000], { choice: RECENT }), [
    "222 volume",
  ]);
});

Deno.test("quiet weekends and earlier bad days hide no bad day", () => {
  const atWork = Array.from({ length: 28 }, (_, n) => n % 7 < 5 ? 1000 : 80);
  deepStrictEqual(alertsOf([...atWork, 50, 0, ...atWork.slice(2)]), ["28 volume", "29 volume"]);
  const bad = [20, 26, 32, 38];
  for (const [day, kind] of [[100, "volume"], [{ plays: 0.1 }, "plays"]]) {
    const days = steady(45).map((usual, n) => bad.includes(n) ? day : usual);
    deepStrictEqual(alertsOf(days), bad.map((n) => `${n} ${kind}`));
  }
});

Deno.test("few events or few users give no alert", () => {
  deepStrictEqual(alertsOf([...steady(28, { events: 80, users: 40 }), 0, 800, 80]), []);
  deepStrictEqual(alertsOf([...steady(28, { events: 600, users: 1 }), 0, 0, 1800, 600]), []);
  deepStrictEqual(alertsOf([...steady(28), { events: 50, plays: 0 }, 1000]), ["28 volume"]);
});

Deno.test("a day that is still arriving has no alert, until a later one shows that it is over", () => {
  const begun = { events: 50, endsAt: 3 };
  deepStrictEqual(alertsOf([...steady(28), begun]), []);
  deepStrictEqual(alertsOf([...steady(28), begun, begun]), ["28 volume"]);
  deepStrictEqual(alertsOf([...steady(28), 50]), ["28 volume"]);
  deepStrictEqual(alertsOf([...steady(28), 50], { run: "20200129T235900000Z" }), []);
});

Deno.test("stray events from wrong clocks neither raise an alert nor hide one", () => {
  const recent = { choice: RECENT };
  deepStrictEqual(alertsOf([...steady(28), 0, 0, 2]), []);
  deepStrictEqual(
    alertsOf([...steady(28), 50, ...steady(5, 0), 2, ...steady(99, 0), 500], recent),
    ["28 volume"],
  );
  deepStrictEqual(
    alertsOf([...steady(28), 30, 30, 30], { ...recent, run: "20200129T030000000Z" }),
    [],
  );
  deepStrictEqual(alertsOf([...steady(28), 2, 2, 2], recent), ["28 volume"]);
});

Deno.test("status looks at the last three days", () => {
  deepStrictEqual(alertsOf([...steady(28), 50, 1000, 1000], { choice: RECENT }), ["28 volume"]);
  deepStrictEqual(alertsOf([...steady(28), 50, 1000, 1000, 1000], { choice: RECENT }), []);
});

Deno.test("figures that an earlier format lacks give no alert", () => {
  deepStrictEqual(alertsOf([...steady(28, { hasProfile: false }), ...steady(20)]), []);
  deepStrictEqual(alertsOf([...steady(28, { hasProfile: false }), 50, 1000]), ["28 volume"]);
  const migrated = [
    ...steady(28, { events: 600, plays: 1 }),
    ...steady(20, { events: 2000, plays: 0.3 }),
  ];
  deepStrictEqual(alertsOf(migrated, { partial: [...steady(28).keys()] }), []);
});
