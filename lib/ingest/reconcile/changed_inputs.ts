/**
 * Finds the input files that an earlier run read and that are now missing or changed, and has their
 * rows compared with those that the input has now.
 */
import { excludesMore } from "../../lake/archives.ts";
import { dayOfGroup, GROUPS } from "../../lake/layout.ts";
import {
  groupsOfSource,
  type InputName,
  inputOfGroup,
  isSalvaged,
  type KeptSource,
  nameBelow,
  rowsRead,
  rowsStored,
  type Source,
  sourceId,
} from "../../lake/manifest/sources.ts";
import { batchCost, groupsOf, planBatches } from "../../lake/state/day_batches.ts";
import type { DayBatch } from "../../lake/state/state_files.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import type { Ingestion } from "../ingestion.ts";
import {
  type BatchComparison,
  type Checksum,
  CHECKSUM_MODULUS,
  compareSources,
  type Extent,
  type GroupCounts,
} from "./compare_rows.ts";
import { rowKeys } from "./row_keys.ts";
import type { MissingRows } from "./source_rows.ts";

export interface MissingFile {
  /** What its rows have in their `source` column. */
  id: string;
  source: KeptSource;
  /** The groups of state that it has rows in. */
  groups: string[];
  /** Whether an earlier run kept it already. */
  earlier: boolean;
  /** Whether this run found its rows in unlisted state or in the tables. It never drops those. */
  recovered: boolean;
  /** The new version of the file, if this run has read one. */
  replacement?: Source & { id: string };
  /** Its rows in each group that was compared. */
  counts: GroupCounts[];
  /** Where the rows are that the new version lacks, those that it still has, and all of its own. */
  extents: Record<"lacking" | "remaining" | "fresh", Extent[]>;
  /** Whether a file that is new in this run has exactly its rows. */
  renamed?: boolean;
}

/** Loads the kept sources that this run may have to decide about. The others simply stay. */
export function loadKeptSources(
  draft: Draft,
  name: InputName,
  ingestion?: Ingestion,
): Promise<void> {
  const { missingInput, dropInput } = draft.plan.rules;
  const touched = [
    ...Object.keys(draft.fresh),
    ...draft.recount,
    ...ingestion?.departing.flatMap(({ source }) => groupsOfSource(name, source)) ?? [],
  ].filter((group) => inputOfGroup(group) === name);
  const needsAll = missingInput !== "keep" || dropInput.length > 0 ||
    touched.includes(GROUPS.catalog);
  const days = [...new Set(touched)].flatMap((group) => dayOfGroup(group) ?? []);
  return draft.load({ keptOf: name, days: needsAll ? undefined : days });
}

export function findMissingFiles(
  draft: Draft,
  name: InputName,
  ingestion?: Ingestion,
): MissingFile[] {
  const describe = (
    id: string,
    source: KeptSource,
    groups: string[],
    replacedAt?: string,
  ): MissingFile => {
    const now = ingestion?.read.get(replacedAt!);
    const replacement = now && { ...now, id: sourceId(replacedAt!, now) };
    const earlier = id in draft.inputs[name].kept;
    return {
      id,
      source,
      groups,
      earlier,
      recovered: earlier && !(id in draft.plan.base.inputs[name].kept),
      replacement,
      counts: [],
      extents: { lacking: [], remaining: [], fresh: [] },
    };
  };
  const { root } = draft.plan.base.inputs[name];
  const departing = (ingestion?.departing ?? []).map(({ location, source, replacement }) => {
    const kept = {
      ...source,
      location,
      name: nameBelow(root, location),
      held: {},
      reread: undefined,
    };
    return describe(sourceId(location, source), kept, groupsOfSource(name, source), replacement);
  });
  // A file may come back, or have again what an earlier version of it had. One that was only read
  // again is no new version, and its events must not take the place of the kept ones.
  const unchanged = new Set(departing.filter(wasOnlyReread).map(({ source }) => source.location));
  const kept = Object.entries(draft.inputs[name].kept).map(([id, source]) => {
    const groups = Object.keys(source.held);
    const isBack = !unchanged.has(source.location) && groups.some((group) => draft.fresh[group]);
    const returned = isBack ? source.location : undefined;
    return describe(id, { ...source, held: { ...source.held } }, groups, returned);
  });
  return [...departing, ...kept];
}

/** An archive of which other members are excluded than before counts as another version. */
export function isSameVersion(source: Source, replacement?: Source): boolean {
  return replacement?.version === source.version && replacement.digest === source.digest &&
    !excludesMore(replacement, source) && !excludesMore(source, replacement);
}

/** Whether the file is as it was, and was only read again, as with `--full` or another mapping. */
export function wasOnlyReread({ source, replacement }: MissingFile): boolean {
  return isSameVersion(source, replacement);
}

/** Returns a function that gives the part of a task's input which is about the missing files. */
export function describeBatches(
  draft: Draft,
  name: InputName,
  files: MissingFile[],
): (batch: DayBatch) => MissingRows & { files: MissingFile[] } {
  const byGroup = new Map<string, MissingFile[]>();
  for (const file of files) {
    for (const group of file.groups) byGroup.getOrInsert(group, []).push(file);
  }
  return (batch) => {
    const all = [...new Set(groupsOf(batch).flatMap((group) => byGroup.get(group) ?? []))];
    const files = all.filter((file) => !wasOnlyReread(file));
    return {
      batch,
      files,
      keys: rowKeys(draft.plan, name, files.some(({ source }) => source.playsOnly)),
      missing: files.map(({ id, replacement }) => [id, replacement?.id ?? null]),
      replacingPlaysOnly: files.flatMap(({ source, replacement }) =>
        source.playsOnly && replacement ? replacement.id : []
      ),
      reread: all.filter(wasOnlyReread).map(({ id }) => id),
    };
  };
}

export function salvagedAmong(files: MissingFile[]): string[] {
  return files.filter(({ source }) => isSalvaged(source)).map(({ id }) => id);
}

function totalsBySource(checksums: [string, Checksum][]): Map<string, Checksum> {
  const totals = new Map<string, Checksum>();
  for (const [source, { rows, hash }] of checksums) {
    const total = totals.getOrInsert(source, { rows: 0, hash: 0 });
    total.rows += rows;
    total.hash = (total.hash + hash) % CHECKSUM_MODULUS;
  }
  return totals;
}

/**
 * Marks the files that were only renamed or compressed: each has gone in this run, and a file that
 * is new in this run has exactly its rows. A copy that comes sooner or later is no such file. If
 * the state has only the plays of a file, the plays alone are compared.
 */
function markRenamed(files: MissingFile[], results: BatchComparison[], ingestion: Ingestion): void {
  const totals = totalsBySource(results.flatMap((one) => one.checksums));
  const playTotals = totalsBySource(results.flatMap((one) => one.playChecksums));
  const taken = new Set(files.filter(wasOnlyReread).map(({ replacement }) => replacement!.id));
  for (const playsOnly of [false, true]) {
    const arrivals = new Map<string, string[]>();
    for (const [location, source] of ingestion.read) {
      const id = sourceId(location, source);
      const total = (playsOnly ? playTotals : totals).get(id);
      const rows = playsOnly ? rowsRead(source) : rowsStored(source);
      if (taken.has(id) || total?.rows !== rows) continue;
      arrivals.getOrInsert(JSON.stringify(total), []).push(id);
    }
    for (const file of files) {
      if (file.earlier || !!file.source.playsOnly !== playsOnly) continue;
      const arrival = arrivals.get(JSON.stringify(totals.get(file.id)))?.pop();
      file.renamed = arrival !== undefined;
      if (arrival !== undefined) taken.add(arrival);
    }
  }
}

/** Fills in the counts of the files, in every group where they may have changed. */
export async function compareMissingFiles(
  draft: Draft,
  name: InputName,
  all: MissingFile[],
  ingestion?: Ingestion,
): Promise<void> {
  const departed = new Set(all.flatMap(({ earlier, groups }) => earlier ? [] : groups));
  const files = all.filter((file) => !wasOnlyReread(file));
  const groups = new Set(
    files.flatMap(({ groups }) => groups)
      .filter((group) => departed.has(group) || draft.fresh[group] || draft.recount.has(group)),
  );
  const describe = describeBatches(draft, name, all);
  const results = await Promise.all((await planBatches(draft, groups)).map((batch) => {
    const { files, ...task } = describe(batch);
    return draft.run(
      compareSources,
      { ...task, salvaged: salvagedAmong(files) },
      2 * batchCost(batch),
    );
  }));

  const counts = Map.groupBy(results.flatMap((one) => one.counts), ({ source }) => source);
  const extentsOf = (which: "lacking" | "remaining" | "fresh"): (id?: string) => Extent[] => {
    const bySource = Map.groupBy(results.flatMap((one) => one[which]), ([source]) => source);
    return (id) => bySource.get(id!)?.map(([, extent]) => extent) ?? [];
  };
  const [lacking, remaining, fresh] = [
    extentsOf("lacking"),
    extentsOf("remaining"),
    extentsOf("fresh"),
  ];
  for (const file of files) {
    const { id, source: { held }, replacement } = file;
    file.counts = counts.get(id) ?? [];
    file.extents = {
      lacking: lacking(id),
      remaining: remaining(id),
      fresh: fresh(replacement?.id),
    };
    for (const group of file.groups) if (groups.has(group)) delete held[group];
    for (const { group, lacking: rows, onlyHere, playsOnlyHere } of file.counts) {
      if (!rows) continue;
      const holding = held[group] ??= { rows: 0, onlyHere: 0, playsOnlyHere: 0 };
      holding.rows += rows;
      holding.onlyHere += onlyHere;
      holding.playsOnlyHere += playsOnlyHere;
    }
  }
  if (ingestion) markRenamed(all, results, ingestion);
}
