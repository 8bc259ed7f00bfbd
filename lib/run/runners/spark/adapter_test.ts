// An adapter file must reach real executors, which have neither the file nor its code in the lake.
// The same sessions show that Spark retries a transient fault, which the adapter brings about.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { runEtl } from "../../../commands/etl.ts";
import { DEFAULT_SIZES } from "../../../lake/writing/plan.ts";
import { NOON, tempFolder, writeFiles } from "../../../testing/fixtures.ts";
import { filesWith } from "../../../testing/histories.ts";
import { range, rowsBelow } from "../../../testing/lakes.ts";
import { eventLog, installSpark, onSpark, sparkSql } from "../../../testing/spark.ts";
import { emitScript } from "./script.ts";

await installSpark();

const CODE = `// It's "odd"; \${text} -- 100% é \\
export const event = (r: { at: number }) => ({ ts: r.at, page: "NextSong", song: "Adapted" });`;
const SPREAD = { sizes: { ...DEFAULT_SIZES, readBytes: 2000, minBatchMs: 0.01 } };

/** Code that fills the disk for the first process on an executor that stages a file. */
const fullDiskOnce = (marker) => `
const write = Deno.writeFileSync;
if (Deno.mainModule.endsWith("executor.ts")) {
  Deno.writeFileSync = (path, ...rest) => {
    if (!path.includes("/attempts/")) return write(path, ...rest);
    try {
      Deno.mkdirSync(${JSON.stringify(marker)});
    } catch {
      return write(path, ...rest);
    }
    throw new Error("No space left on device (os error 28)");
  };
}`;

function assertRetried(log) {
  const failed = log.events("TaskEnd").map((end) => end["Task End Reason"])
    .filter(({ Reason }) => Reason === "ExceptionFailure");
  equal(failed.length, 1);
  match(failed[0].Description, /Cannot write .*: the disk is full/);
}

function optionsWithAdapter(log) {
  const logs = writeFiles({ a: range(0, 300).map((n) => ({ at: NOON + n })) });
  const code = CODE + fullDiskOnce(join(tempFolder(), "failed"));
  const adapter = join(writeFiles({ "ours.ts": code }), "ours.ts");
  return { logs, adapter, output: tempFolder(), ...onSpark(log.conf) };
}

async function assertAdapted({ output }) {
  const plays = await rowsBelow(output, "songplays/");
  equal(plays.filter((play) => play.played_title === "Adapted").length, 300);
}

Deno.test("an adapter file works on Spark, although a task's first attempt fails", async () => {
  const log = eventLog();
  const options = optionsWithAdapter(log);
  await runEtl(options, SPREAD);
  assertRetried(log);
  await assertAdapted(options);
});

Deno.test("an emitted script retries, carries its adapter, and leaves none of it in the lake", async () => {
  const log = eventLog();
  const options = optionsWithAdapter(log);
  const code = Deno.readTextFileSync(options.adapter);
  const { id, command } = await emitScript(options, SPREAD, { file: join(tempFolder(), "a.sql") });
  Deno.removeSync(options.adapter);
  match(await sparkSql(command), /ready to be published/);
  assertRetried(log);
  deepStrictEqual(await filesWith("export const event", options.output), []);

  Deno.writeTextFileSync(options.adapter, code);
  await runEtl({ ...options, spark: { staged: id } }, {});
  await assertAdapted(options);
});
