/**
 * A build turns a plan into the next version of the lake, staged and checked but not yet published.
 * Its steps are:
 *
 *     repair the state -> erase users -> ingest -> materialize the tables -> Delta files
 *
 * A build does no I/O except through tasks, and it requests the same tasks whenever their results
 * are the same. So any runner can execute it, and a runner that stores results can replay it.
 */
import { checkRecordCounts } from "../audit/record_counts_check.ts";
import { sum } from "../base/text.ts";
import type { DataFile } from "../delta/commit.ts";
import { type Scrubbing, scrubErasedUsers } from "../erasure/scrub_state.ts";
import { PendingVersion } from "../execution/pending_version.ts";
import type { Plan } from "../execution/plan.ts";
import type { Progress } from "../execution/run_options.ts";
import { DamagedFileError, type StagedFile } from "../execution/staging.ts";
import type { Runner } from "../execution/task.ts";
import { type Findings, mergeFindings } from "../ingest/findings.ts";
import {
  forgetDigests,
  ingest,
  type Ingestion,
  selectFiles,
  type Selection,
} from "../ingest/ingestion.ts";
import {
  correctionNotices,
  refuseUndecided,
  shortfall,
  vanishedNotices,
} from "../ingest/reconcile/messages.ts";
import { reconcile, type Reconciliation } from "../ingest/reconcile/reconciliation.ts";
import { countRemoved } from "../ingest/reconcile/removed_plays.ts";
import { GROUPS, tableOf } from "../lake/layout.ts";
import type { FileChanges, RecordCounts } from "../lake/run_reports.ts";
import { INPUT_NAMES, type InputName } from "../lake/sources.ts";
import {
  buildCatalog,
  type CatalogBuilt,
  staleCatalogTables,
} from "../materialize/catalog_tables.ts";
import { staleDays } from "../materialize/day_tables.ts";
import { buildPlayTables } from "../materialize/play_tables.ts";
import { dropUnusedGroups } from "../materialize/unused_groups.ts";
import { finishTable } from "../materialize/whole_table.ts";
import { compactedFiles } from "../state/compaction.ts";
import { findDamage, repairState } from "../state/repair.ts";
import { tableList, type TableName } from "../tables/all_tables.ts";
import { sameDeclaration } from "../tables/schema.ts";

/** What a build did with one input. */
export interface InputSummary {
  changes: FileChanges;
  files: number;
  records: RecordCounts;
  findings: Findings;
  erased: number;
  vanished: Reconciliation["vanished"];
}

export interface BuildResult {
  pending: PendingVersion;
  inputs: Record<InputName, InputSummary>;
  /** The days that were known to need rebuilding before any input was read. */
  planned: string[];
  /** Plays that left the lake. */
  removed: number;
  scrubbing?: Scrubbing;
  /** The keys of the files that were found damaged. */
  damaged: Set<string>;
  /** Every file that the Delta tables are to have. */
  delta?: (DataFile & StagedFile)[];
}

type Reporter = (progress: Progress) => void;

/** Marks for rebuilding the tables that this run's options define differently. */
function invalidateChangedTables(pending: PendingVersion): void {
  const { base: { options: was }, job: { options: now }, rules } = pending.plan;
  if (rules.full || !pending.plan.base.run) return pending.invalidate();
  const [before, tables] = [tableList(was), tableList(now)];
  const stale = tables.filter((table, n) =>
    !sameDeclaration(table, before[n]) ||
    (table.from !== "catalog" && was.match !== now.match)
  ).map(({ name }) => name);
  const groups = new Set(stale.map(GROUPS.lastPlays));
  pending.invalidate((group) => stale.includes(tableOf(group)!) || groups.has(group));
}

/** Reads both inputs side by side. `onSongs` is called as soon as the catalog is in the state. */
async function ingestInputs(
  pending: PendingVersion,
  selections: Partial<Record<InputName, Selection>>,
  report: Reporter,
  onSongs: () => Promise<unknown>,
): Promise<Record<InputName, { ingestion?: Ingestion; reconciliation: Reconciliation }>> {
  const total = sum(Object.values(selections).flatMap(({ toRead }) => toRead.map((f) => f.size)));
  let done = 0;
  const onBytes = (bytes: number): void =>
    report({ step: "reading", done: done += bytes, total, unit: "bytes" });
  const [songs, logs] = await Promise.all(INPUT_NAMES.map(async (name) => {
    const ingestion = selections[name] && await ingest(pending, name, selections[name], onBytes);
    const reconciliation = await reconcile(pending, name, ingestion);
    if (
      !pending.plan.rules.dryRun &&
      reconciliation.vanished.every(({ fate }) => fate !== "undecided")
    ) {
      await reconciliation.apply();
      if (name === "songs") await onSongs();
    }
    return { ingestion, reconciliation };
  }));
  for (const { ingestion, reconciliation } of [songs, logs]) {
    pending.notices.push(...ingestion?.notices ?? [], ...correctionNotices(reconciliation.shrunk));
  }
  refuseUndecided(pending, [...songs.reconciliation.vanished, ...logs.reconciliation.vanished]);
  // Forgetting hashes changes the manifest, but is not worth a commit of its own.
  if (songs.ingestion?.read.size || logs.ingestion?.read.size) {
    for (const name of INPUT_NAMES) forgetDigests(pending, name);
  }
  return { songs, logs };
}

async function buildOnce(
  pending: PendingVersion,
  damaged: Set<string>,
  report: Reporter,
): Promise<BuildResult> {
  const { plan } = pending;
  const losses = await repairState(pending, damaged);
  const before = Object.fromEntries(
    Object.entries(plan.leaving ?? pending.groups)
      .map(([group, files]) => [group, files.filter(({ key }) => !damaged.has(key))]),
  );
  const scrubbing = await scrubErasedUsers(pending);
  invalidateChangedTables(pending);
  const stale = staleDays(pending);
  const selections: Partial<Record<InputName, Selection>> = Object.fromEntries(
    (plan.inputs ? INPUT_NAMES : []).map((name) => [name, selectFiles(pending, name)]),
  );

  let building: Promise<CatalogBuilt> | undefined;
  const catalog = (): Promise<CatalogBuilt> => building ??= buildCatalog(pending);
  const ingested = await ingestInputs(pending, selections, report, async () => {
    if (!pending.changed.has(GROUPS.catalog) && !staleCatalogTables(pending).length) return;
    const tables = Object.entries((await catalog()).tables);
    await Promise.all(
      tables.map(([name, whole]) => finishTable(pending, name as TableName, whole)),
    );
  });

  const none = { kept: 0, duplicates: 0 };
  let [plays, removed] = [none, 0];
  if (!plan.rules.dryRun) {
    let state;
    [plays, removed, state] = await Promise.all([
      buildPlayTables(pending, catalog, report),
      countRemoved(pending, before),
      compactedFiles(pending),
    ]);
    for (const [group, files] of state) pending.groups[group] = files;
    await dropUnusedGroups(pending);
    removed += sum(losses.map((loss) => shortfall(pending, loss)));
  }
  const delta = plan.job.options.delta && !plan.rules.dryRun
    ? await (await import("../delta/plan_data_files.ts")).buildDeltaFiles(pending)
    : undefined;

  const counts = { songs: await building ?? none, logs: plays };
  const [songs, logs] = INPUT_NAMES.map((name): InputSummary => {
    const { ingestion, reconciliation: { vanished } } = ingested[name];
    const { findings = mergeFindings([]), erased = 0 } = ingestion ?? {};
    const changes = selections[name]?.changes ?? { new: 0, changed: 0, unchanged: 0 };
    return {
      changes: { ...changes, vanished: ingestion ? vanished.length : 0 },
      files: ingestion?.read.size ?? 0,
      records: checkRecordCounts(name, [...ingestion?.read.values() ?? []], counts[name]),
      findings,
      erased,
      vanished,
    };
  });
  pending.notices.push(...vanishedNotices(pending, [...songs.vanished, ...logs.vanished]));
  const dropped = logs.vanished.flatMap(({ fate, days }) => fate === "dropped" ? days : []);
  const planned = [...new Set([...stale, ...selections.logs?.days ?? [], ...dropped])].sort();
  return { pending, inputs: { songs, logs }, planned, removed, scrubbing, damaged, delta };
}

/** Runs a build. If it meets a damaged file, it starts over once, and checks all files first. */
export async function build(plan: Plan, runner: Runner, report: Reporter): Promise<BuildResult> {
  const { rules, lake } = plan;
  async function pass(number: number, thorough: boolean): Promise<BuildResult> {
    const pending = new PendingVersion(plan, runner, number);
    const found = thorough ? await findDamage(pending) : [];
    return buildOnce(pending, new Set([...lake.suspect, ...found]), report);
  }
  const thorough = rules.full && !rules.dryRun;
  return await pass(0, thorough).catch((error: unknown) => {
    // Damage that keeps a file's size shows only when the file is read.
    if (error instanceof DamagedFileError && !thorough) return pass(1, true);
    throw error;
  });
}
