/**
 * A build turns a plan into the next version of the lake, staged and checked but not yet published.
 * Its steps are:
 *
 *     repair the state -> erase users -> ingest -> materialize the tables -> audit -> Delta files
 *
 * A build does no I/O except through tasks, and it requests the same tasks whenever their results
 * are the same. So any runner can execute it, and a runner that stores results can replay it.
 */
import { type Scrubbing, scrubErasedUsers } from "../ingest/erasure/scrub_state.ts";
import { type Findings, mergeFindings } from "../ingest/findings.ts";
import { mappingNotices, vanishedNotices } from "../ingest/reconcile/messages.ts";
import type { VanishedFile } from "../ingest/reconcile/reconciliation.ts";
import { dayOfGroup, GROUPS, tableOf } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest/manifest.ts";
import { LIST_NAMES, unloadedPages } from "../lake/manifest/shards.ts";
import { INPUT_NAMES, type InputName, mappingHash } from "../lake/manifest/sources.ts";
import type { FileChanges, RecordCounts } from "../lake/run_reports.ts";
import { compactedFiles } from "../lake/state/compaction.ts";
import { findDamage, repairState } from "../lake/state/repair.ts";
import { PendingVersion } from "../lake/writing/draft.ts";
import type { Plan } from "../lake/writing/plan.ts";
import type { Progress } from "../lake/writing/run_options.ts";
import { DamagedFileError, type StagedFile } from "../lake/writing/staging.ts";
import type { Runner } from "../lake/writing/task.ts";
import { idColumns, playPagesOf } from "../mapping/field_mapping.ts";
import { auditLosses } from "../publish/audit/loss_audit.ts";
import { countRemoved, type Removed, withFallenDays } from "../publish/audit/removed_events.ts";
import type { DataFile } from "../publish/delta/commit.ts";
import { sum } from "../support/text.ts";
import { tableList, tablesFor } from "../tables/all_tables.ts";
import { sameDeclaration } from "../tables/schema.ts";
import { tablesOfOtherRules } from "../tables/table_rules.ts";
import { buildCatalog } from "../transform/catalog_tables.ts";
import { doubtNotices } from "../transform/checks/doubtful_plays.ts";
import { garbledTextNotices } from "../transform/checks/garbled_text.ts";
import { checkRecordCounts, type FreshRows } from "../transform/checks/record_counts_check.ts";
import { staleDays } from "../transform/day_tables.ts";
import { buildPlayTables } from "../transform/play_tables.ts";
import { dropUnusedGroups } from "../transform/unused_groups.ts";
import { type IngestedInput, ingestInputs } from "./ingest_inputs.ts";

/** What a build did with one input. */
export interface InputSummary {
  changes: FileChanges;
  filesToRead: number;
  /** How many files were read. */
  files: number;
  records: RecordCounts;
  findings: Findings;
  erased: number;
  vanished: VanishedFile[];
}

export interface BuildResult {
  pending: PendingVersion;
  inputs: Record<InputName, InputSummary>;
  /** The days that were known to need rebuilding before any input was read. */
  planned: string[];
  /** What left the lake. */
  removed: Removed;
  scrubbing?: Scrubbing;
  /** The keys of the files that were found damaged. */
  damaged: Set<string>;
  /** Every file that the Delta tables are to have. */
  delta?: (DataFile & StagedFile)[];
}

type Reporter = (progress: Progress) => void;

/** Marks for rebuilding the tables that this release, or this run's options, define differently. */
function invalidateChangedTables(pending: PendingVersion): void {
  const { base: { run, options: was }, job: { options: now }, rules } = pending.plan;
  if (rules.full || !run) return pending.invalidate();
  const outdated = tablesOfOtherRules(pending.plan.base);
  if (outdated.length) {
    pending.notices.push(
      `This release has another rule for ${outdated.join(", ")}, so the run rebuilds ` +
        `${outdated.length > 1 ? "those tables" : "that table"} from the state.`,
    );
  }
  const before = tablesFor(was);
  const idsDiffer = String(idColumns(was)) !== String(idColumns(now));
  const playsDiffer = was.match !== now.match || was.unmatched !== now.unmatched ||
    String(playPagesOf(was)) !== String(playPagesOf(now)) || idsDiffer;
  const textDiffers = was.repairText !== now.repairText;
  const stale = tableList(now).filter((table) =>
    textDiffers || outdated.includes(table.name) || !sameDeclaration(table, before[table.name]) ||
    (table.from !== "catalog" && playsDiffer)
  ).map(({ name }) => name);
  const groups = new Set([...stale.map(GROUPS.lastPlays), ...stale.map(GROUPS.rows)]);
  if (idsDiffer || textDiffers || outdated.length) groups.add(GROUPS.lookup);
  pending.invalidate((group) => stale.includes(tableOf(group)!) || groups.has(group));
}

/** Throws unless every record that was read is accounted for. */
function summarize(
  pending: PendingVersion,
  name: InputName,
  { selection, ingestion, reconciliation }: IngestedInput,
  fresh: FreshRows = { kept: 0, duplicates: 0 },
): InputSummary {
  const { vanished } = reconciliation;
  const changes = selection?.changes ?? { new: 0, changed: 0, unchanged: 0 };
  const unloaded = sum(unloadedPages(pending, `kept-${name}`).map((page) => page.vanished!));
  return {
    changes: { ...changes, vanished: ingestion ? vanished.length + unloaded : 0 },
    filesToRead: selection?.toRead.length ?? 0,
    files: ingestion?.read.size ?? 0,
    records: checkRecordCounts(name, [...ingestion?.read.values() ?? []], fresh),
    findings: ingestion?.findings ?? mergeFindings([]),
    erased: ingestion?.erased ?? 0,
    vanished,
  };
}

async function buildOnce(
  pending: PendingVersion,
  damaged: Set<string>,
  report: Reporter,
): Promise<BuildResult> {
  const { job, rules: { dryRun }, leaving } = pending.plan;
  await repairState(pending, damaged);
  const stateBefore = Object.fromEntries(
    Object.entries(leaving ?? pending.groups).map((
      [group, files],
    ) => [group, files.filter(({ key }) => !damaged.has(key))]),
  );
  const scrubbing = await scrubErasedUsers(pending);
  invalidateChangedTables(pending);
  const stale = staleDays(pending);

  // The catalog's tables are built while the logs are still being read.
  let catalog: Awaited<ReturnType<typeof buildCatalog>> | undefined;
  const { songs, logs } = await ingestInputs(pending, report, async () => {
    catalog = await buildCatalog(pending);
    catalog.files.catch(() => {}); // its error is thrown below
  });

  const [freshEvents, removedFromState, compacted] = await Promise.all([
    catalog && buildPlayTables(pending, catalog, report),
    countRemoved(pending, stateBefore, dryRun ? scrubbing?.groups : []),
    compactedFiles(pending),
    catalog?.files,
  ]);
  const inputs = {
    songs: summarize(pending, "songs", songs, catalog),
    logs: summarize(pending, "logs", logs, freshEvents),
  };
  let removed = removedFromState;
  let delta;
  if (!dryRun) {
    for (const [group, files] of compacted) pending.groups[group] = files;
    await dropUnusedGroups(pending);
    await auditLosses(pending, inputs.songs.records.rejected + inputs.logs.records.rejected);
    removed = withFallenDays(pending, removed);
    // A source that this run has kept may belong in a page that it had no other reason to load.
    for (const name of INPUT_NAMES) {
      await pending.loadCovering(`kept-${name}`, Object.keys(pending.inputs[name].kept));
    }
    if (job.options.delta) {
      await pending.load("song-files");
      delta = await (await import("../publish/delta/plan_data_files.ts")).buildDeltaFiles(pending);
    }
  }

  pending.notices.push(
    ...vanishedNotices(pending, [songs.reconciliation, logs.reconciliation]),
    ...mappingNotices(pending, inputs.logs.vanished),
    ...garbledTextNotices(freshEvents?.garbled ?? [], catalog?.garbled ?? []),
    ...doubtNotices(
      freshEvents?.doubts ?? [],
      job.options,
      rowsIn(pending.groups[GROUPS.rows("songs")]) > 0,
      Object.keys(inputs.logs.findings.extraKeys),
    ),
  );
  const dropped = inputs.logs.vanished.flatMap(({ fate, days }) => fate === "dropped" ? days : []);
  const planned = [
    ...new Set([
      ...stale,
      ...logs.selection?.days ?? [],
      ...dropped,
      ...dryRun ? scrubbing?.groups.map((group) => dayOfGroup(group)!) ?? [] : [],
    ]),
  ].sort();
  return { pending, inputs, planned, removed, scrubbing, damaged, delta };
}

/** Runs a build. If it meets a damaged file, it starts over once, and checks all files first. */
export async function build(
  plan: Plan,
  runner: Runner,
  report: Reporter,
  announce: (message: string) => void = () => {},
): Promise<BuildResult> {
  const { rules, lake, erasing, base, job } = plan;
  const isRemapped = INPUT_NAMES.some((name) =>
    mappingHash(name, base.options) !== mappingHash(name, job.options)
  );
  const needsLists = isRemapped || tablesOfOtherRules(base).length > 0;
  async function pass(number: number, thorough: boolean): Promise<BuildResult> {
    const pending = new PendingVersion(plan, runner, number, announce);
    if (thorough || needsLists) await Promise.all(LIST_NAMES.map((name) => pending.load(name)));
    const found = thorough ? await findDamage(pending) : [];
    return buildOnce(pending, new Set([...lake.suspect, ...found]), report);
  }
  const thorough = (rules.full || erasing) && !rules.dryRun;
  return await pass(0, thorough).catch((error: unknown) => {
    // Damage that keeps a file's size shows only when the file is read.
    if (error instanceof DamagedFileError && !thorough) return pass(1, true);
    throw error;
  });
}
