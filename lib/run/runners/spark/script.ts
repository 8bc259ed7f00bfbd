/**
 * The entry point for `--emit-sql`. It writes a build as a script for `spark-sql -f`, and puts the
 * archive that executors need beside it. The script stages its output, and `--staged` publishes it.
 */
import { basename, dirname } from "node:path";
import { diskError } from "../../../support/storage/disk.ts";
import { isS3, openStore, type S3Options } from "../../../support/storage/location.ts";
import type { EtlOptions } from "../../options.ts";
import { type EtlSetup, planAhead } from "../../plan_run.ts";
import { type ExecutorConfig, executorConfigFor, type ScriptBuild } from "./executor_config.ts";
import { chosenPlatform, ownPlatform, type Platform, refuseWindows } from "./platforms.ts";
import { codeVersion, runtimeFor } from "./runtime.ts";
import { isLocal, sparkSqlArguments } from "./spark_sql.ts";
import {
  batchKeysFromStep,
  END_OF_SCRIPT,
  runBatches,
  SETTINGS,
  setUpExecutors,
  STEP_SETTINGS,
} from "./statements.ts";

/**
 * The number of rounds that a script has statements for. A first build of very large days needs 8.
 * Spare statements do nothing, and if there are too few, the last step runs the remaining tasks.
 */
const ROUNDS = 16;

export interface EmittedScript {
  /** What `--staged` takes, to publish the script's output. */
  id: string;
  /** The command line that runs the script. */
  command: string[];
  /** Where the script expects the archive. */
  runtime: string;
  platform: Platform;
}

function scriptText(config: ExecutorConfig, runtime: string): string {
  const rounds = Array.from(
    { length: ROUNDS },
    (_, n) => runBatches(batchKeysFromStep(n === 0 ? "first" : "next")),
  );
  const statements = [
    ...SETTINGS,
    ...STEP_SETTINGS,
    ...setUpExecutors(runtime, config),
    ...rounds,
    ...END_OF_SCRIPT,
  ];
  return "-- Written by sparkify. It builds a lake in a staging folder, and publishes nothing.\n\n" +
    statements.map((statement) => `${statement};\n`).join("\n");
}

/** There are no executors to ask yet. Assume this machine's processor, and Linux on a cluster. */
function likelyPlatform({ spark = {} }: EtlOptions): Platform {
  const own = ownPlatform() ?? "linux-x64";
  return spark.master && !isLocal(spark) ? own.replace("darwin", "linux") as Platform : own;
}

/** Writes the script and a copy of the archive, and returns the location of that copy. */
async function writeWithRuntime(
  file: string,
  archive: string,
  s3: S3Options,
  script: (runtime: string) => string,
): Promise<string> {
  const folder = await openStore(dirname(file), { ...s3, anonymous: false });
  // No file can be written beside /dev/stdout, so that script refers to the cached archive.
  const runtime = file.startsWith("/dev/") ? archive : folder.locate(basename(archive));
  const bytes = await Deno.readFile(archive).catch((error: unknown) => {
    throw diskError("read", archive, error);
  });
  if (runtime !== archive && (await folder.stat(basename(archive)))?.size !== bytes.length) {
    await folder.put(basename(archive), bytes);
  }
  await folder.put(basename(file), new TextEncoder().encode(script(runtime)));
  return runtime;
}

/** Returns a script's executor config. It plans a run, so it refuses whatever a run would. */
export async function scriptConfig(
  options: EtlOptions,
  setup: Partial<EtlSetup>,
): Promise<ExecutorConfig & { script: ScriptBuild }> {
  const { s3, spark: _, ...buildOptions } = { ...options, dryRun: false };
  const plan = await planAhead(options, setup);
  const { config } = await executorConfigFor(plan, s3);
  const code = config.adapterCode;
  // An executor plans the run, and does not have the adapter's file.
  if (code) buildOptions.adapter = { name: plan.job.options.adapter!.name, code };
  const script = {
    id: plan.job.run,
    version: codeVersion(),
    options: buildOptions,
    sizes: plan.sizes,
  };
  return { ...config, script };
}

/** Writes the script to `file`, and nothing to the lake. With `s3a`, Spark uses that scheme. */
export async function emitScript(
  options: EtlOptions,
  setup: Partial<EtlSetup>,
  { file, s3a }: { file: string; s3a?: boolean },
): Promise<EmittedScript> {
  refuseWindows();
  const { s3 = {}, spark = {} } = options;
  const platform = chosenPlatform(spark.conf) ?? likelyPlatform(options);
  const config = await scriptConfig(options, setup);
  const { endpoint, region = "us-east-1" } = config.s3 ?? s3;
  // EMR opens s3://, and other Hadoops only s3a://.
  const forHadoop = (location: string): string =>
    s3a || endpoint ? location.replace(/^s3:/, "s3a:") : location;
  const script = (runtime: string): string => scriptText(config, forHadoop(runtime));
  const runtime = await writeWithRuntime(file, await runtimeFor(platform), s3, script);
  const conf = endpoint && isS3(file) && {
    "spark.hadoop.fs.s3a.endpoint": endpoint,
    "spark.hadoop.fs.s3a.endpoint.region": region,
    "spark.hadoop.fs.s3a.path.style.access": "true",
  };
  const command = ["spark-sql", ...sparkSqlArguments(spark, conf || {}), "-f", forHadoop(file)];
  return { id: config.script.id, command, runtime, platform };
}
