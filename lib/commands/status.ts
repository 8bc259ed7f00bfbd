/**
 * The `status` operation: what a lake holds, and whether its runs are going well. It reads nothing
 * but `_meta`.
 */
import { loadAlerts, RECENT } from "../alerts/alerts.ts";
import { type VersionNote, versionsOf } from "../lake/history.ts";
import { requireManifest } from "../lake/manifest/load_manifest.ts";
import { optionFlags, rowsIn, totals } from "../lake/manifest/manifest.ts";
import {
  badFilesOf,
  countHeld,
  INPUT_NAMES,
  type KeptSource,
  playsOnlyDays,
} from "../lake/manifest/sources.ts";
import { playTimes } from "../lake/migrations/old_state.ts";
import {
  isRecordDamaged,
  loadModelRecord,
  MODEL_RECORD,
  outOfDateModels,
} from "../lake/model_record.ts";
import { loadReports } from "../lake/run_log.ts";
import {
  type Alert,
  ALERT_KINDS,
  describeKept,
  type EtlResult,
  type RunReport,
  type Vanished,
} from "../lake/run_reports.ts";
import { loadUnreadKeys, type UnreadKey } from "../lake/unread_keys.ts";
import { choose } from "../support/choice.ts";
import { settleAll } from "../support/concurrency.ts";
import { UsageError } from "../support/errors.ts";
import { openStore, type S3Options } from "../support/storage/location.ts";
import { count } from "../support/text.ts";

const RUNS_SHOWN = 5;
const UNITS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

export interface StatusOptions {
  /** How old the newest play may be, such as `36h`, `90m` or `2d`. */
  maxAge?: string;
  /** The kinds of alert that do not make the lake need attention, or `all`. */
  ignoreAlert?: string[];
  s3?: S3Options;
}

/** What a lake holds, and how it is doing. */
export interface Status
  extends Pick<EtlResult, "tables" | "plays" | "matched" | "badFiles" | "delta"> {
  ok: boolean;
  /** Why it is not `ok`. */
  problems: string[];
  /** The alerts of its last three days, ignored or not. */
  alerts: Alert[];
  /** The run that last changed it. */
  run: string | null;
  firstPlay: string | null;
  newestPlay: string | null;
  /** The last few runs, newest first. */
  runs: (Pick<RunReport, "run" | "command" | "status" | "started" | "seconds"> & {
    removed?: number;
    rejected?: number;
    error?: string;
  })[];
  /** Vanished input whose rows it keeps. */
  kept: Omit<Vanished, "fate">[];
  /** By the names of their flags. */
  options: Record<string, string>;
  /** What `rollback` can return to, newest first. */
  versions: VersionNote[];
  /** The days whose other events the lake may lack, as it kept only plays when it read them. */
  playsOnlyDays: string[];
  /** The keys that it keeps, and that no column shows. */
  unreadKeys: UnreadKey[];
  /** How many users have been erased. */
  erasedUsers: number;
  /** Absent if the lake has none. One is out of date if what it reads has changed since its build. */
  models?: { name: string; rows: number; outOfDate: boolean }[];
}

function millisecondsOf(age: string): number {
  const [, amount, unit] = /^(\d*\.?\d+) ?([smhdw])$/.exec(age) ?? [];
  if (unit) return Number(amount) * UNITS[unit as keyof typeof UNITS] * 1000;
  throw new UsageError(`--max-age is a time such as 36h, 90m or 2d, not "${age}".`);
}

/** Leaves out a kept file whose rows are all in present files too, such as a rotated log. */
function isWorthListing(source: KeptSource): boolean {
  return countHeld(source, "onlyHere") > 0 || countHeld(source, "rows") === 0;
}

function failures(reports: RunReport[]): string[] {
  // A rollback or an erasure does not make up for a failed build.
  const last = new Set([reports.at(-1), reports.findLast(({ command }) => command === "etl")]);
  return [...last].filter((report) => report !== undefined).flatMap((report) => {
    if ("error" in report) {
      const outcome = report.status === "failed" ? "failed" : "has not finished";
      return `The last ${report.command} run ${outcome}: ${report.error}`;
    }
    const { command, neverRead, models = [] } = report;
    const problems = models.filter(({ status }) => status === "failed")
      .map(({ name, reason }) => `In the last ${command} run, ${name} failed: ${reason}`);
    if (neverRead.length) {
      problems.push(
        `The last run found ${count(neverRead.length, "skipped file")} gone, and never read.`,
      );
    }
    return problems;
  });
}

/** Reports what a lake holds and how it is doing. */
export async function status(
  lake: string,
  { maxAge, ignoreAlert = [], s3 }: StatusOptions = {},
): Promise<Status> {
  const oldest = maxAge === undefined ? undefined : Date.now() - millisecondsOf(maxAge);
  const ignored = ignoreAlert.map((kind) => choose("ignore-alert", [...ALERT_KINDS, "all"], kind));
  const store = await openStore(lake, s3);
  const [manifest, reports, record] = await settleAll([
    requireManifest(store, [
      { keptOf: "songs" },
      { keptOf: "logs" },
      // A log of which the lake has only the plays is among these.
      { sourcesOf: "logs", toReread: true },
    ]),
    loadReports(store),
    loadModelRecord(store),
  ]);
  const days = Object.keys(manifest.days).filter((day) => manifest.days[day].plays > 0).sort();
  const timesOf = (day?: string): Promise<number[]> | number[] =>
    day ? playTimes(store, manifest, day) : [];
  const [unreadKeys, [first], [, newest], [, newestPast]] = await settleAll([
    loadUnreadKeys(store, manifest),
    timesOf(days[0]),
    timesOf(days.at(-1)),
    // One play from a wrong clock must not make the lake look fresh for ever.
    timesOf(days.findLast((day) => Date.parse(day) <= Date.now())),
  ]);
  const iso = (ms?: number): string | null => ms === undefined ? null : new Date(ms).toISOString();
  const badFiles = badFilesOf(manifest.inputs);
  const problems = failures(reports);
  if (oldest !== undefined && !(newestPast >= oldest)) {
    const since = iso(newestPast) ? `, from ${iso(newestPast)},` : "";
    problems.push(`The newest play${since} is older than ${maxAge}.`);
  }
  const alerts = await loadAlerts(store, manifest, RECENT);
  for (const { kind, message } of ignored.includes("all") ? [] : alerts) {
    if (!ignored.includes(kind)) problems.push(`Alert (${kind}): ${message}`);
  }
  if (badFiles.length) problems.push(`Skipping ${count(badFiles.length, "file")} of input.`);
  if (!unreadKeys) {
    problems.push("The list of unread keys cannot be read. Run etl --full, which makes it again.");
  }
  if (manifest.pending) problems.push("A run is publishing, or stopped while it was.");
  if (record.pending?.length) {
    problems.push(
      `A run is publishing models (${record.pending.join(", ")}), or stopped while it was.`,
    );
  }
  if (await isRecordDamaged(store, record)) {
    problems.push(
      `${MODEL_RECORD} cannot be read. Run etl --models DIR, which builds the models again.`,
    );
  }
  const outOfDate = outOfDateModels(manifest, record);
  const models = Object.entries(record.models).map(([name, { files }]) => (
    { name, rows: rowsIn(files), outOfDate: outOfDate.includes(name) }
  ));
  return {
    ok: !problems.length,
    problems,
    alerts,
    run: manifest.run,
    ...totals(manifest),
    ...manifest.delta && { delta: manifest.delta },
    firstPlay: iso(first),
    newestPlay: iso(newest),
    runs: reports.slice(-RUNS_SHOWN).reverse().map((report) => {
      const { run, command, status, started, seconds } = report;
      const more = "error" in report
        ? { error: report.error }
        : { removed: report.removed, rejected: report.rejected };
      return { run, command, status, started, seconds, ...more };
    }),
    kept: INPUT_NAMES.flatMap((input) =>
      Object.values(manifest.inputs[input].kept).filter(isWorthListing).map((one) =>
        describeKept(input, one)
      )
    ),
    badFiles,
    options: optionFlags(manifest.options),
    versions: await versionsOf(store, manifest),
    playsOnlyDays: playsOnlyDays(manifest.inputs.logs),
    unreadKeys: unreadKeys ?? [],
    erasedUsers: manifest.erased.length,
    ...models.length > 0 && { models },
  };
}
