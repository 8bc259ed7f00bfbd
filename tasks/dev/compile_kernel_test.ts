import { ok } from "node:assert/strict";
import built from "../../lib/ingest/kernel/compiled.json" with { type: "json" };
import { compileKernel } from "./compile_kernel.ts";

Deno.test("the committed kernel is what its source compiles to", async () => {
  ok(await compileKernel() === built.wasm, "Run `deno task kernel`.");
});
