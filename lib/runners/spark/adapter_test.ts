// An adapter file must reach real executors, which have neither the file nor its code in the lake.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { DEFAULT_SIZES } from "../../execution/plan.ts";
import { runEtl } from "../../operations/etl.ts";
import { NOON, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { filesWith } from "../../testing/histories.ts";
import { range, rowsBelow } from "../../testing/lakes.ts";
import { installSpark, onSpark, sparkSql } from "../../testing/spark.ts";
import { emitScript } from "./script.ts";

await installSpark();

const CODE = `// It's "odd"; \${text} -- 100% é \\
export const event = (r: { at: number }) => ({ ts: r.at, page: "NextSong", song: "Adapted" });`;
const SPREAD = { sizes: { ...DEFAULT_SIZES, readBytes: 2000, minBatchMs: 0.01 } };

function optionsWithAdapter() {
  const logs = writeFiles({ a: range(0, 300).map((n) => ({ at: NOON + n })) });
  const adapter = join(writeFiles({ "ours.ts": CODE }), "ours.ts");
  return { logs, adapter, output: tempFolder(), ...onSpark() };
}

async function assertAdapted({ output }) {
  const plays = await rowsBelow(output, "songplays/");
  equal(plays.filter((play) => play.played_title === "Adapted").length, 300);
}

Deno.test("an adapter file works on Spark", async () => {
  const options = optionsWithAdapter();
  await runEtl(options, SPREAD);
  await assertAdapted(options);
});

Deno.test("an emitted script carries its adapter, and leaves none of it in the lake", async () => {
  const options = optionsWithAdapter();
  const { id, command } = await emitScript(options, SPREAD, { file: join(tempFolder(), "a.sql") });
  Deno.removeSync(options.adapter);
  match(await sparkSql(command), /ready to be published/);
  deepStrictEqual(await filesWith("export const event", options.output), []);

  Deno.writeTextFileSync(options.adapter, CODE);
  await runEtl({ ...options, spark: { staged: id } }, {});
  await assertAdapted(options);
});
