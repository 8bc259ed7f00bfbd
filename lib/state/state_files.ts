/**
 * The rows of the state: those of the input, typed, each with its `source` and its `position` there.
 * A file has the columns of its time. Those that it lacks are null, and none that it has is ever
 * dropped, so a later column orphans no day. Version 1 had no `position`, no `heard` (a hash for
 * the index) and no kept fields.
 */
import type { ColumnType } from "../columns/batch.ts";
import {
  columnValues,
  concatFrames,
  type DataFrame,
  emptyFrame,
  filterByValues,
  int64,
  type LazyFrame,
  pl,
} from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { loadFrames } from "../execution/frame_files.ts";
import { type StagedFile, stageRunFile } from "../execution/staging.ts";
import { LOG_INPUT, SONG_INPUT } from "../input/input_schema.ts";
import { erasedPredicate } from "../lake/erased.ts";
import { dayOf, GROUPS, STATE, STATE_SCHEMA, stateName } from "../lake/layout.ts";
import type { LakeOptions } from "../lake/manifest.ts";
import { DAY_MS, dayNumber, differsFromAbove } from "../tables/expressions.ts";
import { keptName } from "../tables/plays.ts";

/** As much of the state as one task takes: whole days, a window of a large one, or the catalog. */
export interface DayBatch {
  /** None for the catalog. */
  days: string[];
  /** Files that were in the lake before this run, and files that it has read. */
  old: StagedFile[];
  fresh: StagedFile[];
  /** Only the rows from the first of these times to before the second belong to it. */
  window?: [number, number];
}

export function stateColumns(ofPlays: boolean, options: LakeOptions): Record<string, ColumnType> {
  const typed = [
    ...(ofPlays ? LOG_INPUT : SONG_INPUT).fields.map(({ column, type }) => [column, type]),
    ...(ofPlays ? options.keptFields : []).map((field) => [keptName(field), field.type]),
  ];
  const stored: Record<string, string> = { text: "string", time: "int64", timestamp: "int64" };
  const columns = typed.map(([column, type]) => [column, stored[type] ?? type]);
  return {
    ...Object.fromEntries(columns),
    source: "string",
    position: "int64",
    ...ofPlays && { heard: "int32" },
  };
}

/** Rows of the state, with at least the columns of today. */
export function asState(context: TaskContext, ofPlays: boolean, parts: DataFrame[]): LazyFrame {
  const columns = stateColumns(ofPlays, context.job.options);
  const whole = parts.some((rows) => Object.keys(columns).every((c) => rows.columns.includes(c)));
  return concatFrames((whole ? parts : [emptyFrame(columns), ...parts]).map((rows) => rows.lazy()));
}

export async function loadBatch(
  context: TaskContext,
  batch: DayBatch,
  which: "old" | "fresh",
): Promise<DataFrame> {
  const all = asState(context, batch.days.length > 0, await loadFrames(context, batch[which]));
  if (!batch.window) return all.collectSync();
  const [from, to] = batch.window.map(int64);
  return all.filter(pl.col("ts").gtEq(from).and(pl.col("ts").lt(to))).collectSync();
}

/** Cuts rows that are sorted by a time into their days, which are among `days`. */
export function sliceByDay(
  rows: DataFrame,
  column: string,
  days: string[],
): Map<string, DataFrame> {
  if (days.length === 1) return new Map(rows.height ? [[days[0], rows]] : []);
  const starts = rows.lazy().select(dayNumber(column)).withRowIndex("row")
    .filter(differsFromAbove(["days"])).collectSync().rows();
  return new Map(starts.map(([row, number], n) => [
    dayOf(Number(number) * DAY_MS),
    rows.slice(row, (starts[n + 1]?.[0] ?? rows.height) - row),
  ]));
}

export async function stageStateBytes(
  context: TaskContext,
  group: string,
  bytes: Uint8Array,
  rows: number,
): Promise<StagedFile> {
  return {
    ...await stageRunFile(context, STATE, stateName(group), bytes, rows),
    schema: STATE_SCHEMA,
  };
}

export function stageState(
  context: TaskContext,
  group: string,
  rows: DataFrame,
): Promise<StagedFile> {
  return stageStateBytes(context, group, rows.writeParquet({ compression: "zstd" }), rows.height);
}

/** Stages rows of the stretch as a file for each group that has any. */
export async function stageGroups(
  context: TaskContext,
  { days }: DayBatch,
  frame: LazyFrame,
): Promise<Record<string, StagedFile>> {
  const rows = (days.length > 1 ? frame.sort("ts") : frame).collectSync();
  const parts = days.length
    ? [...sliceByDay(rows, "ts", days)].map(([day, part]) => [GROUPS.plays(day), part] as const)
    : [[GROUPS.catalog, rows] as const];
  const files: Record<string, StagedFile> = {};
  for (const [group, part] of parts) {
    if (part.height) files[group] = await stageState(context, group, part);
  }
  return files;
}

export function withoutErased({ job }: TaskContext, rows: DataFrame): DataFrame {
  if (!job.erased.length || !rows.columns.includes("user_id")) return rows;
  const ids = columnValues(rows.select("user_id").dropNulls().unique(), "user_id");
  const erased = ids.filter(erasedPredicate(job.erased));
  return erased.length
    ? filterByValues(rows.lazy(), "user_id", erased, "anti").collectSync()
    : rows;
}
