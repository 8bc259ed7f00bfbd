/**
 * Makes the plan of a run: it loads the lake, lists the input, and refuses what can only be a
 * mistake.
 */
import { listInput } from "../ingest/list_input.ts";
import { columnsRemapped } from "../ingest/reconcile/row_keys.ts";
import type { CurrentLake } from "../lake/current_lake.ts";
import { isErasureUnfinished, loadErasedUsers, saveErasedUsers } from "../lake/erased.ts";
import { MANIFEST, STAGING } from "../lake/layout.ts";
import { countFiles } from "../lake/manifest/input_listing.ts";
import type { LakeOptions } from "../lake/manifest/manifest.ts";
import { mappingHash } from "../lake/manifest/sources.ts";
import { withFormerPlayPage } from "../lake/migrations/old_state.ts";
import {
  type ActiveRun,
  DEFAULT_SETUP,
  logStart,
  type Setup,
  startRun,
} from "../lake/writing/active_run.ts";
import type { Job } from "../lake/writing/context.ts";
import type { ListedInput, Plan, Rules, Sizes } from "../lake/writing/plan.ts";
import { loadAdapter } from "../mapping/adapter_code.ts";
import { settleAll } from "../support/concurrency.ts";
import { collectGarbage } from "../support/memory.ts";
import { isWithin } from "../support/storage/location.ts";
import { changedOptions, lakeOptionsOf, withFormerUserIds } from "./lake_options.ts";
import { type LoadedLake, loadLake } from "./load_lake.ts";
import { type EtlOptions, settingsOf } from "./options.ts";
import {
  refuseForeign,
  refuseLostMeta,
  refuseMixingWithSample,
  refuseUnrelatedInput,
} from "./refusals.ts";

/** The listing of this many input files takes some 20 MB. */
const FILES_FOR_COLLECTION = 50_000;

/** A plan that reads nothing and keeps everything. Each command changes what it needs. */
export function planFor(
  current: LoadedLake,
  job: Omit<Job, "staging" | "options"> & { options?: LakeOptions },
  sizes: Sizes,
): Plan {
  const { manifest, present, suspect, foreign, orphans } = current;
  return {
    job: { ...job, options: job.options ?? manifest.options, staging: `${STAGING}/${job.run}` },
    now: Date.now(),
    sizes,
    rules: {
      full: false,
      acceptLoss: false,
      missingInput: "keep",
      dropInput: [],
      badFiles: "stop",
      maxRejects: { count: 0 },
    },
    erasing: isErasureUnfinished(manifest, job.erased),
    base: manifest,
    mappingChanged: mappingHash("logs", job.options ?? manifest.options) !==
      mappingHash("logs", manifest.options),
    remapped: columnsRemapped("logs", manifest.options, job.options ?? manifest.options),
    recount: [],
    lake: { present: [...present.keys()], suspect: [...suspect], foreign, orphans },
    delta: current.delta &&
      Object.fromEntries(current.delta.flatMap(({ intactFiles }) => [...intactFiles])),
  };
}

export interface EtlSetup extends Setup {
  /** The input is a default that the user may not know of. */
  unnamedInput?: boolean;
  /** Where the sample is, so that it is never mixed with real data. */
  sample?: string;
}

/** Plans an `etl` run. `onLogs` is called as soon as the logs are listed. */
export async function planEtl(
  activeRun: ActiveRun & EtlSetup,
  options: EtlOptions,
  rules: Rules,
  locked: boolean,
  onLogs?: (logs: ListedInput, current: CurrentLake) => void,
): Promise<[LoadedLake, Plan]> {
  const { lake, id: run } = activeRun;
  // Listing a large lake takes a while, and a run may be killed meanwhile.
  if (locked && await lake.stat(MANIFEST)) await logStart(activeRun);
  const loading = loadLake(lake, options.delta, !rules.full && !options.dryRun).then(
    async (current) => {
      if (locked && current.manifest.recovering) await logStart(activeRun);
      if (!options.overwrite && !rules.acceptLoss) refuseLostMeta(activeRun, current);
      return current;
    },
  );
  const [current, songs, logs] = await settleAll([
    loading,
    listInput(activeRun, options, "songs", loading),
    listInput(activeRun, options, "logs", loading).then(async (logs) => {
      onLogs?.(logs, await loading);
      return logs;
    }),
  ]);
  // This thread will now mostly wait, so V8 would not free the listings before the workers start.
  if (countFiles(songs) + countFiles(logs) >= FILES_FOR_COLLECTION) {
    collectGarbage("last-resort");
  }
  const { manifest } = current;
  if (activeRun.sample && isWithin(logs.root, activeRun.sample)) logs.sample = true;
  if (activeRun.unnamedInput || logs.sample) {
    refuseUnrelatedInput(activeRun, current, { songs, logs });
  }
  if (options.missingInput !== "drop") refuseMixingWithSample(activeRun, current, logs);
  await refuseForeign(activeRun, current, options.overwrite);

  const erased = await loadErasedUsers(lake, current);
  if (locked && erased.length) await saveErasedUsers(lake, erased);
  const lakeOptions = withFormerPlayPage(
    withFormerUserIds(lakeOptionsOf(options, manifest.options), manifest.options, erased),
    current.optionsLost ? "lost" : manifest.options,
  );
  if (current.recovery) activeRun.notice(current.recovery);
  if (manifest.run) changedOptions(manifest.options, lakeOptions).forEach(activeRun.notice);
  const job = { run, lake: lake.locate(""), options: lakeOptions, erased };
  const plan = { ...planFor(current, job, activeRun.sizes), inputs: { songs, logs } };
  plan.rules = { ...rules, missingInput: lakeOptions.missingInput ?? rules.missingInput };
  return [current, plan];
}

/** Checks the options, and starts an `etl` run. */
export async function startEtl(
  options: EtlOptions,
  setup: Partial<EtlSetup>,
): Promise<[ActiveRun, Rules]> {
  const { rules, engine, playsPerFile } = settingsOf(options);
  // Wrong usage is reported before the lake is touched.
  // Whether a key may be dropped depends on the paths that the lake remembers.
  await loadAdapter(lakeOptionsOf({ ...options, dropField: undefined }).adapter);
  const activeRun = await startRun("etl", options.output, options, { ...DEFAULT_SETUP, ...setup });
  activeRun.engine = engine;
  if (playsPerFile) activeRun.sizes = { ...activeRun.sizes, playsPerFile };
  return [activeRun, rules];
}

/** The plan that a run would have now. It takes no lock and writes nothing. */
export async function planAhead(options: EtlOptions, setup: Partial<EtlSetup>): Promise<Plan> {
  const [activeRun, rules] = await startEtl(options, setup);
  return (await planEtl(activeRun, options, rules, false))[1];
}
