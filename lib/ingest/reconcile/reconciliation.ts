/**
 * Reconciliation decides what becomes of the rows of input files that have changed or gone since an
 * earlier run read them. No play leaves the lake unless its own file corrected it, or the operator
 * said so.
 */
import { sum } from "../../base/text.ts";
import type { PendingVersion } from "../../execution/pending_version.ts";
import { SONG_INPUT } from "../../input/input_schema.ts";
import { dayOfGroup } from "../../lake/layout.ts";
import { describeKept, type Vanished } from "../../lake/run_reports.ts";
import {
  fullName,
  groupsOfSource,
  type InputName,
  type KeptSource,
  nameBelow,
  rowsHeld,
  rowsRead,
  type Source,
  sourceId,
} from "../../lake/sources.ts";
import { batchCost, groupsOf, planBatches, rewriteBatches } from "../../state/day_batches.ts";
import type { DayBatch } from "../../state/state_files.ts";
import { PLAY_KEY } from "../../tables/plays.ts";
import { patternMatcher } from "../find/pattern.ts";
import type { Ingestion } from "../ingestion.ts";
import { compareSources, type Comparison, type Overlap, rewriteState } from "./compare_rows.ts";

/** An input file that an earlier run read, and that is now missing or changed. */
interface MissingFile {
  id: string;
  source: KeptSource;
  /** The groups that it has rows in. */
  groups: string[];
  /** It was kept by an earlier run. */
  earlier: boolean;
  /** The source that this run read from its file's location. */
  replacement?: Source & { id: string };
  leaves?: boolean;
  /** Of a corrected log, the plays that its file no longer has. */
  lacking?: number;
}

export interface Reconciliation {
  /** The vanished inputs that hold rows. */
  vanished:
    (Vanished & { earlier: boolean; recovered: boolean; succeeded: boolean; days: string[] })[];
  /** The corrected logs that have lost plays which no other input has. */
  shrunk: Pick<Vanished, "input" | "file" | "rows">[];
  /** Takes the rows that leave out of the state. */
  apply(): Promise<void>;
}

function missingFilesOf(
  pending: PendingVersion,
  name: InputName,
  ingestion?: Ingestion,
): MissingFile[] {
  const { plan, inputs } = pending;
  const replacementAt = (location?: string): MissingFile["replacement"] => {
    const source = ingestion?.read.get(location!);
    return source && { ...source, id: sourceId(location!, source) };
  };
  const departing = (ingestion?.departing ?? []).map(({ location, source, replacement }) => ({
    id: sourceId(location, source),
    source: {
      ...source,
      location,
      name: nameBelow(plan.base.inputs[name].root, location),
      held: {},
    },
    groups: groupsOfSource(name, source),
    earlier: false,
    replacement: replacementAt(replacement),
  }));
  const succeeded = new Set(
    ingestion?.departing.map(({ source, replacement }) => rowsRead(source) && replacement),
  );
  const kept = Object.entries(inputs[name].kept).map(([id, source]) => {
    const groups = Object.keys(source.held);
    // A file that comes back, or was empty for a while, may have been corrected.
    const returned = !succeeded.has(source.location) && !source.recovered &&
      groups.some((group) => pending.fresh[group]);
    const replacement = returned ? replacementAt(source.location) : undefined;
    return {
      id,
      source: { ...source, held: { ...source.held } },
      groups,
      earlier: true,
      replacement,
    };
  });
  return [...departing, ...kept];
}

/** Whether its replacement takes its place, whatever rows they have. */
function isReplaced(name: InputName, { source, replacement }: MissingFile): boolean {
  if (!replacement) return false;
  if (name === "songs") return rowsRead(replacement) > 0;
  const same = (key: keyof Source): boolean => replacement[key] === source[key];
  // The same bytes have the same plays, whichever keys their values are now taken from.
  const samePlays = same("dialect") ||
    (same("picks") && rowsRead(replacement) * 2 > rowsRead(source));
  return same("version") && same("digest") && samePlays;
}

/** Whether a log still has most of its old plays, and has not merely lost its end. */
function isCorrected(
  { source, replacement, earlier }: MissingFile,
  plays: number,
  all: Overlap[],
): boolean {
  const total = (key: keyof Overlap): number => sum(all.map((one) => one[key] ?? 0));
  // In another dialect, the same play may have another user and session.
  const still = total(replacement!.dialect === source.dialect ? "alike" : "sameTime");
  if (still * 2 <= (earlier ? Math.max(plays, rowsRead(source)) : plays)) return false;
  const gained = total("theirs") > total("same") ||
    replacement!.days!.some((day) => !source.days!.includes(day));
  // Where positions are unknown, any plays that it lacks may have been its end.
  const lastSame = all.reduce((last, one) => Math.max(last, one.lastSame ?? -1), -1);
  return gained || all.some(({ firstLacking }) => firstLacking !== null && firstLacking < lastSame);
}

/** The columns that tell a source's rows from all others. */
function keyOf(name: InputName, { recovered }: KeptSource): string[] {
  if (name === "logs") return PLAY_KEY;
  return recovered ? ["song_id"] : SONG_INPUT.fields.map(({ column }) => column);
}

class MissingFiles {
  #byGroup = new Map<string, MissingFile[]>();

  constructor(private name: InputName, readonly all: MissingFile[]) {
    for (const one of all) {
      for (const group of one.groups) this.#byGroup.getOrInsert(group, []).push(one);
    }
  }

  of(groups: string[]): MissingFile[] {
    return [...new Set(groups.flatMap((group) => this.#byGroup.get(group) ?? []))];
  }

  comparison(batch: DayBatch): Comparison {
    const { leaving = [], staying = [] } = Object.groupBy(
      this.of(groupsOf(batch)),
      ({ leaves }) => leaves ? "leaving" : "staying",
    );
    const byKey = Map.groupBy(staying, ({ source }) => keyOf(this.name, source).join());
    const absent = [...byKey]
      .map(([key, all]) => ({ key: key.split(","), sources: all.map(({ id }) => id) }));
    return { batch, absent, leaving: leaving.map(({ id }) => id) };
  }
}

/** Counts what each missing file alone holds, and gives the groups in which one holds a row twice. */
async function weigh(
  pending: PendingVersion,
  name: InputName,
  missing: MissingFiles,
): Promise<Set<string>> {
  const open = missing.all.filter(({ leaves }) => !leaves);
  const groups = new Set(
    open.flatMap(({ groups, earlier, replacement }) =>
      groups.filter((group) =>
        !earlier || replacement || pending.fresh[group] || pending.recount.has(group)
      )
    ),
  );
  const results = await Promise.all((await planBatches(pending, groups)).map((batch) => {
    const replacements = missing.of(groupsOf(batch)).flatMap(({ id, replacement, leaves }) =>
      replacement && !leaves && name === "logs" ? [[id, replacement.id] as [string, string]] : []
    );
    return pending.run(
      compareSources,
      { ...missing.comparison(batch), replacements },
      batchCost(batch),
    );
  }));

  const holdings = Map.groupBy(results.flatMap((one) => one.holdings), ({ source }) => source);
  const overlaps = Map.groupBy(results.flatMap((one) => one.overlaps), ([id]) => id);
  const covered = new Set<string>();
  for (const one of open) {
    const [own, { held }] = [holdings.get(one.id) ?? [], one.source];
    for (const group of one.groups) if (groups.has(group)) delete held[group];
    for (const { group, rows, only } of own) {
      if (only) held[group] = (held[group] ?? 0) + only;
      if (only < rows) covered.add(group);
    }
    const alike = overlaps.get(one.id)?.map(([, overlap]) => overlap);
    const plays = sum(own.map(({ rows }) => rows));
    one.leaves = !!alike && isCorrected(one, plays, alike);
    const still = sum((alike ?? []).map(({ sameTime }) => sameTime));
    if (one.leaves) one.lacking = Math.min(plays - still, rowsHeld(one.source));
  }
  return covered;
}

async function takeOut(
  pending: PendingVersion,
  name: InputName,
  missing: MissingFiles,
  covered: Set<string>,
): Promise<void> {
  const leaving = missing.all.filter(({ leaves }) => leaves).flatMap(({ groups }) => groups);
  const groups = new Set([...covered, ...leaving]);
  if (!groups.size) return;
  const { run } = pending.plan.job;
  const carried = new Set(
    Object.values(pending.inputs[name].files).filter((source) => source.run !== run)
      .flatMap((source) => groupsOfSource(name, source)),
  );
  const kept = (group: string): boolean => missing.of([group]).some(({ leaves }) => !leaves);
  const batches = await planBatches(
    pending,
    [...groups].filter((group) => carried.has(group) || kept(group)),
    (group) => ({ ...pending.filesOf(group), ...kept(group) ? {} : { fresh: [] } }),
  );
  const files = await rewriteBatches(
    batches,
    (batch) => pending.run(rewriteState, missing.comparison(batch), batchCost(batch)),
  );
  for (const group of groups) pending.replace(group, files.get(group) ?? []);
}

export async function reconcile(
  pending: PendingVersion,
  name: InputName,
  ingestion?: Ingestion,
): Promise<Reconciliation> {
  const { missingInput, dropInput } = pending.plan.rules;
  const missing = new MissingFiles(name, missingFilesOf(pending, name, ingestion));
  for (const one of missing.all) one.leaves = isReplaced(name, one);
  const covered = await weigh(pending, name, missing);

  const isNamed = patternMatcher(dropInput);
  const kept: Record<string, KeptSource> = {};
  const vanished: Reconciliation["vanished"] = [];
  for (const one of missing.all.filter(({ leaves }) => !leaves)) {
    const { id, source, earlier, replacement } = one;
    const [rows, recovered] = [rowsHeld(source), pending.recovered.has(id)];
    const drop = !recovered &&
      (missingInput === "drop" || [source.name, fullName(source)].some(isNamed));
    // The rejects of a file that had nothing else are all that is left of it.
    const hasOnlyRejects = !replacement && !!source.rejectsIn && !rowsRead(source) &&
      (earlier || missingInput === "keep");
    one.leaves = drop || !(rows || hasOnlyRejects);
    const days = Object.keys(source.held).flatMap((group) => dayOfGroup(group) ?? []).sort();
    if (!one.leaves) kept[id] = { ...source, days, reread: undefined };
    if (!rows) continue;
    const fate = drop ? "dropped" : missingInput === "keep" ? "kept" : "undecided";
    vanished.push({
      ...describeKept(name, { ...source, days }),
      fate,
      earlier,
      recovered,
      succeeded: !!replacement,
      days,
    });
  }
  pending.inputs[name].kept = kept;
  const shrunk = missing.all.flatMap(({ source, lacking }) =>
    lacking ? { input: name, file: source.location, rows: lacking } : []
  );
  return { vanished, shrunk, apply: () => takeOut(pending, name, missing, covered) };
}
