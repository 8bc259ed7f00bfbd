/**
 * The `etl` operation, which is the nightly run. It locks the lake, makes a plan, chooses a runner
 * for the engine, and executes the plan.
 */
import { locationOf, readCost } from "../ingest/read_files.ts";
import type { CurrentLake } from "../lake/current_lake.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { type ActiveRun, underLock } from "../lake/writing/active_run.ts";
import type { ListedInput } from "../lake/writing/plan.ts";
import { unlessModelsFailed } from "../models/models_failed.ts";
import { dryRun } from "../run/dry_run.ts";
import { execute } from "../run/execute.ts";
import type { EtlOptions } from "../run/options.ts";
import { type EtlSetup, planEtl, startEtl } from "../run/plan_run.ts";
import { spareWorkers, threadsFor } from "../run/runners/threads.ts";
import { sum } from "../support/text.ts";

/** Listing the catalog can take as long as workers need to start, and leaves the other cores idle. */
function startEarly(activeRun: ActiveRun, logs: ListedInput, { manifest }: CurrentLake): void {
  const known = manifest.inputs.logs.files;
  const unread = logs.files.filter((entry) =>
    known[locationOf(logs, entry)]?.version !== entry.version
  );
  const cost = sum(unread.map(({ key, size }) => readCost(key, size)));
  if (activeRun.engine === "polars" && cost >= activeRun.workersFrom) {
    activeRun.spares.push(...spareWorkers());
  }
}

/** {@linkcode etl} with another set-up. */
export async function runEtl(options: EtlOptions, setup: Partial<EtlSetup>): Promise<EtlResult> {
  const [activeRun, rules] = await startEtl(options, setup);
  if (options.dryRun) {
    const [current, plan] = await planEtl(activeRun, options, rules, false);
    const { result } = await dryRun(activeRun, current, plan, threadsFor(activeRun, plan));
    return unlessModelsFailed(activeRun, result);
  }
  const result = await underLock(activeRun, async (lock) => {
    const onLogs = (logs: ListedInput, current: CurrentLake): void =>
      startEarly(activeRun, logs, current);
    const [current, plan] = await planEtl(activeRun, options, rules, true, onLogs);
    const { spark = {} } = options;
    if (spark.staged) {
      const { publishStaged } = await import("../run/runners/spark/staged.ts");
      return publishStaged(activeRun, lock, current, plan, spark.staged);
    }
    const runner = activeRun.engine === "spark"
      ? (await import("../run/runners/spark/live.ts")).sparkRunner(activeRun, plan, spark)
      : threadsFor(activeRun, plan);
    return (await execute(activeRun, lock, current, plan, runner)).result;
  });
  return unlessModelsFailed(activeRun, result);
}

/**
 * Builds a lake, or brings it up to date. It reads only new and changed input, and changes nothing
 * until the new files have passed their checks.
 */
export function etl(options: EtlOptions): Promise<EtlResult> {
  return runEtl(options, {});
}
