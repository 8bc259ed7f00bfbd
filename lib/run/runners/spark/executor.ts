/**
 * The program that Spark starts on an executor. Each line of its input is a row of a statement, as
 * JSON. With the argument `work`, it runs the task batch that the row names. With a step's position
 * and Spark's start time as arguments, it runs that step of an emitted script.
 */
import process from "node:process";
import { text } from "node:stream/consumers";
import { provideCode } from "../../../mapping/adapter_code.ts";
import { SparkifyError } from "../../../support/errors.ts";
import { openStore } from "../../../support/storage/location.ts";
import { openSpool } from "../../../support/storage/spool.ts";
import { attemptBatch } from "./attempt.ts";
import { type ExecutorConfig, s3OptionsFrom } from "./executor_config.ts";
import { MESSAGE_PREFIX } from "./spark_failure.ts";
import { type ExecutorRow, fromLiteral, type StepPosition } from "./statements.ts";

async function handleRow(row: ExecutorRow): Promise<void> {
  using spool = openSpool();
  const config = fromLiteral<ExecutorConfig>(row.config);
  if (config.adapterCode) provideCode(config.adapterCode);
  const s3 = s3OptionsFrom(config, row, spool);
  const lake = await openStore(config.lake, { ...s3, anonymous: false });
  const [command, startTime] = Deno.args;
  if (command === "work") return await attemptBatch(lake, s3, String(row.item));

  // Only a step needs the planning code, so a process that runs a batch does not load it.
  const { runStep } = await import("./script_step.ts");
  const step = { position: command as StepPosition, startTime, cores: Number(row.item) };
  for (const line of await runStep(lake, s3, config.script!, step)) console.log("%s", line);
}

// When Spark's executor dies, nothing stops the processes that it started, so they must notice.
const executorPid = Deno.ppid;
setInterval(() => {
  if (Deno.ppid !== executorPid) Deno.exit(1);
}, 250);

try {
  for (const line of (await text(process.stdin)).split("\n")) {
    if (line) await handleRow(JSON.parse(line));
  }
  Deno.exit(0);
} catch (error) {
  if (!(error instanceof SparkifyError)) throw error;
  console.error("%s", error.message.replace(/^/gm, MESSAGE_PREFIX));
  Deno.exit(1);
}
