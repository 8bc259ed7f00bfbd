/**
 * A build turns a plan into a draft of the lake's next version, staged and checked but not yet
 * published. Its steps are:
 *
 *     repair the state -> erase users -> ingest -> transform -> audit -> Delta files
 *
 * Each step returns its changes, and the build applies them to the draft. A build does no I/O except
 * through tasks, and it requests the same tasks whenever their results are the same. So any runner
 * can execute it, and a runner that stores results can replay it.
 */
import {
  type ErasureSearch,
  findErasedUsers,
  scrubErasedUsers,
} from "../ingest/erasure/scrub_state.ts";
import { remapRecovered } from "../ingest/remap/remap_state.ts";
import { GROUPS } from "../lake/layout.ts";
import { rowsIn } from "../lake/manifest/manifest.ts";
import { INPUT_NAMES, type InputName } from "../lake/manifest/sources.ts";
import { migrationNotices } from "../lake/migrations/migrate.ts";
import { compactState, dropCopiedRows } from "../lake/state/compaction.ts";
import { adoptOrphans, salvageFromTables, setAsideDamaged } from "../lake/state/repair.ts";
import type { Changes, Draft } from "../lake/writing/draft.ts";
import type { Plan } from "../lake/writing/plan.ts";
import type { Progress } from "../lake/writing/run_options.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import type { Runner } from "../lake/writing/task.ts";
import { auditLosses } from "../publish/audit/loss_audit.ts";
import {
  countRemoved,
  type Removed,
  stateBefore,
  withFallenDays,
} from "../publish/audit/removed_events.ts";
import type { DataFile } from "../publish/versioned/data_files.ts";
import { writeCatalogTables } from "../transform/catalog_files.ts";
import { buildCatalog, type CatalogBuilt } from "../transform/catalog_tables.ts";
import { doubtNotices } from "../transform/checks/doubtful_plays.ts";
import { garbledTextNotices } from "../transform/checks/garbled_text.ts";
import { staleDays } from "../transform/day_tables.ts";
import { packQuietMonths } from "../transform/month_files.ts";
import { dropOutdatedTables } from "../transform/outdated_tables.ts";
import { buildPlayTables, type PlayTablesBuilt } from "../transform/play_tables.ts";
import { updateKeyList } from "../transform/unread_key_list.ts";
import { dropUnusedGroups } from "../transform/unused_groups.ts";
import {
  ingestInputs,
  inputNotices,
  type InputSummary,
  plannedDays,
  summarizeInput,
} from "./ingest_inputs.ts";
import { type OpenDraft, withDraft } from "./open_draft.ts";

/** What a run reports of its build, or of as much of it as a dry run takes. */
export interface BuildSummary {
  draft: Draft;
  inputs: Record<InputName, InputSummary>;
  /** The days that were known to need rebuilding before any input was read. */
  planned: string[];
  /** What left the lake. */
  removed: Removed;
  erasure: ErasureSearch;
}

export interface BuildResult extends BuildSummary {
  draft: OpenDraft;
  /** For each file that had an erased user, the one with the rest of its rows, if any are left. */
  scrubbed: Record<string, StagedFile | null>;
  /** Every file that the Delta tables are to have. */
  delta?: (DataFile & StagedFile)[];
}

interface BuildListener {
  onProgress(progress: Progress): void;
  /** Tells the operator something at once, where the draft's notices wait for the end of the run. */
  announce(message: string): void;
}

/** Returns whether any state was lost. */
async function repairState(draft: OpenDraft): Promise<boolean> {
  const damage = setAsideDamaged(draft);
  draft.apply(damage.changes);
  // A rollback must take no rows from the tables, which are those of the version that it leaves.
  if (draft.plan.leaving) return false;
  const orphans = await adoptOrphans(draft);
  draft.apply(orphans.changes);
  const lost = [...damage.lost, ...orphans.lost];
  draft.apply(await salvageFromTables(draft, lost));
  return lost.length > 0;
}

async function buildSteps(draft: OpenDraft, listener: BuildListener): Promise<BuildResult> {
  const { options } = draft.plan.job;
  const lostState = await repairState(draft);
  const before = stateBefore(draft);

  const erasure = await findErasedUsers(draft);
  const { changes: withoutErased, scrubbed } = await scrubErasedUsers(draft, erasure);
  draft.apply(withoutErased);
  for (const name of INPUT_NAMES) draft.apply(await remapRecovered(draft, name));
  draft.apply(await dropCopiedRows(draft));

  draft.apply(dropOutdatedTables(draft));
  const stale = staleDays(draft);

  // The catalog's tables are built and written while the logs are still being read.
  let catalog!: CatalogBuilt;
  let writingCatalog!: Promise<Changes>;
  const ingested = await ingestInputs(draft, listener.onProgress, async () => {
    catalog = await buildCatalog(draft);
    draft.apply(catalog.changes);
    writingCatalog = writeCatalogTables(draft, catalog.rebuilt, listener.announce);
    writingCatalog.catch(() => {}); // its error is thrown below
  });

  async function buildFromLogs(): Promise<PlayTablesBuilt> {
    const built = await buildPlayTables(draft, catalog.changedSongs, listener.onProgress);
    draft.apply(built.changes);
    draft.apply(await packQuietMonths(draft));
    return built;
  }
  const [plays, catalogFiles, compacted, keyList, removedFromState] = await Promise.all([
    buildFromLogs(),
    writingCatalog,
    compactState(draft),
    updateKeyList(draft),
    countRemoved(draft, before),
  ]);
  draft.apply(catalogFiles);
  draft.apply(compacted);
  draft.apply(keyList.changes);
  draft.apply(await dropUnusedGroups(draft));

  const inputs = {
    songs: summarizeInput(draft, "songs", ingested.songs, catalog),
    logs: summarizeInput(draft, "logs", ingested.logs, plays),
  };
  const rejected = inputs.songs.records.rejected + inputs.logs.records.rejected;
  draft.apply(await auditLosses(draft, { rejected, lostState }, keyList.lost));

  let delta;
  if (options.delta) {
    await draft.load({ filesOf: "songs" });
    delta = await (await import("../publish/versioned/plan_data_files.ts")).buildDataFiles(
      draft,
      "delta",
    );
  }

  const hasCatalog = rowsIn(draft.groups[GROUPS.rows("songs")]) > 0;
  draft.apply({
    notices: [
      ...migrationNotices(draft.plan.base, options),
      ...inputNotices(draft, ingested),
      ...garbledTextNotices(plays.garbled, catalog.garbled),
      ...doubtNotices(
        plays.doubts,
        options,
        hasCatalog,
        Object.keys(inputs.logs.findings.extraKeys),
      ),
    ],
  });
  const planned = plannedDays(ingested.logs, stale);
  const removed = withFallenDays(draft, removedFromState);
  return { draft, inputs, planned, removed, erasure, scrubbed, delta };
}

export function build(
  plan: Plan,
  runner: Runner,
  onProgress: BuildListener["onProgress"],
  announce: BuildListener["announce"] = () => {},
): Promise<BuildResult> {
  const options = { mayStage: true, thorough: plan.rules.full || plan.erasing };
  return withDraft(plan, runner, options, (draft) => buildSteps(draft, { onProgress, announce }));
}
