// Odd lakes, as other tools open them.
import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { verify } from "../mod.ts";
import { codeBlocks } from "../testing/checkout.ts";
import { build, fingerprint, inputOf, play, song, writeFiles } from "../testing/fixtures.ts";
import { lakeOf, plays } from "../testing/lakes.ts";
import { python } from "../testing/services.ts";

const COLUMNS = `
import duckdb, json, sys
import pyarrow.parquet as pq
def seen(table):
    folder = f"{sys.argv[1]}/{table}"
    rows = duckdb.sql(f"FROM read_parquet('{folder}/**/*.parquet')")
    arrow = pq.read_table(folder)
    return [len(rows), arrow.num_rows, len(rows.columns), arrow.num_columns]
print(json.dumps([seen(table) for table in ["songplays", "users", "songs", "artists", "time", "events"]]))`;

Deno.test("a table with no rows opens with its columns, and loses that file when it has rows", async () => {
  const input = inputOf([], []);
  const { output } = await build({ input });
  deepStrictEqual(
    await python(["-c", COLUMNS], [output]),
    [15, 5, 5, 5, 8, 16].map((n) => [0, 0, n, n]),
  );
  writeFiles({ "song_data/2.json": [song()], "log_data/2.json": [play()] }, input);
  await build({ input, output });
  deepStrictEqual(await fingerprint(output), await fingerprint((await build({ input })).output));
  equal(Object.keys(await fingerprint(output)).length, 6);
});

const IDS = [
  "x".repeat(400),
  "x".repeat(401),
  "😀".repeat(99),
  "a<b>|?",
  "dot.",
  "ab",
  "AB",
  "Ab",
  "..",
  "CON",
];
const ARTIST_IDS = `
import duckdb, json, sys
print(json.dumps(duckdb.sql(f"SELECT artist_id FROM '{sys.argv[1]}/songs/**/*.parquet' ORDER BY song_id").fetchall()))`;

Deno.test("no id is a bad folder name, on any file system", async () => {
  const songs = IDS.map((artist_id, n) => song({ song_id: `SO${n}`, artist_id }));
  const lake = await lakeOf({ a: plays([1]), "song_data/1.json": songs.slice(0, 6) });
  await lake.night({ "song_data/2.json": songs.slice(6) });
  const files = await fingerprint(lake.output);
  deepStrictEqual(files, await fingerprint((await build({ input: lake.input })).output));
  const folders = Object.keys(files).filter((key) => key.startsWith("songs/")).map((k) =>
    k.split("/")[2]
  );
  equal(new Set(folders.map((name) => name.toLowerCase())).size, IDS.length);
  ok(folders.every((name) => name.length < 256 && !/[<>:"|?*\\]|[. ]$/.test(name)));
  deepStrictEqual((await python(["-c", ARTIST_IDS], [lake.output])).flat().slice(3), IDS.slice(3));
  deepStrictEqual((await verify(lake.output)).faults, []);
});

Deno.test("other tools' litter stops no run, and no checksum outlives its file", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  const crc = "users/.part-00000.snappy.parquet.crc";
  const litter = [".DS_Store", "songs/.DS_Store", "time/_SUCCESS", "time/._SUCCESS.crc", crc];
  writeFiles(Object.fromEntries(litter.map((key) => [key, "x"])), lake.output);
  await lake.night({ b: plays([2], { userId: "27" }) });
  const left = await fingerprint(lake.output, undefined, (key) => litter.includes(key));
  deepStrictEqual(Object.keys(left), litter.slice(0, -1).sort());
  deepStrictEqual((await verify(lake.output)).faults, []);
});

Deno.test("the manual's lines keep an artist_id of digits or null as it is, in each reader", async () => {
  const ids = ["007", "42", null];
  const songs = ids.map((artist_id, n) => song({ song_id: `SO${n}`, artist_id }));
  const { output } = await build({ input: inputOf(songs, [play()]) });
  const asArrow = {
    "pandas.read_parquet": "pyarrow.Table.from_pandas(songs)",
    "pyarrow.parquet.read_table": "songs",
    "duckdb.sql": "songs.to_arrow_table()",
    "polars.read_parquet": "songs.to_arrow()",
  };
  const [setup, ...examples] = codeBlocks("docs/tables.md", "python")[0].split(/^(?=songs = )/m);
  const steps = Object.entries(asArrow).map(([call, table]) =>
    `${examples.find((code) => code.includes(call))}
found.append(${table}.sort_by("song_id")["artist_id"].to_pylist())`
  );
  const script = `import duckdb, json, pandas, polars, pyarrow.dataset, pyarrow.parquet
found = []
${[setup, ...steps].join("\n").replaceAll("lake/songs", `${output}/songs`)}
print(json.dumps(found))`;
  deepStrictEqual(await python(["-c", script]), steps.map(() => ids));
});
