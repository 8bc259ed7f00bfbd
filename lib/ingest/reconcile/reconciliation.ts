/**
 * Reconciliation decides what becomes of the rows of input files that have changed or gone since an
 * earlier run read them. It is the only step of `etl` that takes rows out of the state.
 *
 * In every mode, a row gives way to the same record in the new version of its file. Of the rest:
 *
 * - Under `keep`, all stay. They stay even if another file has them too, as that may be dropped.
 * - Under `drop`, or if `--drop-input` names the file, all leave.
 * - Under `stop`, they leave if other files have them all, or if the new version is a correction.
 *   Otherwise the run stops.
 */
import { dayOfGroup } from "../../lake/layout.ts";
import { unloadedPages } from "../../lake/manifest/shards.ts";
import {
  countHeld,
  fullName,
  groupsOfSource,
  type InputName,
  isSalvaged,
  rowsRead,
  rowsStored,
} from "../../lake/manifest/sources.ts";
import { describeKept, type Vanished } from "../../lake/run_reports.ts";
import { batchCost, planBatches, rewriteBatches } from "../../lake/state/day_batches.ts";
import type { PendingVersion } from "../../lake/writing/draft.ts";
import { sum } from "../../support/text.ts";
import { patternMatcher } from "../find/pattern.ts";
import type { Ingestion } from "../ingestion.ts";
import {
  compareMissingFiles,
  describeBatches,
  findMissingFiles,
  loadKeptSources,
  type MissingFile,
  salvagedAmong,
  wasOnlyReread,
} from "./changed_inputs.ts";
import { isCorrection } from "./correction.ts";
import { rewriteState } from "./rewrite_state.ts";
import { remappedColumns } from "./row_keys.ts";

/** What is done with a missing file's rows. `superseded` means that the input has them all. */
type Decision = "superseded" | "corrected" | Vanished["fate"];

export interface VanishedFile extends Vanished {
  /** Whether an earlier run kept it already. */
  earlier: boolean;
  /** Whether this run found its rows in unlisted state or in the tables. */
  recovered: boolean;
  /** Whether a file of its name is still there. */
  changed: boolean;
  /** Whether it is now the only source of rows that a present file had too until this run. */
  uncovered: boolean;
  days: string[];
}

export interface Reconciliation {
  /** The missing or changed files that have rows which no present file has. */
  vanished: VanishedFile[];
  /** The corrected files, with the rows that they have lost. */
  corrected: Omit<Vanished, "fate">[];
  /** The names and full names of the files that were dropped. */
  dropped: string[];
  /** Takes the rows that leave out of the state. */
  apply(): Promise<void>;
}

function decide(
  pending: PendingVersion,
  file: MissingFile,
  isNamed: (name: string) => boolean,
): Decision {
  const { missingInput } = pending.plan.rules;
  const { id, source } = file;
  if (wasOnlyReread(file) || file.renamed) return "superseded";
  const isNamedForDrop = [source.name, fullName(source)].some(isNamed);
  if (!pending.recovered.has(id) && (missingInput === "drop" || isNamedForDrop)) return "dropped";
  const isCovered = countHeld(source, "onlyHere") === 0;
  if (isCovered && isSalvaged(source)) return "superseded";
  if (missingInput === "keep") {
    // The rejects of a file that had nothing else are all that is left of it.
    const hasOnlyRejects = !file.replacement && source.rejectsIn && !rowsStored(source);
    return countHeld(source, "rows") || hasOnlyRejects ? "kept" : "superseded";
  }
  if (isCovered) return "superseded";
  return isCorrection(file) ? "corrected" : "undecided";
}

/** Tells the audit how many of a file's rows the operator or the file itself has taken away. */
function noteOrdered(pending: PendingVersion, file: MissingFile, decision: Decision): void {
  const { source, counts, replacement } = file;
  if (decision === "dropped" || decision === "corrected") {
    for (const [group, { rows }] of Object.entries(source.held)) pending.noteOrdered(group, rows);
  }
  // What a recovery found may have been read with options that are now unknown.
  if (!replacement || source.recovered || file.renamed) return;
  for (const { group, changed, lacking } of counts) {
    pending.noteOrdered(group, Math.max(0, changed - lacking));
  }
}

/** The groups in which a kept file's rows must be written again, though it stays. */
function groupsToTrim(
  name: InputName,
  { source, counts, groups }: MissingFile,
  remapped: boolean,
): string[] {
  if (name === "songs" && source.keptAt === undefined) return groups;
  const hasCopies = remapped || isSalvaged(source);
  return counts.filter(({ rows, lacking, onlyHere }) =>
    lacking < rows || (hasCopies && onlyHere < rows)
  ).map(({ group }) => group);
}

async function rewrite(
  pending: PendingVersion,
  name: InputName,
  all: MissingFile[],
  kept: Set<MissingFile>,
): Promise<void> {
  const { job, base } = pending.plan;
  const remapped = remappedColumns(pending.plan, name).length > 0;
  const groups = new Set(
    all.flatMap((file) => kept.has(file) ? groupsToTrim(name, file, remapped) : file.groups),
  );
  if (!groups.size) return;
  const withKeptRows = new Set([...kept].flatMap(({ groups }) => groups));
  const withPresentRows = new Set(
    Object.values(pending.inputs[name].files).filter(({ run }) => run !== job.run).flatMap((
      source,
    ) => groupsOfSource(name, source)),
  );
  // A group that is known to have no rows left needs no task, and the fresh rows matter only beside kept ones.
  const batches = await planBatches(
    pending,
    unloadedPages(pending, name).length
      ? groups
      : groups.intersection(withKeptRows.union(withPresentRows)),
    (group) => ({ ...pending.filesOf(group), ...!withKeptRows.has(group) && { fresh: [] } }),
  );
  const describe = describeBatches(pending, name, all);
  const files = await rewriteBatches(batches, (batch) => {
    const { files, ...task } = describe(batch);
    const staying = files.filter((file) => kept.has(file));
    const input = {
      ...task,
      kept: staying.map(({ id }) => id),
      salvaged: salvagedAmong(staying),
      serial: base.serial + 1,
    };
    return pending.run(rewriteState, input, batchCost(batch));
  });
  for (const group of groups) pending.replace(group, files.get(group) ?? []);
}

/** Decides about each missing file of one input, and records the kept ones in the pending version. */
export async function reconcile(
  pending: PendingVersion,
  name: InputName,
  ingestion?: Ingestion,
): Promise<Reconciliation> {
  await loadKeptSources(pending, name, ingestion);
  const files = findMissingFiles(pending, name, ingestion);
  await compareMissingFiles(pending, name, files, ingestion);

  const isNamed = patternMatcher(pending.plan.rules.dropInput);
  const kept = new Set<MissingFile>();
  const result: Reconciliation = {
    vanished: [],
    corrected: [],
    dropped: [],
    apply: () => rewrite(pending, name, files, kept),
  };
  const input = pending.inputs[name];
  const keptBefore = input.kept;
  input.kept = {};
  for (const file of files) {
    const { id, source, earlier } = file;
    const decision = decide(pending, file, isNamed);
    noteOrdered(pending, file, decision);
    const days = Object.keys(source.held).flatMap((group) => dayOfGroup(group) ?? []).sort();
    if (decision === "kept" || decision === "undecided") {
      kept.add(file);
      input.kept[id] = name === "logs"
        ? { ...source, days }
        : { keptAt: pending.plan.base.serial + 1, ...source };
      // Another record of its songs may now outrank it.
      if (name === "songs" && source.keptAt === undefined) {
        pending.ordered.artists += countHeld(source, "rows");
      }
    }
    if (decision === "dropped") result.dropped.push(source.name, fullName(source));
    if (decision === "superseded" || !countHeld(source, "onlyHere")) continue;
    const described = describeKept(name, source);
    if (decision === "corrected") result.corrected.push(described);
    else {
      const recovered = pending.recovered.has(id);
      result.vanished.push({
        ...described,
        fate: decision,
        earlier,
        recovered,
        changed: !!file.replacement,
        uncovered: earlier && countHeld(source, "onlyHere") > countHeld(keptBefore[id], "onlyHere"),
        days,
      });
    }
  }
  if (name === "songs" && ingestion) {
    const reread = sum(
      files.filter(wasOnlyReread).map(({ replacement }) => rowsRead(replacement!)),
    );
    // A new record of a song may name another artist, who then takes the place of the old one.
    pending.ordered.artists += sum([...ingestion.read.values()].map(rowsRead)) - reread;
  }
  return result;
}
