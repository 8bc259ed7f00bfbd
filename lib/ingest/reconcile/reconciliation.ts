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
import {
  countHeld,
  fullName,
  groupsOfSource,
  hasAllSources,
  type Input,
  type InputName,
  isSalvaged,
  rowsRead,
  rowsStored,
} from "../../lake/manifest/sources.ts";
import { describeKept, type Vanished } from "../../lake/run_reports.ts";
import { batchCost, planBatches, rewriteBatches } from "../../lake/state/day_batches.ts";
import {
  type Changes,
  type Draft,
  filesOf,
  lossIn,
  type OrderedLoss,
} from "../../lake/writing/draft.ts";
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
import { findRenamedCorrections } from "./renamed_corrections.ts";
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
  /** Every file that was decided about, and those of them whose rows stay. */
  files: MissingFile[];
  kept: Set<MissingFile>;
  /** The input's kept sources from now on. The rows that leave are still in the state. */
  changes: Changes;
}

function decide(
  draft: Draft,
  file: MissingFile,
  isNamed: (name: string) => boolean,
): Decision {
  const { missingInput } = draft.plan.rules;
  const { source } = file;
  if (wasOnlyReread(file) || file.renamed) return "superseded";
  const isNamedForDrop = [source.name, fullName(source)].some(isNamed);
  if (!file.recovered && (missingInput === "drop" || isNamedForDrop)) return "dropped";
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

/** The rows of a file that the operator, or the file itself, has taken away or changed. */
function lossesOf(file: MissingFile, decision: Decision): OrderedLoss[] {
  const { source, counts, replacement } = file;
  const leaving = decision === "dropped" || decision === "corrected"
    ? Object.entries(source.held).map(([group, { rows }]) => lossIn(group, rows))
    : [];
  // What a recovery found may have been read with options that are now unknown.
  if (!replacement || source.recovered || file.renamed) return leaving;
  return leaving.concat(counts.map(({ group, changed, lacking }) => (
    { ...lossIn(group, Math.max(0, changed - lacking)), areOnlyChanged: true }
  )));
}

/** The groups in which a kept file's rows must be written again, though it stays. */
function groupsToTrim(
  name: InputName,
  { source, counts, groups }: MissingFile,
  remapped: boolean,
): string[] {
  if (name === "songs" && source.keptAt === undefined) return groups;
  const hasCopies = remapped || isSalvaged(source);
  return counts.filter(({ rows, lacking, outranked, onlyHere }) =>
    lacking < rows || outranked > 0 || (hasCopies && onlyHere < rows)
  ).map(({ group }) => group);
}

/** Takes the rows that leave out of the state. */
export async function removeLeavingRows(
  draft: Draft,
  name: InputName,
  { files: all, kept }: Reconciliation,
): Promise<Changes> {
  const { job, base } = draft.plan;
  const remapped = remappedColumns(draft.plan, name).length > 0;
  const groups = new Set(
    all.flatMap((file) => kept.has(file) ? groupsToTrim(name, file, remapped) : file.groups),
  );
  if (!groups.size) return {};
  const withKeptRows = new Set([...kept].flatMap(({ groups }) => groups));
  const withPresentRows = new Set(
    Object.values(draft.inputs[name].files).filter(({ run }) => run !== job.run).flatMap((
      source,
    ) => groupsOfSource(name, source)),
  );
  // A group that is known to have no rows left needs no task, and the fresh rows matter only
  // beside kept ones.
  const batches = await planBatches(
    draft,
    hasAllSources(draft, name) ? groups.intersection(withKeptRows.union(withPresentRows)) : groups,
    (group) => ({ ...filesOf(draft, group), ...!withKeptRows.has(group) && { fresh: [] } }),
  );
  const describe = describeBatches(draft, name, all);
  const files = await rewriteBatches(batches, (batch) => {
    const { files, ...task } = describe(batch);
    const staying = files.filter((file) => kept.has(file));
    const input = {
      ...task,
      kept: staying.map(({ id }) => id),
      salvaged: salvagedAmong(staying),
      serial: base.serial + 1,
    };
    return draft.run(rewriteState, input, batchCost(batch));
  });
  return { state: Object.fromEntries([...groups].map((group) => [group, files.get(group) ?? []])) };
}

/** Decides about each missing file of one input. */
export async function reconcile(
  draft: Draft,
  name: InputName,
  ingestion?: Ingestion,
): Promise<Reconciliation> {
  await loadKeptSources(draft, name, ingestion);
  const files = findMissingFiles(draft, name, ingestion);
  if (ingestion && name === "logs") await findRenamedCorrections(draft, files, ingestion);
  await compareMissingFiles(draft, name, files, ingestion);

  const isNamed = patternMatcher(draft.plan.rules.dropInput);
  const keptBefore = draft.inputs[name].kept;
  const kept: Input["kept"] = {};
  const orderedLosses: OrderedLoss[] = [];
  const result: Reconciliation = {
    vanished: [],
    corrected: [],
    dropped: [],
    files,
    kept: new Set(),
    changes: { inputs: { [name]: { kept } }, orderedLosses },
  };
  for (const file of files) {
    const { id, source, earlier, recovered } = file;
    const decision = decide(draft, file, isNamed);
    orderedLosses.push(...lossesOf(file, decision));
    if (name === "songs" && decision === "dropped") {
      const isChosen = earlier || [source.name, fullName(source)].some(isNamed);
      orderedLosses.push({ of: "matches", source: isChosen ? id : undefined });
    }
    const days = Object.keys(source.held).flatMap((group) => dayOfGroup(group) ?? []).sort();
    if (decision === "kept" || decision === "undecided") {
      result.kept.add(file);
      kept[id] = name === "logs"
        ? { ...source, days }
        : { keptAt: draft.plan.base.serial + 1, ...source };
      // Another record of its songs may now outrank it.
      if (name === "songs" && source.keptAt === undefined) {
        orderedLosses.push({ of: "artists", rows: countHeld(source, "rows") });
      }
    }
    if (decision === "dropped") result.dropped.push(source.name, fullName(source));
    if (decision === "superseded" || !countHeld(source, "onlyHere")) continue;
    const described = describeKept(name, source);
    if (decision === "corrected") result.corrected.push(described);
    else {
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
    const rows = sum([...ingestion.read.values()].map(rowsRead)) - reread;
    orderedLosses.push({ of: "artists", rows });
  }
  return result;
}
