/** The step that brings the list of unread keys up to date, and names the keys that are new. */
import { Buffer } from "node:buffer";
import { JsonNode } from "../ingest/decode/json_node.ts";
import { type FoundPaths, PathDays, PathFinder } from "../ingest/key_paths.ts";
import { dayOfGroup, GROUPS, STATE } from "../lake/layout.ts";
import { consecutiveDays, daysInRanges } from "../lake/manifest/key_ranges.ts";
import {
  INPUT_NAMES,
  INPUT_SCHEMAS,
  type InputName,
  inputOfGroup,
} from "../lake/manifest/sources.ts";
import { batchCost, planBatches } from "../lake/state/day_batches.ts";
import { type DayBatch, scanBatch } from "../lake/state/state_files.ts";
import { type KeyList, type LostKey, newKeysNotice } from "../lake/unread_keys.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { dayOfNumber } from "../lake/writing/day_rows.ts";
import { allDays, type Changes, type Draft } from "../lake/writing/draft.ts";
import { STATE_TIME } from "../lake/writing/slices.ts";
import { loadFile, type StagedFile, stageRunFile } from "../lake/writing/staging.ts";
import { isWithinPath } from "../mapping/field_mapping.ts";
import { EXTRA_COLUMN } from "../mapping/input_schema.ts";
import { columnValues } from "../support/columns/polars.ts";
import { decodeJson, encodeJson } from "../support/json.ts";
import { dayNumber } from "../tables/expressions.ts";

interface BatchKeys {
  input: InputName;
  paths: FoundPaths;
}

/** The task that finds the paths of the unread keys in a batch's old rows. */
export async function findUnreadKeys(context: TaskContext, batch: DayBatch): Promise<BatchKeys> {
  const input = batch.days.length ? "logs" : "songs";
  const rows = (await scanBatch(context, batch, "old")).dropNulls(EXTRA_COLUMN)
    .select(EXTRA_COLUMN, ...input === "logs" ? [dayNumber(STATE_TIME)] : [])
    .unique({ maintainOrder: true }).collectSync();
  const finder = new PathFinder(INPUT_SCHEMAS[input], context.job.options);
  const numbers = input === "logs" ? columnValues<number>(rows, "days") : [];
  const days = new Map([...new Set(numbers)].map((number) => [number, dayOfNumber(number)]));
  for (const [n, extra] of columnValues(rows, EXTRA_COLUMN).entries()) {
    const { text } = JsonNode.of(extra);
    finder.add(text, 0, text.length, days.get(numbers[n]));
  }
  return { input, paths: finder.paths() };
}

interface ListUpdate {
  /** The list as it was, if it is known and has any key. */
  old?: StagedFile;
  /** The groups of state that `found` is about. What the old list says of the others still holds. */
  groups: string[];
  found: BatchKeys[];
}

/** The paths of the old list that have lost days, and that no path in or around them stands for. */
function lostKeys(input: InputName, before: KeyList, { days: now }: PathDays): LostKey[] {
  const unstarred = (path: string): string => path.replace(/\.\*$/, "");
  return before[input].flatMap(([path, ranges]) => {
    if (path.endsWith("*") || INPUT_SCHEMAS[input].unused.includes(path)) return [];
    const gone = daysInRanges(ranges).filter((day) => !now.get(path)?.has(day));
    if (now.has(path) && !gone.length) return [];
    const related = [...now].filter(([other]) =>
      other === "*" || isWithinPath(path, unstarred(other)) || isWithinPath(other, path)
    );
    const days = gone.filter((day) => !related.some(([, days]) => days.has(day)));
    return days.length || !related.length ? { input, path, days } : [];
  });
}

/** The task that writes the new list, unless it has no key, and returns how it has changed. */
export async function writeKeyList(
  context: TaskContext,
  { old, groups, found }: ListUpdate,
): Promise<{ files: StagedFile[]; added: Record<InputName, string[]>; lost: LostKey[] }> {
  const oldBytes = old && await loadFile(context, old);
  const before = oldBytes ? decodeJson<KeyList>(oldBytes)! : { songs: [], logs: [] };
  const redone = new Set(groups.map((group) => dayOfGroup(group) ?? group));
  const list: KeyList = { songs: [], logs: [] };
  const added = { songs: [] as string[], logs: [] as string[] };
  const lost: LostKey[] = [];
  for (const input of INPUT_NAMES) {
    const all = new PathDays();
    for (const [path, ranges] of before[input]) {
      const days = daysInRanges(ranges).filter((day) => !redone.has(day));
      if (input === "logs" ? days.length : !redone.has(GROUPS.catalog)) all.add(path, days);
    }
    for (const [path, days] of found.flatMap((one) => one.input === input ? one.paths : [])) {
      all.add(path, days);
    }
    const paths = [...all.days.keys()].sort();
    list[input] = paths.map((path) => [path, consecutiveDays(all.days.get(path)!)]);
    const known = new Set([...before[input].map(([path]) => path), ...INPUT_SCHEMAS[input].unused]);
    added[input] = paths.filter((path) => !known.has(path));
    lost.push(...lostKeys(input, before, all));
  }
  const rows = list.songs.length + list.logs.length;
  const bytes = encodeJson(list);
  if (oldBytes && !Buffer.compare(bytes, oldBytes)) return { files: [old], added, lost };
  const name = `${GROUPS.unreadKeys}.json`;
  return {
    files: rows ? [await stageRunFile(context, STATE, name, bytes, rows)] : [],
    added,
    lost,
  };
}

/** Looks at the groups of state that have changed, or at all if the lake has no list. */
export async function updateKeyList(draft: Draft): Promise<{ changes: Changes; lost: LostKey[] }> {
  const { base, inputs, job } = draft.plan;
  const all = [GROUPS.catalog, ...allDays(draft).map(GROUPS.logs)];
  const hasList = !!draft.groups[GROUPS.unreadKeys];
  // Even a list that is made again says which keys have been named already.
  const old = base.groups[GROUPS.unreadKeys]?.find(({ key }) => !draft.damaged.has(key));
  const groups = hasList
    ? all.filter((group) => draft.changed.has(group))
    : [...new Set([...all, ...Object.keys(base.days).map(GROUPS.logs)])];
  if (hasList && !groups.length) return { changes: {}, lost: [] };
  const batches = await planBatches(draft, groups, (group) => (
    { old: draft.groups[group]?.filter(({ extraPerRow }) => extraPerRow) ?? [], fresh: [] }
  ));
  // The slices of a month's file share its paths, which are taken once.
  const fresh = [
    ...new Map(
      Object.entries(draft.fresh).flatMap(([group, files]) =>
        files.flatMap(({ unreadPaths: paths }) =>
          paths ? [[paths, inputOfGroup(group)] as const] : []
        )
      ),
    ),
  ].map(([paths, input]) => ({ input, paths }));
  if (!batches.length && !fresh.length && !old) {
    return { changes: { groups: { [GROUPS.unreadKeys]: [] } }, lost: [] };
  }
  const found = await Promise.all(
    batches.map((batch) => draft.run(findUnreadKeys, batch, batchCost(batch) / 4)),
  );
  const { files, added, lost } = await draft.run(writeKeyList, {
    old,
    groups,
    found: [...found, ...fresh],
  });
  const named = inputs ? INPUT_NAMES.filter((input) => added[input].length) : [];
  const notices = named.map((input) => newKeysNotice(input, added[input], job.options));
  return { changes: { groups: { [GROUPS.unreadKeys]: files }, notices }, lost };
}
