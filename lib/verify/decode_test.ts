import { deepStrictEqual, equal, ok, throws } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import fc from "fast-check";
import pl from "nodejs-polars";
import { polarsType } from "../columns/polars.ts";
import { seeded } from "../generate/random.ts";
import { writeSmallFile } from "../parquet/small_file_writer.ts";
import { tempFolder } from "../testing/fixtures.ts";
import { python } from "../testing/services.ts";
import { decoderFor } from "./decode.ts";
import { KeySet, rowsWith } from "./key_set.ts";

const columns = { text: "string", small: "int32", real: "double", large: "int64" };
const NAMES = Object.keys(columns);
const decoder = (names = NAMES, wanted = names) =>
  decoderFor({
    name: "t",
    columns: Object.fromEntries(names.map((name) => [name, columns[name]])),
    partitionBy: [],
  }, wanted);

function valueAt(name, { data, starts }, n) {
  if (name === "small") return data.getInt32(n * 4, true);
  if (name === "real") return data.getFloat64(n * 8, true);
  if (name === "large") return Number(data.getBigInt64(n * 8, true));
  return Buffer.from(data.buffer, data.byteOffset + starts[n], starts[n + 1] - 4 - starts[n])
    .toString();
}

/** Each column's values that are not null, sorted. */
const bags = (decoded) =>
  Object.entries(decoded).map(([name, parts]) =>
    parts.flatMap((values) =>
      Array.from(
        { length: values.count },
        (_, n) => Array(rowsWith(values, n)).fill(valueAt(name, values, n)),
      ).flat()
    ).sort()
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
print(json.dumps([rows, len(ways)]))`;

Deno.test("it reads many pages and row groups, and through parquet-wasm any other encoding", async () => {
  const folder = tempFolder();
  const [rows, files] = await python(["-c", WRITE], [folder]);
  for (let n = 0; n < files; n++) {
    const decoded = decoder()(Deno.readFileSync(join(folder, String(n))), rows.length);
    deepStrictEqual(bags(decoded), bagsOf(rows));
    // What parquet-wasm has rewritten has no dictionary.
    equal(!!decoded.text[0].uses, n < 2);
  }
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
  for (let n = 0; n < 1500; n++) {
    const changed = Buffer.from(file);
    changed[Math.floor(random() * file.length)] = Math.floor(random() * 256);
    let found;
    try {
      found = bags(decode(changed, 100));
    } catch {
      refused++;
    }
    ok(!found || found.every(({ length }) => length <= 100));
    if (!found) deepStrictEqual(bags(decode(file, 100)), expected);
  }
  ok(refused > 100);
});

Deno.test("a KeySet agrees with a Set, also when it has been emptied", () => {
  const keys = new KeySet();
  const key = fc.oneof(fc.string({ unit: fc.constantFrom("\0", "a", "é"), maxLength: 6 }), text);
  const property = fc.property(fc.array(key, { maxLength: 500, size: "max" }), (values) => {
    const file = writeSmallFile([{ name: "text", type: "string", values }]);
    const [[page], seen] = [decoder(["text"])(file, values.length).text, new Set()];
    keys.clear();
    values.forEach((value, n) => {
      deepStrictEqual([keys.has(page, n), keys.add(page, n)], [seen.has(value), !seen.has(value)]);
      seen.add(value);
    });
  });
  fc.assert(property, { seed: 4, numRuns: 30 });
});

Deno.test("a KeySet of numbers agrees with a Set, whether they rise all the way, at first or never", () => {
  const keys = new KeySet();
  const number = fc.tuple(
    fc.bigInt(-3n, 3n),
    fc.constantFrom(0n, 1n, 2n, 1n << 31n, (1n << 32n) - 1n),
  )
    .map(([high, low]) => (high << 32n) + low);
  const numbers = fc.array(number, { maxLength: 60, size: "max" });
  const paged = (all) => ({ data: new DataView(BigInt64Array.from(all).buffer), width: 8 });
  const property = fc.property(
    numbers,
    fc.array(number, { maxLength: 2 }),
    numbers,
    (some, more, sought) => {
      const added = [...BigInt64Array.from(new Set(some)).sort(), ...more];
      keys.clear();
      added.forEach((value, n) => equal(keys.add(paged(added), n), added.indexOf(value) === n));
      sought.forEach((value, n) => equal(keys.has(paged(sought), n), added.includes(value)));
    },
  );
  fc.assert(property, { seed: 5, numRuns: 200 });
});
