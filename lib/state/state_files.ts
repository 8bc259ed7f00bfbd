/**
 * The state is the lake's own copy of its input: Parquet files in `_meta/state`, from which every
 * table can be rebuilt. This module scans and writes them.
 *
 * A row is one input record, with typed columns. `source` says which reading of which file it came
 * from, and `position` where it stood in that file. A state file has the columns that existed when
 * it was written. A column that it lacks reads as null, and none that it has is ever dropped, so
 * changing the columns leaves old files usable. Version 1 files lack `position`, the kept fields
 * and `heard` (the hash for the song index).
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
import { scanFiles } from "../execution/frame_files.ts";
import { type StagedFile, stageRunFile } from "../execution/staging.ts";
import { LOG_INPUT, SONG_INPUT } from "../input/input_schema.ts";
import { erasedPredicate } from "../lake/erased.ts";
import { dayOf, GROUPS, STATE, STATE_SCHEMA, stateName } from "../lake/layout.ts";
import type { LakeOptions } from "../lake/manifest.ts";
import { DAY_MS, dayNumber, differsFromAbove } from "../tables/expressions.ts";
import { keptName } from "../tables/plays.ts";

/** The part of the state that one task works on: some days, a window of a large day, or the catalog. */
export interface DayBatch {
  /** Empty for the catalog. */
  days: string[];
  /** The files that were in the lake before this run. */
  old: StagedFile[];
  /** The files that this run has made from its input. */
  fresh: StagedFile[];
  /** If set, the batch has only the rows from the first time up to, but not including, the second. */
  window?: [number, number];
}

/** The columns that a state file of plays, or else of the catalog, is written with today. */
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

/** Joins frames of state into one that has at least today's columns. */
export function asState(context: TaskContext, ofPlays: boolean, parts: LazyFrame[]): LazyFrame {
  return concatFrames([emptyFrame(stateColumns(ofPlays, context.job.options)).lazy(), ...parts]);
}

/** Scans state files of plays, or else of the catalog, as one lazy frame. */
export async function scanState(
  context: TaskContext,
  ofPlays: boolean,
  files: StagedFile[],
): Promise<LazyFrame> {
  return asState(context, ofPlays, await scanFiles(context, files));
}

/** Scans the old or the fresh rows of a batch. */
export async function scanBatch(
  context: TaskContext,
  batch: DayBatch,
  which: "old" | "fresh",
): Promise<LazyFrame> {
  const all = await scanState(context, batch.days.length > 0, batch[which]);
  if (!batch.window) return all;
  const [from, to] = batch.window.map(int64);
  return all.filter(pl.col("ts").gtEq(from).and(pl.col("ts").lt(to)));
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

/** Stages rows of a batch as state, in one file for each day, or one for the catalog. */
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

/** Leaves out the rows of erased users. */
export function withoutErased({ job }: TaskContext, rows: DataFrame): DataFrame {
  if (!job.erased.length || !rows.columns.includes("user_id")) return rows;
  const ids = columnValues(rows.select("user_id").dropNulls().unique(), "user_id");
  const erased = ids.filter(erasedPredicate(job.erased));
  return erased.length
    ? filterByValues(rows.lazy(), "user_id", erased, "anti").collectSync()
    : rows;
}
