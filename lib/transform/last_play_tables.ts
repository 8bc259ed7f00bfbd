/**
 * Brings a table such as `users` up to date without reading every day. The lake stores the last
 * play of each key, and merges the last plays of the rebuilt days into that. If a stored last play
 * has left the lake, earlier days are searched for the play before it.
 */
import { GROUPS } from "../lake/layout.ts";
import { batchCost } from "../lake/state/day_batches.ts";
import { stageState } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { costOf } from "../lake/writing/cost.ts";
import { dayOfNumber, isOnDays } from "../lake/writing/day_rows.ts";
import { allDays, type Draft, type Groups } from "../lake/writing/draft.ts";
import { scanFiles, stageTemporary } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { packByWeight } from "../support/batching.ts";
import {
  concatFrames,
  type DataFrame,
  emptyFrame,
  int64,
  type LazyFrame,
  pl,
} from "../support/columns/polars.ts";
import { tableList, type TableName, tablesFor } from "../tables/all_tables.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { IDS_PER_MS, lastPlays } from "../tables/plays.ts";
import type { Table } from "../tables/schema.ts";
import { applyTransform } from "./apply_transform.ts";
import type { DayBatchResult } from "./build_day.ts";
import type { Catalog } from "./catalog_tables.ts";
import { checkReference, checkTable } from "./checks/table_checks.ts";
import { findLastPlays } from "./last_plays.ts";
import { loadKeys } from "./matched_events.ts";
import { planEventBatches } from "./repeated_messages.ts";
import { finishTable, stageWhole, type WholeTable } from "./whole_table.ts";

export interface LastPlaysTask {
  table: TableName;
  catalog: Catalog;
  /** The last plays as of the run before. */
  old: StagedFile[];
  /** The last plays of the days in `examined`, in parts. */
  parts: StagedFile[];
  examined: string[];
  /** The lake's other days. */
  others: string[];
}

export type LastPlaysBuilt =
  | { state: StagedFile; whole: WholeTable }
  /** A last play has left the lake. The one before it may be on one of these days. */
  | { examine: string[] };

/** Scans each file, after an empty frame that gives the columns if there is none. */
async function scanParts(
  context: TaskContext,
  table: Table,
  files: StagedFile[],
): Promise<LazyFrame[]> {
  const none = emptyFrame({ ...table.inputColumns ?? table.columns, songplay_id: "int64" });
  return [none.lazy(), ...await scanFiles(context, files)];
}

/** Picks the last plays by two columns first, so that the other plays are never all in memory. */
function lastOfParts({ key }: Table, parts: LazyFrame[]): LazyFrame {
  const last = lastPlays(concatFrames(parts).select(key, "songplay_id"), key)
    .select("songplay_id").collectSync().lazy();
  return concatFrames(parts.map((part) => part.join(last, { on: "songplay_id", how: "semi" })));
}

function withDay(plays: LazyFrame, name: string): LazyFrame {
  return plays.withColumn(pl.col("songplay_id").div(int64(DAY_MS * IDS_PER_MS)).alias(name));
}

/** If a key has lost its last play, returns the unexamined days that may hold the one before. */
function daysToSearch({ key }: Table, old: LazyFrame, last: DataFrame, others: string[]): string[] {
  const now = withDay(last.lazy(), "now").select(key, "now");
  const [[after, before]] = withDay(old, "then").join(now, { on: key, how: "left" })
    .withColumn(pl.col("now").fillNull(int64(0))).filter(pl.col("now").lt(pl.col("then")))
    .select(pl.col("now").min(), pl.col("then").max()).collectSync().rows();
  if (before === null) return [];
  const [from, to] = [after, before].map(dayOfNumber);
  return others.filter((day) => day > from && day < to);
}

/** The task that merges the last plays and builds the table, or else asks for more days. */
export async function buildFromLastPlays(
  context: TaskContext,
  task: LastPlaysTask,
): Promise<LastPlaysBuilt> {
  const table = tablesFor(context.job.options)[task.table];
  const old = concatFrames(await scanParts(context, table, task.old));
  const parts = await scanParts(context, table, task.parts);
  const unaffected = old.withColumn(pl.col("songplay_id").div(int64(IDS_PER_MS)).alias("time"))
    .filter(isOnDays("time", task.examined).not()).drop("time");
  const last = lastOfParts(table, [unaffected, ...parts]).sort(table.key).collectSync();
  const examine = task.old.length ? daysToSearch(table, old, last, task.others) : [];
  if (examine.length) return { examine };

  const rows = applyTransform(table, last.lazy());
  // References between this table and others that come from plays were checked in each day's part.
  const keys = await loadKeys(context, task.catalog, [table]);
  checkTable({ ...table, references: table.references.filter((name) => keys[name]) }, rows, keys);
  if (tableList(context.job.options).some(({ references }) => references.includes(table.name))) {
    checkReference("plays", concatFrames(parts), table, rows.lazy());
  }
  return {
    state: await stageState(context, GROUPS.lastPlays(table.name), last),
    whole: await stageWhole(context, table, rows),
  };
}

/** The task that merges some of many parts, so that no task has to take them all. */
export async function mergeLastPlays(
  context: TaskContext,
  { table: name, parts }: Pick<LastPlaysTask, "table" | "parts">,
): Promise<StagedFile> {
  const table = tablesFor(context.job.options)[name];
  return stageTemporary(
    context,
    lastOfParts(table, await scanParts(context, table, parts)).collectSync(),
  );
}

/** The search for a lost last play examines this many days, and this many times more each round. */
const LOOK_BACK = 8;

/** The tables to bring up to date, when these days are rebuilt. */
export function lastPlayTables({ plan, groups }: Draft, rebuilt: string[]): TableName[] {
  return tableList(plan.job.options).filter(({ from }) => from === "last plays")
    .map(({ name }) => name)
    .filter((name) => rebuilt.length || !groups[name] || !groups[GROUPS.lastPlays(name)]);
}

/** Merges parts in a tree, until one task can take what is left. */
async function mergeInTree(
  draft: Draft,
  table: TableName,
  parts: StagedFile[],
): Promise<StagedFile[]> {
  const maxRows = 3 * draft.plan.sizes.windowRows;
  const tasks = packByWeight(
    parts,
    ({ rows }) => Math.min(1 / 4, Math.max(rows / maxRows, 1 / 128)),
  );
  if (tasks.length < 2) return parts;
  const fewer = tasks.map((parts) =>
    draft.run(mergeLastPlays, { table, parts }, costOf(parts) / 10)
  );
  return mergeInTree(draft, table, await Promise.all(fewer));
}

/** Builds one table and its stored last plays, searching earlier days for as long as needed. */
export async function buildLastPlays(
  draft: Draft,
  table: TableName,
  catalog: Catalog,
  rebuilt: { days: string[]; built: DayBatchResult[] },
): Promise<Groups> {
  const group = GROUPS.lastPlays(table);
  const old = draft.groups[group];
  let examined = rebuilt.days;
  let parts = rebuilt.built.map(({ lastPlays }) => lastPlays[table]);
  const others = (): string[] => [...new Set(allDays(draft)).difference(new Set(examined))];
  let next = old ? [] : others();
  for (let maxDays = LOOK_BACK;; maxDays *= LOOK_BACK) {
    const found = await Promise.all(
      (await planEventBatches(draft, next))
        .map((batch) => draft.run(findLastPlays, { batch, catalog }, batchCost(batch) / 2)),
    );
    parts = await mergeInTree(draft, table, [...parts, ...found.map((last) => last[table])]);
    examined = [...examined, ...next];
    const task = { table, catalog, old: old ?? [], parts, examined, others: others() };
    const result = await draft.run(buildFromLastPlays, task, costOf(parts) / 10);
    if ("state" in result) {
      return { [group]: [result.state], [table]: await finishTable(draft, table, [result.whole]) };
    }
    next = result.examine.slice(-maxDays);
  }
}
