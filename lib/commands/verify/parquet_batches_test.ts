import { deepStrictEqual, equal, ok, throws } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import pl from "nodejs-polars";
import { polarsType } from "../../support/columns/polars.ts";
import { writeSmallFile } from "../../support/parquet/small_file_writer.ts";
import { tempFolder } from "../../testing/fixtures.ts";
import { python } from "../../testing/services.ts";
import { seeded } from "../generate/random.ts";
import { readBatches, UnreadableFileError } from "./parquet_batches.ts";

const columns = { text: "string", small: "int32", real: "double", large: "int64" };
const NAMES = Object.keys(columns);

/** Returns a function that reads all batches of a file with these columns. */
function decoder(names = NAMES, wanted = names) {
  const types = Object.fromEntries(names.map((name) => [name, columns[name]]));
  const table = { name: "t", columns: types, partitionBy: [] };
  return (file, rows) => [...readBatches(file, { table, rows, columns: wanted })];
}

const plainValue = (value) =>
  typeof value === "string" ? Buffer.from(value, "latin1").toString() : Number(value);

/** Each column's values that are not null, sorted. */
const bags = (batches) =>
  Object.keys(batches[0].columns).map((name) =>
    batches.flatMap((batch) => batch.columns[name]).map(plainValue).sort()
  );
const bagsOf = (rows, names = NAMES) =>
  names.map((name) => rows.map((row) => row[name]).filter((value) => value !== null).sort());

const frameOf = (rows) =>
  pl.DataFrame(
    NAMES.map((name) =>
      pl.Series(name, rows.map((row) => row[name]), name === "text" ? pl.String : pl.Float64)
        .cast(polarsType(columns[name]))
    ),
  );

const text = fc.oneof(
  fc.string({ unit: "grapheme" }),
  fc.string({ minLength: 130, maxLength: 300 }),
);
const row = fc.record({
  text: fc.option(text),
  small: fc.option(fc.integer()),
  real: fc.option(fc.integer().map((n) => n / 8)),
  large: fc.option(fc.maxSafeInteger()),
});
/** Runs of some rows, so that there are dictionaries, packed indexes and runs of one index. */
const table = fc.array(row, { minLength: 1, maxLength: 300, size: "max" }).chain((pool) =>
  fc.array(fc.tuple(fc.constantFrom(...pool), fc.constantFrom(1, 1, 1, 30)), {
    maxLength: 400,
    size: "max",
  })
).map((runs) => runs.flatMap(([one, times]) => Array(times).fill(one)));

Deno.test("it finds the values that Polars and the writer of tiny files were given", () => {
  const [decode, tiny] = [decoder(), NAMES.slice(0, 3)];
  const property = fc.property(
    table,
    fc.constantFrom("snappy", "uncompressed"),
    (rows, compression) => {
      const file = frameOf(rows).writeParquet({ compression });
      deepStrictEqual(bags(decode(file, rows.length)), bagsOf(rows));
      const few = rows.slice(0, 50);
      const parts = tiny.map((name) => (
        { name, type: columns[name], values: few.map((one) => one[name]) }
      ));
      deepStrictEqual(bags(decoder(tiny)(writeSmallFile(parts), few.length)), bagsOf(few, tiny));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 25 });
});

const WRITE = `
import json, sys, pyarrow as pa, pyarrow.parquet as pq
folder = sys.argv[1]
rows = [dict(text=None if n % 7 == 0 else f"é{n % 900}", small=n % 3, real=n / 4, large=-n << 33)
        for n in range(3000)]
types = dict(text=pa.string(), small=pa.int32(), real=pa.float64(), large=pa.int64())
table = pa.Table.from_pylist(rows, pa.schema([(n, t, n != "small") for n, t in types.items()]))
ways = [
  dict(version="1.0", row_group_size=700, data_page_size=200, write_batch_size=50),
  dict(dictionary_pagesize_limit=500, write_batch_size=50),
  dict(data_page_version="2.0"),
  dict(compression="zstd"),
  dict(use_dictionary=False, column_encoding=dict(text="DELTA_BYTE_ARRAY")),
]
for n, way in enumerate(ways): pq.write_table(table, f"{folder}/{n}", **way)
texts = [table["text"].dictionary_encode(), table["text"].cast(pa.string_view())]
for n, text in enumerate(texts, len(ways)):
  pq.write_table(table.set_column(0, "text", text), f"{folder}/{n}")
print(json.dumps([rows, len(ways) + len(texts)]))`;

Deno.test("it reads many pages and row groups, and any encoding", async () => {
  const folder = tempFolder();
  const [rows, files] = await python(["-c", WRITE], [folder]);
  for (let n = 0; n < files; n++) {
    const decoded = decoder()(Deno.readFileSync(join(folder, String(n))), rows.length);
    deepStrictEqual(bags(decoded), bagsOf(rows));
  }
});

Deno.test("a large file comes in batches, and must have exactly the expected rows", () => {
  const rows = 2 * 65_536;
  const small = pl.Series("small", Int32Array.from({ length: rows }, (_, n) => n));
  const file = pl.DataFrame([small]).writeParquet({ compression: "snappy" });
  const decode = decoder(["small"]);
  const batches = decode(file, rows);
  deepStrictEqual(batches.map((batch) => batch.rows), [65_536, 65_536]);
  ok(batches.flatMap((batch) => batch.columns.small).every((value, n) => value === n));
  for (const wrong of [0, 65_536, rows - 1, rows + 1, 3 * rows]) {
    throws(() => decode(file, wrong), /it has 131,072 rows, not/);
  }
});

/** The size of the memory of the instance of parquet-wasm that was loaded last. */
function wasmBytes() {
  const path = fileURLToPath(import.meta.resolve("parquet-wasm"));
  return createRequire(path)(path).wasmMemory().buffer.byteLength;
}

Deno.test("WebAssembly memory does not grow with the number of files, sound or not", () => {
  const values = Array.from({ length: 50 }, (_, n) => String(n).repeat(2000));
  const file = writeSmallFile([{ name: "text", type: "string", values }]);
  const decode = decoder(["text"]);
  function memoryAfter(files) {
    for (let n = 0; n < files; n++) {
      decode(file, values.length);
      throws(() => decode(file.subarray(0, -1), values.length), UnreadableFileError);
    }
    return wasmBytes();
  }
  equal(memoryAfter(10), memoryAfter(500));
});

Deno.test("text that is not UTF-8 is refused, also in a column that no check needs", () => {
  const file = Buffer.from(writeSmallFile([
    { name: "small", type: "int32", values: [1] },
    { name: "text", type: "string", values: ["spoilt"] },
  ]));
  const decode = decoder(["small", "text"], ["small"]);
  deepStrictEqual(bags(decode(file, 1)), [[1]]);
  file[file.indexOf("spoilt")] = 0xff;
  throws(() => decode(file, 1), /utf-?8/i);
});

Deno.test("a file with a changed byte is refused or read, and the next file is read as before", () => {
  const [rows] = fc.sample(table.filter(({ length }) => length > 100), { seed: 2, numRuns: 1 });
  const [decode, random] = [decoder(), seeded(3)];
  const file = frameOf(rows.slice(0, 100)).writeParquet({ compression: "snappy" });
  const expected = bags(decode(file, 100));
  let refused = 0;
  let causesPanic;
  for (let n = 0; n < 1500; n++) {
    const changed = Buffer.from(file);
    changed[Math.floor(random() * file.length)] = Math.floor(random() * 256);
    let found;
    try {
      found = bags(decode(changed, 100));
    } catch (error) {
      ok(error instanceof UnreadableFileError, error);
      if (error.message === "unreachable") causesPanic = changed;
      refused++;
    }
    ok(!found || found.every(({ length }) => length <= 100));
    if (!found) deepStrictEqual(bags(decode(file, 100)), expected);
  }
  ok(refused > 100);

  // A panic does not free the file, which is padded here so that a leak would show.
  const padded = Buffer.concat([causesPanic, Buffer.alloc(8 << 20), causesPanic]);
  for (let n = 0; n < 5; n++) throws(() => decode(padded, 100), /unreachable/);
  deepStrictEqual(bags(decode(file, 100)), expected);
  ok(wasmBytes() < 8 << 20);
});
