/**
 * From a plan to the next version of the lake, staged and checked:
 *
 *     mend -> scrub -> read -> fates -> catalog, days -> last plays -> finish -> Delta files
 *
 * It does no I/O but through tasks, and asks for the same tasks whenever their results are the
 * same. So any runner can execute it, and one that stores results can replay it.
 */
import { failedCheck } from "../base/errors.ts";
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
import { INPUT_NAMES, type InputName, rejectedIn } from "../lake/sources.ts";
import {
  buildCatalog,
  type CatalogBuilt,
  staleCatalogTables,
} from "../materialize/catalog_tables.ts";
import { buildDays, staleDays } from "../materialize/day_tables.ts";
import { buildLastPlays, lastPlayTables } from "../materialize/last_play_tables.ts";
import { affectedDays } from "../materialize/song_index.ts";
import { tidyGroups } from "../materialize/unused_groups.ts";
import { finishTable } from "../materialize/whole_table.ts";
import { compacted } from "../state/compaction.ts";
import { findDamage, repairState } from "../state/repair.ts";
import { tableList, type TableName } from "../tables/all_tables.ts";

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
  accounts: Record<InputName, InputSummary>;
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

type Tell = (progress: Progress) => void;
type Split = Pick<RecordCounts, "kept" | "duplicates">;

/** Has the derived groups built again that were built with other options. */
function heedOptions(pending: PendingVersion): void {
  const { base: { options: was }, job: { options: now }, rules } = pending.plan;
  if (rules.full || !pending.plan.base.run) return pending.invalidate();
  const [before, tables] = [tableList(was), tableList(now)];
  const stale = tables.filter((table, n) =>
    JSON.stringify(table) !== JSON.stringify(before[n]) ||
    (table.from !== "catalog" && was.match !== now.match)
  ).map(({ name }) => name);
  const groups = new Set(stale.map(GROUPS.lastPlays));
  pending.invalidate((group) => stale.includes(tableOf(group)!) || groups.has(group));
}

/** The decoder counted the records and the tables counted the rows, so a loss between shows. */
function countsOf(name: InputName, ingestion: Ingestion | undefined, split: Split): RecordCounts {
  const tallies = [...ingestion?.read.values() ?? []];
  const [read, other] = (["records", "other"] as const).map((key) =>
    sum(tallies.map((t) => t[key]))
  );
  const [{ kept, duplicates }, rejected] = [split, rejectedIn(tallies)];
  if (read === kept + other + duplicates + rejected) {
    return { read, kept, other, duplicates, rejected };
  }
  throw failedCheck(
    `${read} records of ${name} were read, but ${kept} kept, ${other} other events, ` +
      `${duplicates} duplicates and ${rejected} rejected do not add up to that`,
  );
}

/** Builds all that comes from plays, and gives what became of the fresh ones. */
async function buildPlays(
  pending: PendingVersion,
  catalog: () => Promise<CatalogBuilt>,
  tell: Tell,
): Promise<Split> {
  const changed = pending.changed.has(GROUPS.catalog) ? (await catalog()).changed : undefined;
  const days = [...new Set([...staleDays(pending), ...await affectedDays(pending, changed)])]
    .sort();
  const tables = lastPlayTables(pending, days);
  if (!days.length && !tables.length) return { kept: 0, duplicates: 0 };
  const lookup = (await catalog()).catalog;
  const onDays = (done: number): void =>
    tell({ step: "building", done, total: days.length, unit: "days" });
  const { built, enter } = await buildDays(pending, days, lookup, onDays);
  await Promise.all([
    enter(),
    ...tables.map((table) => buildLastPlays(pending, table, lookup, { days, built })),
  ]);
  return {
    kept: sum(built.map(({ kept }) => kept)),
    duplicates: sum(built.map(({ duplicates }) => duplicates)),
  };
}

/** Reads both inputs side by side. `onSongs` need not wait for the logs. */
async function update(
  pending: PendingVersion,
  selections: Partial<Record<InputName, Selection>>,
  tell: Tell,
  onSongs: () => Promise<unknown>,
): Promise<Record<InputName, { ingestion?: Ingestion; reconciliation: Reconciliation }>> {
  const total = sum(Object.values(selections).flatMap(({ toRead }) => toRead.map((f) => f.size)));
  let done = 0;
  const onBytes = (bytes: number): void =>
    tell({ step: "reading", done: done += bytes, total, unit: "bytes" });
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
  // That is not worth a commit of its own.
  if (songs.ingestion?.read.size || logs.ingestion?.read.size) {
    for (const name of INPUT_NAMES) forgetDigests(pending, name);
  }
  return { songs, logs };
}

async function buildOnce(
  pending: PendingVersion,
  damaged: Set<string>,
  tell: Tell,
): Promise<BuildResult> {
  const { plan } = pending;
  const losses = await repairState(pending, damaged);
  const before = Object.fromEntries(
    Object.entries(plan.leaving ?? pending.groups)
      .map(([group, files]) => [group, files.filter(({ key }) => !damaged.has(key))]),
  );
  const scrubbing = await scrubErasedUsers(pending);
  heedOptions(pending);
  const stale = staleDays(pending);
  const selections: Partial<Record<InputName, Selection>> = Object.fromEntries(
    (plan.inputs ? INPUT_NAMES : []).map((name) => [name, selectFiles(pending, name)]),
  );

  let building: Promise<CatalogBuilt> | undefined;
  const catalog = (): Promise<CatalogBuilt> => building ??= buildCatalog(pending);
  const taken = await update(pending, selections, tell, async () => {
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
      buildPlays(pending, catalog, tell),
      countRemoved(pending, before),
      compacted(pending),
    ]);
    for (const [group, files] of state) pending.groups[group] = files;
    await tidyGroups(pending);
    removed += sum(losses.map((loss) => shortfall(pending, loss)));
  }
  const delta = plan.job.options.delta && !plan.rules.dryRun
    ? await (await import("../delta/plan_data_files.ts")).buildDeltaFiles(pending)
    : undefined;

  const splits = { songs: await building ?? none, logs: plays };
  const [songs, logs] = INPUT_NAMES.map((name): InputSummary => {
    const { ingestion, reconciliation: { vanished } } = taken[name];
    const { findings = mergeFindings([]), erased = 0 } = ingestion ?? {};
    const changes = selections[name]?.changes ?? { new: 0, changed: 0, unchanged: 0 };
    return {
      changes: { ...changes, vanished: ingestion ? vanished.length : 0 },
      files: ingestion?.read.size ?? 0,
      records: countsOf(name, ingestion, splits[name]),
      findings,
      erased,
      vanished,
    };
  });
  pending.notices.push(...vanishedNotices(pending, [...songs.vanished, ...logs.vanished]));
  const dropped = logs.vanished.flatMap(({ fate, days }) => fate === "dropped" ? days : []);
  const planned = [...new Set([...stale, ...selections.logs?.days ?? [], ...dropped])].sort();
  return { pending, accounts: { songs, logs }, planned, removed, scrubbing, damaged, delta };
}

export async function build(plan: Plan, runner: Runner, tell: Tell): Promise<BuildResult> {
  const { rules, lake } = plan;
  async function pass(number: number, thorough: boolean): Promise<BuildResult> {
    const pending = new PendingVersion(plan, runner, number);
    const found = thorough ? await findDamage(pending) : [];
    return buildOnce(pending, new Set([...lake.suspect, ...found]), tell);
  }
  const thorough = rules.full && !rules.dryRun;
  return await pass(0, thorough).catch((error: unknown) => {
    // Damage that keeps a file's size shows only when the file is read.
    if (error instanceof DamagedFileError && !thorough) return pass(1, true);
    throw error;
  });
}
