/** Runs a build's tasks on Spark: each round is one statement, and each pack one of Spark's tasks. */
import { setTimeout as sleep } from "node:timers/promises";
import { SparkifyError } from "../../base/errors.ts";
import type { ActiveRun } from "../../execution/active_run.ts";
import type { Plan } from "../../execution/plan.ts";
import type { Runner } from "../../execution/task.ts";
import type { SparkOptions } from "../../pipeline/options.ts";
import { addRequests, listDone, loadDone, packCount, packed, postRound } from "./packs.ts";
import { chosenPlatform, platformOf } from "./platforms.ts";
import { type DoRound, inRounds } from "./rounds.ts";
import { runtimeFor } from "./runtime.ts";
import { findSpark, isLocal, type SparkSql, startSparkSql } from "./spark_sql.ts";
import { addRuntime, declareTicket, packRows, PROBE, SETTINGS, transform } from "./statements.ts";
import { ticketFor } from "./ticket.ts";

/** How often the outcomes of a round are looked for, to show progress and to fail early. */
const LOOK_MS = 1000;

async function probe(sql: SparkSql): Promise<{ uname: string; cores: number }> {
  const printed = await sql.run(...SETTINGS, PROBE);
  const [, uname, cores] = /(\w+ \w+)\n(\d+)\n/.exec(printed) ?? [];
  if (uname) return { uname, cores: Number(cores) };
  throw new SparkifyError("Cannot tell the platform of Spark's executors: they must have `uname`.");
}

/** Spark starts with the first task, so a run that finds nothing new does without it. */
export function sparkRunner(activeRun: ActiveRun, plan: Plan, options: SparkOptions): Runner {
  const { lake, requests, notice } = activeRun;
  const [platform, spark] = [chosenPlatform(options.conf), findSpark()];
  const closing = new AbortController();
  let sql: SparkSql | undefined;
  let cores = 0;

  async function start(): Promise<void> {
    const { ticket, env } = await ticketFor(plan, activeRun.options.s3);
    closing.signal.throwIfAborted();
    sql = startSparkSql(spark, options, env, notice);
    const found = await probe(sql);
    const archive = await runtimeFor(platform ?? platformOf(found.uname), closing.signal);
    await sql.run(addRuntime(archive), declareTicket(ticket));
    cores = found.cores;
  }

  const doRound: DoRound = async (tasks, tell) => {
    if (!sql) await start();
    const count = (cores: number): number => packCount(tasks, cores, plan.sizes.packMs);
    // On a cluster, executors may have joined since.
    if (!isLocal(options) && count(Infinity) > cores) ({ cores } = await probe(sql!));
    const packs = packed(tasks, count(cores));
    const round = await postRound(lake, plan.job, packs);
    const seen = new Set<string>();
    async function collect(): Promise<void> {
      const keys = (await listDone(lake, round)).filter((key) => !seen.has(key));
      for (const key of keys) seen.add(key);
      for (const done of await loadDone(lake, keys)) {
        addRequests(requests, done);
        tell(done.outcomes);
      }
    }
    const statement = sql!.run(transform("work", packRows(round, packs.length)));
    const ended = statement.then(() => true, () => true);
    while (!await Promise.race([ended, sleep(LOOK_MS, false, { ref: false })])) await collect();
    await statement;
    // A network file system may take a while to show what another machine wrote.
    for (let looks = 0; await collect(), seen.size < packs.length; looks++) {
      if (looks < 60) await sleep(LOOK_MS, undefined, { signal: closing.signal });
      else throw new SparkifyError(`Spark has finished, but ${lake.locate(round)} lacks results.`);
    }
  };

  const rounds = inRounds(doRound);
  return {
    run: rounds.run,
    async close() {
      closing.abort();
      await Promise.all([rounds.close(), sql?.end()]);
    },
  };
}
