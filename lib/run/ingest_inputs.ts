/** The ingest step of a build, for both inputs: select the files, read them, and reconcile. */
import {
  forgetDigests,
  ingest,
  type Ingestion,
  selectFiles,
  type Selection,
} from "../ingest/ingestion.ts";
import { correctionNotices, refuseUndecided } from "../ingest/reconcile/messages.ts";
import { reconcile, type Reconciliation } from "../ingest/reconcile/reconciliation.ts";
import { INPUT_NAMES, type InputName } from "../lake/manifest/sources.ts";
import type { PendingVersion } from "../lake/writing/draft.ts";
import type { Progress } from "../lake/writing/run_options.ts";
import { sum } from "../support/text.ts";

export interface IngestedInput {
  /** Both are absent in a run that reads no input. */
  selection?: Selection;
  ingestion?: Ingestion;
  reconciliation: Reconciliation;
}

/** Takes in both inputs side by side. `onSongs` is called as soon as the catalog is in the state. */
export async function ingestInputs(
  pending: PendingVersion,
  report: (progress: Progress) => void,
  onSongs: () => Promise<unknown>,
): Promise<Record<InputName, IngestedInput>> {
  const { inputs, rules } = pending.plan;
  const selections = INPUT_NAMES.map((name) => inputs && selectFiles(pending, name));
  const total = sum(
    selections.flatMap((selection) => selection?.toRead.map(({ size }) => size) ?? []),
  );
  let done = 0;
  const onBytes = (bytes: number): void =>
    report({ step: "reading", done: done += bytes, total, unit: "bytes" });

  const [songs, logs] = await Promise.all(INPUT_NAMES.map(async (name, n) => {
    const selection = selections[n];
    const ingestion = selection && await ingest(pending, name, selection, onBytes);
    const reconciliation = await reconcile(pending, name, ingestion);
    if (!rules.dryRun && reconciliation.vanished.every(({ fate }) => fate !== "undecided")) {
      await reconciliation.apply();
      if (name === "songs") await onSongs();
    }
    return { selection, ingestion, reconciliation };
  }));

  for (const { ingestion, reconciliation } of [songs, logs]) {
    pending.notices.push(
      ...ingestion?.notices ?? [],
      ...correctionNotices(reconciliation.corrected),
    );
  }
  refuseUndecided(pending, [...songs.reconciliation.vanished, ...logs.reconciliation.vanished]);
  // Forgetting hashes changes the manifest, but is not worth a commit of its own.
  if (songs.ingestion?.read.size || logs.ingestion?.read.size) {
    for (const name of INPUT_NAMES) forgetDigests(pending, name);
  }
  return { songs, logs };
}
