/** The ingest steps of a build, for both inputs: select the files, read them, remap and reconcile. */
import { type Findings, mergeFindings } from "../ingest/findings.ts";
import {
  forgetDigests,
  ingest,
  type Ingestion,
  selectFiles,
  type Selection,
} from "../ingest/ingestion.ts";
import {
  correctionNotices,
  mappingNotices,
  refuseUndecided,
  vanishedNotices,
} from "../ingest/reconcile/messages.ts";
import {
  reconcile,
  type Reconciliation,
  removeLeavingRows,
  type VanishedFile,
} from "../ingest/reconcile/reconciliation.ts";
import { remapState, staleNotices, type StaleRows } from "../ingest/remap/remap_state.ts";
import { countVanished, INPUT_NAMES, type InputName } from "../lake/manifest/sources.ts";
import type { FileChanges, RecordCounts } from "../lake/run_reports.ts";
import type { Draft } from "../lake/writing/draft.ts";
import type { Progress } from "../lake/writing/run_options.ts";
import { sum } from "../support/text.ts";
import { checkRecordCounts, type FreshRows } from "../transform/checks/record_counts_check.ts";
import type { OpenDraft } from "./open_draft.ts";

export interface IngestedInput {
  /** Both are absent in a run that is given no input. */
  selection?: Selection;
  ingestion?: Ingestion;
  reconciliation: Reconciliation;
  /** The old rows that a new mapping could not be applied to. */
  stale?: StaleRows[];
}

export type IngestedInputs = Record<InputName, IngestedInput>;

/** Takes in both inputs side by side. `onSongs` is called as soon as the catalog is in the state. */
export async function ingestInputs(
  draft: OpenDraft,
  report: (progress: Progress) => void,
  onSongs: () => Promise<unknown>,
): Promise<IngestedInputs> {
  const selections = INPUT_NAMES.map((name) => draft.plan.inputs && selectFiles(draft, name));
  const total = sum(
    selections.flatMap((selection) => selection?.toRead.map(({ size }) => size) ?? []),
  );
  let done = 0;
  const onBytes = (bytes: number): void =>
    report({ step: "reading", done: done += bytes, total, unit: "bytes" });

  const [songs, logs] = await Promise.all(INPUT_NAMES.map(async (name, n) => {
    const selection = selections[n];
    const ingestion = selection && await ingest(draft, name, selection, onBytes);
    if (ingestion) draft.apply(ingestion.changes);
    const remapped = ingestion && await remapState(draft, name, ingestion);
    if (remapped) draft.apply(remapped.changes);
    const reconciliation = await reconcile(draft, name, ingestion);
    draft.apply(reconciliation.changes);
    if (reconciliation.vanished.every(({ fate }) => fate !== "undecided")) {
      draft.apply(await removeLeavingRows(draft, name, reconciliation));
      if (name === "songs") await onSongs();
    }
    return { selection, ingestion, reconciliation, stale: remapped?.stale };
  }));

  concludeIngestion(draft, [songs, logs], { hasReadInput: true });
  // Forgetting hashes changes the manifest, but is not worth a commit of its own.
  if (songs.ingestion?.read.size || logs.ingestion?.read.size) {
    for (const name of INPUT_NAMES) draft.apply(forgetDigests(draft, name));
  }
  return { songs, logs };
}

/** Adds the notices of both inputs, in order, and stops the run if the fate of a file is open. */
export function concludeIngestion(
  draft: OpenDraft,
  inputs: IngestedInput[],
  options: { hasReadInput: boolean },
): void {
  for (const { ingestion, reconciliation: { corrected } } of inputs) {
    draft.apply({ notices: [...ingestion?.notices ?? [], ...correctionNotices(corrected)] });
  }
  refuseUndecided(draft, inputs.flatMap((one) => one.reconciliation.vanished), options);
}

/** What the operator should know of the input that has vanished, or is read in another way. */
export function inputNotices(draft: Draft, { songs, logs }: IngestedInputs): string[] {
  return [
    ...vanishedNotices(draft, [songs.reconciliation, logs.reconciliation]),
    ...staleNotices(draft, "songs", songs.stale ?? []),
    ...staleNotices(draft, "logs", logs.stale ?? []),
    ...mappingNotices(draft, logs.reconciliation.vanished),
  ];
}

/** The days that were known to need rebuilding before any input was read, and these `others`. */
export function plannedDays(
  { selection, reconciliation }: IngestedInput,
  others: string[],
): string[] {
  const dropped = reconciliation.vanished.flatMap(({ fate, days }) =>
    fate === "dropped" ? days : []
  );
  return [...new Set([...others, ...selection?.days ?? [], ...dropped])].sort();
}

/** What a build did with one input. */
export interface InputSummary {
  changes: FileChanges;
  filesToRead: number;
  /** How many files were read. */
  files: number;
  records: RecordCounts;
  findings: Findings;
  erased: number;
  vanished: VanishedFile[];
}

/** Throws unless every record that was read is accounted for in the tables. */
export function summarizeInput(
  draft: Draft,
  name: InputName,
  { selection, ingestion, reconciliation: { vanished } }: IngestedInput,
  inTables: FreshRows = { kept: 0, duplicates: 0 },
): InputSummary {
  const dropped = vanished.filter(({ fate }) => fate === "dropped").length;
  return {
    changes: selection
      ? { ...selection.counts, vanished: countVanished(draft, name) + dropped }
      : { new: 0, changed: 0, unchanged: 0, vanished: 0 },
    filesToRead: selection?.toRead.length ?? 0,
    files: ingestion?.read.size ?? 0,
    records: checkRecordCounts(name, [...ingestion?.read.values() ?? []], inTables),
    findings: ingestion?.findings ?? mergeFindings([]),
    erased: ingestion?.erased ?? 0,
    vanished,
  };
}
