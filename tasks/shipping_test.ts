// The ways to use sparkify outside its checkout.
import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { bash, codeBlocks, freshClone, unpackedArchive } from "../lib/testing/checkout.ts";
import { fingerprint, NOON, ROOT, tempFolder, writeFiles } from "../lib/testing/fixtures.ts";
import { rowsBelow } from "../lib/testing/lakes.ts";
import { capture } from "./setup/process.ts";
import { smokeTest } from "./setup/smoke.ts";

const WORKER = "lib/run/runners/worker_main.ts";
const example = (language, text) =>
  codeBlocks("docs/shipping.md", language).find((code) => code.includes(text));

Deno.test("compiling embeds the addons and the workers, to unpack once, and no tests", async () => {
  // Deno itself can stand in for the runtime, which would be a download. The result cannot run.
  const binary = join(tempFolder(), "sparkify");
  const env = { DENORT_BIN: Deno.execPath() };
  const listing = await bash(`deno task compile --output "${binary}" 2>&1`, ROOT, env);
  for (const needed of [/polars-\w+-\w+/, /node-bindings-\w+-\w+/, /client-s3/, /plot/, /yauzl/]) {
    match(listing, needed);
  }
  doesNotMatch(listing, /fast-check|playwright|yaml|musl|_test\.ts|testing|bench|tools/);
  const bytes = readFileSync(binary);
  Deno.removeSync(binary);
  const holds = (text) => bytes.includes(text);
  for (
    const needed of [
      '"duckdb.node"',
      '"libduckdb.',
      '"parquet_wasm_bg.wasm"',
      '"self_extracting":"',
    ]
  ) {
    ok(holds(needed), needed);
  }
  const source = (file) => readFileSync(join(ROOT, file), "utf8");
  const entries = [
    WORKER,
    "lib/analysis/s3_proxy_thread.ts",
    "lib/lake/manifest/song_files_thread.ts",
    "lib/models/polars_thread.ts",
    "lib/run/runners/spark/executor.ts",
  ];
  deepStrictEqual([...entries, "deno.lock"].filter((file) => !holds(source(file))), []);
  // Once as written, and once as it will run.
  const deferred = 'import defer * as addon from "nodejs-polars"';
  ok(bytes.indexOf(deferred) < bytes.lastIndexOf(deferred));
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

Deno.test("a source archive has the files of a fresh clone, byte for byte", async () => {
  const filesOf = (folder) => fingerprint(folder, undefined, (key) => !key.startsWith(".git/"));
  const archived = await filesOf(await unpackedArchive());
  ok(WORKER in archived);
  deepStrictEqual(archived, await filesOf(await freshClone()));
});

// What works without Git's folder works with it. The next test installs from a clone.
Deno.test("from a source archive, deno task install gives a command, and another project imports it", async () => {
  const [source, DENO_INSTALL_ROOT] = [await unpackedArchive(), tempFolder()];
  await bash(example("sh", "deno task install"), source, { DENO_INSTALL_ROOT });
  const command = join(DENO_INSTALL_ROOT, "bin/sparkify");
  await smokeTest([command]);
  const elsewhere = tempFolder();
  match(await capture(command, ["etl"], { cwd: elsewhere }), /songplays +1,873 rows/);
  Deno.statSync(join(elsewhere, "data/lake/songplays"));

  const team = writeFiles({
    "logs/a.json": [1, 2, 3].map((n) => ({ at: NOON + n, who: n < 3 ? "ada" : "bo" })),
    "adapter.ts": `export const event = ({ at, who }: Record<string, unknown>) =>
        ({ ts: at, userId: who, page: "NextSong", song: "Jóga", artist: "Björk" });`,
    "models/_points.ts": "export const PER_PLAY: number = 10;",
    "models/scores.ts": `import { PER_PLAY } from "./_points.ts";
        export default ({ songplays }, pl) => songplays.groupBy("user_id")
          .agg(pl.col("start_time").count().cast(pl.Int32).mul(PER_PLAY).alias("points"));`,
  });
  const run = (line) => capture(command, line.split(" "), { cwd: team });
  await run("etl --logs logs --adapter adapter.ts --models models --output lake");
  const scores = await rowsBelow(join(team, "lake"), "models/scores");
  deepStrictEqual(scores.map((row) => `${row.user_id} ${row.points}`).sort(), [
    "ada 20",
    "bo 10",
  ]);

  const project = writeFiles({
    "deno.json": example("json", "links").replace("../sparkify", source),
    "main.ts": example("ts", "@sparkify/sparkify").replace("../sparkify", source),
  });
  equal(await bash("deno check --quiet main.ts && deno run -A main.ts", project), "1873 40\n");

  // The smoke test is large enough to need workers.
  Deno.removeSync(join(source, WORKER));
  await rejects(smokeTest([command], false), /worker/i);
});

Deno.test("the installed command takes its packages as deno.lock has them", async () => {
  const [source, DENO_INSTALL_ROOT] = [join(tempFolder(), "Ada's $copy"), tempFolder()];
  Deno.renameSync(await freshClone(), source);
  await bash(example("sh", "install"), source, { DENO_INSTALL_ROOT });
  const version = (env) =>
    bash('"$DENO_INSTALL_ROOT/bin/sparkify" --version', tempFolder(), {
      DENO_INSTALL_ROOT,
      ...env,
    });
  match(await version(), /^sparkify \d/);
  equal(await bash("git status --porcelain", source), "");

  // With an empty cache, Deno downloads this package and checks it against the lock file in use.
  const lock = JSON.parse(Deno.readTextFileSync(join(source, "deno.lock")));
  const name = Object.keys(lock.npm).find((name) => name.startsWith("fastest-levenshtein@"));
  lock.npm[name].integrity = `sha512-${"A".repeat(86)}==`;
  Deno.writeTextFileSync(join(source, "deno.lock"), JSON.stringify(lock));
  await rejects(
    version({ DENO_DIR: tempFolder() }),
    /checksum[^]*fastest-levenshtein|fastest-levenshtein[^]*checksum/i,
  );
});

Deno.test("a checkout keeps its line endings under Git's default for Windows", async () => {
  const source = await freshClone();
  await bash("rm deno.json && git -c core.autocrlf=true checkout deno.json", source);
  doesNotMatch(Deno.readTextFileSync(join(source, "deno.json")), /\r/);
});
