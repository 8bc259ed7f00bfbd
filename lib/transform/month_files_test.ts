// A month with few events is one file in each day table, and one in the state.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { build, fingerprint, quietUpTo } from "../testing/fixtures.ts";
import { history, KEEP, listens, mixed, THUMBS_UP, tunes } from "../testing/histories.ts";
import { alter, datesIn, stateRows } from "../testing/lakes.ts";

const UP_TO_4 = quietUpTo(4);
const MONTH = ["2018-11"];

const layoutOf = ({ output }) =>
  Promise.all(["events", "songplays", "time"].map((table) => datesIn(output, table)));

Deno.test("a month is quiet with up to 100,000 events", () => {
  equal(DEFAULT_SIZES.quietMonthEvents, 100_000);
});

Deno.test("a month at the limit is one file, and one more event gives each day its own", async () => {
  // Event 1900 is on the first of December, and only the 12th and the 13th have plays.
  const lake = await history({ "a.json": mixed([0, 1, 100, 201, 1900]) }, {}, UP_TO_4);
  const months = ["2018-11", "2018-12"];
  deepStrictEqual(await layoutOf(lake), [months, months, months]);

  await lake.night({ "b.json": mixed([3]) });
  const withPlays = ["2018-11-12", "2018-11-13", "2018-12"];
  const withEvents = ["2018-11-12", "2018-11-13", "2018-11-14", "2018-12"];
  deepStrictEqual(await layoutOf(lake), [withEvents, withPlays, withPlays]);
  await lake.holds([0, 1, 3, 100, 201, 1900], [0, 100, 1900]);
});

Deno.test("repeats do not make a month busy, be they in the first build or a later one", async () => {
  const events = listens([0, 1, 100, 101]);
  const lake = await history({ "a.json": events, "b.json": events }, {}, UP_TO_4);
  deepStrictEqual(await layoutOf(lake), [MONTH, MONTH, MONTH]);
  equal((await lake.night({ "c.json": listens([100]) })).files.written, 0);
  await lake.holds([0, 1, 100, 101]);
});

Deno.test("a quiet month with no play has a file only in events", async () => {
  const lake = await history({ "a.json": [...listens([0, 100], THUMBS_UP), ...listens([1900])] });
  deepStrictEqual(await layoutOf(lake), [["2018-11", "2018-12"], ["2018-12"], ["2018-12"]]);
  equal((await lake.night()).status, "unchanged");
});

Deno.test("nights end with the files of a full build, on each side of the limit", async () => {
  const nightly = { missingInput: "drop" };
  const lake = await history({ "a.json": mixed([100, 101]) }, nightly, UP_TO_4);
  const nights = [
    [{ "late.json": listens([0], { song: "Tune 7" }), "next.json": mixed([200]) }, MONTH],
    [{ "song_data/late.json": tunes([7]) }, MONTH],
    [{ "more.json": mixed([2]) }, ["2018-11-12", "2018-11-13", "2018-11-14"]],
    [{ "a.json": mixed([100], { level: "paid" }) }, MONTH],
    [{ "next.json": null }, MONTH],
  ];
  for (const [changes, dates] of nights) {
    await lake.night(changes);
    const full = await build({ input: lake.input }, UP_TO_4);
    deepStrictEqual(await datesIn(lake.output, "events"), dates);
    deepStrictEqual(await fingerprint(lake.output), await fingerprint(full.output));
  }
  await lake.holds([0, 2, 100]);
});

Deno.test("an altered month's file is built again, and its rows do not reach the next", async () => {
  const lake = await history({ "a.json": listens([0, 100]) }, KEEP);
  await lake.night({ "a.json": null });
  alter(join(lake.output, "songplays/year=2018/month=11/part-2018-11.snappy.parquet"));
  await lake.night({ "b.json": listens([200]) });
  await lake.holds([0, 100, 200]);
});

Deno.test("the state of a quiet month is one file, and a busy month's is by day", async () => {
  const lake = await history({ "a.json": listens([0, 100, 1900, 2000]) }, {}, UP_TO_4);
  await lake.night({ "b.json": listens([1, 200]) });
  deepStrictEqual(await stateRows(lake.output), { "2018-11": [4], "2018-12": [2] });
  await lake.night({ "c.json": listens([300]) });
  deepStrictEqual(await stateRows(lake.output), {
    "2018-11-12": [2],
    "2018-11-13": [1],
    "2018-11-14": [1],
    "2018-11-15": [1],
    "2018-12": [2],
  });
  await lake.night({ "c.json": null }, { missingInput: "drop" });
  deepStrictEqual(await stateRows(lake.output), { "2018-11": [4], "2018-12": [2] });
});

Deno.test("an altered month of the state is named, and comes back from the tables", async () => {
  const lake = await history({ "a.json": mixed([0, 1, 100]) }, KEEP);
  await lake.night({ "a.json": null });
  const [key] = Object.keys(await lake.everyFile()).filter((key) => key.includes("-logs-2018-11."));
  alter(join(lake.output, key));
  const { notices } = await lake.night({ "b.json": listens([200]) });
  match(notices[0], /:\n +\S+ held the events of 2018-11$/);
  await lake.holds([0, 1, 100, 200], [0, 100, 200]);
});
