/**
 * The first steps of a build, which repair the state if files of it are missing or damaged. Lost rows
 * come back from input files that still exist, which are marked to be read again, from state files
 * that no manifest lists, and from the published tables.
 */
import { packByWeight } from "../../support/batching.ts";
import { SparkifyError } from "../../support/errors.ts";
import { count, firstFew } from "../../support/text.ts";
import {
  dateOfGroup,
  dateOfKey,
  dayOfGroup,
  daysOfDate,
  groupOfState,
  GROUPS,
  isDerived,
  isMonth,
  isRejects,
  monthOf,
  tableOf,
} from "../layout.ts";
import { metaFiles, tableFiles } from "../manifest/manifest.ts";
import { presentTableKeys } from "../manifest/song_files_check.ts";
import {
  groupsOfSource,
  type Input,
  type InputName,
  inputOfGroup,
  locationOfId,
  nameBelow,
  salvageName,
  type Source,
  sourceId,
} from "../manifest/sources.ts";
import { hasOnlyPlays } from "../migrations/old_keys.ts";
import { costOf } from "../writing/cost.ts";
import {
  type Changes,
  type Draft,
  type GroupChanges,
  type Groups,
  lossIn,
  withoutDerived,
} from "../writing/draft.ts";
import type { StagedFile } from "../writing/staging.ts";
import type { TaskRequester } from "../writing/task.ts";
import { doubtfulFiles } from "./doubtful_files.ts";
import {
  describeUnlistedFile,
  findDamagedFiles,
  findDaysInFile,
  type Published,
  salvageCatalog,
  salvageDay,
  type UnlistedRows,
} from "./salvage.ts";

/** Reads every file that a build might read, and returns the keys of those that are damaged. */
export function findDamage(draft: TaskRequester): Promise<string[]> {
  const { base, job, rules, erasing, leaving = {} } = draft.plan;
  const state = [...metaFiles(base), ...metaFiles({ ...base, groups: leaving })];
  // A month's file is made from the one before. Delta files are made from those of every table, and
  // an altered one might hold an erased user.
  const readsAll = job.options.delta || erasing;
  const tables = rules.full ? [] : tableFiles(base).filter(({ key }) => readsAll || dateOfKey(key));
  return damagedAmong(draft, [...state, ...tables]);
}

export async function damagedAmong(draft: TaskRequester, all: StagedFile[]): Promise<string[]> {
  const tasks = packByWeight(all, ({ bytes }) => Math.max(bytes / (32 << 20), 1 / 200));
  const cost = (files: StagedFile[]): number => costOf(files) / 50;
  return (await Promise.all(
    tasks.map((files) => draft.run(findDamagedFiles, { files }, cost(files))),
  ))
    .flat();
}

/** Marks the input files that have rows or rejects in these groups, so that they are read again. */
function rereadSourcesOf({ inputs }: Draft, groups: Set<string>): Changes["inputs"] {
  function marked(name: InputName): Pick<Input, "files"> {
    const files = { ...inputs[name].files };
    for (const [location, source] of Object.entries(files)) {
      const own = [...groupsOfSource(name, source), GROUPS.rejects(String(source.rejectsIn))];
      if (own.some((group) => groups.has(group))) files[location] = { ...source, reread: true };
    }
    return { files };
  }
  return groups.size ? { songs: marked("songs"), logs: marked("logs") } : {};
}

/** The outcome of a step that may find that some groups of state have lost rows. */
export interface Repair {
  changes: Changes;
  lost: string[];
}

/** Takes the damaged files out of their groups, and has the input that they came from read again. */
export function setAsideDamaged(draft: Draft): Repair {
  const { damaged, plan: { base, leaving } } = draft;
  const state: Groups = {};
  const groups: GroupChanges = {};
  const lines = new Set<string>();
  for (const [group, files] of Object.entries(draft.groups)) {
    const keys = files.map(({ key }) => key).filter((key) => damaged.has(key));
    if (!keys.length) continue;
    if (isDerived(group)) groups[group] = null;
    else state[group] = files.filter(({ key }) => !damaged.has(key));
    for (const key of tableOf(group) ? [] : keys) {
      lines.add(`${key} held ${contentOf(groupOfState(key) ?? group)}`);
    }
  }
  const lost = Object.keys(state).filter((group) => !isRejects(group));
  if (leaving && lost.length) {
    const { key } = metaFiles(base).find(({ key }) => damaged.has(key))!;
    throw new SparkifyError(
      `Cannot return to run ${base.run}: ${key} is missing or damaged. ` +
        "Put it back from a backup, or choose another version.",
    );
  }
  const notice = "Some of the lake's state is missing or damaged. It is rebuilt from the input " +
    `that still exists, and otherwise from the tables:\n${firstFew([...lines], lines.size, 100)}`;
  const inputs = rereadSourcesOf(draft, new Set(Object.keys(state)));
  return { changes: { state, groups, inputs, notices: lines.size ? [notice] : [] }, lost };
}

interface RecoveredFile extends UnlistedRows {
  /** Whether it has no events but plays. */
  playsOnly: boolean;
}

/** Adds files to their groups. Sources that the manifest does not know become kept ones. */
function withRecovered(draft: Draft, recovered: RecoveredFile[]): Changes {
  const state: Groups = {};
  const inputs: Partial<Record<InputName, Input>> = {};
  for (const { group, file, sources, playsOnly } of recovered) {
    (state[group] ??= [...draft.groups[group] ?? []]).push(file);
    const before = draft.inputs[inputOfGroup(group)];
    const { files, kept, root } = inputs[inputOfGroup(group)] ??= {
      ...before,
      files: { ...before.files },
      kept: { ...before.kept },
    };
    const withDay = ({ days = [] }: Partial<Source>): string[] =>
      [...new Set([...days, dayOfGroup(group) ?? []].flat())].sort();
    for (const id of sources) {
      const location = locationOfId(id);
      const present = files[location];
      if (present && sourceId(location, present) === id) {
        files[location] = { ...present, days: withDay(present), reread: true };
        continue;
      }
      const name = location === salvageName(group) ? location : nameBelow(root, location);
      const source = kept[id] ??
        { version: "", records: 0, other: 0, location, name, held: {}, recovered: true };
      // Reconciliation counts the rows, as the group is marked for that.
      const held = { ...source.held, [group]: { rows: 0, onlyHere: 0, playsOnlyHere: 0 } };
      kept[id] = { ...source, days: withDay(source), held, ...playsOnly && { playsOnly } };
    }
  }
  return { state, inputs, recount: Object.keys(state) };
}

/** Adds the state files that are newer than the manifest. */
export async function adoptOrphans(draft: Draft): Promise<Repair> {
  const { orphans } = draft.plan.lake;
  const found = await Promise.all(
    orphans.map((key) => draft.run(describeUnlistedFile, { key }, 10)),
  );
  const adopted = found.filter((one) => one !== null);
  const recovered = adopted.flat().map((one) => ({
    ...one,
    playsOnly: hasOnlyPlays(one.file.key),
  }));
  const unreadable = orphans.filter((_, n) => !found[n]);
  const notices = [];
  if (adopted.length) {
    notices.push(`Took in ${count(adopted.length, "state file")} that the manifest did not list.`);
  }
  if (unreadable.length) {
    notices.push(
      `Cannot read some state that the manifest does not list:\n${firstFew(unreadable)}`,
    );
  }
  return {
    changes: { ...withRecovered(draft, recovered), notices },
    lost: unreadable.flatMap((key) => {
      const date = dateOfGroup(groupOfState(key)!);
      return date ? daysOfDate(date).map(GROUPS.logs) : GROUPS.catalog;
    }),
  };
}

/** The files in the table folders, each with the hash that it should have if that is known. */
function publishedFiles({ plan: { base, lake } }: Draft): Published[] {
  const listed = new Map(tableFiles(base).map((file) => [file.key, file]));
  const unfinished = new Set(base.pending);
  const present = presentTableKeys(lake.present, new Set(lake.suspect), base);
  return present.filter((key) => key.endsWith(".parquet")).map((key) => {
    const { sha256 = "", partition } = listed.get(key) ?? {};
    return { key, partition, sha256: base.recovering || unfinished.has(key) ? undefined : sha256 };
  });
}

/** The groups of state whose rows the tables may have more of, although no file of them is lost. */
async function doubtfulGroups(draft: Draft): Promise<string[]> {
  const groups = await Promise.all(
    doubtfulFiles(draft.plan).map(async (key) => {
      const date = dateOfKey(key);
      if (!date) return tableOf(key) === "songs" ? [GROUPS.catalog] : [];
      // Each day costs a task, and a quiet month may have few.
      const days = isMonth(date) ? await draft.run(findDaysInFile, { key }, 10) : [date];
      return days.filter((day) => day.startsWith(date)).map(GROUPS.logs);
    }),
  );
  return groups.flat();
}

/**
 * Takes from the published tables the rows that the state lacks. The audit finds out later whether
 * that was everything.
 */
export async function salvageFromTables(draft: Draft, lost: string[]): Promise<Changes> {
  const groups = [...new Set([...lost, ...await doubtfulGroups(draft)])].sort();
  const files = Map.groupBy(
    groups.length ? publishedFiles(draft) : [],
    ({ key }) => [tableOf(key), dateOfKey(key) ?? []].flat().join("/"),
  );
  const filesOf = (name: string): Published[] => files.get(name) ?? [];
  const results = await Promise.all(groups.map(async (group) => {
    const day = dayOfGroup(group);
    const source = sourceId(salvageName(group), draft.plan.job);
    const task = { source, state: draft.groups[group] ?? [] };
    if (!day) {
      const published = { songs: filesOf("songs"), artists: filesOf("artists") };
      const file = await draft.run(salvageCatalog, { ...task, published }, published.songs.length);
      return { group, sources: [source], file, erased: 0, playsOnly: false };
    }
    // A publish that was cut short may have left both the day's file and its month's. The one that
    // the manifest lists is the better source, so it goes first.
    const withDay = (table: string): Published[] => {
      const names = [day, monthOf(day)].map((date) => `${table}/${date}`);
      return (draft.plan.base.groups[names[1]] ? names.toReversed() : names).flatMap(filesOf);
    };
    const published = {
      songplays: withDay("songplays"),
      events: withDay("events"),
      users: filesOf("users"),
    };
    const salvaged = await draft.run(salvageDay, { ...task, day, published }, 50);
    return { group, sources: [source], ...salvaged, playsOnly: !published.events.length };
  }));
  const recovered = results.flatMap(({ file, ...one }) => file ? { ...one, file } : []);
  const changes = withRecovered(draft, recovered);
  // What the tables were matched against is no longer known.
  const isMatchUnknown = draft.plan.base.recovering || draft.changed.has(GROUPS.catalog) ||
    GROUPS.catalog in changes.state!;
  return {
    ...changes,
    groups: isMatchUnknown ? withoutDerived(draft) : {},
    recount: [...lost, ...changes.recount!],
    orderedLosses: results.map(({ group, erased }) => lossIn(group, erased)),
  };
}

/** Says in words what a group of the state holds. */
function contentOf(group: string): string {
  if (dateOfGroup(group)) return `the events of ${dateOfGroup(group)}`;
  if (group === GROUPS.catalog) return "the catalog";
  return isDerived(group) ? "nothing that the other files lack" : "rejected records";
}
