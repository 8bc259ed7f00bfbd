/**
 * The entry point for `--engine spark`. It schedules the build's tasks in this process, and submits
 * each round of them as one statement to a `spark-sql` process that it starts.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { ActiveRun } from "../../../lake/writing/active_run.ts";
import type { Plan } from "../../../lake/writing/plan.ts";
import type { Runner } from "../../../lake/writing/task.ts";
import { SparkifyError } from "../../../support/errors.ts";
import type { Store } from "../../../support/storage/store.ts";
import type { SparkOptions } from "../../options.ts";
import { addRequests } from "../request_counts.ts";
import { listResults, type Round } from "./batch_files.ts";
import { executorConfigFor } from "./executor_config.ts";
import { findSpark } from "./installation.ts";
import { chosenPlatform, platformOf, refuseWindows } from "./platforms.ts";
import { runtimeFor } from "./runtime.ts";
import { createScheduler, POLL_MS, type Submitter } from "./scheduler.ts";
import { isLocal, type SparkSql, startSparkSql } from "./spark_sql.ts";
import { batchKeysOf, PROBE, runBatches, SETTINGS, setUpExecutors } from "./statements.ts";

/** How many more times to look for results that are missing when their statement has ended. */
const MAX_LATE_POLLS = 60;

/** Asks Spark for an executor's platform, as `uname -sm` prints it, and the number of cores. */
async function probe(sql: SparkSql): Promise<{ uname: string; cores: number }> {
  const printed = await sql.run(...SETTINGS, PROBE);
  const [, uname, cores] = /(\w+ \w+)\n(\d+)\n/.exec(printed) ?? [];
  if (uname) return { uname, cores: Number(cores) };
  throw new SparkifyError("Cannot tell the platform of Spark's executors: they must have `uname`.");
}

/** A network file system may take a while to show what another machine wrote. */
async function waitUntilVisible(lake: Store, round: Round, signal: AbortSignal): Promise<void> {
  for (let polls = 0; polls <= MAX_LATE_POLLS; polls++) {
    if (polls > 0) await sleep(POLL_MS, undefined, { signal });
    const results = await listResults(lake, round.folder);
    if (results.length >= round.batchKeys.length) return;
  }
  throw new SparkifyError(`Spark has finished, but ${lake.locate(round.folder)} lacks results.`);
}

/** Spark starts with the first round, so a run that finds nothing new never starts it. */
export function sparkRunner(activeRun: ActiveRun, plan: Plan, options: SparkOptions): Runner {
  refuseWindows();
  const { lake, requests, notice } = activeRun;
  const platform = chosenPlatform(options.conf);
  const installation = findSpark();
  const closing = new AbortController();
  let sql: SparkSql | undefined;
  let cores = 0;

  async function startSpark(): Promise<void> {
    const { config, env } = await executorConfigFor(plan, activeRun.options.s3);
    closing.signal.throwIfAborted();
    sql = startSparkSql(installation, options, env, notice);
    const executors = await probe(sql);
    const archive = await runtimeFor(platform ?? platformOf(executors.uname), closing.signal);
    await sql.run(...setUpExecutors(archive, config));
    cores = executors.cores;
  }

  const submitter: Submitter = {
    async cores(wanted) {
      if (!sql) await startSpark();
      // On a cluster, executors may have joined since the last count.
      if (!isLocal(options) && wanted > cores) cores = (await probe(sql!)).cores;
      return cores;
    },
    async submit(round) {
      await sql!.run(runBatches(batchKeysOf(round)));
      await waitUntilVisible(lake, round, closing.signal);
      return "finished";
    },
  };

  const scheduler = createScheduler(
    lake,
    plan,
    submitter,
    (result) => addRequests(requests, result.requests),
  );
  return {
    run: scheduler.run,
    async close() {
      closing.abort();
      await Promise.all([scheduler.close(), sql?.end()]);
    },
  };
}
