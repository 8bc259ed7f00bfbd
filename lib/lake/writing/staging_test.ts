import { deepStrictEqual, rejects } from "node:assert/strict";
import { describeFile } from "../manifest/manifest.ts";
import { loadFile } from "./staging.ts";

Deno.test("a file that was staged in memory must still have its hash", async () => {
  const context = { lake: { locate: (key) => key } };
  const bytes = Uint8Array.of(1, 2);
  const file = describeFile("work/rows.parquet", bytes, 1);
  deepStrictEqual(await loadFile(context, { ...file, inMemory: bytes }), bytes);
  await rejects(loadFile(context, { ...file, inMemory: Uint8Array.of(1, 3) }), /it is altered/);
});
