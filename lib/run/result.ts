/** Makes the result of a run: the object that `etl`, `rollback` and `erase` return and print. */
import { REJECTS } from "../lake/layout.ts";
import { type Manifest, totals } from "../lake/manifest/manifest.ts";
import { badFilesOf, INPUT_NAMES } from "../lake/manifest/sources.ts";
import type { Alert, EtlResult } from "../lake/run_reports.ts";
import type { ActiveRun } from "../lake/writing/active_run.ts";
import { count, firstFew, sum } from "../support/text.ts";
import type { BuildSummary } from "./build.ts";

/** Also passes the build's notices on to the caller of the run. */
export function resultOf(
  activeRun: ActiveRun,
  { draft: { plan, notices }, inputs, planned, removed }: BuildSummary,
  manifest: Manifest,
  status: EtlResult["status"],
  { written, deleted } = { written: 0, deleted: 0 },
  alerts: Alert[] = [],
): EtlResult {
  const { songs, logs } = inputs;
  const both = [songs, logs];
  const rejected = songs.records.rejected + logs.records.rejected;
  const badFiles = badFilesOf(manifest.inputs);
  notices.forEach(activeRun.notice);
  if (rejected) {
    activeRun.notice(
      `Rejected ${count(rejected, "record")}: see ${activeRun.lake.locate(REJECTS)}`,
    );
  }
  if (badFiles.length && plan.inputs) {
    const reasons = firstFew(badFiles.map(({ reason }) => reason));
    activeRun.notice(`Skipping ${count(badFiles.length, "file")} that cannot be read:\n${reasons}`);
  }
  if (alerts.length) {
    const latest = alerts.toReversed().map(({ kind, message }) => `(${kind}) ${message}`);
    activeRun.notice(
      `The lake is up to date, but has ${count(alerts.length, "alert")} on the days of this run. ` +
        `For all of them, run query alerts.\n${firstFew(latest)}`,
    );
  }
  const neverRead = INPUT_NAMES.flatMap((name) => plan.inputs?.[name].neverRead ?? []);
  if (neverRead.length) {
    activeRun.notice(
      `These files were skipped as bad, and are now gone. They were never read, so the lake lacks their rows:\n${
        firstFew(neverRead)
      }`,
    );
  }
  // What earlier runs kept would make every night's report as long as the lake's history.
  const vanished = both.flatMap((one) => one.vanished)
    .filter(({ earlier, recovered, fate }) =>
      !earlier || recovered || fate !== "kept" || status === "dry-run"
    ).map(({ input, file, name, fullName, rows, otherEvents, span, fate }) => ({
      input,
      file,
      name,
      fullName,
      rows,
      otherEvents,
      span,
      fate,
    }));
  return {
    run: activeRun.id,
    command: activeRun.command,
    status,
    engine: activeRun.engine,
    ...activeRun.clock(),
    ...totals(manifest),
    duplicates: logs.records.duplicates,
    rejected,
    removed: removed.plays,
    removedEvents: removed.events,
    erased: logs.erased,
    files: {
      read: songs.files + logs.files,
      skipped: sum(
        INPUT_NAMES.map((name) =>
          (plan.inputs?.[name].skipped ?? 0) + inputs[name].findings.skipped
        ),
      ),
      written,
      deleted,
    },
    records: { songs: songs.records, logs: logs.records },
    paths: {
      fast: sum(both.map(({ findings }) => findings.paths.fast)),
      careful: sum(both.map(({ findings }) => findings.paths.careful)),
    },
    extraKeys: { songs: songs.findings.extraKeys, logs: logs.findings.extraKeys },
    plan: {
      full: plan.rules.full || plan.base.run === null,
      songs: songs.changes,
      logs: logs.changes,
      filesToRead: songs.filesToRead + logs.filesToRead,
      days: planned,
    },
    vanished,
    badFiles,
    neverRead,
    ...manifest.delta && { delta: manifest.delta },
    alerts,
    requests: activeRun.requests,
    notices: activeRun.notices,
  };
}
