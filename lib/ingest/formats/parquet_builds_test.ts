// Whole builds from Parquet give the tables that JSON gives.
import { deepStrictEqual, equal } from "node:assert/strict";
import { runEtl } from "../../commands/etl.ts";
import { DEFAULT_SIZES } from "../../lake/writing/plan.ts";
import {
  build,
  CATALOG_1944,
  fingerprint,
  inputOf,
  putFiles,
  realDataTest,
  song,
  writeFiles,
} from "../../testing/fixtures.ts";
import { plays, range } from "../../testing/lakes.ts";
import { parquetFiles, parquetOf } from "../../testing/parquet_files.ts";
import { onBothStores } from "../../testing/services.ts";

realDataTest("the real data gives the same tables from Parquet as from JSON", async () => {
  const { songs, logs } = await parquetFiles(
    `
files = lambda name: f"read_json('{given[name]}/**/*.json', union_by_name=true, sample_size=-1)"
duckdb.sql(f"copy (from {files('songs')}) to 'songs' (format parquet)")
duckdb.sql(f"copy (select * replace (epoch_ms(ts) as ts) from {files('logs')}) to 'logs' (format parquet, compression zstd)")`,
    CATALOG_1944,
  );
  const input = writeFiles({ "song_data/songs.parquet": songs, "log_data/logs.parquet": logs });
  const [expected, actual] = [await build(CATALOG_1944), await build({ input, maxRejects: 0 })];
  equal(actual.tables.events.rows, 8056);
  deepStrictEqual(await fingerprint(actual.output), await fingerprint(expected.output));
});

onBothStores("a small file, and a large one in byte ranges, are built", async ({ place, s3 }) => {
  const events = plays(range(0, 300));
  const files = {
    "song_data/catalog": await parquetOf([song()]),
    "log_data/part-0.snappy.parquet": await parquetOf(events, { row_group_size: 40 }),
  };
  const [input, output] = [await putFiles(files, place(), s3), place()];
  const sizes = { ...DEFAULT_SIZES, readBytes: 6000 };
  equal((await runEtl({ input, output, s3 }, { sizes })).matched, 300);
  const expected = await build({ input: inputOf([song()], events) });
  deepStrictEqual(await fingerprint(output, s3), await fingerprint(expected.output));
});
