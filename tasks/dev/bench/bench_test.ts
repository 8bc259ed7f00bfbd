import { deepStrictEqual, equal, match, rejects, throws } from "node:assert/strict";
import { join } from "node:path";
import { inputOf, ROOT, song, tempFolder } from "../../../lib/testing/fixtures.ts";
import { randomInput } from "../../../lib/testing/random_data.ts";
import { installSpark } from "../../../lib/testing/spark.ts";
import { install } from "../../setup/install.ts";
import { assertRead, Bench } from "./bench.ts";
import { CASES } from "./cases.ts";
import { duckdb, pyspark } from "./contenders.ts";
import { table } from "./table.ts";
import { Workloads } from "./workloads.ts";

async function smallBench() {
  await install("readers");
  const workloads = new Workloads(tempFolder(), 0.001);
  return new Bench({ workloads, checkout: ROOT, small: join(ROOT, "data"), scratch: tempFolder() });
}

Deno.test("a ratio is the median of each pass's own", () => {
  const run = (seconds) => ({ seconds, cpu: 2 * seconds, mib: 100 });
  const pass = (theirs, ours) => [
    { label: "theirs", run: run(theirs) },
    { label: "ours", run: run(ours), over: "theirs" },
  ];
  deepStrictEqual(table([pass(10, 9), pass(20, 5), pass(40, 20)]).split("\n").slice(2), [
    "| theirs | 20.00 | 40.00 | 100 |  |  |",
    "| ours | 9.00 | 18.00 | 100 | 0.50 (0.25 to 0.90) | theirs |",
  ]);
});

Deno.test("cases share a run within a round, and contenders must give the same rows", async () => {
  await using bench = await smallBench();
  const [, ours] = await CASES.duckdb.rows(bench);
  const rows = await CASES.verify.rows(bench);
  equal(rows[0].run, ours.run);
  match(rows[1].run.output, /sound/);
  assertRead(ours.run, { events: 2000, songs: 15 });
  throws(() => assertRead(ours.run, { events: 2001, songs: 15 }), /should read 2001 events/);
  const other = await bench.build(duckdb, await bench.workloads.load("tiny"));
  await rejects(bench.assertSameRows("two inputs", { ours: ours.run, other }), /The rows differ/);
});

Deno.test("both peers make our six tables from events that repeat and share their times", async () => {
  await installSpark();
  await using bench = await smallBench();
  const input = inputOf([song()], randomInput(3)["log_data/b/c.json"]);
  await bench.assertSameRows("crowded events", {
    ours: await bench.build(bench.etl(), input),
    duckdb: await bench.build(duckdb, input),
    pyspark: await bench.build(pyspark("year-artist"), input),
  });
});

Deno.test("a catalog in one file gives DuckDB's rows, and its nights read only what is new", async () => {
  await using bench = await smallBench();
  const rows = await CASES.catalog.rows(bench);
  deepStrictEqual(rows.slice(1).map(({ run }) => JSON.parse(run.output).records.songs.read), [
    1000,
    0,
    0,
    1,
  ]);
});
