// A lake of an earlier format has no `events` table, and someone else may have a folder of that name.
import { deepStrictEqual, doesNotMatch, equal, match, rejects, throws } from "node:assert/strict";
import { join } from "node:path";
import pl from "nodejs-polars";
import { capture } from "../../tasks/setup/process.ts";
import { readLake } from "../lake/reading.ts";
import { openLake, query, verify } from "../mod.ts";
import { openStore } from "../support/storage/location.ts";
import { ourAnswer, ourRows } from "../testing/answers.ts";
import { build, inputOf, play, ROOT, song, tempFolder, writeFiles } from "../testing/fixtures.ts";
import { sparkify } from "../testing/services.ts";
import { reportPage } from "./report/page.ts";
import { reportData } from "./report/report_data.ts";

const FIXTURES = { 1: ["format_1.tgz", "lake"], 2: ["format_2_lakes.tgz", "nightly/lake"] };

async function oldLake(format) {
  const [archive, folder] = FIXTURES[format];
  const cwd = tempFolder();
  await capture("tar", ["-xzf", join(ROOT, `lib/testing/${archive}`)], { cwd });
  return writeFiles({
    "events/theirs.parquet": pl.DataFrame({ a: [1] }).writeParquet(),
    "delta/events/_delta_log/00000000000000000000.json": [{ commitInfo: {} }],
  }, join(cwd, folder));
}

const NO_EVENTS = /This lake has no table events yet\. Run etl/;

for (const format of [1, 2]) {
  Deno.test(`a lake of format ${format} is sound without events, and its other tables open`, async () => {
    const location = await oldLake(format);
    deepStrictEqual((await verify(location)).faults, []);

    const lake = await openLake(location);
    const { height } = await lake.songplays.collect();
    deepStrictEqual(await ourRows(location, "SELECT count(*) FROM songplays"), [[height]]);
    throws(() => lake.events, NO_EVENTS);
    for (const sql of ["FROM events", "DESCRIBE Events", "PIVOT events ON page"]) {
      await rejects(query(lake, sql), NO_EVENTS);
    }
    lake.events = pl.DataFrame({ a: [1, 2] }).lazy();
    equal((await query(lake, "FROM events")).height, 2);

    const page = reportPage(await readLake(await openStore(location), reportData));
    match(page.replace(/(<[^>]*>|\s)+/g, " "), /events event not built yet/);
    const { code, out, err } = await sparkify(["ddl", "--lake", location]);
    equal(code, 0);
    match(out, /`songplays`/);
    doesNotMatch(out, /`events/);
    match(err, /events is left out.*Run etl/);
  });
}

Deno.test("SQL may call something of its own events, whether or not the lake has that table", async () => {
  const { output } = await build({ input: inputOf([song()], [play()]) });
  const own = "WITH events AS (SELECT user_id, gender FROM users)";
  const expected = {
    [`${own} SELECT gender AS g FROM events`]: ["g"],
    [`${own} PIVOT events ON concat('g', length(gender)) USING count(*) GROUP BY user_id`]: [
      "user_id",
      "g1",
    ],
    [`${own} SELECT * FROM users JOIN events ON users.user_id = events.user_id`]:
      "user_id first_name last_name gender level user_id:events gender:events".split(" "),
    "SELECT events.level AS events FROM songplays events": ["events"],
  };
  for (const lake of [await oldLake(1), output]) {
    for (const [sql, names] of Object.entries(expected)) {
      deepStrictEqual([sql, (await ourAnswer(lake, sql)).names], [sql, names]);
    }
  }
});
