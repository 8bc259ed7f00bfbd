import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { play } from "../testing/fixtures.ts";
import { lakeOf, plays } from "../testing/lakes.ts";
import { sparkify } from "../testing/services.ts";
import { erase } from "./erase.ts";
import { status } from "./status.ts";

Deno.test("status tells what the lake holds, from _meta alone", async () => {
  const lake = await lakeOf({ a: plays([1, 2]), b: plays([205]) }, {
    keepField: ["auth"],
    retain: 3,
  });
  const { run } = await lake.night({ a: null }, { missingInput: "keep" });
  for (const table of ["songplays", "time", "users"]) {
    Deno.removeSync(lake.path(table), { recursive: true });
  }
  const found = await status(lake.output);
  deepStrictEqual(
    [found.ok, found.run, found.tables.songplays, found.firstPlay, found.newestPlay],
    [
      true,
      run,
      { rows: 3 },
      "2018-11-12T12:00:00.001Z",
      "2018-11-14T12:00:00.005Z",
    ],
  );
  deepStrictEqual(found.runs.map((one) => one.run), [run, lake.first.run]);
  deepStrictEqual(found.kept.map(({ name, rows }) => [name, rows]), [["a", 2]]);
  deepStrictEqual([found.options["keep-field"], found.options.retain], ["auth", "3"]);
  deepStrictEqual(found.versions.map((one) => one.run), [lake.first.run]);
});

Deno.test("a lake is not well if its newest play is old, whatever a wrong clock says", async () => {
  const times = [Date.now() - 7_200_000, Date.UTC(2087, 0)];
  const { output } = await lakeOf({ a: times.map((ts) => play({ ts })) });
  equal((await status(output, { maxAge: "3h" })).ok, true);
  match((await status(output, { maxAge: "90m" })).problems.join(), /is older than 90m/);
  await rejects(status(output, { maxAge: "36" }), /a time such as 36h/);
});

Deno.test("the command exits 1 after a failed build, until one succeeds", async () => {
  const lake = await lakeOf({ a: plays([1]), b: plays([2]) });
  await rejects(lake.night({ a: null }));
  await erase(lake.output, { user: "nobody" });
  const { code, out, err } = await sparkify(["status", "--lake", lake.output]);
  equal(code, 1);
  match(out, /needs attention.*songplays +2 rows.*etl failed.*erased +1 user/s);
  match(err, /The last etl run failed: 1 input file/);
  await lake.night({}, { missingInput: "keep" });
  equal((await status(lake.output)).ok, true);
});
