/**
 * The state is the lake's own copy of its input: Parquet files in `_meta/state`, from which every
 * table can be rebuilt. This module scans and writes them.
 *
 * A row is one event or one catalog record, with typed columns. `source` says which reading of
 * which file it came from, and `position` where it stood in that file. `heard` is the
 * `songHash` of its title and artist. A catalog record has `kept_at` once its file no longer has it, and
 * such an event once a present file has it with other values. It is the serial of the version in which
 * that happened. `extra` and `read_from` have the rest of the record.
 *
 * A state file has the columns that existed when it was written, and a column that it lacks reads
 * as null.
 */
import {
  type FieldMapping,
  fieldsOf,
  mappingFor,
  playPagesOf,
} from "../../mapping/field_mapping.ts";
import {
  EXTRA_COLUMN,
  type FieldType,
  type InputSchema,
  LOG_INPUT,
  READ_FROM_COLUMN,
  SONG_INPUT,
} from "../../mapping/input_schema.ts";
import type { ColumnType } from "../../support/columns/batch.ts";
import {
  columnValues,
  concatFrames,
  type DataFrame,
  emptyFrame,
  type Expr,
  filterByValues,
  int64,
  type LazyFrame,
  pl,
} from "../../support/columns/polars.ts";
import { withOtherPage } from "../../tables/distinct_events.ts";
import { keptName } from "../../tables/kept_fields.ts";
import { erasedPredicate } from "../erased.ts";
import { dateOfGroup, GROUPS, isMonth, STATE, STATE_SCHEMA, stateName } from "../layout.ts";
import type { Key, LakeOptions } from "../manifest/manifest.ts";
import { locationOfId, salvageName } from "../manifest/sources.ts";
import { upgraded } from "../migrations/old_state.ts";
import type { TaskContext } from "../writing/context.ts";
import { byMonth, countByDay, cutByCounts } from "../writing/day_rows.ts";
import { encodeParquet, scanFiles } from "../writing/frame_files.ts";
import { STATE_TIME } from "../writing/slices.ts";
import { type StagedFile, stageRunFile } from "../writing/staging.ts";
import { withLoggedSpellings } from "./salvaged_spellings.ts";

/** The keys from the first up to, but not including, the second. Null leaves that end open. */
export type Window = [from: Key, to: Key];

/** The part of the state that one task works on: some days or the catalog, or a window of either. */
export interface DayBatch {
  /** Empty for the catalog. */
  days: string[];
  /** The files that were in the lake before this run. */
  old: StagedFile[];
  /** The files that this run has made from its input. */
  fresh: StagedFile[];
  /** If set, the batch has only the rows whose `windowKey` is in it. */
  window?: Window;
}

export function windowKey({ days }: DayBatch): string {
  return days.length ? STATE_TIME : "song_id";
}

/** Is true for the rows of a window. Those with no key belong to the first one. */
export function inWindow(column: string, [from, to]: Window): Expr {
  const key = pl.col(column);
  const literal = (value: Key): Expr => typeof value === "number" ? int64(value) : pl.lit(value);
  const fromStart = from === null ? pl.lit(true) : key.gtEq(literal(from));
  if (to === null) return fromStart;
  return from === null ? key.lt(literal(to)).or(key.isNull()) : fromStart.and(key.lt(literal(to)));
}

/** The columns that have what the typed ones lack of a record. They can be far larger than those. */
export const LEFTOVER_COLUMNS: string[] = [EXTRA_COLUMN, READ_FROM_COLUMN];

/** The mapping of one input, in which each kept field has the name of its column in the state. */
export function stateMapping(schema: InputSchema, options: FieldMapping): FieldMapping {
  const mapping = mappingFor(schema, options);
  const keptFields = mapping.keptFields.map((field) => ({ ...field, column: keptName(field) }));
  return { ...mapping, keptFields };
}

/** The type in which the state has the values of a field. */
export function storedType(type: FieldType | ColumnType): ColumnType {
  if (type === "text" || type === "anyText") return "string";
  if (type === "boolean") return "int32";
  return type === "string" || type === "int32" || type === "double" ? type : "int64";
}

/** The columns that a state file of events, or else of the catalog, is written with today. */
export function stateColumns(ofLogs: boolean, options: LakeOptions): Record<string, ColumnType> {
  const schema = ofLogs ? LOG_INPUT : SONG_INPUT;
  const typed = [...fieldsOf(schema, options), ...stateMapping(schema, options).keptFields];
  const columns = typed.map(({ column, type }) => [column, storedType(type)]);
  return {
    ...Object.fromEntries(columns),
    source: "string",
    position: "int64",
    heard: "int32",
    [EXTRA_COLUMN]: "string",
    [READ_FROM_COLUMN]: "string",
    kept_at: "int32",
  };
}

/** Joins frames of state into one that has at least today's columns. */
export function asState(context: TaskContext, ofLogs: boolean, parts: LazyFrame[]): LazyFrame {
  const today = stateColumns(ofLogs, context.job.options);
  const own = parts.map((part) => new Set(part.columns));
  const order = [...new Set([...Object.keys(today), ...own.flatMap((names) => [...names])])];
  // Polars 0.25 fails on a part that lacks some columns and has the others in another order, if a
  // later step selects all that it has.
  const ordered = parts.map((part, n) => {
    const names = order.filter((name) => own[n].has(name));
    return String(names) === String([...own[n]]) ? part : part.select(...names);
  });
  return concatFrames([emptyFrame(today).lazy(), ...ordered]);
}

/** Scans state files of events, or else of the catalog, as one lazy frame. */
export async function scanState(
  context: TaskContext,
  ofLogs: boolean,
  files: StagedFile[],
): Promise<LazyFrame> {
  const scans = await scanFiles(context, files);
  return asState(
    context,
    ofLogs,
    scans.map((rows, n) => upgraded(context.job.options, files[n].key, rows)),
  );
}

/** Scans the old or the fresh rows of a batch, `without` the columns that the caller does not need. */
export async function scanBatch(
  context: TaskContext,
  batch: DayBatch,
  which: "old" | "fresh",
  without: string[] = [],
): Promise<LazyFrame> {
  const state = await scanState(context, batch.days.length > 0, batch[which]);
  const all = without.length ? state.drop(without) : state;
  return batch.window ? all.filter(inWindow(windowKey(batch), batch.window)) : all;
}

export async function stageStateBytes(
  context: TaskContext,
  group: string,
  bytes: Uint8Array,
  rows: number,
  extraBytes: number,
): Promise<StagedFile> {
  return {
    ...await stageRunFile(context, STATE, stateName(group), bytes, rows),
    schema: STATE_SCHEMA,
    ...extraBytes > 0 && { extraPerRow: Math.ceil(extraBytes / rows) },
  };
}

/** How many bytes these rows have in `extra`. */
export function extraBytesOf(rows: DataFrame): number {
  if (!rows.columns.includes(EXTRA_COLUMN)) return 0;
  return Number(rows.select(pl.col(EXTRA_COLUMN).str.lengths().cast(pl.Float64).sum()).row(0)[0]);
}

export async function stageState(
  context: TaskContext,
  group: string,
  rows: DataFrame,
): Promise<StagedFile> {
  const bytes = encodeParquet(context, rows, "zstd");
  const file = await stageStateBytes(context, group, bytes, rows.height, extraBytesOf(rows));
  return isMonthGroup(group) ? { ...file, days: countByDay(rows, STATE_TIME) } : file;
}

/** Whether a group of the state has the events of a whole month. */
export function isMonthGroup(group: string): boolean {
  const date = dateOfGroup(group);
  return !!date && isMonth(date);
}

/** Stages rows of a batch as state, in one file for each day or month, or one for the catalog. */
export async function stageGroups(
  context: TaskContext,
  { days }: DayBatch,
  frame: LazyFrame,
  unit: "day" | "month" = "day",
): Promise<Record<string, StagedFile>> {
  const rows = (days.length > 1 ? frame.sort(STATE_TIME) : frame).collectSync();
  let parts: [string, DataFrame][] = [[GROUPS.catalog, rows]];
  if (days.length) {
    const counts = countByDay(rows, STATE_TIME);
    parts = cutByCounts(rows, unit === "day" ? Object.entries(counts) : byMonth(counts))
      .map(([date, part]) => [GROUPS.logs(date), part]);
  }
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

/** Returns the sources of these events that were recovered from the tables. */
function salvagedSources({ days }: DayBatch, events: DataFrame): string[] {
  const names = new Set(days.map((day) => salvageName(GROUPS.logs(day))));
  const sources = events.select("source").unique().dropNulls("source");
  return columnValues(sources, "source").filter((id) => names.has(locationOfId(id)));
}

/** Scans the old or the fresh events of a batch, with `other_page` to tell the plays by. */
export async function scanEvents(
  context: TaskContext,
  batch: DayBatch,
  which: "old" | "fresh",
  without: string[] = [],
): Promise<LazyFrame> {
  let events = await scanBatch(context, batch, which, without);
  if (which === "old" && batch.old.length) {
    // These are read here and now, so that the look at their sources costs no scan of its own.
    const rows = events.collectSync();
    const salvaged = salvagedSources(batch, rows);
    events = rows.lazy();
    if (salvaged.length) {
      const all = concatFrames([events, await scanBatch(context, batch, "fresh", without)]);
      events = withLoggedSpellings(events, all, salvaged);
    }
  }
  return withOtherPage(events, playPagesOf(context.job.options));
}

/**
 * Of the rows with one key, keeps those that the tables are made from: those of present files, or if
 * there are none, those that were kept last. A song's other records only serve as earlier spellings.
 */
export function currentRows(rows: DataFrame, key: string[]): LazyFrame {
  if (rows.getColumn("kept_at").nullCount() === rows.height) return rows.lazy();
  const rank = pl.col("kept_at").fillNull(pl.lit(2 ** 31 - 1).cast(pl.Int32));
  return rows.lazy().filter(rank.eq(rank.max().over(key[0], ...key.slice(1))));
}
