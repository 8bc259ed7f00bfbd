/**
 * The step that applies a changed field mapping to the rows whose files cannot be read again, such as
 * those of expired logs. It runs before reconciliation, which then compares like with like.
 */
import { isDeepStrictEqual } from "node:util";
import { dayOfGroup, GROUPS } from "../../lake/layout.ts";
import {
  groupsOfSource,
  INPUT_SCHEMAS,
  type InputName,
  inputOfGroup,
  sourceId,
} from "../../lake/manifest/sources.ts";
import { batchCost, planBatches, rewriteBatches } from "../../lake/state/day_batches.ts";
import { TITLE_AND_ARTIST, withSongHashes } from "../../lake/state/song_hash.ts";
import {
  type DayBatch,
  scanBatch,
  stageGroups,
  stateColumns,
  stateMapping,
  withoutErased,
} from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { fallByDay } from "../../lake/writing/day_rows.ts";
import { type Changes, type Draft, lossIn } from "../../lake/writing/draft.ts";
import { STATE_TIME } from "../../lake/writing/slices.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { isSameAdapter } from "../../mapping/adapter_code.ts";
import {
  DEFAULT_MAPPING,
  type FieldMapping,
  playPagesOf,
  snakeCase,
} from "../../mapping/field_mapping.ts";
import { type DataFrame, pl, textSeries, withSeries } from "../../support/columns/polars.ts";
import { count, sum } from "../../support/text.ts";
import { EVENT_KEY, isPlay, withOtherPage } from "../../tables/distinct_events.ts";
import type { Ingestion } from "../ingestion.ts";
import { isSameVersion } from "../reconcile/changed_inputs.ts";
import { columnsRemapped } from "../reconcile/row_keys.ts";
import { type Obstacle, remapRows } from "./remap_rows.ts";

/** What a run changes of how an input is read. */
interface MappingChange {
  /** The columns of the state that are new, or gone, or are read from other paths. */
  columns: string[];
  /** Whether any column is to have values that it did not have. */
  needsRecords: boolean;
  isReadapted: boolean;
  /** Whether rows that become the same are copies from several versions. */
  distinct?: true;
}

/** How many distinct rows of one source stay as they were, for one reason. */
export interface StaleRows {
  source: string;
  obstacle: Obstacle | "adapter";
  /** Plays, or records of the catalog. */
  plays: number;
  events: number;
}

interface BatchRemapped {
  /** Absent if no row has changed. */
  files?: Record<string, StagedFile>;
  stale: StaleRows[];
  /** By day, how many rows turned out to be those of erased users. */
  erased: Record<string, number>;
}

function changeOf(
  name: InputName,
  old: FieldMapping,
  options: FieldMapping,
): MappingChange | undefined {
  const [before, now] = [old, options].map((one) => stateMapping(INPUT_SCHEMAS[name], one));
  const isReadapted = !isSameAdapter(before.adapter, now.adapter);
  const notIn = (one: typeof now, other: typeof now): string[] =>
    one.keptFields.filter((field) =>
      !other.keptFields.some((same) => isDeepStrictEqual(same, field))
    )
      .map(({ column }) => column);
  // The paths that go with another adapter say nothing about the records that the old one made.
  const fields = isReadapted ? [] : columnsRemapped(name, old, options);
  const added = [...fields, ...notIn(now, before)];
  const columns = [...new Set([...added, ...notIn(before, now)])];
  const dropsMore = now.droppedFields?.some((path) => !before.droppedFields?.includes(path));
  if (!columns.length && !dropsMore && !isReadapted) return undefined;
  return { columns, needsRecords: added.length > 0, isReadapted };
}

/** Rows from before format 4 still have the columns of fields that are no longer kept. */
function withoutDroppedColumns({ job }: TaskContext, ofLogs: boolean, rows: DataFrame): DataFrame {
  const { droppedFields = [] } = job.options;
  const current = stateColumns(ofLogs, job.options);
  const isDropped = (name: string): boolean =>
    name.includes(":") && !(name in current) && rows.getColumn(name).nullCount() < rows.height &&
    droppedFields.some((path) => path === "*" || name.startsWith(`${snakeCase(path)}:`));
  const dropped = rows.columns.filter(isDropped);
  return dropped.length ? rows.drop(dropped) : rows;
}

function countStale(
  { job }: TaskContext,
  ofLogs: boolean,
  rows: DataFrame,
  obstacles: (StaleRows["obstacle"] | null)[],
): StaleRows[] {
  const stale = withSeries(rows, textSeries("obstacle", obstacles)).lazy().dropNulls("obstacle");
  return withOtherPage(stale, ofLogs ? playPagesOf(job.options) : ["*"])
    .select("source", "obstacle", ...ofLogs ? EVENT_KEY : ["song_id", "other_page"]).unique()
    .groupBy(["source", "obstacle"]).agg(isPlay().sum(), pl.len()).sort(["source", "obstacle"])
    .collectSync().rows().map(([source, obstacle, plays, events]) => ({
      source,
      obstacle,
      plays,
      events,
    }));
}

/** The task that writes the rows of a batch again, as the run's mapping reads their records. */
export async function remapBatch(
  context: TaskContext,
  { batch, columns, needsRecords, isReadapted, distinct }: MappingChange & { batch: DayBatch },
): Promise<BatchRemapped> {
  const ofLogs = batch.days.length > 0;
  const old = (await scanBatch(context, batch, "old")).collectSync();
  const remapped = remapRows(old, ofLogs ? "logs" : "songs", context.job.options, columns);
  const obstacles = remapped.obstacles.map((one) =>
    isReadapted ? "adapter" : needsRecords ? one : null
  );
  const stale = countStale(context, ofLogs, remapped.rows, obstacles);
  let rows = withoutDroppedColumns(context, ofLogs, remapped.rows);
  // The other windows of its day may change, and then this one's rows must have a file too.
  if (rows === old && !batch.window) return { stale, erased: {} };

  const names = ofLogs ? TITLE_AND_ARTIST : ["title", "artist_name"];
  if (names.some((name) => columns.includes(name))) {
    rows = withSongHashes(rows.withColumn(pl.lit(null).cast(pl.Int32).alias("heard")), names);
  }
  const rest = withoutErased(context, rows);
  const erased = rest === rows ? {} : fallByDay(rows, rest, STATE_TIME);
  const staying = distinct ? rest.lazy().unique({ maintainOrder: true }) : rest.lazy();
  return { files: await stageGroups(context, batch, staying), stale, erased };
}

/** The groups of state with rows that no file of this run gives again. */
function groupsToRemap(draft: Draft, name: InputName, { departing, read }: Ingestion): string[] {
  const { files, kept } = draft.inputs[name];
  const sources = [
    ...departing.filter(({ source, replacement }) => !isSameVersion(source, read.get(replacement!)))
      .map(({ source }) => source),
    ...Object.entries(files).flatMap(([location, source]) => read.has(location) ? [] : source),
  ];
  const groups = [
    ...sources.flatMap((source) => groupsOfSource(name, source)),
    ...Object.values(kept).flatMap((
      source,
    ) => [...Object.keys(source.held), ...groupsOfSource(name, source)]),
  ];
  return [...new Set(groups)];
}

/** Brings the old rows of one input up to date, if this run reads it with another mapping. */
export async function remapState(
  draft: Draft,
  name: InputName,
  ingestion: Ingestion,
): Promise<{ changes: Changes; stale: StaleRows[] }> {
  const change = changeOf(name, draft.plan.base.options, draft.plan.job.options);
  if (!change) return { changes: {}, stale: [] };
  return await remapGroups(draft, groupsToRemap(draft, name, ingestion), change);
}

/**
 * State files that no manifest lists may be those of earlier versions, from before a path was given
 * or a key was dropped. This brings the groups that have taken them in up to date.
 */
export async function remapRecovered(draft: Draft, name: InputName): Promise<Changes> {
  const { lake, leaving, job: { options } } = draft.plan;
  const change = changeOf(name, { ...DEFAULT_MAPPING, adapter: options.adapter }, options);
  if (!change || !lake.orphans.length || leaving) return {};
  const groups = [...draft.changed].filter((group) =>
    (group === GROUPS.catalog || dayOfGroup(group)) && inputOfGroup(group) === name
  );
  return (await remapGroups(draft, groups, { ...change, distinct: true })).changes;
}

async function remapGroups(
  draft: Draft,
  groups: string[],
  change: MappingChange,
): Promise<{ changes: Changes; stale: StaleRows[] }> {
  const batches = await planBatches(
    draft,
    groups,
    (group) => ({ old: draft.groups[group] ?? [], fresh: [] }),
  );
  const results = await Promise.all(
    batches.map((batch) => draft.run(remapBatch, { batch, ...change }, 4 * batchCost(batch))),
  );
  const rewritten = new Map(
    batches.flatMap((batch, n) => results[n].files ? [[batch, results[n].files]] : []),
  );
  const files = await rewriteBatches(
    [...rewritten.keys()],
    (batch) => Promise.resolve(rewritten.get(batch)!),
  );
  const erased = results.flatMap(({ erased }) => Object.entries(erased));
  const total = sum(erased.map(([, rows]) => rows));
  const notice = `The new path of userId shows that ${count(total, "kept event")} ` +
    "belonged to erased users, so they leave the lake. Earlier versions have them until they " +
    "expire, or until you run erase for those users again.";
  return {
    changes: {
      state: Object.fromEntries(files),
      recount: [...files.keys()],
      orderedLosses: erased.map(([day, rows]) => lossIn(GROUPS.logs(day), rows)),
      notices: total ? [notice] : [],
    },
    stale: results.flatMap(({ stale }) => stale),
  };
}

const REASONS: Record<StaleRows["obstacle"], string> = {
  unknown: "the lake has only their columns, from before format 4 or from a recovery. " +
    "They stay as they were, with null in any new column",
  adapter: "the lake has them only as they were before this change of --adapter. " +
    "They stay as they were",
  time: "an event's time and a song's id never change. They keep theirs",
  unfit: "a value at a new path does not fit its column. They keep the values that they had",
};

/** Says how many of the rows that the lake still has could not be brought up to date, and why. */
export function staleNotices({ inputs }: Draft, name: InputName, stale: StaleRows[]): string[] {
  const { files, kept } = inputs[name];
  const present = new Set(Object.entries(files).map((file) => sourceId(...file)));
  const staying = stale.filter(({ source }) => source in kept || present.has(source));
  return [...Map.groupBy(staying, ({ obstacle }) => obstacle)].map(([obstacle, own]) => {
    const plays = sum(own.map(({ plays }) => plays));
    const others = sum(own.map(({ events }) => events)) - plays;
    return count(plays, name === "logs" ? "kept play" : "kept song") +
      (others ? ` and ${count(others, "other event")}` : "") +
      ` could not be reread with the new options, as ${REASONS[obstacle]}.`;
  });
}
