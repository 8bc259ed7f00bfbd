import { deepStrictEqual, equal, match } from "node:assert/strict";
import { hash } from "node:crypto";
import { cpSync } from "node:fs";
import { join } from "node:path";
import pl from "nodejs-polars";
import { commitOf, liveFiles, logKey } from "../../testing/delta_tables.ts";
import { build, ndjson, song, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { alter, lakeOf, plays } from "../../testing/lakes.ts";
import { sparkify } from "../../testing/services.ts";
import { verify } from "./verify.ts";

const LOGS = {
  a: plays([1, 2, 101]),
  "song_data/2.json": [song({ song_id: "SO2", title: "B", year: 1 })],
};
const firstFile = async (lake, table) => join(lake, (await liveFiles(lake, table))[0]);
const remove = (...path) => Deno.removeSync(join(...path), { recursive: true });

/** Changes a table's first `add`, in a log that is left with only its commit. */
async function changeAdd(lake, table, change) {
  const actions = await commitOf(lake, table, 0);
  remove(lake, `delta/${table}/_delta_log/_last_checkpoint`);
  change(actions.find(({ add }) => add).add, actions);
  writeFiles({
    [logKey(table, 0)]: ndjson(actions),
    [logKey(table, 0, "checkpoint.parquet")]: null,
  }, lake);
}

const changeStats = (lake, from, to) =>
  changeAdd(lake, "songplays", (add) => add.stats = add.stats.replace(from, to));

/** As if the task had written other rows: the log agrees with the file. */
const changeRows = (lake, table, column) =>
  changeAdd(lake, table, (add) => {
    const path = join(lake, "delta", table, add.path);
    const bytes = pl.readParquet(path, { hivePartitioning: false }).withColumn(column)
      .writeParquet();
    Deno.writeFileSync(path, bytes);
    Object.assign(add, {
      size: bytes.length,
      tags: { ...add.tags, sha256: hash("sha256", bytes) },
    });
  });

const FAULTS = [
  [/^missing .*_last_checkpoint/, (lake) => remove(lake, logKey("users", 0, "checkpoint.parquet"))],
  [
    /^missing .*songplays.*parquet the Delta log lists it/,
    async (lake) => remove(await firstFile(lake, "songplays")),
  ],
  [/^altered delta\/songs\/part/, async (lake) => alter(await firstFile(lake, "songs"))],
  [/^missing delta\/time it has no log/, (lake) => remove(lake, "delta/time")],
  [/^missing .*0\.json the last commit/, (lake) => remove(lake, logKey("users", 0))],
  [
    /^unreadable .*checkpoint/,
    (lake) => Deno.truncateSync(join(lake, logKey("users", 0, "checkpoint.parquet")), 99),
  ],
  [
    /^count delta\/time its files/,
    (lake) => changeAdd(lake, "time", (_, actions) => actions.pop()),
  ],
  [
    /^altered delta\/time its columns/,
    (lake) => changeAdd(lake, "time", (_, actions) => actions[3].metaData.partitionColumns = []),
  ],
  [
    /^delta delta\/users another writer/,
    (lake) => writeFiles({ [logKey("users", 1)]: "{}" }, lake),
  ],
  [
    /^delta delta\/users its last commit/,
    (lake) => writeFiles({ [logKey("users", 0)]: "{" }, lake),
  ],
  [
    /^delta .* another partition/,
    (lake) => changeAdd(lake, "time", (add) => add.partitionValues.month = "1"),
  ],
  [
    /^delta .* wrong statistics/,
    (lake) => changeStats(lake, "1542110400001000000", "1542110400000999999"),
  ],
  [/^delta .* wrong statistics/, (lake) => changeStats(lake, ".001Z", ".002Z")],
  [/^delta .* wrong statistics/, (lake) => changeStats(lake, '"user_id":"26"', '"user_id":"27"')],
  [/^delta .* wrong statistics/, (lake) => changeStats(lake, '"level":0', '"level":2')],
  [
    /^delta .* differs from songs\/ in year$/,
    (lake) => changeRows(lake, "songs", pl.lit(1).cast(pl.Int32).alias("year")),
  ],
  [
    /^delta .* differs from time\/ in start_time$/,
    (lake) => changeRows(lake, "time", pl.col("start_time").max()),
  ],
  [
    /^delta .* its columns are not those of time/,
    (lake) => changeRows(lake, "time", pl.col("start_time").cast(pl.Datetime("ms", "UTC"))),
  ],
];

async function assertFoundAndRepaired(cases, { input, output: original }) {
  deepStrictEqual((await verify(original)).faults, []);
  for (const [expected, damage] of cases) {
    const output = tempFolder();
    cpSync(original, output, { recursive: true });
    await damage(output);
    const { faults } = await verify(output);
    match(faults.map((fault) => Object.values(fault).join(" ")).join("\n"), expected);
    equal(faults.length, 1, String(expected));
    if (faults[0].kind === "delta") remove(output, faults[0].file);
    await build({ input, output, full: !["delta", "unfinished"].includes(faults[0].kind) });
    deepStrictEqual((await verify(output)).faults, [], String(expected));
  }
}

Deno.test("each fault of a Delta table is found, and its advice repairs it", async () => {
  await assertFoundAndRepaired(FAULTS, await lakeOf(LOGS, { delta: true }));
});

const PEOPLE = "models/people";
const MODEL_FAULTS = [
  [
    /^missing .*people.*parquet the Delta log/,
    async (lake) => remove(await firstFile(lake, PEOPLE)),
  ],
  [/^altered delta\/models\/people\/part/, async (lake) => alter(await firstFile(lake, PEOPLE))],
  [/^unfinished delta\/models\/people it has no log/, (lake) => remove(lake, "delta", PEOPLE)],
  [
    /^unfinished delta\/models\/gone its model is gone/,
    (lake) =>
      cpSync(join(lake, "delta", PEOPLE), join(lake, "delta/models/gone"), { recursive: true }),
  ],
  [/^unfinished .* its files were not/, (lake) => changeAdd(lake, PEOPLE, (_, all) => all.pop())],
  [/^delta .* another writer/, (lake) => writeFiles({ [logKey(PEOPLE, 1)]: "{}" }, lake)],
  [/^delta .* wrong statistics/, (lake) => changeAdd(lake, PEOPLE, (add) => add.stats = "{}")],
  [/^delta .* no copy of models/, (lake) => changeRows(lake, PEOPLE, pl.lit("7").alias("user_id"))],
];

Deno.test("each fault of a model's Delta table is found, and its advice repairs it", async () => {
  const models = writeFiles({
    "people.sql": "SELECT user_id, [1.5] AS list FROM users",
    "nobody.sql": "FROM users WHERE false",
  });
  await assertFoundAndRepaired(MODEL_FAULTS, await lakeOf(LOGS, { delta: true, models }));
});

Deno.test("--recent reads only the Delta files of the last run", async () => {
  const lake = await lakeOf(LOGS, { delta: true });
  await lake.night({ b: plays([3001]) });
  const [old, fresh] = await liveFiles(lake.output, "songplays");
  for (const key of [old, fresh]) alter(lake.path(key));
  deepStrictEqual(
    (await verify(lake.output, {}, { recent: true })).faults.map(({ file }) => file),
    [fresh],
  );
});

Deno.test("the command says which folder to move", async () => {
  const { output } = await lakeOf(LOGS, { delta: true });
  writeFiles({ [logKey("users", 1)]: "{}" }, output);
  const { code, err } = await sparkify(["verify", "--lake", output]);
  equal(code, 1);
  match(err, /^Found 1 fault\.\nMove delta\/users out of the lake\.[^\n]*\n$/);
});
