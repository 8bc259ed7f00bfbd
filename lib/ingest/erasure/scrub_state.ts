/**
 * Removes erased users from `_meta`. It looks in every file there that can hold events or rejects:
 * those of the current version, those of earlier versions, and those that no manifest lists, such
 * as the remains of a backup. The tables follow, because the days whose state changed are rebuilt.
 */
import {
  groupOfState,
  GROUPS,
  isDerived,
  isDerivedFromUsers,
  isRejects,
  META,
  retiredKey,
  SPARK_OUTPUT,
  STAGING,
} from "../../lake/layout.ts";
import { metaFiles } from "../../lake/manifest/manifest.ts";
import { allSources } from "../../lake/manifest/sources.ts";
import { type Changes, type Draft, type Groups, lossIn } from "../../lake/writing/draft.ts";
import { slicesOf, STATE_TIME } from "../../lake/writing/slices.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import type { TaskFunction } from "../../lake/writing/task.ts";
import { packByWeight } from "../../support/batching.ts";
import { RUN_ID } from "../../support/run_id.ts";
import { sum } from "../../support/text.ts";
import { type ErasedInFile, type FileToScrub, scrubFiles, searchFiles } from "./scrub_files.ts";

/** Where the erased users are in `_meta`. */
export interface ErasureSearch {
  /** The files that must go. Those that `isRewritten` have other rows, which stay. */
  files: { file: FileToScrub; isRewritten: boolean }[];
  /** The hashes of the erased users who were found in some file. */
  found: string[];
  /** How many rows each group of the current version loses, if it has any of theirs. */
  groups: Record<string, number>;
  /** The rows of `users`, and the rejects, that the current version loses. */
  users: number;
  rejects: number;
  /** The rejects of the current version that lose their text, as their owner is unknown. */
  blanked: number;
  /** Files that no manifest lists, and that cannot be read. */
  unreadable: string[];
}

const FILES_PER_TASK = 16;

/** These hold no records, or are cleaned in another way. */
const NO_RECORDS = new RegExp(
  `^${STAGING}/${RUN_ID}/|^${SPARK_OUTPUT}/|(^|/)(lock|\\.started)$|\\.json(\\b[^/]*\\.partial)?$`,
);

/** Returns every file of `_meta` that may hold a user. */
function filesToSearch({ plan: { base, lake }, groups, inputs }: Draft): FileToScrub[] {
  const current = new Map(metaFiles({ ...base, groups }).map((file) => [file.key, file]));
  const listed = new Set([
    ...base.history.flatMap(({ frees }) => frees),
    ...metaFiles(base).map(({ key }) => key),
  ]);
  const retired = new Map([...listed].map((key) => [retiredKey(key), key]));
  const songRejects = allSources(inputs.songs).flatMap(({ rejectsIn }) =>
    groups[GROUPS.rejects(String(rejectsIn))] ?? []
  );
  const impersonal = new Set(songRejects.map(({ key }) => key));
  const isImpersonal = (key: string): boolean =>
    impersonal.has(key) || /-(lookup|rows-\w+)\.parquet$/.test(key) ||
    groupOfState(key) === GROUPS.catalog ||
    /-heard-[\d-]+\.v\d+\.parquet$/.test(key);

  const others = lake.present.filter((stagedAt) =>
    stagedAt.startsWith(`${META}/`) && !NO_RECORDS.test(stagedAt)
  )
    .map((stagedAt) => {
      const key = retired.get(stagedAt) ?? stagedAt;
      return { key, stagedAt, listed: listed.has(key) };
    }).filter(({ key }) => !current.has(key));
  return [...current.values(), ...others]
    .filter(({ key }) => !isImpersonal(key) && !NO_RECORDS.test(key));
}

async function inTasks<Result>(
  draft: Draft,
  task: TaskFunction<FileToScrub[], Result[]>,
  files: FileToScrub[],
): Promise<Result[]> {
  const tasks = packByWeight(files, () => 1 / FILES_PER_TASK);
  return (await Promise.all(tasks.map((some) => draft.run(task, some, 100)))).flat();
}

/** Finds the erased users, if this run is to remove any. It changes nothing. */
export async function findErasedUsers(draft: Draft): Promise<ErasureSearch> {
  const all = draft.plan.erasing ? filesToSearch(draft) : [];
  const results = await inTasks(draft, searchFiles, all);
  const files: ErasureSearch["files"] = [];
  const unreadable: string[] = [];
  const removedFrom = new Map<string, ErasedInFile>();
  let blanked = 0;
  for (const [n, file] of all.entries()) {
    const result = results[n];
    const isCurrent = !("listed" in file);
    const isListed = isCurrent || file.listed;
    if (!result) {
      if (isListed) files.push({ file, isRewritten: false });
      else unreadable.push(file.key);
      continue;
    }
    if (!result.removed && !result.blanked) continue;
    if (isCurrent) {
      removedFrom.set(file.key, result);
      blanked += result.blanked;
    }
    // Last plays can be made again: the current ones with their days, and others by a rollback.
    const isRedone = isListed && isDerivedFromUsers(file.key);
    if (!isRedone || !isCurrent) files.push({ file, isRewritten: !isRedone && result.left > 0 });
  }

  const groups: ErasureSearch["groups"] = {};
  for (const [group, own] of Object.entries(draft.groups)) {
    const counts = own.flatMap(({ key, slice }) => {
      const found = removedFrom.get(key);
      return (slice ? found?.removedByDay?.[slice.days[0]] || undefined : found?.removed) ?? [];
    });
    if (counts.length) groups[group] = sum(counts);
  }
  return {
    files,
    found: [...new Set(results.flatMap((result) => result?.found ?? []))].sort(),
    groups,
    users: groups[GROUPS.lastPlays("users")] ?? 0,
    rejects: sum(Object.keys(groups).filter(isRejects).map((group) => groups[group])),
    blanked,
    unreadable,
  };
}

/** `scrubbed` has, for each file that must go, the one with the rest of its rows, if any are left. */
export async function scrubErasedUsers(
  draft: Draft,
  search: ErasureSearch,
): Promise<{ changes: Changes; scrubbed: Record<string, StagedFile | null> }> {
  const scrubbed: Record<string, StagedFile | null> = {};
  for (const { file } of search.files) scrubbed[file.key] = null;
  const rewritten = search.files.filter((one) => one.isRewritten).map(({ file }) => file);
  for (const [n, rest] of (await inTasks(draft, scrubFiles, rewritten)).entries()) {
    scrubbed[rewritten[n].key] = rest;
  }

  /** A day keeps its slice of a month's file, if the rest of that file has rows of it. */
  function restOf(file: StagedFile): StagedFile | [] {
    if (!(file.key in scrubbed)) return file;
    const rest = scrubbed[file.key];
    if (!rest || !file.slice) return rest ?? [];
    return new Map(slicesOf(rest, STATE_TIME)).get(file.slice.days[0]) ?? [];
  }
  const state: Groups = {};
  const sameRows: Groups = {};
  for (const [group, files] of Object.entries(draft.groups)) {
    if (isDerived(group) || !files.some(({ key }) => key in scrubbed)) continue;
    (group in search.groups ? state : sameRows)[group] = files.flatMap(restOf);
  }
  const recount = Object.keys(state).filter((group) => !isRejects(group));
  const orderedLosses = recount.map((group) => lossIn(group, search.groups[group]));
  return { changes: { state, groups: sameRows, recount, orderedLosses }, scrubbed };
}
