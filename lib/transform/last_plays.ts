/**
 * Finds the last plays in one day batch. A table such as `users` is made from the last play of each
 * of its keys, so each batch contributes only those, and `last_play_tables.ts` merges them.
 */
import { scanEvents } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { stageTemporary } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import type { DataFrame, LazyFrame } from "../support/columns/polars.ts";
import { tablesFor } from "../tables/all_tables.ts";
import { lastOfSorted } from "../tables/plays.ts";
import type { Table } from "../tables/schema.ts";
import type { Catalog } from "./catalog_tables.ts";
import { type BuiltTable, checkReference } from "./checks/table_checks.ts";
import { matchedEvents, playedSongs, playsAmong, unusedColumns } from "./matched_events.ts";
import { type EventBatch, laterRepeatsFilter } from "./repeated_messages.ts";
import { songsByDay } from "./song_index.ts";

function lastPlaysFor({ inputColumns, columns, key }: Table, plays: DataFrame): LazyFrame {
  const names = new Set([...Object.keys(inputColumns ?? columns), "songplay_id"]);
  return lastOfSorted(plays.lazy().select(...names), key);
}

/** Returns the last plays among these for each table that is made from last plays. */
export function lastPlaysByTable({ job }: TaskContext, plays: DataFrame): BuiltTable[] {
  const tables: Record<string, Table> = tablesFor(job.options);
  return Object.values(tables).filter(({ from }) => from === "last plays").map((table) => {
    const rows = lastPlaysFor(table, plays).collectSync();
    // References to other tables that come from plays can be checked only here, beside the plays.
    for (const target of table.references.map((name) => tables[name])) {
      if (target.from === "catalog") continue;
      const keys = target.from === "plays"
        ? target.transform(plays.lazy())
        : lastPlaysFor(target, plays);
      checkReference(table.name, table.transform(rows.lazy()), target, keys);
    }
    return { table, rows };
  });
}

/** Stages the result of `lastPlaysByTable`, and returns the files by table. */
export async function stageLastPlays(
  context: TaskContext,
  lastPlays: BuiltTable[],
): Promise<Record<string, StagedFile>> {
  const files: Record<string, StagedFile> = {};
  for (const { table, rows } of lastPlays) files[table.name] = await stageTemporary(context, rows);
  return files;
}

/** The task that finds the last plays of days which need no rebuilding themselves. */
export async function findLastPlays(
  context: TaskContext,
  { batch, catalog }: { batch: EventBatch; catalog: Catalog },
): Promise<Record<string, StagedFile>> {
  const state = await scanEvents(context, batch, "old", unusedColumns(context));
  const played = await playedSongs(context, catalog, songsByDay(context, state));
  const plays = playsAmong(
    matchedEvents(context, (await laterRepeatsFilter(context, batch))(state), played),
  );
  return stageLastPlays(context, lastPlaysByTable(context, plays));
}
