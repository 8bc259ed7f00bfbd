// Models as Delta tables, read by delta-rs.
import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { existsSync } from "node:fs";
import { install, toolPath } from "../../../tasks/setup/install.ts";
import { capture } from "../../../tasks/setup/process.ts";
import { erase } from "../../mod.ts";
import { deltaRows, logKey } from "../../testing/delta_tables.ts";
import { writeFiles } from "../../testing/fixtures.ts";
import { lakeOf, plays, rowsBelow } from "../../testing/lakes.ts";

const READ = `
import deltalake, json, os, sys, pyarrow.dataset as ds
def rows(path, version):
    table = deltalake.DeltaTable(path, version=version).to_pyarrow_dataset()
    return table.to_table(filter=ds.field("n") > 0).sort_by("n").to_pylist()
print(json.dumps([rows(*one) for one in json.loads(sys.argv[1])], default=str), flush=True)
os._exit(0)`;

const DAILY = "-- by_day: day\nSELECT start_time::DATE AS day, item_in_session AS n FROM songplays";
const USERS = "SELECT user_id FROM users";

const versions = (lake, name) =>
  [...Deno.readDirSync(lake.path(`delta/models/${name}/_delta_log`))]
    .filter(({ name }) => name.endsWith(".json")).map(({ name }) => parseInt(name)).sort();

Deno.test("delta-rs reads each version of a model, in every type", async () => {
  const models = writeFiles({ "daily.sql": DAILY, "typed.sql": "SELECT 1 AS n WHERE false" });
  const lake = await lakeOf({ a: plays([1]) }, { models });
  ok(!existsSync(lake.path("delta")));
  await lake.night({}, { delta: true });
  writeFiles({
    "typed.sql": `SELECT 1::BIGINT AS n, 'é' AS s, 0.5::DOUBLE AS d, true AS b, 'a'::BLOB AS raw,
      TIMESTAMP '2018-11-12 01:02:03.456789' AS t, 1.25::DECIMAL(5,2) AS m, [[1], [2, NULL]] AS l`,
  }, models);
  await lake.night({ b: plays([101]) }, { models });
  await lake.night({}, { models });
  deepStrictEqual(versions(lake, "daily"), [0, 1]);
  equal((await deltaRows(lake.output, "models/daily")).length, 2);

  await install("readers");
  const asked = ["daily", "typed"].flatMap((name) =>
    [0, 1].map((version) => [lake.path(`delta/models/${name}`), version])
  );
  const days = [{ day: "2018-11-12", n: 1 }, { day: "2018-11-13", n: 101 }];
  const t = "2018-11-12 01:02:03.456789+00:00";
  deepStrictEqual(
    JSON.parse(await capture(toolPath("python"), ["-c", READ, JSON.stringify(asked)])),
    [days.slice(0, 1), days, [], [
      { n: 1, s: "é", d: 0.5, b: true, raw: "b'a'", t, m: "1.25", l: [[1], [2, null]] },
    ]],
  );
});

Deno.test("a model's table catches up, expires, refuses another writer and is removed", async () => {
  const models = writeFiles({ "daily.sql": DAILY, "people.sql": USERS });
  const lake = await lakeOf({ a: plays([1]) }, { models, delta: true });
  // As a kill would leave it: the model is ahead, and a data file has no commit.
  await lake.night({ b: plays([2]) }, { models, delta: false });
  const orphan = `delta/models/daily/part-00000-${lake.first.run}.snappy.parquet`;
  writeFiles({ [orphan]: "cut" }, lake.output);
  await lake.night({}, { delta: true, retain: 0 });
  ok(!existsSync(lake.path(orphan)));
  deepStrictEqual(versions(lake, "daily"), [1]);
  const rows = await rowsBelow(lake.output, "delta/models/daily");
  deepStrictEqual(rows.flatMap(({ n }) => n ?? []).sort(), [1, 2]);

  Deno.removeSync(lake.path("_meta/models.json"));
  await lake.night();
  deepStrictEqual(versions(lake, "daily"), [1]);
  await lake.night({}, { models });
  Deno.removeSync(`${models}/people.sql`);
  await lake.night({}, { models });
  ok(!existsSync(lake.path("delta/models/people")));

  writeFiles({ [logKey("models/daily", 2)]: '{"commitInfo":{"timestamp":1}}\n' }, lake.output);
  await rejects(lake.night({ c: plays([3]) }, { models }), /models\/daily: another writer/);
  deepStrictEqual(await lake.plays(), [1, 2, 3]);
});

Deno.test("no version of a model's table holds an erased user, even if Delta is off", async () => {
  const models = writeFiles({ "people.sql": USERS });
  const logs = { a: [1, 2, 3].flatMap((n) => plays([n], { userId: `${n}` })) };
  const lake = await lakeOf(logs, { models, delta: true });
  await erase(lake.output, { user: ["1"], models });
  const rows = await rowsBelow(lake.output, "delta/models");
  deepStrictEqual(rows.flatMap(({ user_id }) => user_id ?? []).map(String).sort(), ["2", "3"]);
  await lake.night({}, { delta: false });
  await erase(lake.output, { user: ["2"] });
  ok(!existsSync(lake.path("delta/models")));
});
