// That Spark reads the marked files is shown in lib/publish/delta/readers_test.ts.
import { deepStrictEqual } from "node:assert/strict";
import { verify } from "../../commands/verify/verify.ts";
import { build, inputOf, play, song, writeFiles } from "../../testing/fixtures.ts";
import { python } from "../../testing/services.ts";

const MARKED = `
import glob, json, os, sys, pyarrow.parquet as pq
marked = set()
for name in glob.glob("[!_]*/**/part*.parquet", root_dir=sys.argv[1], recursive=True):
    file = pq.ParquetFile(os.path.join(sys.argv[1], name))
    assert file.read().num_rows == file.metadata.num_rows and file.metadata.created_by
    if b"org.apache.spark.version" in (file.metadata.metadata or {}):
        marked.add(os.path.dirname(name).split("/year=")[0])
print(json.dumps(sorted(marked)))`;

Deno.test("the files that have a time before 1900 are marked for Spark, and no others", async () => {
  const { output } = await build({
    input: inputOf([song()], [play({ seen: "0001-01-01T00:00:00Z" })]),
    delta: true,
    keepField: ["seen:timestamp"],
    models: writeFiles({
      "days.sql": "SELECT [1] AS list, [DATE '1500-01-01'] AS days",
      "just_before.sql": "SELECT TIMESTAMP '1899-12-31 23:59:59' AS seen",
      "later.sql": "SELECT TIMESTAMP '1900-01-02' AS seen, NULL::DATE AS day, -9e18::BIGINT AS n",
    }),
  });
  const tables = ["events", "models/days", "models/just_before", "songplays"];
  deepStrictEqual(
    await python(["-c", MARKED], [output]),
    [...tables.map((table) => `delta/${table}`), ...tables],
  );
  deepStrictEqual((await verify(output)).faults, []);
});
