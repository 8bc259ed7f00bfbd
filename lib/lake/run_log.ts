/**
 * The record of past runs in `_meta/runs`. Each run adds itself to a list when it starts, and saves
 * its report when it ends. A listed run with no report is therefore unfinished. The list also gives
 * the order of the runs, which their ids cannot, as a machine's clock may be wrong.
 */
import { mapConcurrent, settleAll } from "../support/concurrency.ts";
import { decodeJson, encodeJson } from "../support/json.ts";
import { RUN_ID } from "../support/run_id.ts";
import type { Store } from "../support/storage/store.ts";
import { RUNS } from "./layout.ts";
import { upgradedReport } from "./migrations/old_reports.ts";
import type { RunReport } from "./run_reports.ts";

export const RUNS_KEPT = 100;
const STARTS = `${RUNS}/.started`;
const REPORT = new RegExp(`^${RUNS}/(${RUN_ID})\\.json$`);

export type RunStart = Pick<RunReport, "run" | "command" | "engine" | "started">;

/** Of a run that has a report and no recorded start, only the id is known without reading that. */
type LoggedRun = RunStart | { run: string };

function reportKey(run: string): string {
  return `${RUNS}/${run}.json`;
}

/** Returns the runs, oldest first, and the version of the list's file. */
async function listRuns(store: Store): Promise<{ runs: LoggedRun[]; version: string | null }> {
  const [loaded, entries] = await settleAll([store.load(STARTS), store.list(RUNS)]);
  const decoded = loaded && decodeJson<RunStart[]>(loaded.bytes);
  const started = Array.isArray(decoded)
    ? decoded.filter((one) => REPORT.test(reportKey(one?.run)))
    : [];
  const listed = new Set(started.map(({ run }) => run));
  const others = entries.flatMap(({ key }) => REPORT.exec(key)?.[1] ?? []).filter((run) =>
    !listed.has(run)
  );
  return {
    runs: [...others.map((run) => ({ run })), ...started],
    version: loaded?.version ?? null,
  };
}

/** Records that a run has started, and drops the oldest. Returns the id of the run before it. */
export async function recordStart(store: Store, start: RunStart): Promise<string | undefined> {
  const { runs, version } = await listRuns(store);
  const all = [...runs, start];
  await store.remove(all.slice(0, -RUNS_KEPT).map(({ run }) => reportKey(run)));
  await store.swap(
    STARTS,
    encodeJson(all.slice(-RUNS_KEPT).filter((one) => "started" in one)),
    version,
  );
  return runs.at(-1)?.run;
}

export async function saveReport(store: Store, report: RunReport): Promise<void> {
  await store.swap(reportKey(report.run), encodeJson(report, 2), null);
}

/** Returns a report for each of the past runs, oldest first. */
export async function loadReports(store: Store): Promise<RunReport[]> {
  const { runs } = await listRuns(store);
  const reports = await mapConcurrent(runs, store.concurrency, async (logged) => {
    const loaded = await store.load(reportKey(logged.run));
    const report = loaded && decodeJson<RunReport>(loaded.bytes);
    if (report) return upgradedReport(report);
    if (!("started" in logged)) return undefined;
    return { ...logged, status: "unfinished", seconds: 0, error: "it is at work, or was killed" };
  });
  return reports.filter((report) => report !== undefined) as RunReport[];
}
