/** Writes a build as a script for `spark-sql -f`, and puts the executors' runtime beside it. */
import { basename, dirname } from "node:path";
import type { EtlOptions } from "../../pipeline/options.ts";
import { type EtlSetup, planAhead } from "../../pipeline/plan_run.ts";
import { diskError } from "../../storage/disk.ts";
import { isS3, openStore, type S3Options } from "../../storage/location.ts";
import { chosenPlatform, ownPlatform, type Platform } from "./platforms.ts";
import { codeVersion, runtimeFor } from "./runtime.ts";
import { PASSED, type ScriptTicket, type Step } from "./script_output.ts";
import { argumentsOf, isLocal } from "./spark_sql.ts";
import { addRuntime, CORES, declareTicket, SETTINGS, transform } from "./statements.ts";
import { ticketFor } from "./ticket.ts";

/** A first build of very large days has 8 rounds of several packs. Spare rounds do nothing. */
const ROUNDS = 16;

const SCRIPT_SETTINGS = Object.entries({
  "variable.substitute": true,
  // With these, REPARTITION gives each pack a task of its own, and makes no task without one.
  "shuffle.partitions": 2000,
  "adaptive.enabled": true,
  "adaptive.coalescePartitions.enabled": true,
  "adaptive.coalescePartitions.initialPartitionNum": 2000,
  "adaptive.coalescePartitions.parallelismFirst": false,
  "adaptive.coalescePartitions.minPartitionSize": 1,
  "adaptive.advisoryPartitionSizeInBytes": 1,
}).map(([key, value]) => `SET spark.sql.${key}=${value}`);

export interface Emitted {
  /** What `--staged` takes, to publish the script's output. */
  id: string;
  command: string[];
  /** Where the script expects the archive. */
  runtime: string;
  platform: Platform;
}

function scriptOf(ticket: ScriptTicket, runtime: string): string {
  const steer = (step: Step): string => transform(`${step} \${spark.app.startTime}`, CORES);
  const round = (n: number): string =>
    transform("work", `SELECT /*+ REPARTITION */ item FROM (\n${steer(n ? "next" : "first")})`);
  const statements = [
    ...SETTINGS,
    ...SCRIPT_SETTINGS,
    addRuntime(runtime),
    declareTicket(ticket),
    ...Array.from({ length: ROUNDS }, (_, n) => round(n)),
    // Our message is printed, and not raised, so that it stays out of Spark's UI.
    `CACHE TABLE verdict AS ${steer("last")}`,
    "SELECT item FROM verdict",
    `SELECT assert_true(every(item = '${PASSED}'),
  'The build failed. The reason is in the output above, and --staged repeats it.') FROM verdict`,
  ];
  return "-- Written by sparkify. It builds a lake in a staging folder, and publishes nothing.\n\n" +
    statements.map((statement) => `${statement};\n`).join("\n");
}

/** The executors are not there to be asked. Those of a cluster run Linux. */
function likelyPlatform({ spark = {} }: EtlOptions): Platform {
  const own = ownPlatform() ?? "linux-x64";
  return spark.master && !isLocal(spark) ? own.replace("darwin", "linux") as Platform : own;
}

/** Writes the script, and gives where the archive is. */
async function write(
  file: string,
  archive: string,
  s3: S3Options,
  script: (runtime: string) => string,
): Promise<string> {
  const folder = await openStore(dirname(file), { ...s3, anonymous: false });
  // Nothing can stand beside /dev/stdout.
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

/** What a script tells its executors. Making it refuses what a run would refuse at its start. */
export async function scriptTicket(
  options: EtlOptions,
  setup: Partial<EtlSetup>,
): Promise<ScriptTicket> {
  const { s3, spark: _, ...build } = { ...options, dryRun: false };
  const plan = await planAhead(options, setup);
  const { ticket } = await ticketFor(plan, s3);
  return { ...ticket, id: plan.job.run, version: codeVersion(), options: build, sizes: plan.sizes };
}

/** Writes nothing to the lake. With `s3a`, Spark gets its files by that scheme. */
export async function emitScript(
  options: EtlOptions,
  setup: Partial<EtlSetup>,
  { file, s3a }: { file: string; s3a?: boolean },
): Promise<Emitted> {
  const { s3 = {}, spark = {} } = options;
  const platform = chosenPlatform(spark.conf) ?? likelyPlatform(options);
  const ticket = await scriptTicket(options, setup);
  const { endpoint, region = "us-east-1" } = ticket.s3 ?? s3;
  // EMR opens s3://, and other Hadoops only s3a://.
  const forHadoop = (location: string): string =>
    s3a || endpoint ? location.replace(/^s3:/, "s3a:") : location;
  const script = (runtime: string): string => scriptOf(ticket, forHadoop(runtime));
  const runtime = await write(file, await runtimeFor(platform), s3, script);
  const conf = endpoint && isS3(file) && {
    "spark.hadoop.fs.s3a.endpoint": endpoint,
    "spark.hadoop.fs.s3a.endpoint.region": region,
    "spark.hadoop.fs.s3a.path.style.access": "true",
  };
  const command = ["spark-sql", ...argumentsOf(spark, conf || {}), "-f", forHadoop(file)];
  return { id: ticket.id, command, runtime, platform };
}
