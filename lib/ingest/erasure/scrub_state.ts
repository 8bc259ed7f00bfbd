/**
 * Removes erased users from `_meta`. It looks in every file there that can hold events or rejects:
 * those of the current version, those of earlier versions, and those that no manifest lists, such
 * as the remains of a backup. The tables follow, because the days whose state changed are rebuilt.
 */
import {
  dayOfGroup,
  groupOfState,
  GROUPS,
  isDerived,
  isLastPlays,
  isRejects,
  META,
  retiredKey,
  SPARK_OUTPUT,
  STAGING,
} from "../../lake/layout.ts";
import { metaFiles } from "../../lake/manifest/manifest.ts";
import { allSources } from "../../lake/manifest/sources.ts";
import type { PendingVersion } from "../../lake/writing/draft.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { packByWeight } from "../../support/batching.ts";
import { RUN_ID } from "../../support/run_id.ts";
import { sum } from "../../support/text.ts";
import { type FileToScrub, scrubFiles } from "./scrub_files.ts";

export interface Scrubbing {
  /** For each file that had to change, the one with the rest of its rows, if any are left. */
  replaced: Record<string, StagedFile | null>;
  /** The hashes of the erased users who were found in some file. */
  found: string[];
  /** The groups of the current version's state that had events of theirs. */
  groups: string[];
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
function filesToSearch({ plan: { base, lake }, groups, inputs }: PendingVersion): FileToScrub[] {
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
  return [...current.values(), ...others].filter(({ key }) => !isImpersonal(key));
}

/** Scrubs the files, and puts the results in the pending version. A dry run only counts. */
export async function scrubErasedUsers(pending: PendingVersion): Promise<Scrubbing | undefined> {
  const { erasing, rules: { dryRun } } = pending.plan;
  if (!erasing) return undefined;
  const files = filesToSearch(pending);
  const results = (await Promise.all(
    packByWeight(files, () => 1 / FILES_PER_TASK).map((files) =>
      pending.run(scrubFiles, { files, dryRun }, 100)
    ),
  )).flat();

  const done: Scrubbing = {
    replaced: {},
    found: [],
    groups: [],
    users: 0,
    rejects: 0,
    blanked: 0,
    unreadable: [],
  };
  const found = new Set<string>();
  const removedFrom = new Map<string, number>();
  for (const [n, file] of files.entries()) {
    const result = results[n];
    const { key } = file;
    if (!result) {
      if ("listed" in file && file.listed) done.replaced[key] = null;
      else done.unreadable.push(key);
      continue;
    }
    if (!result.removed && !result.blanked) continue;
    for (const hash of result.found) found.add(hash);
    if (!("listed" in file)) removedFrom.set(key, result.removed);
    if (!("listed" in file) && key.endsWith(".ndjson")) done.blanked += result.blanked;
    // The current last plays are rebuilt with their days.
    if ("listed" in file || !isLastPlays(key)) done.replaced[key] = result.file ?? null;
  }
  done.found = [...found].sort();

  for (const [group, files] of Object.entries(pending.groups)) {
    if (!files.some(({ key }) => removedFrom.has(key))) continue;
    const removed = sum(files.map(({ key }) => removedFrom.get(key) ?? 0));
    if (group === GROUPS.lastPlays("users")) done.users = removed;
    if (isRejects(group)) done.rejects += removed;
    if (dayOfGroup(group)) done.groups.push(group);
    if (dryRun || isDerived(group)) continue;
    const rest = files.map((file) => file.key in done.replaced ? done.replaced[file.key] : file);
    pending.replace(group, rest.filter((file) => file !== null));
    if (isRejects(group)) continue;
    pending.recount.add(group);
    pending.noteOrdered(group, removed);
  }
  return done;
}
