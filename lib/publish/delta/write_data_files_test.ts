// Delta data files, from plain ones of every shape.
import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { parquetMetadata } from "hyparquet";
import pl from "nodejs-polars";
import { capture } from "../../../tasks/setup/process.ts";
import { runEtl } from "../../commands/etl.ts";
import { generate, SAMPLE } from "../../commands/generate/generate.ts";
import { diskStore } from "../../support/storage/disk.ts";
import { assertInStep, commitOf, liveFiles } from "../../testing/delta_tables.ts";
import { build, BUSY, ROOT, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { assertSound, lakeOf, manifestOf, plays, range } from "../../testing/lakes.ts";

const footerOf = (path) => parquetMetadata(Deno.readFileSync(path).buffer);

async function statsOf(lake, table) {
  const { add } = (await commitOf(lake, table, 0)).find(({ add }) => add);
  return JSON.parse(add.stats, (_, value, { source }) => value > 2 ** 53 ? BigInt(source) : value);
}

Deno.test("a file of several row groups keeps its pages, and has the bounds of them all", async () => {
  const input = tempFolder();
  await generate(diskStore(input), { ...SAMPLE, events: 130_000, days: 1 });
  const { output } = await build({ input, delta: true });
  const [{ key }] =
    Object.entries((await manifestOf(output)).groups).find(([group]) =>
      /^songplays/.test(group)
    )[1];
  const [plain, delta] = [key, ...await liveFiles(output, "songplays")].map((key) =>
    join(output, key)
  );
  const groups = footerOf(plain).row_groups;
  equal(groups.length, 2);
  const { dictionary_page_offset: at, total_compressed_size: size } =
    groups[1].columns[2].meta_data;
  ok(
    Buffer.from(Deno.readFileSync(delta)).includes(
      Deno.readFileSync(plain).subarray(Number(at), Number(at + size)),
    ),
  );

  await assertSound(output);
  const rows = pl.readParquet(plain);
  const inMs = pl.col("start_time").cast(pl.Datetime("ms", "UTC"));
  ok(pl.readParquet(delta).withColumn(inMs).frameEqual(rows, true));
  const { numRecords, minValues, maxValues, nullCount } = await statsOf(output, "songplays");
  const texts = (column) => rows.getColumn(column).sort().cast(pl.String).toArray();
  deepStrictEqual([numRecords, nullCount.song_id], [
    rows.height,
    rows.getColumn("song_id").nullCount(),
  ]);
  for (const column of ["songplay_id", "user_id", "session_id", "played_title"]) {
    const sorted = texts(column);
    deepStrictEqual([minValues[column], maxValues[column]].map(String), [sorted[0], sorted.at(-1)]);
  }
});

Deno.test("a month's file keeps its pages, and has the bounds and nulls of that month alone", async () => {
  const november = [...plays([1], { userId: "5" }), ...plays([100], { song: "Unknown" })];
  const december = plays([3000], { userId: "9", song: "Unknown" });
  const lake = await lakeOf({ a: [...november, ...december] }, { delta: true });
  const plain = await lake.fileOf("songplays/2018-11");
  const delta = lake.path((await liveFiles(lake.output, "songplays"))[0]);
  // Its pages can be copied only if it has our writer's name, and statistics.
  const { created_by: writer, row_groups: [{ columns }] } = footerOf(plain);
  ok(writer === "Polars" && columns.every(({ meta_data }) => meta_data.statistics));
  const { dictionary_page_offset: at, total_compressed_size: size } = columns[2].meta_data;
  const pages = Deno.readFileSync(plain).subarray(Number(at), Number(at + size));
  ok(pages.length && Buffer.from(Deno.readFileSync(delta)).includes(pages));
  const { numRecords, minValues, maxValues, nullCount } = await statsOf(lake.output, "songplays");
  deepStrictEqual(
    [numRecords, nullCount.song_id, minValues.user_id, maxValues.user_id, maxValues.start_time],
    [2, 1, "26", "5", "2018-11-13T12:00:00.000Z"],
  );
  await assertSound(lake.output);
});

Deno.test("a lake of format 1 gets them from the files that it has", async () => {
  const cwd = tempFolder();
  await capture("tar", ["-xzf", join(ROOT, "lib/testing/format_1.tgz")], { cwd });
  const [input, output] = [join(cwd, "raw"), join(cwd, "lake")];
  await build({ input, output, missingInput: "keep", delta: true });
  await assertInStep(output);
  await assertSound(output);
});

Deno.test("a large day has as many files as in the plain table", async () => {
  const { input } = await lakeOf({ a: plays(range(0, 40)) });
  const [output, sizes] = [tempFolder(), { ...BUSY.sizes, windowRows: 10, playsPerFile: 20 }];
  await runEtl({ input, output, delta: true }, { sizes });
  const { length } = (await manifestOf(output)).groups["songplays/2018-11-12"];
  deepStrictEqual([length > 1, (await liveFiles(output, "songplays")).length], [true, length]);
  await assertSound(output);
});

Deno.test("files that Spark's SQL wrote in format 1 are encoded anew", async () => {
  const output = tempFolder();
  await capture("tar", ["-xzf", join(ROOT, "lib/testing/format_1_spark.tgz")], { cwd: output });
  const input = writeFiles({ "log_data/new.json": plays([900]), "song_data/none.txt": "" });
  const [bySpark] = (await manifestOf(output)).groups.artists;
  const { key } = bySpark;
  const bytes = Deno.readFileSync(join(output, key));
  await build({ input, output, missingInput: "keep" });
  // That run rebuilt the file, as its catalog had vanished. Other lakes still have Spark's.
  const manifest = await manifestOf(output);
  manifest.groups.artists = [bySpark];
  writeFiles({ [key]: bytes, "_meta/manifest.json": JSON.stringify(manifest) }, output);
  await build({ input, output, missingInput: "keep", delta: true });
  const [copy] = await liveFiles(output, "artists");
  const writers = [key, copy].map((key) => footerOf(join(output, key)).created_by.split(" ")[0]);
  deepStrictEqual(writers, ["parquet-mr", "Polars"]);
  await assertInStep(output);
  await assertSound(output);
});

Deno.test("a time that readers cannot parse leaves its file with no bounds at all", async () => {
  const options = { delta: true, keepField: ["seen:timestamp"] };
  const { output } = await lakeOf({ a: plays([1], { seen: -9e10 }) }, options);
  deepStrictEqual(Object.keys(await statsOf(output, "songplays")), ["numRecords", "nullCount"]);
  await assertInStep(output);
});

Deno.test("a bound that no JavaScript number holds is kept to its last digit", async () => {
  const { output } = await lakeOf({ a: plays([0, 1], { ts: 1542024000000 }) }, { delta: true });
  equal((await statsOf(output, "songplays")).maxValues.songplay_id, 1542024000000000001n);
});
