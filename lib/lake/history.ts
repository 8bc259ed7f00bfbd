/**
 * The lake's earlier versions, which `rollback` can return to. Each commit leaves a copy of its
 * manifest, and the next one notes which files it no longer needs. Those notes are the only grounds
 * on which a state file is ever deleted.
 */
import { RUN_ID } from "../support/run_id.ts";
import type { Entry, Store } from "../support/storage/store.ts";
import { count } from "../support/text.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { META, retiredKey, STAGING, VERSIONS } from "./layout.ts";
import { type Manifest, ownedKeys, totals, type Version } from "./manifest/manifest.ts";

/** Matches the key of a manifest's copy, and captures its serial. */
export const MANIFEST_COPY: RegExp = new RegExp(`^${VERSIONS}/(\\d{8})-[^/]*\\.json$`);

export function copyKey({ serial, run }: Pick<Manifest, "serial" | "run">): string {
  return `${VERSIONS}/${String(serial).padStart(8, "0")}-${run}.json`;
}

/** Describes `replaced` as an earlier version. `also` lists more files that it counts as having. */
export function asVersion(
  replaced: Manifest,
  next: Manifest,
  also: string[],
  previousStart: number,
): Version {
  const used = new Set(ownedKeys(next));
  const had = new Set([...ownedKeys(replaced), ...also]);
  return {
    run: replaced.run,
    command: replaced.command,
    // A clock that is behind must not make the version look old.
    replaced: new Date(Math.max(Date.now(), previousStart)).toISOString(),
    plays: totals(replaced).plays,
    copy: copyKey(replaced),
    frees: [...had].filter((key) => !used.has(key)),
  };
}

/**
 * The time before which a version must have been replaced to have expired. It goes by the earlier
 * of this run's clock and the start of the run before, so that one wrong clock expires nothing.
 */
export function retentionCutoff(retainDays: number, previousStart: number): number {
  if (retainDays === 0) return Infinity;
  return Math.min(Date.now(), previousStart) - retainDays * DAY_MS;
}

/** Returns the versions that have expired. No version counts as newer than one that followed it. */
export function expiredVersions(
  { history, options }: Manifest,
  previousStart: number,
): Set<Version> {
  const cutoff = retentionCutoff(options.retain, previousStart);
  const newest = history.findLastIndex(({ replaced }) => Date.parse(replaced) <= cutoff);
  return new Set(history.slice(0, newest + 1));
}

/** The versions that `rollback` can return to, newest first. */
export function restorable({ history }: Manifest, has: (key: string) => boolean): Version[] {
  return history.filter(({ run, copy }) => run && has(copy)).reverse();
}

/** The description of an earlier version that the operator sees. */
export type VersionNote = Pick<Version, "run" | "command" | "plays" | "replaced">;

export async function versionsOf(store: Store, manifest: Manifest): Promise<VersionNote[]> {
  const copies = new Set((await store.list(VERSIONS)).map(({ key }) => key));
  return restorable(manifest, (key) => copies.has(key))
    .map(({ run, command, plays, replaced }) => ({ run, command, plays, replaced }));
}

export function versionLine({ run, command, plays, replaced }: VersionNote): string {
  return `${run}  ${command}, had ${count(plays, "play")}, replaced ${replaced.slice(0, 19)}Z`;
}

/** Every key in `_meta` that a manifest knows of, for whatever reason. */
export function accountedFor(manifest: Manifest): Set<string> {
  const keys = [
    ...ownedKeys(manifest),
    ...manifest.history.flatMap(({ frees }) => frees),
    ...manifest.discard,
    ...manifest.pending ?? [],
  ];
  return new Set([...keys, ...keys.map(retiredKey)]);
}

/**
 * Removes what a committed manifest has finished with. `present` is what was in the lake as the
 * lock was taken, and what this run put there, so it cannot touch a later run's files.
 */
export async function removeExpired(
  store: Store,
  present: Set<string>,
  manifest: Manifest,
  previousStart: number,
): Promise<void> {
  const used = new Set(ownedKeys(manifest));
  const expired = expiredVersions(manifest, previousStart);
  const { old = [], live = [] } = Object.groupBy(
    manifest.history,
    (version) => expired.has(version) ? "old" : "live",
  );
  const retained = new Set(live.flatMap(({ frees, copy }) => [copy, ...frees]));
  const remove = (keys: string[]): Promise<void> =>
    store.remove([...new Set(keys)].filter((key) => key.startsWith(META) && present.has(key)));

  // Copies go first, so that a version is never offered without its state.
  await remove(old.map(({ copy }) => copy));
  const freed = [...old.flatMap(({ frees }) => frees), ...manifest.discard]
    .filter((key) => !used.has(key) && !retained.has(key));
  const retiring = [...retained]
    .filter((key) => retiredKey(key) !== key && !used.has(key) && present.has(key));
  for (const key of retiring) await store.promote(key, retiredKey(key));
  const back = [...used].filter((key) => retiredKey(key) !== key).map(retiredKey);
  await remove([...freed, ...freed.map(retiredKey), ...retiring, ...back]);
}

const STAGED = new RegExp(`^${STAGING}/${RUN_ID}(?=/)`);

/** Removes the unpublished files of runs that died. */
export async function removeLeftovers(store: Store, present: Map<string, Entry>): Promise<void> {
  const keys = [...present.keys()].filter((key) => key.startsWith(META));
  for (const folder of new Set(keys.flatMap((key) => STAGED.exec(key) ?? []))) {
    await store.removeFolder(folder);
  }
  await store.remove(keys.filter((key) => /\.json\b[^/]*\.partial$/.test(key)));
}
