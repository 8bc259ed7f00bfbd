/**
 * Removes newly erased users from the state and the rejects, in the current version and in every
 * earlier one. The tables follow, because the days whose state changed are rebuilt.
 */
import { packByWeight } from "../base/batching.ts";
import type { TaskContext } from "../execution/context.ts";
import { decodeParquet } from "../execution/frame_files.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import { loadFile, type StagedFile, stageFile } from "../execution/staging.ts";
import { erasedRejectTest, rejectsIn, stageRejects } from "../ingest/reject_files.ts";
import {
  dayOfGroup,
  groupOfState,
  isRejects,
  matchesKeyHash,
  retiredKey,
  STATE,
} from "../lake/layout.ts";
import { metaFiles } from "../lake/manifest.ts";
import { stageState, withoutErased } from "../state/state_files.ts";

export interface Scrubbing {
  /** For each file that had to go, the one with the rest of its rows, if any are left. */
  replaced: Record<string, StagedFile | null>;
  /** Events and rejects that were removed from the current version. */
  events: number;
  rejects: number;
  /** Files that no manifest lists, and that cannot be read. */
  unreadable: string[];
}

const FILES_PER_TASK = 16;

/** Whether a file's name says that it has events or rejects. */
function hasEvents(key: string): boolean {
  return key.endsWith(".ndjson") || dayOfGroup(groupOfState(key) ?? "") !== undefined;
}

/** Last plays are not scrubbed but dropped, as they can be made again. */
export function isLastPlays(key: string): boolean {
  return key.startsWith(STATE) && key.includes("-last-plays");
}

export async function scrubErasedUsers(pending: PendingVersion): Promise<Scrubbing | undefined> {
  const { job, base, lake, rules } = pending.plan;
  if (rules.dryRun || job.erased.length === base.erased.length) return undefined;
  const present = new Set(lake.present);
  const current = new Map(
    metaFiles({ ...base, groups: pending.groups }).map((file) => [file.key, file]),
  );
  const listed = new Set([
    ...base.history.flatMap(({ frees }) => frees),
    ...metaFiles(base).map(({ key }) => key),
  ]);
  const others = [...new Set([...listed, ...lake.unaccounted])].flatMap((key) => {
    const stagedAt = [key, retiredKey(key)].find((stagedAt) => present.has(stagedAt));
    return stagedAt && !current.has(key) ? { key, stagedAt, listed: listed.has(key) } : [];
  });
  const files: Scrubbable[] = [
    ...[...current.values()].filter(({ key }) => hasEvents(key)),
    ...others.filter(({ key, listed }) => hasEvents(key) || (!listed && isLastPlays(key))),
  ];
  const results = (await Promise.all(
    packByWeight(files, () => 1 / FILES_PER_TASK).map((files) =>
      pending.run(scrubFiles, { files }, 100)
    ),
  )).flat();

  const done: Scrubbing = { replaced: {}, events: 0, rejects: 0, unreadable: [] };
  files.forEach(({ key }, n) => {
    const result = results[n];
    if ("unreadable" in result) {
      if (listed.has(key)) done.replaced[key] = null;
      else done.unreadable.push(key);
    } else if (result.removed) {
      done.replaced[key] = result.file ?? null;
      if (current.has(key)) done[key.endsWith(".ndjson") ? "rejects" : "events"] += result.removed;
    }
  });
  for (const [group, files] of Object.entries(pending.groups)) {
    if (!files.some(({ key }) => key in done.replaced)) continue;
    const rest = files.map((file) => file.key in done.replaced ? done.replaced[file.key] : file);
    pending.replace(group, rest.filter((file) => file !== null));
    if (!isRejects(group)) pending.recount.add(group);
  }
  return done;
}

export type Scrubbed =
  /** `file` has the rows that are left, if some were removed and some are left. */
  | { removed: number; file?: StagedFile }
  | { unreadable: true };

/** A file of no current group is known by its key. `listed` ones belong to an earlier version. */
export type Scrubbable = StagedFile | { key: string; stagedAt?: string; listed: boolean };

async function scrubFile(context: TaskContext, file: Scrubbable): Promise<Scrubbed> {
  const bytes = "sha256" in file
    ? await loadFile(context, file)
    : (await context.lake.load(file.stagedAt ?? file.key))?.bytes;
  // A file that no manifest lists was scrubbed under its old key, so only a listed one must fit.
  if (!bytes || ("listed" in file && file.listed && !matchesKeyHash(file.key, bytes))) {
    return { unreadable: true };
  }
  let [all, left, save]: [number, number, (() => Promise<StagedFile>)?] = [0, 0];
  try {
    if (file.key.endsWith(".ndjson")) {
      const [rejects, isErased] = [rejectsIn(bytes), erasedRejectTest(context.job)];
      const rest = rejects.filter((reject) => !isErased(reject));
      [all, left, save] = [rejects.length, rest.length, () => stageRejects(context, rest)];
    } else {
      const rows = decodeParquet(bytes);
      const [rest, group] = [withoutErased(context, rows), groupOfState(file.key) ?? "other"];
      [all, left, save] = [rows.height, rest.height, () => stageState(context, group, rest)];
    }
  } catch (error) {
    if ("sha256" in file) throw error;
    return { unreadable: true };
  }
  if (!left || left === all) return { removed: all - left };
  const rest = await save();
  if ("sha256" in file || file.listed) return { removed: all - left, file: rest };
  // A file that no manifest lists stays unlisted, under its own name.
  return {
    removed: all - left,
    file: await stageFile(context, file.key, await loadFile(context, rest), left),
  };
}

export async function scrubFiles(
  context: TaskContext,
  { files }: { files: Scrubbable[] },
): Promise<Scrubbed[]> {
  const results = [];
  for (const file of files) results.push(await scrubFile(context, file));
  return results;
}
