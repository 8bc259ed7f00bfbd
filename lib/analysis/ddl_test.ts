import { deepStrictEqual, doesNotMatch, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { toolPath } from "../../tasks/setup/install.ts";
import { capture } from "../../tasks/setup/process.ts";
import { tableDataset } from "../lake/dataset.ts";
import { songplaysTable } from "../tables/songplays.ts";
import { codeBlocks } from "../testing/checkout.ts";
import { build, DAY, inputOf, NOON, play, song, tempFolder } from "../testing/fixtures.ts";
import { sparkify } from "../testing/services.ts";
import { installSpark } from "../testing/spark.ts";
import { ddl } from "./ddl.ts";

const clips = (partitionBy, files, descriptions) => {
  const columns = { id: "int64", owner: "string", year: "int32", month: "int32" };
  return tableDataset({ name: "clips", columns, partitionBy, descriptions }, files);
};

Deno.test("any table's months are registered once each, a hundred to a statement", () => {
  const files = Array.from({ length: 240 }, (_, n) => (
    { key: `clips/year=${2000 + Math.floor(n / 24)}/month=${n % 12 + 1}/${n}.parquet` }
  ));
  const [create, , ...adds] = ddl("s3://b", [clips(["year", "month"], files)]).split(
    ";",
  );
  match(
    create,
    /`owner` string\n\)\nPARTITIONED BY \(\n {2}`year` int,\n {2}`month` int\n\)[^]*projection/,
  );
  deepStrictEqual(adds.map((add) => add.split("PARTITION").length - 1), [100, 20, 0]);
  match(
    adds[1],
    /\(`year` = '2009', `month` = '12'\) LOCATION 's3:\/\/b\/clips\/year=2009\/month=12\/'$/,
  );
});

Deno.test("Athena projects a table's own years up to next year, and a rerun moves the range", () => {
  const next = new Date().getUTCFullYear() + 1;
  const statementsFor = (years) =>
    ddl("s3://b", [
      clips(
        ["year", "month"],
        years?.map((year) => ({ key: `clips/year=${year}/month=1/0.parquet` })),
      ),
    ]);
  const ranges = (years) => statementsFor(years).match(/(?<=year\.range' = ')[^']*/g);
  deepStrictEqual(ranges([2019, 2018]), [`2018,${next}`, `2018,${next}`]);
  deepStrictEqual(ranges([2018, 2098]), ["2018,2098", "2018,2098"]);
  deepStrictEqual(ranges(undefined), [`2000,${next}`, `2000,${next}`]);
  match(
    statementsFor([2018]),
    new RegExp(`Run ddl again before ${next + 1}.*\nALTER TABLE .clips. SET TBLPROPERTIES`),
  );
});

Deno.test("a Delta table for Athena says how to remove it, as DROP TABLE cannot", () => {
  const statements = ddl("s3://b", [clips([])], { delta: true });
  match(statements, /aws glue delete-table.*\nCREATE EXTERNAL TABLE IF NOT EXISTS `clips_delta`/);
});

Deno.test("a folder that has only the start of a value is registered with all of it", () => {
  const files = [
    { key: "clips/owner=a%2Fb/0.parquet" },
    { key: "clips/owner=it~0f/0.parquet", partition: { owner: "it's long" } },
  ];
  const statements = ddl("s3://b", [clips(["owner"], files)]);
  match(statements, /= 'a\/b'\) LOCATION 's3:\/\/b\/clips\/owner=a%2Fb\/'\n.*= 'it\\'s long'\)/);
  doesNotMatch(statements, /MSCK/);
});

Deno.test("a description becomes a comment of one line and at most 255 characters", () => {
  const descriptions = {
    id: "it's a\\b;\n${c}",
    owner: "x".repeat(251) + "🎵".repeat(3),
    year: "y".repeat(255),
  };
  const statements = ddl("s3://b", [clips(["year", "month"], [], descriptions)]);
  deepStrictEqual(statements.split("\n").slice(1, 8), [
    "  `id` bigint COMMENT 'it\\'s a\\\\b, $ {c}',",
    `  \`owner\` string COMMENT '${"x".repeat(251)}...'`,
    ")",
    "PARTITIONED BY (",
    `  \`year\` int COMMENT '${"y".repeat(255)}',`,
    "  `month` int",
    ")",
  ]);
});

Deno.test("a lake that is yet to be built gets a repair for each partitioned table", async () => {
  const args = ["ddl", "--lake", "s3://b/s3", "--songs-partition", "year", "--s3a"];
  const { out } = await sparkify(args, { env: { AWS_ENDPOINT_URL: "not used" } });
  deepStrictEqual(out.match(/(?<=MSCK REPAIR TABLE `)\w+/g), [
    "songplays",
    "songs",
    "time",
    "events",
  ]);
  match(out, /LOCATION 's3a:\/\/b\/s3\/users\/'/);
});

const RUN_IN_SPARK = `
import json, sys
from pyspark.sql import SparkSession
spark = (SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    .config("spark.sql.shuffle.partitions", 1).enableHiveSupport().getOrCreate())
lake, ddl, empty, manual = sys.argv[1:]
exec(manual)
for statement in 2 * (ddl + "\\n").split(";\\n")[:-1]:
    if statement.strip():
        spark.sql(statement)
found = {}
for table in spark.catalog.listTables("music"):
    files, rows = spark.read.parquet(f"{lake}/{table.name}"), spark.table(f"music.{table.name}")
    assert files.dtypes == rows.dtypes, table.name
    found[table.name] = rows.collect()
print(json.dumps({
    "tables": {name: {"rows": len(rows)} for name, rows in found.items()},
    "empty": [(len(rows.columns), rows.count())
        for rows in (spark.read.parquet(f"{empty}/{name}") for name in ["songplays", "songs", "users"])],
    "plays": sorted([row.year, row.month, row.device] for row in found["songplays"]),
    "comments": {column.name: column.description
        for column in spark.catalog.listColumns("music.songplays")},
    "artists": {row.song_id: row.artist_id for row in found["songs"]},
    "digits": sorted(row.artist_id for row in songs.collect()),
}))`;

Deno.test("with ddl's statements alone, run twice, Spark sees every row, and it opens empty tables", async () => {
  const artists = { SO1: "AR1", SO2: "it's 100%/a b", SO3: null, SO4: "/".repeat(90) };
  const { output, tables } = await build({
    input: inputOf(
      Object.entries(artists).map(([song_id, artist_id]) => song({ song_id, artist_id })),
      [play({ device: "tv" }), play({ ts: NOON + 60 * DAY })],
    ),
    output: join(tempFolder(), "Ada's lake"),
    keepField: ["device", "owner's pick"],
  });
  const { code, out } = await sparkify(["ddl", "--lake", output, "--database", "music"]);
  equal(code, 0);
  const nothing = await build({ input: inputOf([], [play({ page: "Home" })]) });
  const numbered = ["007", "42"].map((artist_id) => song({ song_id: artist_id, artist_id }));
  const digits = await build({ input: inputOf(numbered, [play()]) });
  const manual = codeBlocks("docs/tables.md", "python").find((code) => code.includes("spark.read"));
  await installSpark();
  const printed = await capture(toolPath("python"), [
    "-c",
    RUN_IN_SPARK,
    output,
    out,
    nothing.output,
    manual.replace("lake/songs", `${digits.output}/songs`),
  ], {
    cwd: tempFolder(),
    env: { PYSPARK_PYTHON: toolPath("python"), SPARK_LOCAL_IP: "127.0.0.1" },
  });
  const plays = [[2018, 11, "tv"], [2019, 1, null]];
  deepStrictEqual(JSON.parse(printed), {
    tables,
    plays,
    artists,
    digits: ["007", "42"],
    comments: {
      ...songplaysTable({}).descriptions,
      device: "Kept from the event with --keep-field device.",
      owner_s_pick: "Kept from the event with --keep-field owner's pick.",
    },
    empty: [[15, 0], [5, 0], [5, 0]],
  });
});
