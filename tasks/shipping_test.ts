// The ways to use sparkify outside its checkout.
import { doesNotMatch, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { bash, codeBlocks, freshClone, unpackedArchive } from "../lib/testing/checkout.ts";
import { ROOT, tempFolder, writeFiles } from "../lib/testing/fixtures.ts";
import { capture } from "./tools/process.ts";
import { smokeTest } from "./tools/smoke.ts";

const example = (language, text) =>
  codeBlocks("docs/shipping.md", language).find((code) => code.includes(text));

Deno.test("the smoke test passes on tasks/main.ts, with an empty cache", () =>
  smokeTest([Deno.execPath(), "run", "-A", "--quiet", join(ROOT, "tasks/main.ts")]));

Deno.test("compiling embeds the addon and the WebAssembly, and nothing of the tests", async () => {
  // Deno itself can stand in for the runtime, which would be a download. The result cannot run.
  const binary = join(tempFolder(), "sparkify");
  const env = { DENORT_BIN: Deno.execPath() };
  const listing = await bash(`deno task compile --output "${binary}" 2>&1`, ROOT, env);
  for (
    const needed of [/polars-\w+-\w+/, /parquet-wasm/, /client-s3/, /plot/, /yauzl/, /submit\.ts/]
  ) {
    match(listing, needed);
  }
  doesNotMatch(listing, /fast-check|playwright|yaml|musl|_test\.ts|testing|bench|tools/);
  await bash(`grep -qaF .node "${binary}" && grep -qaF parquet_wasm_bg.wasm "${binary}"`, ROOT);
  equal(Deno.statSync(binary).size > Deno.statSync(Deno.execPath()).size + 100e6, true);
});

const runtime = Deno.env.get("DENORT_BIN");
const isReal = runtime && !await capture(runtime, ["--version"]).then(
  (version) => version.startsWith("deno "),
  () => false,
);

Deno.test({
  name: `the binary passes the smoke test${isReal ? "" : " (skipped: DENORT_BIN names no denort)"}`,
  ignore: !isReal,
  async fn() {
    match(
      await bash(`deno task compile --smoke --output "${tempFolder()}/sparkify"`, ROOT),
      /passed/,
    );
  },
});

for (
  const [name, obtain] of [["a fresh clone", freshClone], ["a source archive", unpackedArchive]]
) {
  Deno.test(`from ${name}, deno install gives a command, and another project imports it`, async () => {
    const [source, DENO_INSTALL_ROOT] = [await obtain(), tempFolder()];
    await bash(example("sh", "deno install -g"), source, { DENO_INSTALL_ROOT });
    const command = join(DENO_INSTALL_ROOT, "bin/sparkify");
    await smokeTest([command], false);
    const elsewhere = tempFolder();
    match(await capture(command, ["etl"], { cwd: elsewhere }), /songplays +1,873 rows/);
    Deno.statSync(join(elsewhere, "data/lake/songplays"));

    const project = writeFiles({
      "deno.json": example("json", "links").replace("../sparkify", source),
      "main.ts": example("ts", "@sparkify/sparkify").replace("../sparkify", source),
    });
    equal(await bash("deno check --quiet main.ts && deno run -A main.ts", project), "1873 40\n");
  });
}
