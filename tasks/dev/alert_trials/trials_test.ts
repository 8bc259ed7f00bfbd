import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { dayOf } from "../../../lib/lake/layout.ts";
import { daysOf, tableFiles } from "../../../lib/lake/manifest/manifest.ts";
import { DEFAULT_SIZES } from "../../../lib/lake/writing/plan.ts";
import { build, inputOf, song } from "../../../lib/testing/fixtures.ts";
import { manifestOf } from "../../../lib/testing/lakes.ts";
import { KNOWN_SONGS, simulateDay } from "./service.ts";
import { listenerOf, measure, serviceOf, trial } from "./trials.ts";

Deno.test("a build finds the figures that the trials work out, even for a day in windows", async () => {
  const events = [1, 2].flatMap((day) => simulateDay(serviceOf(1000, 1), 1, day));
  const names = { artist: "Björk", length: 305.5, firstName: "A", lastName: "B", gender: "F" };
  const input = inputOf(
    KNOWN_SONGS.map((title, n) => song({ song_id: `SO${n}`, title })),
    events.map(({ delivered: _, ...event }) => ({ ...event, ...names })),
  );
  for (const sizes of [DEFAULT_SIZES, { ...DEFAULT_SIZES, windowRows: 600 }]) {
    const manifest = await manifestOf((await build({ input }, { sizes })).output);
    for (const [day, own] of Map.groupBy(events, ({ ts }) => dayOf(ts))) {
      const { stats, files } = measure(own);
      const { times: _, ...found } = manifest.days[day];
      // A window has its own late time, and leaves out a value that too few of its users have.
      for (const { profile } of sizes === DEFAULT_SIZES ? [] : [stats, found]) {
        profile.common.page = profile.common.page.slice(0, 2);
        delete profile.lateTime;
      }
      deepStrictEqual(found, stats);
      const { nulls } = new Map(tableFiles(manifest, "events").flatMap(daysOf)).get(day);
      deepStrictEqual([nulls.user_id ?? 0, nulls.location ?? 0], Object.values(files.events.nulls));
    }
  }
});

Deno.test("a service of 1,000 events a day has every fault caught, and no false alarm", () => {
  for (const seed of [1, 2]) {
    const { falseAlarms, planted, caught } = trial(serviceOf(1000, seed), seed, 120);
    deepStrictEqual(falseAlarms, []);
    ok(planted > 5);
    for (const [name, { second }] of Object.entries(caught)) equal(second, planted, name);
  }
});

Deno.test("one person's listening gives no alert", () => {
  for (const seed of [1, 2, 3]) deepStrictEqual(trial(listenerOf(seed), seed, 365).falseAlarms, []);
});
