import { deepStrictEqual, equal } from "node:assert/strict";
import { Buffer } from "node:buffer";
import pl from "nodejs-polars";
import { seeded } from "../../commands/generate/random.ts";
import { stateColumns, stateMapping } from "../../lake/state/state_files.ts";
import { parseMapping } from "../../mapping/field_mapping.ts";
import { LOG_INPUT } from "../../mapping/input_schema.ts";
import { concatFrames, emptyFrame } from "../../support/columns/polars.ts";
import { writeBatch } from "../../support/parquet/batch_writer.ts";
import { driftingEvent, growingMappings } from "../../testing/drifting_logs.ts";
import { NOON, play } from "../../testing/fixtures.ts";
import { range } from "../../testing/lakes.ts";
import { collector, storeOf } from "../../testing/reading.ts";
import { readSplits } from "../read_splits.ts";
import { remapRows } from "./remap_rows.ts";

const withColumnsOf = (flags, rows) =>
  concatFrames([emptyFrame(stateColumns(true, parseMapping(flags))).lazy(), rows.lazy()])
    .collectSync();

/** The state that a log gives with these flags. */
async function stateOf(log, flags = {}) {
  const store = storeOf({ f: log });
  let rows;
  const onRows = (batch) => void (rows = pl.readParquet(Buffer.from(writeBatch(batch))));
  const mapping = stateMapping(LOG_INPUT, parseMapping(flags));
  const splits = [{ entry: store.entries[0], source: "f" }];
  await readSplits(LOG_INPUT, mapping, store, splits, { ...collector(), onRows });
  return withColumnsOf(flags, rows);
}

function remapped(rows, flags, columns) {
  const result = remapRows(withColumnsOf(flags, rows), "logs", parseMapping(flags), columns);
  return { ...result, values: (column) => result.rows.getColumn(column).toArray() };
}

/** Rows in a form that keeps every digit, and ignores the order of keys in JSON. */
function comparable(rows) {
  const texts = rows.select(...rows.columns.toSorted().map((name) => pl.col(name).cast(pl.String)));
  return texts.toRecords().map(({ extra, read_from: _, ...row }) => ({
    ...row,
    extra: JSON.parse(extra),
  }));
}

Deno.test("rows that are remapped night after night equal those that were read so at first", async () => {
  for (let seed = 1; seed <= 40; seed++) {
    const random = seeded(seed);
    const log = range(0, 40).map((n) => driftingEvent(random, n));
    const [first, ...later] = growingMappings(random, 3);
    let rows = await stateOf(log, first);
    for (const flags of later) {
      const kept = Object.keys(stateColumns(true, parseMapping(flags)))
        .filter((name) => !rows.columns.includes(name));
      const columns = ["user_id", "played_title", "played_artist", "location", ...kept];
      const result = remapped(rows, flags, columns);
      rows = result.rows;
      deepStrictEqual(comparable(rows), comparable(await stateOf(log, flags)), `seed ${seed}`);
      deepStrictEqual(result.obstacles.filter(Boolean), []);
    }
  }
});

Deno.test("a row keeps its value if its record has none of the new paths", async () => {
  const rows = await stateOf([play({ userId: "old" }), play({ userId: "old", uid: "new" })]);
  const moved = remapped(rows, { field: ["userId=uid"] }, ["user_id"]);
  deepStrictEqual(moved.values("user_id"), ["old", "new"]);
  deepStrictEqual(moved.values("extra"), [null, '{"userId":"old"}']);
  const back = remapped(moved.rows, {}, ["user_id"]);
  deepStrictEqual(back.values("user_id"), ["old", "old"]);
  deepStrictEqual(back.values("extra"), [null, '{"uid":"new"}']);
});

Deno.test("the value of a field that is no longer kept goes back among the unread keys", async () => {
  const keepField = ["app.on:boolean", "device", "n:int64"];
  const record = play({ app: { on: true, v: 2 }, device: { os: "tv" }, n: "9007199254740993" });
  const rows = await stateOf([record], { keepField });
  const { values } = remapped(rows, {}, ["app_on:boolean", "device:string", "n:int64"]);
  equal(values("extra")[0], '{"app":{"on":true,"v":2},"device":{"os":"tv"},"n":9007199254740993}');
  deepStrictEqual(values("device:string"), [null]);
});

Deno.test("a play keeps its value if the new one does not fit, and any event keeps its time", async () => {
  const log = [
    play({ secs: "long" }),
    play({ secs: "long", page: "Home" }),
    play({ secs: 9, at: NOON + 1 }),
  ];
  const rows = await stateOf(log);
  const lengths = remapped(rows, { field: ["length=secs"] }, ["played_seconds"]);
  deepStrictEqual(lengths.values("played_seconds"), [305.5, null, 9]);
  deepStrictEqual(lengths.obstacles, ["unfit", null, null]);
  const times = remapped(rows, { field: ["ts=at", "ts=ts"] }, ["ts"]);
  deepStrictEqual(times.values("ts").map(Number), [NOON, NOON, NOON]);
  deepStrictEqual(times.obstacles, [null, null, "time"]);
  equal(times.values("extra")[2], `{"secs":9,"at":${NOON + 1}}`);
});

Deno.test("cells of CSV are read by the conventions of their file", async () => {
  const log = `ts;page;song;uid;gain;on\n` +
    `${NOON};NextSong;A;26.0;1.250;\\N\n${NOON};NextSong;B;NULL;0,5;t\n`;
  const flags = { field: ["userId=uid"], keepField: ["gain:double", "on:boolean"] };
  const { rows, values } = remapped(await stateOf(log), flags, [
    "user_id",
    "gain:double",
    "on:boolean",
  ]);
  deepStrictEqual([values("user_id"), values("gain:double")], [["26", null], [1250, 0.5]]);
  const withoutPosition = (rows) => comparable(rows.drop("position"));
  deepStrictEqual(withoutPosition(rows), withoutPosition(await stateOf(log, flags)));
});

Deno.test("a late cell of CSV is read by what the file's other columns showed", async () => {
  const late = async (header, cells, keepField) => {
    const columns = keepField.map((field) => field.includes(":") ? field : `${field}:string`);
    const { values } = remapped(await stateOf(`${header}\n${cells}\n`), { keepField }, columns);
    return columns.map((column) => values(column)[0]).map((one) =>
      one === null ? one : Number(one)
    );
  };
  deepStrictEqual(
    await late(
      "ts,page,song,length,seen,note",
      "08.13.2018 10:00:00,NextSong,A,NULL,08.03.2018,NULL",
      ["seen:timestamp", "note"],
    ),
    [Date.parse("2018-08-03"), null],
  );
  deepStrictEqual(
    await late(
      "ts;page;song;length;seen;gain",
      "13/10/2018 10:00:00;NextSong;A;200,5;01/02/2018;1,234",
      ["seen:timestamp", "gain:double"],
    ),
    [Date.parse("2018-02-01"), 1.234],
  );
});

Deno.test("a value that cannot be read keeps no other from being filled in or dropped", async () => {
  const rows = await stateOf(`ts,page,song,seen,ip,device\n${NOON},NextSong,A,01/02/2018,x,tv\n`);
  const flags = { keepField: ["seen:timestamp", "device"], dropField: ["ip"] };
  const { values, obstacles } = remapped(rows, flags, ["seen:timestamp", "device:string"]);
  deepStrictEqual(
    [values("device:string"), values("extra"), obstacles],
    [["tv"], ['{"seen":"01/02/2018"}'], ["unfit"]],
  );
  const huge = await stateOf([play({ ip: "x", os: "web", all: Array(1_100_000).fill(0) })]);
  deepStrictEqual(remapped(huge, { dropField: ["ip", "all.ip"] }, []).values("extra"), [
    '{"os":"web","all":null}',
  ]);
});
