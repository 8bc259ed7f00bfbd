import { equal, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { inChunks } from "../../testing/packing.ts";
import { ByteReader } from "./byte_reader.ts";
import { gunzip } from "./gzip.ts";

const LONG = Array.from({ length: 100_000 }, (_, n) => `${n}\n`).join("");
const ONE = gzipSync("one\n");

const inflate = (parts, step) => gunzip(new ByteReader(inChunks(Buffer.concat(parts), step)));
const text = async (parts, step) =>
  Buffer.concat(await Array.fromAsync(inflate(parts, step))).toString();

Deno.test("every member is read, also for two files at once", async () => {
  const [long, short] = await Promise.all([
    text([gzipSync(LONG), ONE, Buffer.alloc(9)], 9999),
    text([ONE, ONE], 1),
  ]);
  equal(long, `${LONG}one\n`);
  equal(short, "one\none\n");
});

// A small file is read whole, so only in a larger one do the chunks reach zlib one by one.
const STARTS = { small: ONE, large: gzipSync("x".repeat(4100), { level: 0 }) };
for (const [size, start] of Object.entries(STARTS)) {
  Deno.test(`a cut, a wrong checksum and data after the end are refused: ${size}`, async () => {
    for (const step of [1, start.length, 9999]) {
      for (let length = 1; length < ONE.length; length++) {
        await rejects(text([start, ONE.subarray(0, length)], step), /the gzip stream ends early/);
      }
      await rejects(text([start.with(-6, start.at(-6) ^ 1)], step), /the gzip stream is damaged/);
      await rejects(text([start, Buffer.from("{}\n")], step), /the gzip stream is damaged/);
      await rejects(text([start, Buffer.alloc(99), ONE], step), /other data follows/);
      equal(await text([start, Buffer.alloc(99)], step), await text([start], step));
    }
  });
}

Deno.test("output does not pile up while its reader is slow", async () => {
  const member = gzipSync(Buffer.alloc(8 << 20, " "));
  let chunks = 0;
  for await (const chunk of inflate(Array(20).fill(member))) {
    ok(chunk.length <= 1 << 20, `${chunk.length} bytes were waiting`);
    if (++chunks === 4) break;
    await sleep(100);
  }
});
