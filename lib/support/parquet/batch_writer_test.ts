import { deepStrictEqual } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { tableFromIPC } from "apache-arrow";
import { readParquet } from "parquet-wasm";
import { writeBatch } from "./batch_writer.ts";

function textsOf(all) {
  let end = 0;
  const offsets = Int32Array.from([0, ...all.map((text) => end += Buffer.byteLength(text))]);
  return { offsets, bytes: Buffer.from(all.join("")) };
}

// The sizes straddle those at which compression begins and the indexes get wider.
for (const rows of [0, 1, 9, 300, 2500, 110_000]) {
  Deno.test(`${rows} rows, with nulls, are what another reader finds in their file`, () => {
    const numbers = Array.from({ length: rows }, (_, n) => n);
    const valid = new Uint8Array(rows + 7 >> 3).fill(0b1110_1111);
    const orNull = (value, n) => n % 8 === 4 ? null : value;
    const texts = numbers.map((n) => `é${n}`);
    const columns = [
      { name: "a", type: "int32", values: Int32Array.from(numbers, (n) => -n), valid },
      { name: "b", type: "int64", values: BigInt64Array.from(numbers, (n) => BigInt(n) << 40n) },
      { name: "c", type: "double", values: Float64Array.from(numbers, (n) => n / 3), valid },
      {
        name: "d",
        type: "string",
        values: Int32Array.from(numbers),
        valid,
        dictionary: textsOf(texts),
      },
    ];
    const taken = numbers.filter((n) => n % 10 !== 7);
    const bytes = writeBatch({ rows, columns }, Int32Array.from(taken));
    const table = tableFromIPC(readParquet(bytes, { batchSize: 1 << 20 }).intoIPCStream());
    deepStrictEqual(columns.map(({ name }) => [...table.getChild(name)]), [
      taken.map((n) => orNull(-n | 0, n)),
      taken.map((n) => BigInt(n) << 40n),
      taken.map((n) => orNull(n / 3, n)),
      taken.map((n) => orNull(texts[n], n)),
    ]);
  });
}
