/**
 * The first step of a build: it repairs the state if files of it are missing or damaged. Lost rows
 * come back from input files that still exist, which are marked to be read again, from state files
 * that no manifest lists, and from the published tables.
 */
import { packByWeight } from "../base/batching.ts";
import { SparkifyError } from "../base/errors.ts";
import { count, firstFew } from "../base/text.ts";
import { costOf } from "../execution/cost.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import {
  dayOfGroup,
  dayOfKey,
  groupOfState,
  GROUPS,
  isDerived,
  isRejects,
  tableOf,
} from "../lake/layout.ts";
import { metaFiles, tableFiles } from "../lake/manifest.ts";
import {
  groupsOfSource,
  INPUT_NAMES,
  inputOfGroup,
  locationOfId,
  nameBelow,
  type Source,
  sourceId,
} from "../lake/sources.ts";
import {
  describeUnlistedFile,
  findDamagedFiles,
  type Published,
  salvageCatalog,
  salvageDay,
} from "./salvage.ts";

/** A day whose state was damaged: the plays that it had, and those that are still known. */
export interface Loss {
  day: string;
  had: number;
  known: number;
}

/** Reads every file that a build might read, and returns the keys of those that are damaged. */
export function findDamage(pending: PendingVersion): Promise<string[]> {
  const { base, job, rules, leaving = {} } = pending.plan;
  const state = [...metaFiles(base), ...metaFiles({ ...base, groups: leaving })];
  return damagedAmong(
    pending,
    state.concat(job.options.delta && !rules.full ? tableFiles(base) : []),
  );
}

export async function damagedAmong(pending: PendingVersion, all: StagedFile[]): Promise<string[]> {
  const tasks = packByWeight(all, ({ bytes }) => Math.max(bytes / (32 << 20), 1 / 200));
  const cost = (files: StagedFile[]): number => costOf(files) / 50;
  return (await Promise.all(
    tasks.map((files) => pending.run(findDamagedFiles, { files }, cost(files))),
  ))
    .flat();
}

/** Marks the input files that have rows or rejects in these groups, so that they are read again. */
function rereadSourcesOf(pending: PendingVersion, groups: Set<string>): void {
  for (const name of INPUT_NAMES) {
    const { files } = pending.inputs[name];
    for (const [location, source] of Object.entries(files)) {
      const own = [...groupsOfSource(name, source), GROUPS.rejects(String(source.rejectsIn))];
      if (own.some((group) => groups.has(group))) files[location] = { ...source, reread: true };
    }
  }
}

/** Removes damaged files from their groups, and returns the groups that are not derived ones. */
function setAside(pending: PendingVersion, damaged: Set<string>): Set<string> {
  const lost = new Map<string, string[]>();
  for (const [group, files] of Object.entries(pending.groups)) {
    const keys = files.map(({ key }) => key).filter((key) => damaged.has(key));
    if (!keys.length) continue;
    if (isDerived(group)) delete pending.groups[group];
    else pending.replace(group, files.filter(({ key }) => !damaged.has(key)));
    if (!tableOf(group)) lost.set(group, keys);
  }
  const held = (group: string): string =>
    dayOfGroup(group)
      ? `the plays of ${dayOfGroup(group)}`
      : group === GROUPS.catalog
      ? "the catalog"
      : isDerived(group)
      ? "nothing that the other files lack"
      : "rejected records";
  const lines = [...lost].flatMap(([group, keys]) =>
    keys.map((key) => `${key} held ${held(group)}`)
  );
  if (lines.length) {
    pending.notices.push(
      "Some of the lake's state is missing or damaged. It is rebuilt from the input that still " +
        `exists, and otherwise from the tables:\n${firstFew(lines, lines.length, 100)}`,
    );
  }
  return new Set([...lost.keys()].filter((group) => !isDerived(group)));
}

/** Adds a file to a group. Sources that the manifest does not know are kept, until they are read. */
function addRecoveredFile(
  pending: PendingVersion,
  group: string,
  file: StagedFile,
  ids: string[],
): void {
  const { files, kept, root } = pending.inputs[inputOfGroup(group)];
  pending.replace(group, [...pending.groups[group] ?? [], file]);
  pending.recount.add(group);
  const withDay = ({ days = [] }: Partial<Source>): string[] =>
    [...new Set([...days, dayOfGroup(group) ?? []].flat())].sort();
  for (const id of ids) {
    const location = locationOfId(id);
    const present = files[location];
    if (present && sourceId(location, present) === id) {
      files[location] = { ...present, days: withDay(present), reread: true };
      continue;
    }
    if (!kept[id]) pending.recovered.add(id);
    const name = id.endsWith(` ${recoveredName(group)}`) ? location : nameBelow(root, location);
    const source = kept[id] ??
      { version: "", records: 0, other: 0, location, name, held: {}, recovered: true };
    kept[id] = { ...source, days: withDay(source), held: { ...source.held, [group]: file.rows } };
  }
}

function recoveredName(group: string): string {
  return `recovered/${dayOfGroup(group) ?? group}`;
}

/** Adds the state files that are newer than the manifest. Returns the groups of unreadable ones. */
async function adoptOrphans(pending: PendingVersion): Promise<string[]> {
  const { orphans } = pending.plan.lake;
  const found = await Promise.all(
    orphans.map((key) => pending.run(describeUnlistedFile, { key }, 10)),
  );
  found.forEach((one, n) =>
    one && addRecoveredFile(pending, groupOfState(orphans[n])!, one.file, one.sources)
  );
  const unreadable = orphans.filter((_, n) => !found[n]);
  if (unreadable.length < orphans.length) {
    const files = count(orphans.length - unreadable.length, "state file");
    pending.notices.push(`Took in ${files} that the manifest did not list.`);
  }
  if (unreadable.length) {
    pending.notices.push(
      `Cannot read some state that the manifest does not list:\n${firstFew(unreadable)}`,
    );
  }
  return unreadable.map((key) => groupOfState(key)!);
}

/** The files in the table folders, each with the hash that it should have if that is known. */
function publishedFiles({ plan: { base, lake } }: PendingVersion): Published[] {
  const listed = new Map(tableFiles(base).map((file) => [file.key, file]));
  const unfinished = new Set(base.pending);
  return lake.present.filter((key) => tableOf(key) && key.endsWith(".parquet")).map((key) => {
    const { sha256 = "", partition } = listed.get(key) ?? {};
    return { key, partition, sha256: base.recovering || unfinished.has(key) ? undefined : sha256 };
  });
}

/** Days whose published plays may be more than the manifest knows, as after restoring a backup. */
function doubtfulDays({ plan: { base, lake } }: PendingVersion): string[] {
  const [unfinished, present] = [
    new Set(base.recovering ? [] : base.pending),
    new Set(lake.present),
  ];
  return [...lake.suspect, ...lake.foreign]
    .filter((key) => tableOf(key) === "songplays" && present.has(key) && !unfinished.has(key))
    .flatMap((key) => dayOfKey(key) ?? []);
}

async function salvage(
  pending: PendingVersion,
  groups: Set<string>,
  lost: Set<string>,
): Promise<Loss[]> {
  const { job, base } = pending.plan;
  const files = Map.groupBy(
    publishedFiles(pending),
    ({ key }) => [tableOf(key), dayOfKey(key) ?? []].flat().join("/"),
  );
  const losses = await Promise.all(
    [...groups].sort().map(async (group) => {
      const day = dayOfGroup(group);
      const source = sourceId(recoveredName(group), job);
      const task = { source, state: pending.groups[group] ?? [] };
      const of = (name: string): Published[] => files.get(name) ?? [];
      if (!day) {
        const published = { songs: of("songs"), artists: of("artists") };
        const file = await pending.run(
          salvageCatalog,
          { ...task, published },
          published.songs.length,
        );
        return { group, source, file };
      }
      const published = { songplays: of(`songplays/${day}`), users: of("users") };
      const { file, plays } = await pending.run(salvageDay, { ...task, day, published }, 50);
      const loss = { day, had: base.days[day]?.plays ?? 0, known: plays };
      return { group, source, file, loss: lost.has(group) ? loss : undefined };
    }),
  );
  for (const { group, source, file } of losses) {
    if (file) addRecoveredFile(pending, group, file, [source]);
  }
  return losses.flatMap(({ loss }) => loss ?? []);
}

/** Repairs what it can, and returns the days whose state was damaged. */
export async function repairState(pending: PendingVersion, damaged: Set<string>): Promise<Loss[]> {
  const { base, rules, leaving } = pending.plan;
  const lost = setAside(pending, damaged);
  if (leaving && [...lost].some((group) => !isRejects(group))) {
    const keys = metaFiles(base).map(({ key }) => key).filter((key) => damaged.has(key));
    throw new SparkifyError(
      `Cannot return to run ${base.run}: ${keys[0]} is missing or damaged. ` +
        "Put it back from a backup, or choose another version.",
    );
  }
  rereadSourcesOf(pending, lost);
  if (rules.dryRun || leaving) return [];

  for (const group of await adoptOrphans(pending)) lost.add(group);
  const incomplete = [...lost].filter((group) => group === GROUPS.catalog || dayOfGroup(group));
  if (base.recovering && !base.run) incomplete.push(GROUPS.catalog);
  for (const group of incomplete) pending.recount.add(group);
  const groups = new Set([...incomplete, ...doubtfulDays(pending).map(GROUPS.plays)]);
  const losses = groups.size ? await salvage(pending, groups, lost) : [];
  // What the tables were matched against is no longer known.
  if (base.recovering || pending.changed.has(GROUPS.catalog)) pending.invalidate();
  return losses;
}
