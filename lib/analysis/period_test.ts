import { deepStrictEqual } from "node:assert/strict";
import { BUSY, writeFiles } from "../testing/fixtures.ts";
import { lakeOf, plays } from "../testing/lakes.ts";
import { openLake } from "./open_lake.ts";
import { query } from "./query.ts";

const MODELS = {
  "by_time.sql": "-- by_day: t\nSELECT start_time AS t FROM songplays",
  "by_date.sql": "-- by_day: day\nSELECT start_time::DATE AS day FROM songplays",
};
const NAMES = ["songplays", "time", "events", "by_time", "by_date"];
const COUNTS = `SELECT ${NAMES.map((name) => `(SELECT count(*) FROM ${name}) AS ${name}`)}`;
/** One play on 12 November, two at the ends of the 13th, one on the 14th and one on 12 December. */
const PLAYS = [
  "2018-11-12T23:59:59.999Z",
  "2018-11-13T00:00:00.000Z",
  "2018-11-13T23:59:59.999Z",
  "2018-11-14T00:00:00.000Z",
  "2018-12-12T12:00:00.000Z",
].flatMap((time, n) => plays([n], { ts: Date.parse(time) }));

for (const [files, setup] of Object.entries({ "months'": {}, "days'": BUSY })) {
  Deno.test(`a period is exact by day in ${files} files, of tables and of models`, async () => {
    const { output } = await lakeOf({ a: PLAYS }, { models: writeFiles(MODELS) }, setup);
    const lake = await openLake(output);
    for (
      const [from, to, rows] of [
        ["2018-11-13", "2018-11-13", 2],
        [undefined, "2018-11-12", 1],
        ["2018-11-14", undefined, 2],
        ["2018-11-15", "2018-12-11", 0],
      ]
    ) {
      const counts = (await query(lake, COUNTS, { from, to })).row(0).map(Number);
      const top = (await query(lake, "top-songs", { from, to })).toRecords();
      deepStrictEqual(
        [counts, top.map(({ plays }) => Number(plays))],
        [NAMES.map(() => rows), rows ? [rows] : []],
      );
    }
  });
}
