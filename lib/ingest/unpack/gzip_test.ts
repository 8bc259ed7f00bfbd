import { equal, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { inChunks } from "../../testing/packing.ts";
import { canDriveZlib, gunzip, gunzipStream } from "./gzip.ts";

const LONG = Array.from({ length: 100_000 }, (_, n) => `${n}\n`).join("");
const ONE = gzipSync("one\n");

Deno.test("this release of Deno takes the cheap way", () => ok(canDriveZlib()));

for (const inflate of [gunzip, gunzipStream]) {
  const text = async (parts, step) =>
    Buffer.concat(await Array.fromAsync(inflate(inChunks(Buffer.concat(parts), step)))).toString();

  Deno.test(`${inflate.name} reads every member, also for two files at once`, async () => {
    const [long, short] = await Promise.all([
      text([gzipSync(LONG), ONE, Buffer.alloc(9)], 9999),
      text([ONE, ONE], 1),
    ]);
    equal(long, `${LONG}one\n`);
    equal(short, "one\none\n");
  });

  Deno.test(`${inflate.name} refuses a cut, a wrong checksum and data after the end`, async () => {
    for (const step of [1, ONE.length, 999]) {
      for (let length = 1; length < ONE.length; length++) {
        await rejects(text([ONE, ONE.subarray(0, length)], step), /the gzip stream ends early/);
      }
      await rejects(text([ONE.with(-6, ONE.at(-6) ^ 1)], step), /the gzip stream is damaged/);
      await rejects(text([ONE, Buffer.from("{}\n")], step), /the gzip stream is damaged/);
      const tail = inflate === gunzip || step === 999 ? /other data follows/ : /gzip stream/;
      await rejects(text([ONE, Buffer.alloc(99), ONE], step), tail);
    }
  });
}
