import { deepStrictEqual, equal, match } from "node:assert/strict";
import { openStore } from "../../support/storage/location.ts";
import { BUSY, writeFiles } from "../../testing/fixtures.ts";
import { alter, lakeOf, manifestOf, plays } from "../../testing/lakes.ts";
import { sparkify } from "../../testing/services.ts";
import { status } from "../status.ts";
import { checkModels } from "./models.ts";
import { verify } from "./verify.ts";

const RECORD = "_meta/models.json";
const FILE = "models/kinds/part-00000.snappy.parquet";
/** Each column has two values in three rows, apart from `id` and `gap`. */
const KINDS = `-- key: id
  SELECT id, n::INT AS i, n::DOUBLE AS d, n::TEXT AS s, n = 1 AS b, DATE '2020-01-01' + n::INT AS day,
    make_timestamp(1600000000000000 + n) AS t, n::TEXT::BLOB AS bytes, n::DECIMAL(5,2) AS small,
    n::DECIMAL(30,2) AS large, [[n, NULL]] AS list, nullif(id, 0) AS gap
  FROM (SELECT range AS id, range % 2 AS n FROM range(3)), (FROM users LIMIT 1)`;
const DAILY = "-- by_day: day\nSELECT DISTINCT start_time::DATE AS day, user_id FROM songplays";

async function lakeWithModels() {
  const models = writeFiles({ "kinds.sql": KINDS, "daily.sql": DAILY });
  const lake = await lakeOf({ a: plays([1, 205], { userId: "7" }) }, { models });
  const sound = Deno.readTextFileSync(lake.path(RECORD));
  return {
    ...lake,
    repair: (options) => lake.night({}, { models, ...options }),
    faults: async (options) =>
      (await verify(lake.output, {}, options)).faults.map(({ kind, file }) => `${kind} ${file}`),
    editRecord(edit) {
      const record = JSON.parse(sound);
      edit(record);
      Deno.writeTextFileSync(lake.path(RECORD), JSON.stringify(record));
    },
  };
}

Deno.test("verify checks a model's rows, columns and key, of any type", async () => {
  const lake = await lakeWithModels();
  deepStrictEqual(await lake.faults(), []);
  const [store, manifest] = [await openStore(lake.output), await manifestOf(lake.output)];
  async function details(edit, maxKeys) {
    lake.editRecord(({ models }) => edit(models));
    return (await checkModels(store, manifest, false, maxKeys)).faults.map((f) => f.detail).join();
  }
  for (const column of "i d s b day t bytes small large list gap".split(" ")) {
    const expected = `1 row with a null or repeated ${column}`;
    equal(await details(({ kinds }) => kinds.key = [column]), expected);
    equal(await details(({ kinds }) => kinds.key = [column], 1), expected);
  }
  equal(await details(({ kinds }) => kinds.key = ["s", "id"]), "");
  match(await details(({ daily }) => daily.key = ["user_id"]), /^1 row with/);
  equal(await details(({ kinds }) => kinds.files[0].rows = 4), "it has 3 rows, not 4");
  match(await details(({ kinds }) => kinds.columns[0][1] = "int"), /id bigint.*not \(id int/);
});

Deno.test("verify checks the days of a model's files, and that no day is in two", async () => {
  const lake = await lakeWithModels();
  const month = "models/daily/part-2018-11.snappy.parquet";
  lake.editRecord(({ models }) => delete models.daily.files[0].days["2018-11-14"]);
  deepStrictEqual((await verify(lake.output)).faults, [
    { kind: "unreadable", file: month, detail: "it has 1 row of 2018-11-14, not 0" },
  ]);

  const models = writeFiles({ "daily.sql": DAILY });
  const busy = await lakeOf({ a: plays([1], { userId: "7" }) }, { models }, BUSY);
  const [day] = JSON.parse(Deno.readTextFileSync(busy.path(RECORD))).models.daily.files;
  Deno.copyFileSync(busy.path(day.key), lake.path(day.key));
  lake.editRecord(({ models }) => models.daily.files.push(day));
  deepStrictEqual(await lake.faults(), [`key ${day.key}`]);
  await lake.repair({ full: true });
  deepStrictEqual(await lake.faults(), []);
});

Deno.test("the advice of verify repairs a model", async () => {
  const lake = await lakeWithModels();
  const advice = async () => (await sparkify(["verify", "--lake", lake.output])).err;
  const damage = [
    [() => lake.editRecord((record) => record.pending = ["kinds"]), `unfinished ${RECORD}`],
    [() => Deno.removeSync(lake.path(FILE)), `missing ${FILE}`],
    [() => Deno.truncateSync(lake.path(FILE), 9), `cut ${FILE}`],
    [() => Deno.writeTextFileSync(lake.path(RECORD), "{"), `unreadable ${RECORD}`],
  ];
  for (const [harm, fault] of damage) {
    harm();
    deepStrictEqual(await lake.faults(), [fault]);
    equal((await status(lake.output)).ok, !fault.endsWith(RECORD));
    if (fault.startsWith("missing")) match(await advice(), /run etl --models DIR/);
    await lake.repair();
    deepStrictEqual(await lake.faults(), []);
  }

  alter(lake.path(FILE));
  const stray = "models/daily/part-2018-01-01.snappy.parquet";
  writeFiles(
    { [stray]: "x", "models/churn/weights.bin": "x", "models/daily/_SUCCESS": "" },
    lake.output,
  );
  deepStrictEqual(await lake.faults({ recent: true }), [`stray ${stray}`, `altered ${FILE}`]);
  match(
    await advice(),
    /faults\.\nMove the stray files in models.*\n.*run etl --full --models DIR/,
  );
  Deno.removeSync(lake.path(stray));
  await lake.night({ b: plays([2]) });
  deepStrictEqual(await lake.faults({ recent: true }), []);
  await lake.repair({ full: true });
  deepStrictEqual(await lake.faults(), []);
});
