import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { parquetMetadata } from "hyparquet";
import { ByteWriter } from "hyparquet-writer";
import { writeMetadata } from "hyparquet-writer/src/metadata.js";
import { seeded } from "../../commands/generate/random.ts";
import { NOON, play } from "../../testing/fixtures.ts";
import { plays, range } from "../../testing/lakes.ts";
import { tar, zip } from "../../testing/packing.ts";
import { parquetFiles } from "../../testing/parquet_files.ts";
import { read } from "../../testing/reading.ts";
import { parquetColumns } from "./parquet.ts";
import { recordsOf as objectsOf } from "./records.ts";

const PLAYS = plays(range(0, 1200)).map((one, n) => ({ ...one, gender: n % 7 ? "F" : null }));
const NESTED = range(0, 1300).map((n) => ({
  user: n % 5 ? { id: `u${n}`, home: { city: n % 3 ? "Oslo" : null } } : null,
  artists: n % 11 ? range(0, n % 4).map((a) => ({ name: `a${a}`, tags: ["x", `${n}`] })) : null,
  grid: [[n, null], [], [1]],
}));
const MIXED = plays(range(0, 2200)).map((one, n) => ({
  ...one,
  ts: n === 700 ? null : NOON / (n % 9 ? 1 : 1000) + n,
  page: n === 1400 ? null : ["NextSong", "Home", "NextSong", " NextSong"][n % 4],
  sessionId: n % 5 ? `${n}` : `s${n}`,
  song: n % 13 ? `"${n % 50}" é` : "",
  account: n % 3 ? n : null,
  device: n % 2 === 0,
  score: n === 1900 ? 0.5 : n,
  seen: n * 1e9,
}));
const STRUCTS = range(0, 1300).map((n) => ({
  event: { page: n % 4 ? "NextSong" : "Home", at: new Date(NOON + n).toJSON() },
  user: n % 5
    ? { tags: ["x", `${n}`], id: `u${n % 9}`, home: n % 3 ? { city: n % 2 ? "Oslo" : null } : null }
    : null,
  device: n === 1200 ? null : { id: `d${n}` },
  never: null,
}));
const CODECS = ["none", "snappy", "gzip", "zstd", "brotli", "lz4"];

const FILES = await parquetFiles(
  `
plays, nested = (pa.Table.from_pylist(given[name]) for name in ("PLAYS", "NESTED"))
small = dict(data_page_size=200, write_batch_size=37)
for codec in given["CODECS"]: write(codec, plays, compression=codec, row_group_size=700, **small)
write("mixed", pa.Table.from_pylist(given["MIXED"]))
structs = pa.Table.from_pylist(given["STRUCTS"])
event = pa.struct([("page", pa.string()), ("at", pa.timestamp("us", "UTC"))])
structs = structs.cast(structs.schema.set(0, pa.field("event", event, False))
  .set(3, pa.field("never", pa.struct([("level", pa.string())]))))
write("structs", structs, **small)
write("structs 2", structs, data_page_version="2.0", use_dictionary=False)
write("version 2", plays, data_page_version="2.0", compression="zstd", **small)
write("delta", plays, use_dictionary=False, column_encoding={
  "ts": "DELTA_BINARY_PACKED", "song": "DELTA_BYTE_ARRAY", "length": "BYTE_STREAM_SPLIT"})
write("required", plays.cast(pa.schema([f.with_nullable(f.name == "gender") for f in plays.schema])), **small)
duckdb.sql("copy (from plays) to 'duckdb' (format parquet)")
write("checksums", plays, write_page_checksum=True, compression="none")
write("empty", plays.slice(0, 0))
write("nested", nested, **small)
write("nested 2", nested, data_page_version="2.0", **small)
duckdb.sql("copy (from nested) to 'nested duckdb' (format parquet)")

at = lambda unit, value, zone=None: pa.array([value], pa.timestamp(unit, zone))
D = decimal.Decimal
write("types", {
  "ms": at("ms", 1542024000123, "Asia/Tokyo"), "us": at("us", 1542024000123456),
  "ns": at("ns", 1542024000123456789), "before": at("us", -1), "day": [datetime.date(2018, 11, 12)],
  "price": pa.array([D("218.93179")], pa.decimal128(9, 5)), "debt": pa.array([D("-0.07")], pa.decimal128(20, 2)),
  "whole": pa.array([D(10**30 + 1)], pa.decimal128(38, 2)), "fine": [D("0.12345678901234567891")],
  "id": [2**53 + 1], "unsigned": pa.array([2**64 - 1], pa.uint64()), "small": pa.array([-3], pa.int8()),
  "yes": [True], "endless": [float("inf")], "bytes": [b"\\xff\\x00"], "text": ["é".encode()], "none": [None],
  "map": pa.array([[("a", 1), ("b", None)]], pa.map_(pa.string(), pa.int64())),
  "a.b": [1], "a": [{"b": 2}],
})
duckdb.sql("""copy (select 218.93179::decimal(9, 5) as a, -1.1::decimal(18, 3) as b,
  '{"id": 9007199254740993}'::json as c, '00112233-4455-6677-8899-aabbccddeeff'::uuid as d)
  to 'duckdb types' (format parquet)""")
item = pa.field("element", pa.struct([("name", pa.string()), ("id", pa.int64())]), False)
write("list", {"a": pa.array([[{"name": "x", "id": 1}, {"name": "y"}], [], None], pa.list_(item))})
write("map", {"a": pa.array([[("x", 1), ("y", None)], None], pa.map_(pa.string(), pa.int64()))})
write("lz4 nulls", {"a": pa.nulls(2, pa.string()), "b": [1, 2]}, compression="lz4")
write("float", {"a": pa.array([218.93179, 0.1, None, 16777216], pa.float32())})
duckdb.sql("""copy (select (3000000000 + range * 7)::uinteger as a from range(300))
  to 'uint32' (format parquet, parquet_version V2)""")
write("runs", {"a": ["x", "y"] * 200}, compression="none")
flags = {"a": [None if n % 3 else n % 2 == 0 for n in range(100)]}
for version in "12": write(f"booleans {version}", flags, data_page_version=f"{version}.0")
page = {"page": ["NextSong"]}
write("int96", {"ts": at("ns", 1542024000123456789), **page}, use_deprecated_int96_timestamps=True)
write("1970", {"ts": at("ms", 1542024000), **page})
write("paths", {"ts": [1542024000000], **page, "sessionId": [2**63 - 1], "user": [{"id": 2**53 + 1}],
  "artists": [[{"name": "Björk"}]], "more": pa.array([[("title", "Jóga")]], pa.map_(pa.string(), pa.string()))})
write("latin", {"ts": [1542024000000], **page, "song": pa.array([b"J\\xf3ga"]).view(pa.string())})
write("bad rows", plays.set_column(plays.schema.get_field_index("ts"), "ts",
  [[None if n in (2, 1100) else ts for n, ts in enumerate(plays["ts"].to_pylist())]]), row_group_size=100)
write("large", {"ts": [1542024000000 + n for n in range(3000)], "page": ["NextSong"] * 3000,
  "song": [os.urandom(1000).hex() for _ in range(3000)]}, compression="none", use_dictionary=False, write_batch_size=50)
repeated = lambda text, rows: pa.DictionaryArray.from_arrays(pa.array([0] * rows, pa.int32()), [text])
write("bomb", {"song": repeated("x" * 2**20, 1000)}, compression="zstd")
write("long row", {"song": ["x" * (17 << 20)]}, compression="zstd")
write("long page", {"song": pa.nulls(20_000_001, pa.bool_())}, row_group_size=1 << 25, max_rows_per_page=1 << 25, data_page_size=1 << 30)
`,
  { PLAYS, NESTED, MIXED, STRUCTS, CODECS },
);

async function* recordsOf(bytes, onRead = () => {}) {
  const read = (start, end) => {
    onRead(end - start);
    return bytes.subarray(start, end);
  };
  const file = { size: bytes.length, storedBytes: bytes.length, read };
  for await (const rows of parquetColumns(file, { onWindows1252() {} })) yield objectsOf(rows);
}

const valuesOf = async (name) =>
  (await Array.fromAsync(recordsOf(FILES[name]))).flat().map(({ value }) => value);

const FROM_JSON = (await read(PLAYS)).rows;

Deno.test("each codec, encoding and writer gives the rows that JSON gives", async () => {
  for (const name of [...CODECS, "version 2", "delta", "required", "duckdb", "checksums"]) {
    deepStrictEqual((await read(FILES[name])).rows, FROM_JSON, name);
  }
  equal((await read(FILES.empty)).records, 0);
});

Deno.test("Parquet is read inside any packing, beside JSON", async () => {
  for (const pack of [gzipSync, zstdCompressSync, (file) => gzipSync(tar({ "a/b": file }))]) {
    deepStrictEqual((await read(pack(FILES.snappy))).rows, FROM_JSON);
  }
  equal((await read(zip({ a: FILES.large, b: JSON.stringify(play()) }))).rows.length, 3001);
});

Deno.test("structs and lists keep their shape over many pages", async () => {
  for (const name of ["nested", "nested 2", "nested duckdb"]) {
    const values = JSON.stringify(await valuesOf(name), (_, value) => value ?? null);
    deepStrictEqual(JSON.parse(values), NESTED, name);
  }
});

Deno.test("no type loses digits", async () => {
  deepStrictEqual(await valuesOf("types"), [{
    ms: "2018-11-12T12:00:00.123Z",
    us: "2018-11-12T12:00:00.123456Z",
    ns: "2018-11-12T12:00:00.123456789Z",
    before: "1969-12-31T23:59:59.999999Z",
    day: "2018-11-12",
    price: 218.93179,
    debt: -0.07,
    whole: 10n ** 30n + 1n,
    fine: "0.12345678901234567891",
    id: 9007199254740993n,
    unsigned: 18446744073709551615n,
    small: -3,
    yes: true,
    endless: "Infinity",
    bytes: "/wA=",
    text: "é",
    none: null,
    map: { a: 1, b: null },
    "a.b": 1,
    a: { b: 2 },
  }]);
  deepStrictEqual(await valuesOf("duckdb types"), [
    {
      a: 218.93179,
      b: -1.1,
      c: { id: 9007199254740993n },
      d: "00112233-4455-6677-8899-aabbccddeeff",
    },
  ]);
});

Deno.test("LZ4 with a column of nulls, a FLOAT and DuckDB's UINT32 have their values", async () => {
  const firstColumn = async (name) => (await valuesOf(name)).map(({ a }) => a);
  deepStrictEqual(await valuesOf("lz4 nulls"), [{ a: null, b: 1 }, { a: null, b: 2 }]);
  deepStrictEqual(await firstColumn("float"), [218.9318, 0.1, null, 16777216]);
  deepStrictEqual(await firstColumn("uint32"), range(0, 300).map((n) => 3e9 + 7 * n));
});

Deno.test("booleans are read as bits and as runs", async () => {
  const expected = range(0, 100).map((n) => ({ a: n % 3 ? null : n % 2 === 0 }));
  for (const name of ["booleans 1", "booleans 2"]) deepStrictEqual(await valuesOf(name), expected);
});

/** Reads the column `a` of a file whose schema has been changed to what an older writer gives. */
async function withSchema(file, change, paths) {
  const footer = parquetMetadata(new Uint8Array(file).buffer);
  change(footer.schema);
  footer.row_groups[0].columns.forEach(({ meta_data }, n) => meta_data.path_in_schema = paths[n]);
  const writer = new ByteWriter();
  writeMetadata(writer, footer);
  const changed = Buffer.concat([file, writer.getBytes(), Buffer.from("PAR1")]);
  return (await Array.fromAsync(recordsOf(changed))).flat().map(({ value }) => value.a);
}

Deno.test("a list as parquet-avro writes it is an array", async () => {
  const twoLevels = (schema) =>
    schema.splice(2, 2, { name: "array", repetition_type: "REPEATED", num_children: 2 });
  deepStrictEqual(
    await withSchema(FILES.list, twoLevels, [["a", "array", "name"], ["a", "array", "id"]]),
    [[{ name: "x", id: 1 }, { name: "y", id: null }], [], null],
  );
});

Deno.test("a map is an object, whatever its type and the names of its fields", async () => {
  for (const type of ["MAP", "MAP_KEY_VALUE"]) {
    const rename = ([, map, , key, value]) => {
      Object.assign(map, { converted_type: type, logical_type: undefined });
      [key.name, value.name] = ["k", "v"];
    };
    const paths = [["a", "key_value", "k"], ["a", "key_value", "v"]];
    deepStrictEqual(await withSchema(FILES.map, rename, paths), [{ x: 1, y: null }, null], type);
  }
});

const summary = ({ paths: _, rejects, ...rest }) => ({
  ...rest,
  rejects: rejects.map(({ text: _, ...reject }) => reject),
});

Deno.test("columns give the rows, counts and notices that JSON gives", async () => {
  const mappings = [{}, { playPage: ["*"] }, {
    field: ["userId=account", "userId=userId"],
    keepField: ["device", "score:int64", "seen:timestamp"],
  }];
  for (const flags of mappings) {
    deepStrictEqual(summary(await read(FILES.mixed, flags)), summary(await read(MIXED, flags)));
  }
  equal((await read(FILES.snappy)).paths.careful, 0);
});

Deno.test("paths into structs go by columns, and give what JSON gives", async () => {
  const event = ["page=event.page", "ts=event.at"];
  const field = [...event, "userId=user.id", "userId=device.id", "location=user.home.city"];
  const flags = { field: [...field, "level=never.level"], keepField: ["device.id"] };
  for (const name of ["structs", "structs 2"]) {
    const actual = await read(FILES[name], flags);
    deepStrictEqual(summary(actual), summary(await read(STRUCTS, flags)), name);
    deepStrictEqual(actual.paths, { fast: STRUCTS.length, careful: 0 }, name);
  }
});

Deno.test("a null struct, a list in a struct and a whole struct give what JSON gives", async () => {
  const event = ["page=event.page", "ts=event.at"];
  const mappings = [
    { field: ["page=device.id", "ts=event.at", "userId=user.id"], playPage: ["d7"] },
    { field: [...event, "userId=device.id", "song=user.tags.1"] },
    { field: [...event, "userId=device.id"], keepField: ["user.tags", "user.home"] },
  ];
  for (const flags of mappings) {
    const [actual, expected] = [await read(FILES.structs, flags), await read(STRUCTS, flags)];
    deepStrictEqual(summary(actual), summary(expected));
  }
});

Deno.test("INT96 is a time, and a timestamp in 1970 is not taken for seconds", async () => {
  equal((await read(FILES.int96)).rows[0].ts, NOON + 123);
  deepStrictEqual((await read(FILES["1970"])).rejected, { bad_ts: 1 });
});

Deno.test("--field reaches into structs, lists and maps", async () => {
  const field = ["userId=user.id", "artist=artists.0.name", "song=more.title"];
  const [row] = (await read(FILES.paths, { field })).rows;
  deepStrictEqual(
    [row.user_id, row.played_artist, row.played_title, row.session_id],
    ["9007199254740993", "Björk", "Jóga", 2n ** 63n - 1n],
  );
});

Deno.test("text that is not UTF-8 is read as Windows-1252, with a warning", async () => {
  const { rows, notices } = await read(FILES.latin);
  equal(rows[0].played_title, "Jóga");
  match(notices.join(), /read as Windows-1252: f/);
});

Deno.test("a reject names its row, also when the file is read in byte ranges", async () => {
  const file = FILES["bad rows"];
  const whole = await read(file);
  deepStrictEqual(whole.rejects.map(({ line, reason }) => [line, reason]), [
    [3, "bad_ts"],
    [1101, "bad_ts"],
  ]);
  const parts = await read(file, { cuts: [4, 5000, 9000, file.length - 100] });
  deepStrictEqual([parts.rows, parts.rejects], [whole.rows, whole.rejects]);
});

Deno.test("the first rows of a large row group come before most of it is fetched", async () => {
  let fetched = 0;
  for await (const _ of recordsOf(FILES.large, (bytes) => fetched += bytes)) break;
  ok(fetched < FILES.large.length / 2, `${fetched}`);
});

const causeOf = async (file) => (await read(file)).failure?.message;

Deno.test("a file that is cut, or whose checksum is wrong, is a bad file", async () => {
  for (const length of [4, 5, 100, -9, -1]) {
    match(
      await causeOf(FILES.snappy.subarray(0, length)),
      /^Cannot read f: the Parquet file ends early/,
    );
  }
  match(await causeOf(zip({ a: FILES.snappy.subarray(0, 99) })), /^Cannot read f!a: the Parquet/);
  const altered = Buffer.from(FILES.checksums);
  altered.write("X", altered.indexOf("Austin"));
  match(await causeOf(altered), /the column location has a page whose checksum is wrong/);
});

Deno.test("a run that claims a billion values is refused before it takes memory", async () => {
  const file = Buffer.from(FILES.runs);
  file.set([0xfe, 0xff, 0xff, 0xff, 0x07], file.indexOf(Buffer.alloc(20, 0b10101010)) - 1);
  match(await causeOf(file), /^Cannot read f: .* \(a run of values is longer than its page\)/);
});

Deno.test("damage anywhere gives a bad file or all the records, and never a crash", async () => {
  const random = seeded(23);
  let bad = 0;
  for (const n of range(0, 60)) {
    const file = Buffer.from(FILES[["none", "snappy", "version 2"][n % 3]]);
    const at = 5 + Math.floor(random() * (file.length - 20));
    const { failure, records } = await read(file.fill(Math.floor(random() * 256), at, at + 8));
    if (failure) bad++;
    else equal(records, PLAYS.length);
  }
  ok(bad > 10);
});

Deno.test("the limits on expansion, rows and pages hold", async () => {
  const drain = async (name) => {
    for await (const _ of recordsOf(FILES[name]));
  };
  await rejects(drain("bomb"), /it expands to more than 500 times its size/);
  await rejects(drain("long row"), /row 1 is longer than 16 MiB/);
  await rejects(drain("long page"), /the column song has a page of more than/);
});
