/**
 * Estimates a build of 10 billion events on 100 cores, for docs/spark.md. It runs a large
 * day's task batches one by one in this process, from S3 to S3, and measures the CPU time inside
 * them (the executors' share) and outside them (the driver's).
 *
 * The tasks' time grows with the events. The driver's grows with the tasks and their files, so a
 * second build cuts the same day finer, and the difference is what further days would add.
 */
import { join } from "node:path";
import process from "node:process";
import { allFiles } from "../../../lib/lake/manifest/input_listing.ts";
import { DEFAULT_SETUP, startRun, underLock } from "../../../lib/lake/writing/active_run.ts";
import { DEFAULT_SIZES, type Sizes } from "../../../lib/lake/writing/plan.ts";
import { execute } from "../../../lib/run/execute.ts";
import { loadLake } from "../../../lib/run/load_lake.ts";
import { planAhead } from "../../../lib/run/plan_run.ts";
import { attemptBatch } from "../../../lib/run/runners/spark/attempt.ts";
import { loadResults, resultKey, writeRound } from "../../../lib/run/runners/spark/batch_files.ts";
import { inRounds } from "../../../lib/run/runners/spark/rounds.ts";
import { formatNumber, sum } from "../../../lib/support/text.ts";
import { TOOLS } from "../../setup/install.ts";
import { copyFolder } from "../tools/copy.ts";
import { NO_AWS, S3_KEYS, startS3Server } from "../tools/s3_server.ts";
import { Workloads } from "./workloads.ts";

const EVENTS = 10e9;
const CORES = 100;
/** The second build's tasks are this many times smaller. */
const FINER = 25;

// As on an executor.
for (const [name, value] of Object.entries({ ...NO_AWS, POLARS_MAX_THREADS: "1" })) {
  Deno.env.set(name, value);
}
const cpu = (): number => sum(Object.values(process.cpuUsage())) / 1e6;
const workloads = new Workloads(join(TOOLS, "bench"), 1);
const input = await workloads.load("large-day");
using server = await startS3Server();
const s3 = { endpoint: server.endpoint, region: "us-east-1", credentials: S3_KEYS };
const logs = await copyFolder(join(input, "log_data"), "s3://private/logs", s3);

async function measure(
  finer: number,
): Promise<{ byTask: Record<string, number>; driver: number; tasks: number; bytes: number }> {
  const sizes = Object.fromEntries(
    Object.entries(DEFAULT_SIZES).map(([name, size]) => [name, Math.round(size / finer)]),
  ) as unknown as Sizes;
  const output = `s3://private/lake-${finer}`;
  const options = { songs: join(input, "song_data"), logs, output, s3 };
  const plan = await planAhead({ ...options, songsPartition: "none" }, { sizes });
  const activeRun = await startRun("etl", output, options, DEFAULT_SETUP);
  const { lake } = activeRun;
  const byTask: Record<string, number> = {};
  let requested = 0;
  const runner = inRounds(async (tasks, report) => {
    requested += tasks.length;
    const kinds = Map.groupBy(
      tasks,
      ({ task }) => (task.input as { input?: string }).input === "songs" ? "catalog" : task.name,
    );
    for (const [name, batch] of kinds) {
      const [key] = (await writeRound(lake, plan.job, [batch])).batchKeys;
      const before = cpu();
      await attemptBatch(lake, s3, key);
      byTask[name] = (byTask[name] ?? 0) + cpu() - before;
      report((await loadResults(lake, [resultKey(key)]))[0].outcomes);
    }
  });
  const start = cpu();
  await underLock(activeRun, async (lock) => {
    const { result } = await execute(
      activeRun,
      lock,
      await loadLake(lake),
      plan,
      runner,
    );
    return result;
  });
  const bytes = sum(allFiles(plan.inputs!.logs).map(({ size }) => size));
  return { byTask, driver: cpu() - start - sum(Object.values(byTask)), tasks: requested, bytes };
}

const usual = await measure(1);
const fine = await measure(FINER);
const times = EVENTS / workloads.recipe("large-day").events;
// The catalog and the users do not grow with the number of events.
const { catalog: _catalog, buildFromLastPlays: _users, ...growing } = usual.byTask;
const perDay = (more: number): number => more / (FINER - 1);
const minutes = (seconds: number): string => `${(seconds / 60).toFixed(1)} min`;
console.table(Object.fromEntries(Object.entries(usual.byTask).map(([n, s]) => [n, +s.toFixed(2)])));
console.log(`Driver: ${usual.driver.toFixed(2)} s for ${usual.tasks} tasks, \
${fine.driver.toFixed(2)} s for ${fine.tasks}.
For ${formatNumber(EVENTS)} events (${(usual.bytes * times / 1e12).toFixed(1)} TB, \
${formatNumber(Math.round(perDay(fine.tasks - usual.tasks) * times))} tasks):
  tasks on ${CORES} cores  ${minutes(sum(Object.values(growing)) * times / CORES)}
  the driver          ${minutes(perDay(fine.driver - usual.driver) * times)}`);
