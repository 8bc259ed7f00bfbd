import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import pl from "nodejs-polars";
import { encodeFrame } from "../../analysis/binary_formats.ts";
import { openLake, query } from "../../mod.ts";
import { build, inputOf, play, song, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { timestampColumns } from "../../testing/lakes.ts";
import { python } from "../../testing/services.ts";
import { withConvertedTypes } from "./converted_types.ts";

const models = () =>
  writeFiles({
    "in_sql.sql": "SELECT start_time AS at_sql, [start_time] AS all_sql FROM songplays",
    "nothing.sql": "SELECT start_time AS at_none FROM songplays WHERE false",
    "in_ts.ts": `export default ({ songplays }, pl) =>
      songplays.select(pl.col("start_time").alias("at_ts"));`,
  });

Deno.test("every timestamp of a lake has its converted type", async () => {
  const input = inputOf([song()], [play({ seen: 1540919166796 })]);
  const options = { input, delta: true, keepField: ["seen:timestamp"], models: models() };
  deepStrictEqual(await timestampColumns((await build(options)).output), [
    "delta at_sql TIMESTAMP_MICROS",
    "delta at_ts TIMESTAMP_MICROS",
    "delta element TIMESTAMP_MICROS",
    "delta event_time TIMESTAMP_MICROS",
    "delta registration TIMESTAMP_MICROS",
    "delta seen TIMESTAMP_MICROS",
    "delta start_time TIMESTAMP_MICROS",
    "events event_time TIMESTAMP_MILLIS",
    "events registration TIMESTAMP_MILLIS",
    "events seen TIMESTAMP_MILLIS",
    "models at_none TIMESTAMP_MICROS",
    "models at_sql TIMESTAMP_MICROS",
    "models at_ts TIMESTAMP_MICROS",
    "models element TIMESTAMP_MICROS",
    "songplays seen TIMESTAMP_MILLIS",
    "songplays start_time TIMESTAMP_MILLIS",
    "time start_time TIMESTAMP_MILLIS",
  ]);
});

Deno.test("the file of a table with no rows has the converted type", async () => {
  const { output } = await build({ input: inputOf([song()], [play({ page: "Home" })]) });
  const columns = await timestampColumns(output);
  deepStrictEqual(columns.filter((column) => !column.startsWith("events")), [
    "songplays start_time TIMESTAMP_MILLIS",
    "time start_time TIMESTAMP_MILLIS",
  ]);
});

Deno.test("the Parquet file of a query's result has the converted type", async () => {
  const lake = await openLake((await build({ input: inputOf([song()], [play()]) })).output);
  const rows = await query(lake, "SELECT start_time FROM songplays");
  const folder = writeFiles({ "out/a.parquet": await encodeFrame(rows, "parquet") });
  const [column] = await timestampColumns(folder);
  ok(/^out start_time TIMESTAMP_M/.test(column), column);
});

const COMPARE = `
import json, sys, duckdb, pyarrow.parquet as pq
def describe(path):
    file = pq.ParquetFile(path)
    metadata = file.metadata.to_dict()
    del metadata["serialized_size"]
    return [metadata, file.metadata.metadata, file.schema_arrow, file.read(),
        duckdb.sql(f"SELECT * EXCLUDE (file_name) FROM parquet_metadata('{path}')").fetchall(),
        duckdb.sql(f"DESCRIBE FROM '{path}'").fetchall()]
types = f"SELECT name, converted_type FROM parquet_schema('{sys.argv[2]}') WHERE type = 'INT64'"
print(json.dumps([[a == b for a, b in zip(*map(describe, sys.argv[1:]))], duckdb.sql(types).fetchall()]))
`;

// Thrift has one header for a list of under 15 elements, and another for a longer one.
for (const width of [1, 9, 10, 200]) {
  Deno.test(`nothing else changes in a file with ${width} other columns`, async () => {
    const time = (name, ...type) =>
      pl.Series(name, [1n, null, 3n], pl.Int64).cast(pl.Datetime(...type));
    const rows = pl.DataFrame([
      time("millis", "ms", "UTC"),
      ...Array.from({ length: width }, (_, n) => pl.Series(`text${n}`, ["Jóga", null, ""])),
      time("micros", "us", "UTC"),
      time("local", "us"),
      time("nanos", "ns", "UTC"),
    ]);
    const paths = ["before", "after"].map((name) => join(tempFolder(), `${name}.parquet`));
    await rows.lazy().sinkParquet(paths[0], { rowGroupSize: 2, statistics: true }).collect();
    const before = Buffer.from(Deno.readFileSync(paths[0]));
    const after = Buffer.from(withConvertedTypes(before));
    Deno.writeFileSync(paths[1], after);
    deepStrictEqual(await python(["-c", COMPARE], paths), [Array(6).fill(true), [
      ["millis", "TIMESTAMP_MILLIS"],
      ["micros", "TIMESTAMP_MICROS"],
      ["local", "TIMESTAMP_MICROS"],
      ["nanos", null],
    ]]);
    // The pages and their indexes stay in place, and each new field takes two bytes.
    const footerStart = before.length - 8 - before.readUInt32LE(before.length - 8);
    deepStrictEqual(after.subarray(0, footerStart), before.subarray(0, footerStart));
    equal(after.length, before.length + 3 * 2);
    deepStrictEqual(withConvertedTypes(after), after);
  });
}
