/** The step that brings the list of unread keys up to date, and names the keys that are new. */
import { Buffer } from "node:buffer";
import { FieldLookup } from "../ingest/decode/field_lookup.ts";
import { dayOfGroup, GROUPS, STATE } from "../lake/layout.ts";
import { consecutiveDays, daysInRanges } from "../lake/manifest/key_ranges.ts";
import { INPUT_NAMES, INPUT_SCHEMAS, type InputName } from "../lake/manifest/sources.ts";
import { batchCost, planBatches } from "../lake/state/day_batches.ts";
import { type DayBatch, scanBatch } from "../lake/state/state_files.ts";
import { type KeyList, newKeysNotice } from "../lake/unread_keys.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { dayOfNumber } from "../lake/writing/day_rows.ts";
import { allDays, allFilesOf, type Changes, type Draft } from "../lake/writing/draft.ts";
import { STATE_TIME } from "../lake/writing/slices.ts";
import { loadFile, type StagedFile, stageRunFile } from "../lake/writing/staging.ts";
import { isWithinPath, mappingFor } from "../mapping/field_mapping.ts";
import { EXTRA_COLUMN } from "../mapping/input_schema.ts";
import { columnValues, int64, pl } from "../support/columns/polars.ts";
import { decodeJson, encodeJson } from "../support/json.ts";
import { dayNumber } from "../tables/expressions.ts";
import { PathDays, pathsIn } from "./key_paths.ts";

/** The paths that one batch has, each with its days. */
interface BatchKeys {
  input: InputName;
  paths: [path: string, days: string[]][];
}

/** Matches a value of compact JSON that has no key in it, with the colon before it. */
const VALUE = String.raw`":(?:"(?:[^"\\]|\\.)*"|\[[^{\[\]]*\]|[^,{}\[\]"]+)`;

/** The task that finds the paths of a batch's unread keys. */
export async function findUnreadKeys(context: TaskContext, batch: DayBatch): Promise<BatchKeys> {
  const input = batch.days.length ? "logs" : "songs";
  const day = input === "logs" ? dayNumber(STATE_TIME) : int64(0).alias("days");
  // Rows that differ only in their values have the same keys, so only one of them leaves Polars.
  const shape = pl.col(EXTRA_COLUMN).str.replaceAll(VALUE, "").alias("shape");
  const samples = (await scanBatch(context, batch, "old")).dropNulls(EXTRA_COLUMN)
    .select(EXTRA_COLUMN, day, shape)
    .unique({ subset: ["days", "shape"], keep: "first", maintainOrder: true }).collectSync();

  const schema = INPUT_SCHEMAS[input];
  const { wanted } = new FieldLookup(schema, mappingFor(schema, context.job.options));
  const read = wanted.map(({ key, path }) => path ?? key);
  // What is left of a key that a column reads is a value that did not fit, or a null around it.
  const isRead = (path: string): boolean =>
    read.some((one) => isWithinPath(path, one) || isWithinPath(one, path));
  const found = new PathDays();
  const days = columnValues<number>(samples, "days").map(dayOfNumber);
  for (const [n, extra] of columnValues(samples, EXTRA_COLUMN).entries()) {
    for (const path of pathsIn(extra)) {
      if (found.days.has(path) || !isRead(path)) found.add(path, input === "logs" ? [days[n]] : []);
    }
  }
  return { input, paths: [...found.days].map(([path, days]) => [path, [...days]]) };
}

interface ListUpdate {
  /** The list as it was, if it is known and has any key. */
  old?: StagedFile;
  /** The groups of state that `found` is about. What the old list says of the others still holds. */
  groups: string[];
  found: BatchKeys[];
}

/** The task that writes the new list, unless it has no key, and returns the paths that are new. */
export async function writeKeyList(
  context: TaskContext,
  { old, groups, found }: ListUpdate,
): Promise<{ files: StagedFile[]; added: Record<InputName, string[]> }> {
  const oldBytes = old && await loadFile(context, old);
  const before = oldBytes ? decodeJson<KeyList>(oldBytes)! : { songs: [], logs: [] };
  const redone = new Set(groups.map((group) => dayOfGroup(group) ?? group));
  const list: KeyList = { songs: [], logs: [] };
  const added = { songs: [] as string[], logs: [] as string[] };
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
  }
  const rows = list.songs.length + list.logs.length;
  const bytes = encodeJson(list);
  if (oldBytes && !Buffer.compare(bytes, oldBytes)) return { files: [old], added };
  const name = `${GROUPS.unreadKeys}.json`;
  return { files: rows ? [await stageRunFile(context, STATE, name, bytes, rows)] : [], added };
}

/** Looks at the groups of state that have changed, or at all if the lake has no list. */
export async function updateKeyList(draft: Draft): Promise<Changes> {
  const { base, inputs } = draft.plan;
  const all = [GROUPS.catalog, ...allDays(draft).map(GROUPS.logs)];
  const hasList = !!draft.groups[GROUPS.unreadKeys];
  // Even a list that is made again says which keys have been named already.
  const old = base.groups[GROUPS.unreadKeys]?.find(({ key }) => !draft.damaged.has(key));
  const groups = hasList
    ? all.filter((group) => draft.changed.has(group))
    : [...new Set([...all, ...Object.keys(base.days).map(GROUPS.logs)])];
  if (hasList && !groups.length) return {};
  const batches = await planBatches(draft, groups, (group) => (
    { old: allFilesOf(draft, group).filter(({ extraPerRow }) => extraPerRow), fresh: [] }
  ));
  if (!batches.length && !old) return { groups: { [GROUPS.unreadKeys]: [] } };
  const found = await Promise.all(
    batches.map((batch) => draft.run(findUnreadKeys, batch, batchCost(batch) / 4)),
  );
  const { files, added } = await draft.run(writeKeyList, { old, groups, found });
  const named = inputs ? INPUT_NAMES.filter((input) => added[input].length) : [];
  return {
    groups: { [GROUPS.unreadKeys]: files },
    notices: named.map((input) => newKeysNotice(input, added[input])),
  };
}
