/** The report that each run leaves in `_meta/runs`. */
import { mapConcurrent } from "../base/concurrency.ts";
import { RUN_ID } from "../base/run_id.ts";
import type { RequestCounts } from "../storage/location.ts";
import type { Store } from "../storage/store.ts";
import type { TableName } from "../tables/schema.ts";
import { RUNS } from "./layout.ts";
import { decodeJson, encodeJson } from "./manifest.ts";

export const RUNS_KEPT = 100;
const REPORT = new RegExp(`^${RUNS}/${RUN_ID}\\.json$`);

/** Where the records of one input went: `read` is the sum of the other four. */
export interface RecordCounts {
  read: number;
  kept: number;
  /** Events that are not plays. */
  other: number;
  duplicates: number;
  rejected: number;
}

/** How one input's files compare with those that the lake was built from. */
export interface FileChanges {
  new: number;
  changed: number;
  unchanged: number;
  vanished: number;
}

/** What a run did. `tables`, `plays` and `matched` describe the lake after it. */
export interface EtlResult {
  run: string;
  status: "updated" | "unchanged" | "dry-run";
  engine: "polars" | "spark";
  started: string;
  seconds: number;
  tables: Record<TableName, { rows: number }>;
  /** Distinct plays, including any that `unmatched: "drop"` left out of `songplays`. */
  plays: number;
  /** Plays that match a song. */
  matched: number;
  /** Events of this run that repeat a play. */
  duplicates: number;
  /** Songs and events of this run that could not be used. */
  rejected: number;
  /** `read` and `skipped` count input files, `written` and `deleted` table files. */
  files: { read: number; skipped: number; written: number; deleted: number };
  records: Record<"songs" | "logs", RecordCounts>;
  /** Records by the path that read them. */
  paths: { fast: number; careful: number };
  /** Keys that the source is not known to have, and how many records had each. */
  extraKeys: Record<"songs" | "logs", Record<string, number>>;
  /** `days` are those known to need rebuilding before any input was read. */
  plan: { full: boolean; songs: FileChanges; logs: FileChanges; days: string[] };
  /** S3 requests by kind. */
  requests: RequestCounts;
  notices: string[];
}

export type RunReport =
  | EtlResult
  | Pick<EtlResult, "run" | "engine" | "started" | "seconds"> & { status: "failed"; error: string };

async function listReports(store: Store): Promise<string[]> {
  return (await store.list(RUNS)).map(({ key }) => key).filter((key) => REPORT.test(key));
}

/** Writes a report, and drops the oldest. */
export async function saveReport(store: Store, report: RunReport): Promise<void> {
  await store.swap(`${RUNS}/${report.run}.json`, encodeJson(report, 2), null);
  await store.remove((await listReports(store)).slice(0, -RUNS_KEPT));
}

/** The reports of past runs, oldest first. */
export async function loadReports(store: Store): Promise<RunReport[]> {
  const keys = await listReports(store);
  const loaded = await mapConcurrent(keys, store.concurrency, (key) => store.load(key));
  return loaded.flatMap((found) => (found && decodeJson<RunReport>(found.bytes)) ?? []);
}
