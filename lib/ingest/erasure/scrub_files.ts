/** The tasks that find the erased users in files of events or of rejects, and take them out. */
import { erasedPredicate, userHash } from "../../lake/erased.ts";
import { groupOfState, matchesKeyHash } from "../../lake/layout.ts";
import { upgraded } from "../../lake/migrations/old_state.ts";
import {
  asState,
  isMonthGroup,
  LEFTOVER_COLUMNS,
  stageState,
  withoutErased,
} from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { fallByDay } from "../../lake/writing/day_rows.ts";
import { decodeParquet } from "../../lake/writing/frame_files.ts";
import { STATE_TIME } from "../../lake/writing/slices.ts";
import { loadFile, type StagedFile, stageFile } from "../../lake/writing/staging.ts";
import { pathsOf } from "../../mapping/field_mapping.ts";
import { columnValues, type DataFrame, withSeries } from "../../support/columns/polars.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { rejectScrubber, rejectsIn, stageRejects } from "../reject_files.ts";
import { remapRows } from "../remap/remap_rows.ts";
import { userIdsIn } from "./reject_owner.ts";

/** A file of no current group is known only by its key. A `listed` one is an earlier version's. */
export type FileToScrub = StagedFile | { key: string; stagedAt: string; listed: boolean };

/** What a file has of the erased users. */
export interface ErasedInFile {
  /** The rows that must leave, and the rejects that must lose their text. */
  removed: number;
  blanked: number;
  /** Of a month's file, how many rows must leave each day. */
  removedByDay?: Record<string, number>;
  /** The rows that stay. */
  left: number;
  /** The hashes of the erased users who are in it. */
  found: string[];
}

/** The result of scrubbing a file in memory. */
interface Scrubbed extends ErasedInFile {
  stage(): Promise<StagedFile>;
}

/** The name of a helper column. No state file has it. */
const STORED_ID = "stored id";

function erasedAmong({ job }: TaskContext, ids: string[]): string[] {
  return [...new Set(ids)].filter(erasedPredicate(job.erased)).map(userHash);
}

function scrubRejects(context: TaskContext, bytes: Uint8Array): Scrubbed {
  const rejects = rejectsIn(bytes);
  const results = rejects.map(rejectScrubber(context.job));
  const rest = results.filter((reject) => reject !== undefined);
  const removed = rejects.filter((_, n) => !results[n]);
  return {
    removed: removed.length,
    blanked: results.filter((reject, n) => reject && reject !== rejects[n]).length,
    found: erasedAmong(
      context,
      removed.flatMap(({ text }) => userIdsIn(text, pathsOf(context.job.options, "userId"))),
    ),
    left: rest.length,
    stage: () => stageRejects(context, rest),
  };
}

/**
 * An earlier version may have been read with another path of `userId`, and have a user's id only
 * among its unread keys. This gives each of its events the id that today's paths find.
 */
function withTodaysIds(context: TaskContext, rows: DataFrame): DataFrame {
  const hasRecords = rows.columns.includes(STATE_TIME) &&
    LEFTOVER_COLUMNS.some((name) => rows.columns.includes(name));
  if (!hasRecords) return rows;
  const state = asState(context, true, [rows.lazy()]).collectSync();
  const ids = remapRows(state, "logs", context.job.options, ["user_id"]).rows.getColumn("user_id");
  return withSeries(rows.rename({ user_id: STORED_ID }), ids);
}

function idsIn(rows: DataFrame): string[] {
  return columnValues(rows.select("user_id").dropNulls().unique(), "user_id");
}

function scrubRows(context: TaskContext, file: FileToScrub, bytes: Uint8Array): Scrubbed {
  const rows = decodeParquet(bytes);
  let rest = withoutErased(context, rows);
  const ids = rest === rows ? [] : idsIn(rows);
  const today = "listed" in file ? withTodaysIds(context, rest) : rest;
  const restOfToday = today === rest ? today : withoutErased(context, today);
  if (restOfToday !== today) {
    rest = restOfToday.drop("user_id").rename({ [STORED_ID]: "user_id" });
    for (const id of idsIn(today)) ids.push(id);
  }
  const hasErased = rest.height < rows.height;
  const group = groupOfState(file.key) ?? "other";
  return {
    removed: rows.height - rest.height,
    removedByDay: hasErased && isMonthGroup(group) ? fallByDay(rows, rest, STATE_TIME) : undefined,
    blanked: 0,
    found: erasedAmong(context, ids),
    left: rest.height,
    stage: () =>
      stageState(
        context,
        group,
        upgraded(context.job.options, file.key, rest.lazy()).collectSync(),
      ),
  };
}

/** Returns null if the file is of no current group, and cannot be read. */
async function scrubInMemory(context: TaskContext, file: FileToScrub): Promise<Scrubbed | null> {
  const isCurrent = !("listed" in file);
  const bytes = isCurrent
    ? await loadFile(context, file)
    : (await context.lake.load(file.stagedAt))?.bytes;
  // An unlisted file is scrubbed under its old key, so only a listed one must match that key.
  if (!bytes || (!isCurrent && file.listed && !matchesKeyHash(file.key, bytes))) return null;
  try {
    return file.key.endsWith(".ndjson")
      ? scrubRejects(context, bytes)
      : scrubRows(context, file, bytes);
  } catch (error) {
    if (isCurrent) throw error;
    return null;
  }
}

/** The task that searches files for the erased users. It gives null for one that cannot be read. */
export function searchFiles(
  context: TaskContext,
  files: FileToScrub[],
): Promise<(ErasedInFile | null)[]> {
  return mapConcurrent(files, 1, async (file) => {
    const scrubbed = await scrubInMemory(context, file);
    if (!scrubbed) return null;
    const { stage: _, ...counts } = scrubbed;
    return counts;
  });
}

/** The task that stages the rest of each file's rows. */
export function scrubFiles(
  context: TaskContext,
  files: FileToScrub[],
): Promise<(StagedFile | null)[]> {
  return mapConcurrent(files, 1, async (file) => {
    const rest = await (await scrubInMemory(context, file))?.stage();
    if (!rest || !("listed" in file) || file.listed) return rest ?? null;
    // A file that no manifest lists stays unlisted, under its own name.
    return stageFile(context, file.key, await loadFile(context, rest), rest.rows);
  });
}
