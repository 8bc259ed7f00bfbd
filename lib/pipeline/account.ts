/** Turns an engine's outcome into the next manifest and the run's result. */
import { failedCheck } from "../base/errors.ts";
import { sum } from "../base/text.ts";
import { FORMAT, type Manifest, type Source, totals } from "../lake/manifest.ts";
import type { EtlResult, RecordCounts } from "../lake/runs.ts";
import { byKey } from "../storage/store.ts";
import { type InputOutcome, type Job, type Outcome, rejectedIn } from "./engine.ts";
import type { InputPlan, Plan } from "./plan.ts";
import type { Run } from "./run.ts";

function countsOf(outcome?: InputOutcome): RecordCounts {
  const { tallies = [], kept = 0, duplicates = 0 } = outcome ?? {};
  return {
    read: sum(tallies.map((tally) => tally.records)),
    kept,
    other: sum(tallies.map((tally) => tally.other)),
    duplicates,
    rejected: rejectedIn(tallies),
  };
}

/** The decoder counted the records and the tables counted the rows, so a loss between shows. */
export function reconcile(outcome: Outcome): void {
  for (const kind of ["songs", "logs"] as const) {
    const { read, kept, other, duplicates, rejected } = countsOf(outcome[kind]);
    if (read === kept + other + duplicates + rejected) continue;
    throw failedCheck(
      `${read} records of ${kind} were read, but ${kept} kept, ${other} other events, ` +
        `${duplicates} duplicates and ${rejected} rejected do not add up to that`,
    );
  }
}

function inputsAfter(
  plan: InputPlan,
  outcome: InputOutcome,
  run: string,
): Manifest["inputs"]["logs"] {
  const files: Record<string, Source> = { ...plan.carried };
  for (const { source, ...tally } of outcome.tallies) {
    files[source] = { ...tally, rejectsIn: tally.rejected && run };
  }
  return { root: plan.feed.store.locate(""), files };
}

export function nextManifest({ run, plan, stage }: Job, outcome: Outcome): Manifest {
  const { manifest: old, suspect } = plan.found;
  const inputs = {
    songs: inputsAfter(plan.songs, outcome.songs, run.id),
    logs: inputsAfter(plan.logs, outcome.logs, run.id),
  };
  const rejectGroups = new Set(
    [inputs.songs, inputs.logs].flatMap(({ files }) =>
      Object.values(files).map(({ rejectsIn }) => `rejects/${rejectsIn}`)
    ),
  );
  const groups: Manifest["groups"] = {};
  for (const name of [...new Set([...Object.keys(old.groups), ...stage.groups.keys()])].sort()) {
    // A run's rejects stay while any file that they came from is in the lake, unchanged.
    const remaining = name.startsWith("rejects/")
      ? rejectGroups.has(name) ? old.groups[name]?.filter(({ key }) => !suspect.has(key)) : []
      : plan.full
      ? []
      : old.groups[name];
    const files = stage.groups.get(name) ?? remaining;
    if (files?.length) groups[name] = files.toSorted(byKey);
  }
  const days = Object.entries({ ...old.days, ...outcome.days })
    .filter(([day]) => groups[`plays/${day}`]).sort(([a], [b]) => a < b ? -1 : 1);
  const options = run.settings.tables;
  return { format: FORMAT, run: run.id, options, inputs, days: Object.fromEntries(days), groups };
}

export function resultOf(
  run: Run,
  plan: Plan,
  manifest: Manifest,
  published?: { outcome: Outcome; written: number; deleted: number },
): EtlResult {
  const { outcome, written = 0, deleted = 0 } = published ?? {};
  const read = outcome ? [outcome.songs, outcome.logs] : [];
  const records = { songs: countsOf(outcome?.songs), logs: countsOf(outcome?.logs) };
  return {
    run: run.id,
    status: run.options.dryRun ? "dry-run" : published ? "updated" : "unchanged",
    engine: run.settings.engine,
    ...run.clock(),
    ...totals(manifest),
    duplicates: records.logs.duplicates,
    rejected: records.songs.rejected + records.logs.rejected,
    files: {
      read: sum(read.map(({ tallies }) => tallies.length)),
      skipped: plan.songs.skipped + plan.logs.skipped +
        sum(read.map(({ findings }) => findings.skipped)),
      written,
      deleted,
    },
    records,
    paths: {
      fast: sum(read.map(({ findings }) => findings.paths.fast)),
      careful: sum(read.map(({ findings }) => findings.paths.careful)),
    },
    extraKeys: {
      songs: Object.fromEntries(outcome?.songs.findings.extraKeys ?? []),
      logs: Object.fromEntries(outcome?.logs.findings.extraKeys ?? []),
    },
    plan: {
      full: plan.full,
      songs: plan.songs.changes,
      logs: plan.logs.changes,
      days: [...plan.days].sort(),
    },
    requests: run.requests,
    notices: run.notices,
  };
}
