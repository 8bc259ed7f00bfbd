// A model that is built by day has one file for a month in which it has few rows.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { runEtl } from "../commands/etl.ts";
import { verify } from "../mod.ts";
import { intercepting, killAtEachWrite } from "../testing/faults.ts";
import {
  build,
  BUSY,
  fingerprint,
  quietUpTo,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { alter, datesIn, lakeOf, plays, range, rowsBelow } from "../testing/lakes.ts";
import { copyFolder, localS3, s3Folder } from "../testing/services.ts";

const ITEMS = "-- by_day: t\nSELECT start_time AS t, item_in_session AS n FROM songplays";
const DAILY =
  "-- by_day: day\nSELECT start_time::DATE AS day, count(*) AS n FROM songplays GROUP BY 1";
const UP_TO_3 = quietUpTo(3);
const MONTH = ["2018-11"];
const DAYS = ["2018-11-12", "2018-11-13", "2018-11-14"];
const DROP = { missingInput: "drop" };

const numbersIn = async (lake, model, column = "n") =>
  (await rowsBelow(lake, `models/${model}/`)).map((row) => row[column]);
const modelFiles = (lake) => fingerprint(lake, undefined, (key) => key.startsWith("models/"));

Deno.test("a month crosses the limit both ways, and ends with the files of a full build", async () => {
  const models = writeFiles({
    "items.sql": ITEMS,
    "daily.sql": DAILY,
    "again.sql": "-- by_day: t\nFROM items",
  });
  const lake = await lakeOf({ a: plays([1, 100]), z: plays([3000]) }, { models }, UP_TO_3);
  const { input, output } = lake;
  for (
    const [logs, numbers, dates] of [
      [{ b: plays([2]) }, [1, 2, 100], MONTH],
      [{ c: plays([200]) }, [1, 2, 100, 200], DAYS],
      [{ c: null }, [1, 2, 100], MONTH],
      [{ a: null, b: null }, [], []],
    ]
  ) {
    await lake.night(logs, { models, ...DROP, acceptLoss: true });
    for (const model of ["items", "again"]) {
      deepStrictEqual(await numbersIn(output, model), [...numbers, 3000]);
      deepStrictEqual(await datesIn(output, `models/${model}`), [...dates, "2018-12"]);
    }
    // It is a model's own rows that count, and this one has only one for each day.
    deepStrictEqual(await datesIn(output, "models/daily"), [...dates[0] ? MONTH : [], "2018-12"]);
    const full = await build({ input, models }, UP_TO_3);
    deepStrictEqual(await modelFiles(output), await modelFiles(full.output));
    deepStrictEqual((await verify(output)).faults, []);
  }
});

Deno.test("SQL and Polars are given only the changed days of a table's or a model's month", async () => {
  const seenBy = (input, time) => ({
    [`sql_${input}.sql`]:
      `-- by_day: ${time}\nSELECT ${time}, count(*) OVER () AS seen FROM ${input}`,
    [`ts_${input}.ts`]: `export const byDay = "${time}";
      export default ({ ${input} }, pl) => ${input}.select("${time}", pl.len().alias("seen"));`,
  });
  const readers = {
    ...seenBy("songplays", "start_time"),
    ...seenBy("items", "t"),
    ...seenBy("daily", "day"),
  };
  const models = writeFiles({ "items.sql": ITEMS, "daily.sql": DAILY, ...readers });
  const lake = await lakeOf({ a: plays([1, 100, 200]) }, { models });
  await lake.night({ b: plays([101]) }, { models });
  for (const name of Object.keys(readers).map((file) => file.split(".")[0])) {
    const expected = name.endsWith("daily") ? [3, 1, 3] : [3, 2, 2, 3];
    deepStrictEqual(await numbersIn(lake.output, name, "seen"), expected, name);
  }
});

Deno.test("a day of a model that changes only in a value reaches the model that reads it", async () => {
  const models = writeFiles({
    "levels.sql": "-- by_day: t\nSELECT start_time AS t, level FROM songplays",
    "again.sql": "-- by_day: t\nFROM levels",
  });
  const lake = await lakeOf({ a: plays([1]), b: plays([100]) }, { models });
  const night = await lake.night({ b: plays([100], { level: "paid" }) }, { models, ...DROP });
  deepStrictEqual(await numbersIn(lake.output, "again", "level"), ["free", "paid"]);
  for (const { reason } of night.models) equal(reason, "the facts of 1 day have changed");
});

Deno.test("a key is checked against the month's other days, and not against the replaced rows", async () => {
  const models = writeFiles({ "items.sql": `-- key: n\n${ITEMS}` });
  const lake = await lakeOf({ a: plays([1, 100, 3000]) }, { models });
  await lake.night({ b: plays([101]) }, { models });
  deepStrictEqual(await numbersIn(lake.output, "items"), [1, 100, 101, 3000]);
  for (const itemInSession of [1, 3000]) {
    const logs = { c: plays([200], { itemInSession }) };
    await rejects(lake.night(logs, { models, ...DROP }), /the key is repeated/);
  }
});

Deno.test("days' files from before months had one are merged, though no fact has changed", async () => {
  const models = writeFiles({ "daily.sql": DAILY });
  const { input, output } = await lakeOf({ a: plays([1, 2, 100, 200]) }, { models }, BUSY);
  deepStrictEqual(await datesIn(output, "models/daily"), DAYS);
  for (const dryRun of [true, false]) {
    const run = await build({ input, output, models, dryRun }, UP_TO_3);
    equal(run.models[0].reason, "its rows belong in other files");
  }
  deepStrictEqual(await datesIn(output, "models/daily"), MONTH);
  deepStrictEqual(await numbersIn(output, "daily"), [2, 1, 1]);
  equal((await build({ input, output, models }, UP_TO_3)).models[0].status, "up to date");
});

Deno.test("no row is taken over from a month's file that has been altered", async () => {
  const models = writeFiles({ "items.sql": ITEMS });
  const lake = await lakeOf({ a: plays([1, 100]) }, { models });
  alter(lake.path("models/items/part-2018-11.snappy.parquet"));
  match((await lake.night({ b: plays([200]) }, { models })).models[0].reason, /not those that/);
  deepStrictEqual(await numbersIn(lake.output, "items"), [1, 100, 200]);
});

const CROSSINGS = {
  busy: [{}, { b: plays([200]) }, [1, 2, 100, 200], DAYS],
  quiet: [{ b: plays([200]) }, { b: null }, [1, 2, 100], MONTH],
};
for (const [becomes, [before, change, numbers, dates]] of Object.entries(CROSSINGS)) {
  Deno.test(`no kill leaves a row twice as a model's month becomes ${becomes}`, async () => {
    const models = writeFiles({ "items.sql": ITEMS });
    const lake = await lakeOf({ a: plays([1, 2, 100]), ...before }, { models }, UP_TO_3);
    await lake.night(change, DROP);
    const { input } = lake;
    await killAtEachWrite(
      () => copyFolder(lake.output, tempFolder()),
      (output, setup) => runEtl({ input, output, models }, { ...setup, ...UP_TO_3 }),
      async (output) => {
        const left = await numbersIn(output, "items");
        equal(new Set(left).size, left.length);
        await build({ input, output, models }, UP_TO_3);
        deepStrictEqual(await numbersIn(output, "items"), numbers);
        deepStrictEqual(await datesIn(output, "models/items"), dates);
      },
    );
  });
}

Deno.test("a night fetches and writes only its own month, however many there are", async () => {
  const s3 = await localS3();
  const models = writeFiles({ "items.sql": ITEMS, "again.sql": "-- by_day: t\nFROM items" });
  const lake = await lakeOf({ a: plays(range(0, 5).map((month) => month * 3000)) }, { models });
  const output = await copyFolder(lake.output, s3Folder(), s3);
  const touched = new Set();
  const watching = intercepting((operation, _name, [key]) => {
    const file = /(models\/\w+)\/part-([\d-]+)/.exec(key);
    if (file) touched.add(`${file[1]} ${file[2]}`);
    return operation();
  });
  await runEtl({ input: lake.write({ b: plays([12100]) }), output, s3, models }, watching);
  deepStrictEqual([...touched].sort(), ["models/again 2019-03", "models/items 2019-03"]);
  ok((await verify(output, s3)).ok);
});
