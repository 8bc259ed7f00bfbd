import { deepStrictEqual, equal, match, ok, rejects, throws } from "node:assert/strict";
import pl from "nodejs-polars";
import { status } from "../commands/status.ts";
import { verify } from "../commands/verify/verify.ts";
import { loadModelRecord, modelDataset } from "../lake/model_record.ts";
import { readLake } from "../lake/reading.ts";
import { openStore } from "../support/storage/location.ts";
import { build, inputOf, song, writeFiles } from "../testing/fixtures.ts";
import { lakeOf, plays } from "../testing/lakes.ts";
import { onBothStores, sparkify } from "../testing/services.ts";
import { encodeFrame } from "./binary_formats.ts";
import { ddl } from "./ddl.ts";
import { openLake } from "./open_lake.ts";
import { query } from "./query.ts";

const MODELS = {
  "daily.sql":
    "-- by_day: day\nSELECT start_time::DATE AS day, count(*) AS n FROM songplays GROUP BY 1",
  "copy.sql": "SELECT start_time, ['a'] AS tags, 1.25 AS price FROM songplays",
  "nobody.sql": "SELECT user_id, 'a'::BLOB AS bytes, [now()] AS times FROM users WHERE false",
};
const values = async (...args) => (await query(...args)).rows().flat().map(Number);

onBothStores("a model is a table in SQL and a frame", async ({ place, s3 }) => {
  const input = inputOf([song()], plays([1, 2, 205]));
  const output = place();
  await build({ input, output, s3, models: writeFiles(MODELS) });
  const lake = await openLake(output, s3);
  const onNotice = (message) => ok(false, message);
  deepStrictEqual(await values(lake, "SELECT n FROM daily ORDER BY day", { onNotice }), [2, 1]);
  deepStrictEqual(await values(lake, "SELECT n FROM daily", { from: "2018-11-14" }), [1]);
  deepStrictEqual(await values(lake, "SELECT n FROM daily", { to: "2018-11-13" }), [2]);
  deepStrictEqual(await values(lake, 'SELECT sum(price) FROM "copy"', { to: "2018-11-13" }), [
    3.75,
  ]);
  deepStrictEqual((await query(lake, "FROM nobody")).columns, ["user_id", "bytes", "times"]);
  deepStrictEqual((await lake.daily.collect()).getColumn("n").toArray().map(Number), [2, 1]);
  deepStrictEqual((await lake.nobody.collect()).shape, { height: 0, width: 3 });
  const own = { ...lake, mine: lake.copy.select("start_time"), daily: lake.daily.head(9) };
  const both = "SELECT count(*), (SELECT sum(n) FROM daily) FROM mine";
  deepStrictEqual(await values(own, both, { to: "2018-11-13" }), [2, 2]);
  ok((await encodeFrame(await query(lake, "FROM nobody"), "parquet")).length);
  equal((await verify(output, s3)).ok, true);

  // A publish of the models alone, between the reading of their record and of their files.
  const edited = writeFiles({
    ...MODELS,
    "daily.sql": MODELS["daily.sql"].replace("(*)", "(*) + 1"),
  });
  let attempts = 0;
  await readLake(await openStore(output, s3), async ({ store, paths }) => {
    attempts++;
    const record = await loadModelRecord(store);
    await build({ input, output, s3, models: edited });
    await paths(record.models.daily.files);
  });
  equal(attempts, 2);
  await rejects(query(own, both), /changed/);
});

Deno.test("a CTE or a frame with a model's name hides the model", async () => {
  const { output, night } = await lakeOf({ a: plays([1]) });
  const text = "WITH daily AS (SELECT 7 AS x) SELECT count(*), sum(x) FROM daily";
  const before = (await query(await openLake(output), text)).toRecords();
  await night({}, { models: writeFiles(MODELS) });
  const lake = await openLake(output);
  deepStrictEqual((await query(lake, text)).toRecords(), before);
  deepStrictEqual(await values({ ...lake, Daily: pl.DataFrame({ x: [7] }) }, "FROM Daily"), [7]);
});

Deno.test("readers say that a model is out of date, has failed or is half published", async () => {
  const models = writeFiles(MODELS);
  const { output, night, path } = await lakeOf({ a: plays([1, 3005]) }, { models });
  await night({ b: plays([2]) });
  const notices = [];
  const options = { onNotice: (message) => notices.push(message) };
  await query(await openLake(output), "WITH daily AS (FROM users) FROM daily", options);
  deepStrictEqual(notices, []);
  deepStrictEqual(await values(await openLake(output), "SELECT n FROM daily", options), [1, 1]);
  match(notices.join(), /^The model daily is out of date/);
  const shown = await sparkify(["status", "--lake", output]);
  equal(shown.code, 0);
  match(shown.out, /daily \(2 rows\): out of date/);
  match(
    (await sparkify(["ddl", "--lake", output])).out,
    /`copy` \(\n {2}`start_time` timestamp,\n {2}`tags` array<string>,\n {2}`price` decimal\(3,2\)\n\)\n.*\nLOCATION '.*\/models\/copy\/'/,
  );

  await rejects(night({}, { models: writeFiles({ ...MODELS, "bad.sql": "FROM nowhere" }) }));
  match((await status(output)).problems.join(), /bad failed/);
  await night({}, { models });
  const well = await status(output);
  deepStrictEqual([well.ok, well.models.some(({ outOfDate }) => outOfDate)], [true, false]);

  const record = JSON.parse(Deno.readTextFileSync(path("_meta/models.json")));
  const [first, second] = record.models.daily.files;
  Deno.writeTextFileSync(
    path("_meta/models.json"),
    JSON.stringify({ ...record, pending: ["daily"] }),
  );
  Deno.copyFileSync(path(first.key), path(second.key));
  match((await status(output)).problems.join(), /publishing models \(daily\)/);
  const lake = await openLake(output);
  throws(() => lake.daily, /changed.*etl --models DIR/);
  await rejects(query(lake, "FROM daily"), /changed.*etl --models DIR/);
  deepStrictEqual(await values(lake, 'SELECT count(*) FROM "copy"'), [3]);
});

Deno.test("ddl declares a model's Delta table if the lake has those", () => {
  const daily = modelDataset("daily", { columns: [["day", "date"]] });
  const text = (delta) => ddl("s3://b", [daily], { delta });
  match(text(true), /`daily_delta`\nLOCATION 's3:\/\/b\/delta\/models\/daily\/'/);
  ok(!text(undefined).includes("delta"));
});
