/** The task that takes the erased users out of files of events or of rejects. */
import { erasedPredicate, userHash } from "../../lake/erased.ts";
import { groupOfState, isLastPlays, matchesKeyHash } from "../../lake/layout.ts";
import { stageState, upgraded, withoutErased } from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import { decodeParquet } from "../../lake/writing/frame_files.ts";
import { loadFile, type StagedFile, stageFile } from "../../lake/writing/staging.ts";
import { pathsOf } from "../../mapping/field_mapping.ts";
import { columnValues } from "../../support/columns/polars.ts";
import { rejectScrubber, rejectsIn, stageRejects } from "../reject_files.ts";
import { userIdsIn } from "./reject_owner.ts";

/** A file of no current group is known only by its key. A `listed` one is an earlier version's. */
export type FileToScrub = StagedFile | { key: string; stagedAt: string; listed: boolean };

export interface ScrubbedFile {
  /** The rows that were removed, and the rejects that lost their text. */
  removed: number;
  blanked: number;
  /** The hashes of the erased users who were in it. */
  found: string[];
  /** The rest of its rows, if any changed and any are left. */
  file?: StagedFile;
}

/** The result of scrubbing a file in memory. */
interface Scrubbed extends Omit<ScrubbedFile, "file"> {
  left: number;
  stage(): Promise<StagedFile>;
}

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

function scrubRows(context: TaskContext, file: FileToScrub, bytes: Uint8Array): Scrubbed {
  const rows = decodeParquet(bytes);
  const rest = withoutErased(context, rows);
  const hasErased = rest.height < rows.height;
  const group = groupOfState(file.key) ?? "other";
  return {
    removed: rows.height - rest.height,
    blanked: 0,
    found: hasErased
      ? erasedAmong(context, columnValues(rows.select("user_id").dropNulls().unique(), "user_id"))
      : [],
    left: rest.height,
    stage: () => stageState(context, group, upgraded(context, file.key, rest.lazy()).collectSync()),
  };
}

/** Returns null if the file cannot be read. */
async function scrubFile(
  context: TaskContext,
  file: FileToScrub,
  dryRun: boolean,
): Promise<ScrubbedFile | null> {
  const isCurrent = !("listed" in file);
  const bytes = isCurrent
    ? await loadFile(context, file)
    : (await context.lake.load(file.stagedAt))?.bytes;
  // An unlisted file is scrubbed under its old key, so only a listed one must match that key.
  if (!bytes || (!isCurrent && file.listed && !matchesKeyHash(file.key, bytes))) return null;
  let scrubbed;
  try {
    scrubbed = file.key.endsWith(".ndjson")
      ? scrubRejects(context, bytes)
      : scrubRows(context, file, bytes);
  } catch (error) {
    if (isCurrent) throw error;
    return null;
  }
  const { left, stage, ...counts } = scrubbed;
  // Last plays are not scrubbed but dropped, as they can be made again.
  const isDropped = isLastPlays(file.key) && (isCurrent || file.listed);
  if (dryRun || isDropped || !left || !(counts.removed || counts.blanked)) return counts;
  const rest = await stage();
  if (isCurrent || file.listed) return { ...counts, file: rest };
  // A file that no manifest lists stays unlisted, under its own name.
  return {
    ...counts,
    file: await stageFile(context, file.key, await loadFile(context, rest), left),
  };
}

export async function scrubFiles(
  context: TaskContext,
  { files, dryRun }: { files: FileToScrub[]; dryRun: boolean },
): Promise<(ScrubbedFile | null)[]> {
  const results = [];
  for (const file of files) results.push(await scrubFile(context, file, dryRun));
  return results;
}
