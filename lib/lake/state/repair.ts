/**
 * The first step of a build: it repairs the state if files of it are missing or damaged. Lost rows
 * come back from input files that still exist, which are marked to be read again, from state files
 * that no manifest lists, and from the published tables.
 */
import { packByWeight } from "../../support/batching.ts";
import { SparkifyError } from "../../support/errors.ts";
import { count, firstFew } from "../../support/text.ts";
import { withSongFiles } from "../inventory.ts";
import {
  dayOfGroup,
  dayOfKey,
  groupOfState,
  GROUPS,
  isDerived,
  isRejects,
  schemaOfKey,
  tableOf,
} from "../layout.ts";
import { metaFiles, tableFiles } from "../manifest/manifest.ts";
import {
  groupsOfSource,
  INPUT_NAMES,
  inputOfGroup,
  locationOfId,
  nameBelow,
  salvageName,
  type Source,
  sourceId,
} from "../manifest/sources.ts";
import { costOf } from "../writing/cost.ts";
import type { PendingVersion } from "../writing/draft.ts";
import type { StagedFile } from "../writing/staging.ts";
import { doubtfulFiles } from "./doubtful_files.ts";
import {
  describeUnlistedFile,
  findDamagedFiles,
  type Published,
  salvageCatalog,
  salvageDay,
} from "./salvage.ts";

/** Reads every file that a build might read, and returns the keys of those that are damaged. */
export function findDamage(pending: PendingVersion): Promise<string[]> {
  const { base, job, rules, erasing, leaving = {} } = pending.plan;
  const state = [...metaFiles(base), ...metaFiles({ ...base, groups: leaving })];
  // Delta files are made from the table files, and an altered one might hold an erased user.
  const readsTables = (job.options.delta || erasing) && !rules.full;
  return damagedAmong(pending, readsTables ? [...state, ...tableFiles(base)] : state);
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
  const lines = [...lost].flatMap(([group, keys]) =>
    keys.map((key) => `${key} held ${contentOf(group)}`)
  );
  if (lines.length) {
    pending.notices.push(
      "Some of the lake's state is missing or damaged. It is rebuilt from the input that still " +
        `exists, and otherwise from the tables:\n${firstFew(lines, lines.length, 100)}`,
    );
  }
  return new Set([...lost.keys()].filter((group) => !isDerived(group)));
}

/** Adds a file to a group. Sources that the manifest does not know become kept ones. */
function addRecoveredFile(
  pending: PendingVersion,
  group: string,
  file: StagedFile,
  ids: string[],
  playsOnly: boolean,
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
    const name = location === salvageName(group) ? location : nameBelow(root, location);
    const source = kept[id] ??
      { version: "", records: 0, other: 0, location, name, held: {}, recovered: true };
    // Reconciliation counts the rows, as the group is marked for that.
    const held = { ...source.held, [group]: { rows: 0, onlyHere: 0, playsOnlyHere: 0 } };
    kept[id] = { ...source, days: withDay(source), held, ...playsOnly && { playsOnly } };
  }
}

/** Adds the state files that are newer than the manifest. Returns the groups of unreadable ones. */
async function adoptOrphans(pending: PendingVersion): Promise<string[]> {
  const { orphans } = pending.plan.lake;
  const found = await Promise.all(
    orphans.map((key) => pending.run(describeUnlistedFile, { key }, 10)),
  );
  for (const [n, one] of found.entries()) {
    if (!one) continue;
    const group = groupOfState(orphans[n])!;
    const playsOnly = group !== GROUPS.catalog && schemaOfKey(orphans[n]) < 3;
    addRecoveredFile(pending, group, one.file, one.sources, playsOnly);
  }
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
  const present = withSongFiles(lake.present, new Set(lake.suspect), base);
  return present.filter((key) => tableOf(key) && key.endsWith(".parquet")).map((key) => {
    const { sha256 = "", partition } = listed.get(key) ?? {};
    return { key, partition, sha256: base.recovering || unfinished.has(key) ? undefined : sha256 };
  });
}

/** Takes from the published tables the rows that the state of these groups lacks. */
async function salvage(pending: PendingVersion, groups: Set<string>): Promise<void> {
  const files = Map.groupBy(
    publishedFiles(pending),
    ({ key }) => [tableOf(key), dayOfKey(key) ?? []].flat().join("/"),
  );
  const filesOf = (name: string): Published[] => files.get(name) ?? [];
  const results = await Promise.all(
    [...groups].sort().map(async (group) => {
      const day = dayOfGroup(group);
      const source = sourceId(salvageName(group), pending.plan.job);
      const task = { source, state: pending.groups[group] ?? [] };
      if (!day) {
        const published = { songs: filesOf("songs"), artists: filesOf("artists") };
        const file = await pending.run(
          salvageCatalog,
          { ...task, published },
          published.songs.length,
        );
        return { group, source, file, playsOnly: false };
      }
      const published = {
        songplays: filesOf(`songplays/${day}`),
        events: filesOf(`events/${day}`),
        users: filesOf("users"),
      };
      const { file, erased } = await pending.run(salvageDay, { ...task, day, published }, 50);
      pending.noteOrdered(group, erased);
      return { group, source, file, playsOnly: !published.events.length };
    }),
  );
  for (const { group, source, file, playsOnly } of results) {
    if (file) addRecoveredFile(pending, group, file, [source], playsOnly);
  }
}

/** Repairs what it can. The audit finds out later whether that was everything. */
export async function repairState(pending: PendingVersion, damaged: Set<string>): Promise<void> {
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
  if (rules.dryRun || leaving) return;

  for (const group of await adoptOrphans(pending)) lost.add(group);
  const incomplete = new Set([...lost].filter((group) => !isRejects(group)));
  pending.lostState = incomplete.size > 0;
  for (const group of incomplete) pending.recount.add(group);
  for (const key of doubtfulFiles(pending.plan)) {
    const day = dayOfKey(key);
    if (day) incomplete.add(GROUPS.logs(day));
    else if (tableOf(key) === "songs") incomplete.add(GROUPS.catalog);
  }
  if (incomplete.size) await salvage(pending, incomplete);
  // What the tables were matched against is no longer known.
  if (base.recovering || pending.changed.has(GROUPS.catalog)) pending.invalidate();
}

/** Says in words what a group of the state holds. */
function contentOf(group: string): string {
  if (dayOfGroup(group)) return `the events of ${dayOfGroup(group)}`;
  if (group === GROUPS.catalog) return "the catalog";
  return isDerived(group) ? "nothing that the other files lack" : "rejected records";
}
