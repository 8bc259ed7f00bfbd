/**
 * A dry run takes those steps of a build that only look, and stops where the first input file would
 * be read. It takes no lock and writes nothing.
 */
import { isDeepStrictEqual } from "node:util";
import { findErasedUsers } from "../ingest/erasure/scrub_state.ts";
import { selectFiles, withoutReading } from "../ingest/ingestion.ts";
import { reconcile } from "../ingest/reconcile/reconciliation.ts";
import { dayOfGroup, GROUPS } from "../lake/layout.ts";
import { INPUT_NAMES, type InputName } from "../lake/manifest/sources.ts";
import { migrationNotices } from "../lake/migrations/migrate.ts";
import { setAsideDamaged } from "../lake/state/repair.ts";
import type { ActiveRun } from "../lake/writing/active_run.ts";
import type { Plan } from "../lake/writing/plan.ts";
import type { Runner } from "../lake/writing/task.ts";
import { forecastModels } from "../models/update_models.ts";
import { countRemoved, stateBefore } from "../publish/audit/removed_events.ts";
import { tableList } from "../tables/all_tables.ts";
import { staleDays } from "../transform/day_tables.ts";
import { dropOutdatedTables } from "../transform/outdated_tables.ts";
import type { BuildSummary } from "./build.ts";
import { type Execution, openDelta, unlessStopped, withModels } from "./execute.ts";
import { concludeIngestion, inputNotices, plannedDays, summarizeInput } from "./ingest_inputs.ts";
import type { LoadedLake } from "./load_lake.ts";
import { type OpenDraft, withDraft } from "./open_draft.ts";
import { resultOf } from "./result.ts";

async function lookingSteps(draft: OpenDraft): Promise<BuildSummary> {
  draft.apply(setAsideDamaged(draft).changes);
  const before = stateBefore(draft);
  const erasure = await findErasedUsers(draft);
  draft.apply(dropOutdatedTables(draft));

  const [songs, logs] = await Promise.all(INPUT_NAMES.map(async (name) => {
    const selection = draft.plan.inputs && selectFiles(draft, name);
    const ingestion = selection && withoutReading(draft, name, selection);
    if (ingestion) draft.apply(ingestion.changes);
    const reconciliation = await reconcile(draft, name, ingestion);
    draft.apply(reconciliation.changes);
    return { selection, ingestion, reconciliation };
  }));
  concludeIngestion(draft, [songs, logs], { hasReadInput: false });
  draft.apply({ notices: migrationNotices(draft.plan.base, draft.plan.job.options) });
  draft.apply({ notices: inputNotices(draft, { songs, logs }) });

  const erasedDays = Object.keys(erasure.groups).flatMap((group) => dayOfGroup(group) ?? []);
  return {
    draft,
    inputs: {
      songs: summarizeInput(draft, "songs", songs),
      logs: summarizeInput(draft, "logs", logs),
    },
    planned: plannedDays(logs, [...staleDays(draft), ...erasedDays]),
    removed: await countRemoved(draft, before, erasedDays.map(GROUPS.logs)),
    erasure,
  };
}

/** Shows what a plan would do. */
export async function dryRun(
  activeRun: ActiveRun,
  current: LoadedLake,
  plan: Plan,
  runner: Runner,
): Promise<Execution> {
  await openDelta(activeRun, current);
  const built = await unlessStopped(
    activeRun,
    runner,
    () => withDraft(plan, runner, { mayStage: false, thorough: false }, lookingSteps),
  );
  const { manifest } = current;
  const result = resultOf(activeRun, built, manifest, "dry-run");
  const hasNew = (name: InputName): boolean => {
    const { changes, vanished } = built.inputs[name];
    return changes.new + changes.changed > 0 || vanished.some(({ fate }) => fate === "dropped");
  };
  const changesAll = hasNew("songs") || activeRun.command !== "etl" ||
    plan.job.options.repairText !== manifest.options.repairText || !isDeepStrictEqual(
      tableList(plan.job.options).map(({ columns }) => columns),
      tableList(manifest.options).map(({ columns }) => columns),
    );
  const mayChange = tableList(plan.job.options)
    .filter(({ from }) =>
      changesAll || (from !== "catalog" && (hasNew("logs") || built.planned.length))
    );
  const { full } = plan.rules;
  const models = await forecastModels(activeRun, manifest, mayChange.map(({ name }) => name), {
    full,
    erasing: plan.erasing,
  });
  return { result: withModels(activeRun, result, models), built, manifest, reports: 0 };
}
