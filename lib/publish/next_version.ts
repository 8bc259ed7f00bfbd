/**
 * Turns a finished build into the next manifest, and lists the staged files that must be moved into
 * place for it.
 */
import { isDeepStrictEqual } from "node:util";
import type { CurrentLake } from "../lake/current_lake.ts";
import { accountedFor, asVersion, expiredVersions } from "../lake/history.ts";
import { isDerivedFile, isDerivedFromUsers, retiredKey, tableOf } from "../lake/layout.ts";
import {
  FORMAT,
  type LakeFile,
  type Manifest,
  ownedKeys,
  tableFiles,
  type Version,
} from "../lake/manifest/manifest.ts";
import { encodeManifest, splitIntoFiles, writtenRanges } from "../lake/manifest/save_manifest.ts";
import { needsMigration } from "../lake/migrations/migrate.ts";
import type { ActiveRun } from "../lake/writing/active_run.ts";
import type { Draft } from "../lake/writing/draft.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { decodeJson } from "../support/json.ts";
import { byKey } from "../support/storage/store.ts";
import { currentRules } from "../tables/table_rules.ts";
import type { Arrivals } from "./publish.ts";

export interface NextVersion {
  next: Manifest;
  arrivals: Arrivals;
  /** Files that no manifest lists, and that an erasure has left nothing of. */
  unwanted: string[];
}

function withoutStaging(file: StagedFile): LakeFile {
  if (!file.stagedAt && !file.inMemory) return file;
  const { stagedAt: _stagedAt, inMemory: _inMemory, unreadPaths: _paths, ...rest } = file;
  return rest;
}

function sorted<T, R>(record: Record<string, T>, map: (value: T) => R): Record<string, R> {
  return Object.fromEntries(Object.keys(record).sort().map((key) => [key, map(record[key])]));
}

/** The hash of each table file that is known to be in the lake and whole. */
export function intactTableFiles({ manifest, suspect }: CurrentLake): Map<string, string> {
  const intact = tableFiles(manifest).filter(({ key }) => !suspect.has(key));
  return new Map(intact.map(({ key, sha256 }) => [key, sha256]));
}

function historyAfter(current: CurrentLake, next: Manifest, previousStart: number): Version[] {
  const { manifest, present, orphans } = current;
  const isThere = (key: string): boolean => present.has(key) || present.has(retiredKey(key));
  // An expired version is forgotten only when its files have gone, as they must be accounted for.
  const used = new Set(ownedKeys(manifest));
  const expired = expiredVersions(manifest, previousStart);
  const earlier = manifest.history.filter((version) =>
    !expired.has(version) ||
    [version.copy, ...version.frees].some((key) => isThere(key) && !used.has(key))
  );
  const last = asVersion(manifest, next, orphans, previousStart);
  return last.run || last.frees.length ? [...earlier, last] : earlier;
}

/** Makes every earlier version point to the scrubbed files, and has the others discarded. */
function afterErasure(
  version: NextVersion,
  current: CurrentLake,
  files: Record<string, StagedFile | null>,
): void {
  const { next, arrivals, unwanted } = version;
  const used = new Set(ownedKeys(next));
  const freed = new Set(next.history.flatMap(({ frees }) => frees));
  const scrubbed: NonNullable<Version["scrubbed"]> = {};
  for (const key of freed) if (isDerivedFromUsers(key) && !used.has(key)) scrubbed[key] = null;
  for (const [key, file] of Object.entries(files)) {
    if (freed.has(key)) scrubbed[key] = file && withoutStaging(file);
    else if (!file && current.present.has(key)) unwanted.push(key);
    if (file) arrivals.set(file.key, file.inMemory ?? file.stagedAt!);
  }
  const renamed = (key: string): string | [] => key in scrubbed ? scrubbed[key]?.key ?? [] : key;
  next.history = next.history.map((one, n) => ({
    ...one,
    frees: one.frees.flatMap(renamed),
    ...n === next.history.length - 1 && { scrubbed },
  }));
  next.discard.push(...Object.keys(scrubbed));
}

export async function nextVersion(
  current: CurrentLake,
  { draft, scrubbed }: { draft: Draft; scrubbed: Record<string, StagedFile | null> },
  { id, command, previousStart, lake }: ActiveRun,
): Promise<NextVersion> {
  const { plan: { job, rules, base, sizes }, groups, days, inputs } = draft;
  const { manifest, present } = current;
  const next: Manifest = {
    format: FORMAT,
    serial: manifest.serial + 1,
    run: id,
    command,
    options: job.options,
    tableRules: currentRules(job.options),
    inputs,
    days: sorted(days, (stats) => stats),
    groups: sorted(groups, (files) => files.map(withoutStaging).sort(byKey)),
    history: [],
    erased: job.erased,
    // What an unfinished publish moved in was never committed.
    discard: [...manifest.discard, ...manifest.pending?.filter((key) => !tableOf(key)) ?? []]
      .filter((key) => present.has(key) || present.has(retiredKey(key))),
  };
  const arrivals: Arrivals = await splitIntoFiles(lake, next, base, sizes.shardEntries);
  next.history = historyAfter(current, next, previousStart);
  // After a recovery, these files of the versions that could not be used are left over.
  const known = accountedFor(next);
  const isLeftOver = (key: string): boolean => isDerivedFile(key) && !known.has(key);
  next.discard.push(...present.keys().filter(isLeftOver));

  const intact = rules.full ? new Map() : intactTableFiles(current);
  for (const key of draft.damaged) intact.delete(key);
  for (const { key, sha256, stagedAt, inMemory } of Object.values(groups).flat()) {
    if ((stagedAt || inMemory) && intact.get(key) !== sha256) {
      arrivals.set(key, inMemory ?? stagedAt!);
    }
  }
  next.wrote = writtenRanges(next, (key) => arrivals.has(key));
  const version = { next, arrivals, unwanted: [] };
  if (Object.keys(scrubbed).length) afterErasure(version, current, scrubbed);
  return version;
}

/** Whether publishing it would change nothing but the name of the last run. */
export function changesNothing(
  { manifest, foreign }: CurrentLake,
  { next, arrivals, unwanted }: NextVersion,
): boolean {
  const { serial, run, command, history, discard, wrote } = manifest;
  const isSame = (): boolean =>
    isDeepStrictEqual(
      ...[manifest, { ...next, serial, run, command, history, discard, wrote }]
        .map((one) => decodeJson(encodeManifest(one))) as [unknown, unknown],
    );
  const movesFiles = arrivals.size || unwanted.length || foreign.length ||
    next.history.at(-1)?.scrubbed;
  const isSettled = manifest.run && !manifest.pending && !manifest.recovering &&
    !needsMigration(manifest);
  return !movesFiles && !!isSettled && isSame();
}
